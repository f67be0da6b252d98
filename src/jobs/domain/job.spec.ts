import fc from "fast-check";
import { given, refusal, types } from "../../../test/support/given";
import { isOpen, movesOf } from "./events";
import { job } from "./job";

const TERMS = {
  command: "x",
  owner: "pat",
  votingTimeout: 60,
  runTimeout: 300,
  abortTimeout: 30,
  capture: "none",
};

const create = (nodes, terms = {}, quorum = { fraction: 1 } as object) => ({
  type: "Create",
  terms: { ...TERMS, ...terms },
  quorum,
  candidates: [...nodes].map((it) => ({
    status: "up",
    permitted: true,
    ...(it.name ? it : { name: it }),
  })),
});
const report = (node, kind, fields = {}) => ({ type: "Report", node, report: { kind, ...fields } });
const ack = (node) => report(node, "accepted");
const nack = (node) => report(node, "declined", { objection: "busy", reason: "busy" });
const started = (node) => report(node, "started");
const finished = (node, outcome = "succeeded") => report(node, "progress", { result: { outcome } });
const lose = (node, loss = "down") => ({ type: "Lose", node, loss });
const abort = { type: "Abort" };

/** Each node's status, and the job's once it has ended. */
function standing({ history }) {
  const moves = history
    .flatMap(movesOf)
    .flatMap(({ nodes, status }) => nodes.map((node) => [node, status]));
  return {
    ...Object.fromEntries(moves),
    job: history.find(({ type }) => type === "JobEnded")?.data.status,
  };
}

describe("voting", () => {
  test("given all but one vote, when the last agrees, then every node is released", () => {
    expect(given(job, create("ab"), ack("a")).when(ack("b"))).toMatchObject([
      { type: "JobVoted", data: { node: "b", accepted: true } },
      { type: "JobQuorumReached" },
      { type: "JobNodesReleased", data: { nodes: ["a", "b"] } },
    ]);
  });

  test.each([
    [{ fraction: 0.8 }, 10, 8],
    [{ fraction: 0.07 }, 100, 7],
    [{ fraction: 0.5 }, 3, 2],
    [{ fraction: 0 }, 3, 1],
    [{ count: 5 }, 3, 5],
  ])("a quorum of %j among %i nodes is %i", (quorum, size, expected) => {
    const names = Array.from({ length: size }, (_, i) => `n${i}`);
    expect(given(job).when(create(names, {}, quorum))[0].data.quorum).toBe(expected);
  });

  test("nodes that are denied, down, unknown, busy or unable are never asked", () => {
    const nodes = [
      { name: "denied", permitted: false, status: "down" },
      { name: "down", status: "down" },
      { name: "ghost", status: "unknown" },
      { name: "busy", busyWith: "7" },
      { name: "old", dialect: "pushy-1" },
      { name: "fine", dialect: "pushy-2" },
    ];
    const [{ data }] = given(job).when(create(nodes, { user: "www", capture: "required" }));
    expect(data.nodes).toEqual(["fine"]);
    expect(data.excluded.map((it) => `${it.nodes} ${it.status}: ${it.reason}`)).toEqual([
      "denied failed: permission denied",
      "down unavailable: down",
      "ghost unavailable: no such node",
      "busy nacked: busy with job 7",
      "old failed: its client (pushy-1) cannot honour: user, capture_output",
    ]);
  });

  test("given a hopeless quorum, a silent node holds the others for two seconds and not a minute", () => {
    const hopeless = given(job, create("abc"), ack("a"), nack("b"));
    hopeless.after(2);
    expect(standing(hopeless)).toEqual({
      a: "not_started",
      b: "nacked",
      c: "unavailable",
      job: "quorum_failed",
    });
  });

  test("given a node that agreed, when it goes down, then it no longer counts", () => {
    const scenario = given(job, create("abc", {}, { count: 2 }), ack("a"), lose("a"), ack("b"));
    expect(standing(scenario)).toMatchObject({ a: "unavailable", b: "ready" });
  });

  test("a job without nodes, or with too many names for one append, is refused", () => {
    expect(() => given(job).when(create([]))).toThrow(refusal("invalid", /No node/));
    const names = Array.from({ length: 4000 }, (_, i) => `${i}`.padEnd(250, "x"));
    expect(() => given(job).when(create(names))).toThrow(refusal("too_large", /names/));
  });
});

describe("running", () => {
  const running = (terms = {}) => given(job, create("ab", terms), ack("a"), ack("b"), started("a"));

  test("a job is complete however its nodes did", () => {
    const scenario = running();
    scenario.when(finished("a", "failed"));
    scenario.when(lose("b"));
    expect(standing(scenario)).toEqual({ a: "failed", b: "crashed", job: "complete" });
  });

  test("a repeated report, or one from a stranger, changes nothing", () => {
    const scenario = running();
    for (const command of [ack("a"), started("a"), report("a", "error"), finished("z")]) {
      expect(scenario.when(command)).toEqual([]);
    }
    scenario.when(finished("a"));
    expect(scenario.when(finished("a", "failed"))).toEqual([]);
  });

  test("given a full job, when a node finishes, then the next is released", () => {
    expect(running({ concurrency: 1 }).when(finished("a"))[1]).toMatchObject({
      data: { nodes: ["b"] },
    });
  });

  test("a start rate holds the next node until its time", () => {
    const scenario = running({ startRate: 0.1 });
    expect(scenario.after(9.9)).toEqual([]);
    expect(types(scenario.after(0.1))).toEqual(["JobNodesReleased"]);
  });

  test("a node that is being stopped still takes up its place", () => {
    const scenario = running({ concurrency: 1, nodeTimeout: 5 });
    expect(types(scenario.after(5))).toEqual(["JobNodesHalted"]);
    scenario.when(report("a", "aborted"));
    expect(standing(scenario)).toMatchObject({ a: "timed_out", b: "starting" });
  });

  test("given an abort, a result that was already on its way is kept", () => {
    const scenario = running();
    for (const command of [abort, finished("a"), finished("b", "aborted")]) scenario.when(command);
    expect(standing(scenario)).toEqual({ a: "succeeded", b: "aborted", job: "aborted" });
  });

  test("given an abort that nobody confirms, the job ends at the aborting timeout", () => {
    const scenario = running({ concurrency: 1 });
    scenario.when(abort);
    expect(scenario.when(abort)).toEqual([]);
    scenario.after(30);
    expect(standing(scenario)).toEqual({ a: "aborted", b: "not_started", job: "aborted" });
  });

  test("only the owner or an administrator aborts, and only an ended job is deleted", () => {
    const by = (name, role = "runner") => ({ type: "Abort", by: { name, role } });
    expect(() => running().when(by("sam"))).toThrow(refusal("forbidden", /pat/));
    expect(running().when(by("sam", "admin"))).not.toEqual([]);
    expect(() => running().when({ type: "Delete" })).toThrow(refusal("conflict", /Abort it/));
    expect(() => given(job).when(abort)).toThrow(refusal("not_found", /no such job/));
  });
});

test("whatever happens, a job ends, starts no node twice and keeps its limits", () => {
  const node = fc.constantFrom(..."abcd");
  const step = fc.oneof(
    { weight: 8, arbitrary: node.map(ack) },
    { weight: 3, arbitrary: node.map(started) },
    {
      weight: 3,
      arbitrary: fc
        .tuple(node, fc.constantFrom("succeeded", "aborted", "timed_out"))
        .map((it) => finished(...it)),
    },
    { weight: 3, arbitrary: fc.constantFrom(0.5, 3, 20, 100) },
    node.map(nack),
    node.map((it) => report(it, "aborted")),
    fc.tuple(node, fc.constantFrom("down", "result_lost")).map((it) => lose(...it)),
    fc.constant(abort),
  );
  const terms = fc.record(
    {
      concurrency: fc.integer({ min: 1, max: 3 }),
      startRate: fc.constantFrom(0.01, 1, 50),
      nodeTimeout: fc.constant(10),
    },
    { requiredKeys: [] },
  );
  fc.assert(
    fc.property(
      terms,
      fc.integer({ min: 1, max: 4 }),
      fc.array(step, { maxLength: 40, size: "max" }),
      (terms, count, steps) => {
        const scenario = given(job, create("abcd", terms, { count }));
        for (const it of steps)
          void (typeof it === "number" ? scenario.after(it) : scenario.when(it));
        scenario.after(400);

        const phases = new Map();
        const having = (...wanted) =>
          [...phases.values()].filter((phase) => wanted.includes(phase)).length;
        for (const event of scenario.history) {
          if (event.type === "JobQuorumReached")
            expect(having("ready")).toBeGreaterThanOrEqual(count);
          for (const { nodes, status } of movesOf(event)) {
            for (const name of nodes) {
              expect(isOpen(phases.get(name) ?? "new")).toBe(true);
              if (status === "starting") expect(phases.get(name)).toBe("ready");
              phases.set(name, status);
            }
          }
          expect(having("starting", "running", "aborting")).toBeLessThanOrEqual(
            terms.concurrency ?? 4,
          );
        }
        expect([...phases.values()].filter(isOpen)).toEqual([]);
        const story = types(scenario.history).join(" ");
        expect(story).toMatch(/^JobCreated( (?!JobEnded)\w+)* JobEnded$/);
        expect(story).not.toMatch(
          /^((?!JobQuorumReached).)*JobNodesReleased|JobStopping.*JobNodesReleased/,
        );
      },
    ),
    { numRuns: 500 },
  );
});
