import fc from "fast-check";
import { given, refusal, types } from "../../../test/support/given";
import { pool } from "./pool";
import { resize, shareOf, toDrain } from "./sizing";

const LIMITS = { min: 0, max: 4, idle: 600, cooldown: 60, enrolTimeout: 900 };
const agent = {
  server: "https://muster.example",
  labels: { role: ["batch"] },
  slots: 4,
  queue: "default",
  software: [],
  images: [],
};
const ready = (limits = {}) =>
  given(
    pool,
    { type: "Create", id: "p", operation: "make", limits: { ...LIMITS, ...limits }, agent },
    { type: "Conclude", operation: "make" },
  );
const grow = { type: "Grow", operation: "up", from: 0, to: 1, waiting: 1 };
const members = (...states) =>
  states.map(([state, seconds = 0], at) => ({ instance: `${at}`, node: `n${at}`, state, seconds }));
const decided = ({ state, now }, found, wanted = 0) => resize(state, found, wanted, now);

test("machines that are on their way count, and the maximum holds", () => {
  expect(decided(ready(), members(["busy"], ["joining"]), 2)).toEqual({ grow: 1 });
  expect(decided(ready(), members(["busy"]), 50)).toEqual({ grow: 3 });
});

test("after a change, neither growing nor shrinking comes before the cool-down", () => {
  const scenario = ready();
  [grow, { type: "Conclude", operation: "up" }].forEach((it) => scenario.when(it));
  const both = () => [
    decided(scenario, members(["busy"]), 1),
    decided(scenario, members(["idle", 600])),
  ];
  scenario.now += 59_000;
  expect(both()).toEqual([undefined, undefined]);
  scenario.now += 1000;
  expect(both()).toMatchObject([{ grow: 1 }, { remove: [{ cause: "idle" }] }]);
});

test("a refusal to grow pauses it for half an hour, and an interruption does not", () => {
  const scenario = ready();
  scenario.when(grow);
  expect(
    types(scenario.when({ type: "Conclude", operation: "up", error: "x", interrupted: true })),
  ).toEqual(["PoolOperationEnded"]);
  [grow, { type: "Conclude", operation: "up", error: "quota" }].forEach((it) => scenario.when(it));
  scenario.now += 29 * 60_000;
  expect(decided(scenario, [], 1)).toBeUndefined();
  scenario.now += 60_000;
  expect(decided(scenario, [], 1)).toEqual({ grow: 1 });
});

test("a removal that failed is tried again ever later, and does not stop growth", () => {
  const [scenario, removals] = [
    ready({ cooldown: 0 }),
    [{ instance: "0", node: "n0", cause: "idle" }],
  ];
  [
    { type: "Shrink", operation: "down", removals },
    { type: "Conclude", operation: "down", error: "x" },
  ].forEach((it) => scenario.when(it));
  expect(decided(scenario, members(["joining"]), 3)).toEqual({ grow: 3 });
  scenario.now += 5000;
  expect(decided(scenario, members(["joining"]))).toEqual({ remove: removals });
  [
    { type: "Shrink", operation: "again", removals },
    { type: "Conclude", operation: "again", error: "x" },
  ].forEach((it) => scenario.when(it));
  scenario.now += 9000;
  expect(decided(scenario, members(["joining"]))).toBeUndefined();
});

test("above a lowered maximum busy nodes are drained, but not one that a group of tasks awaits", () => {
  expect(toDrain(ready({ max: 1 }).state, members(["awaited"], ["busy"], ["busy"]))).toEqual(
    new Set(["n1", "n2"]),
  );
});

test("an instance that somebody else has deleted is forgotten when the next one joins", () => {
  const scenario = ready();
  for (const [instance, ...gone] of [["0"], ["1"], ["2", "0"]])
    scenario.when({ type: "Join", instance, node: `n${instance}`, facts: {}, gone });
  expect(scenario.state.joined).toEqual({ 1: "n1", 2: "n2" });
});

test("a minimum above the maximum is refused", () => {
  expect(() => ready().when({ type: "Change", limits: { min: 5 } })).toThrow(
    refusal("invalid", /above max/),
  );
});

test("work counts only if the pool could take it, and what does not fit is left for the next pool", () => {
  const { state, now } = ready();
  const demand = [
    { slots: 3, count: 2, accepts: (host) => host.fields("role").includes("batch") },
    { slots: 1, count: 100, accepts: (host) => host.fields("pool").includes("gpu") },
    { slots: 5, count: 1, accepts: () => true },
    { slots: 1, count: 10, accepts: () => true },
  ];
  const { taken, left } = shareOf(demand, "cpu", state, [], now);
  expect([taken, left.map(({ count }) => count)]).toEqual([4, [0, 100, 1, 2]]);
});

test("no busy or held node is ever chosen, and the size stays within its limits", () => {
  const member = fc.tuple(
    fc.constantFrom("joining", "idle", "busy", "down", "revoked", "held", "awaited", "failed"),
    fc.constantFrom(0, 700, 1000),
  );
  fc.assert(
    fc.property(fc.array(member, { maxLength: 8 }), fc.nat(9), fc.nat(4), (states, wanted, min) => {
      const found = members(...states);
      const { grow = 0, remove = [] } = decided(ready({ min }), found, wanted) ?? {};
      expect(
        remove.filter(({ instance }) => /busy|held|awaited/.test(found[instance].state)),
      ).toEqual([]);
      expect(found.length + grow).toBeLessThanOrEqual(Math.max(4, found.length));
      const idle = remove.filter(({ cause }) => cause === "idle").length;
      expect(found.length - idle).toBeGreaterThanOrEqual(Math.min(min, found.length));
    }),
  );
});
