import fc from "fast-check";
import { given } from "../../../test/support/given";
import { Liveness } from "./liveness";
import { node } from "./node";
import { ReplayGuard } from "./replay-guard";

const thresholds = { interval: 10, offline_threshold: 3, online_threshold: 2 };
const one = { dialect: "muster", incarnation: "one" };

/**
 * `b` is a heartbeat, `.` the end of an interval, and `r` the end of one in which other nodes
 * returned. Returns where the status changed.
 */
const changes = (liveness, steps: string) =>
  [...steps]
    .map(
      (step) =>
        (step === "b" ? liveness.heartbeat(one) : liveness.intervalPassed(step === "r"))?.type[0] ??
        step,
    )
    .join("");

describe("liveness", () => {
  test.each([
    ["a new node is up at its first heartbeat", "b.b.", "U.b."],
    ["it is down after three whole intervals of silence", "b.....", "U...D."],
    ["two missed heartbeats are forgiven", "b...b...b", "U...b...b"],
    ["after silence it needs two heartbeats in a row", "b....b..b.b", "U...Db..b.U"],
  ])("%s", (_, steps, expected) => {
    expect(changes(new Liveness(thresholds, "down", {}), steps)).toBe(expected);
  });

  test.each([
    ["also gets the time that it needs to notice", "........", ".......D"],
    ["gets no more for those that returned long before", "rrr.....", "rrr....D"],
    ["is waited for while others still return", "rrrrrrrrrr.", "rrrrrrrrrrD"],
    ["is not waited for without end", "r".repeat(20), `${"r".repeat(19)}D`],
    ["that was heard and fell silent is waited for too", "rbrrrrr.", "rbrrrrrD"],
    ["that has been heard has no extra time of its own", "rb....", "rb...D"],
  ])("after the server was away, a node %s", (_, steps, expected) => {
    const liveness = new Liveness(thresholds, "up", one);
    liveness.forgiveSilence();
    expect(changes(liveness, steps)).toBe(expected);
  });

  test("a new incarnation is a restart, and a first one is not", () => {
    const liveness = new Liveness(thresholds, "up", { dialect: "muster" });
    expect(liveness.heartbeat(one)).toBeUndefined();
    expect(liveness.heartbeat({ dialect: "muster" })).toBeUndefined();
    expect(liveness.heartbeat({ ...one, incarnation: "two" })).toMatchObject({ restarted: true });
  });

  test("up and down always alternate, and down always follows the threshold of silence", () => {
    fc.assert(
      fc.property(fc.string({ unit: fc.constantFrom("b", ".", "."), maxLength: 60 }), (steps) => {
        const seen = changes(new Liveness(thresholds, "down", {}), steps);
        expect(seen.replace(/[b.]/g, "")).toMatch(/^(UD)*U?$/);
        expect(seen).not.toMatch(/(?<![bU]\.\.\.)D|U[^D]*\.\.\.\./);
      }),
    );
  });
});

describe("a node's stream", () => {
  const up = (restarted = false, dialect = "muster") => ({ type: "Up", dialect, restarted });
  const down = (reason) => ({ type: "Down", reason });
  const said = (events) => events.map(({ type, data }) => `${type} ${data.after ?? data.reason}`);

  test.each([
    [[], up(), ["NodeUp joined"]],
    [[up()], up(), []],
    [[up(), down("shutdown")], up(), ["NodeUp clean_restart"]],
    [[up(), down("silence")], up(), ["NodeUp heard_again"]],
    [[up(), down("silence")], up(true), ["NodeUp crash"]],
    [[up()], up(true), ["NodeDown crash", "NodeUp crash"]],
    [[up(false, "pushy-2")], up(true, "pushy-2"), ["NodeDown restart", "NodeUp restart"]],
    [[up(false, "pushy-2")], up(true), ["NodeDown restart", "NodeUp restart"]],
    [[up(), { type: "Remove" }], up(), ["NodeUp joined"]],
  ])("given %j, when %j, then %j", (history, command, expected) => {
    expect(said(given(node, ...history).when(command))).toEqual(expected);
  });

  test("the same description is logged once", () => {
    const describe = (cpus) => ({ type: "Describe", facts: { cpus }, labels: {} });
    expect(given(node, describe(2)).when(describe(2))).toEqual([]);
    expect(given(node, describe(2)).when(describe(4))).toHaveLength(1);
  });
});

describe("the replay guard", () => {
  test("admits rising sequence numbers only", () => {
    const guard = new ReplayGuard();
    expect([5, 7, 7, 6, undefined, 8].map((it) => guard.admitsSequence(it))).toEqual([
      true,
      true,
      false,
      false,
      false,
      true,
    ]);
  });

  test("admits the same bytes again only on the same connection, within their second", () => {
    const guard = new ReplayGuard();
    const message = { signature: "s", sentAt: 0 };
    expect(guard.admitsSignature(message, false, 0)).toBe(true);
    expect(guard.admitsSignature(message, true, 900)).toBe(true);
    expect(guard.admitsSignature(message, false, 900)).toBe(false);
    expect(guard.admitsSignature(message, true, 5000)).toBe(false);
  });

  test("refuses a replay even after a flood has pushed it out of memory", () => {
    const guard = new ReplayGuard();
    const message = (n) => ({ signature: `${n}`, sentAt: n });
    const admitted = Array.from({ length: 10_000 }, (_, n) =>
      guard.admitsSignature(message(n), true, n),
    );
    expect(admitted).not.toContain(false);
    expect(guard.admitsSignature(message(0), false, 10_000)).toBe(false);
  });
});
