import fc from "fast-check";
import { given, types } from "../../../test/support/given";
import { rollout } from "./rollout";

const NODES = ["a", "b", "c", "d"];
const start = (terms = {}) => ({
  type: "Start",
  nodes: NODES,
  terms: { account: { name: "dana" }, concurrency: 2, maxFailures: 1, ...terms },
});
const begin = (node) => ({ type: "Begin", node });
const release = (node) => ({ type: "Release", node, job: `job-${node}` });
const end = (node, status) => ({ type: "End", node, end: { status } });

test("after the last allowed failure no command starts, and what has begun is seen to its end", () => {
  const scenario = given(rollout, start(), begin("a"), begin("b"), release("a"));
  expect(types(scenario.when(end("a", "failed")))).toEqual(["RolloutNodeEnded", "RolloutStopping"]);
  expect([...scenario.when(begin("c")), ...scenario.when(release("b"))]).toEqual([]);
  expect(scenario.when({ type: "Defer", node: "b", reason: "stopping" }).at(-1)).toMatchObject({
    type: "RolloutEnded",
    data: { status: "failed" },
  });
  expect(scenario.state.steps.get("b").status).toBe("not_started");
});

test("a node that is running cannot go back to waiting", () => {
  expect(
    given(rollout, start(), begin("a"), release("a")).when({ type: "Defer", node: "a" }),
  ).toEqual([]);
});

test("whatever is asked, no node is released twice, none beyond the concurrency, and nothing follows the end", () => {
  const moves = NODES.flatMap((node) => [
    begin(node),
    release(node),
    end(node, "failed"),
    end(node, "succeeded"),
    ...["Defer", "Ran", "Healthy"].map((type) => ({ type, node })),
  ]);
  fc.assert(
    fc.property(
      fc.array(fc.constantFrom(...moves, { type: "Stop", outcome: "aborted" }), {
        maxLength: 120,
        size: "max",
      }),
      (commands) => {
        const scenario = given(rollout, start({ maxFailures: 2 }));
        for (const command of commands) {
          scenario.when(command);
          expect(scenario.state.active.size).toBeLessThanOrEqual(2);
        }
        const released = scenario.history
          .filter(({ type }) => type === "RolloutNodeReleased")
          .map(({ data }) => data.node);
        expect(new Set(released).size).toBe(released.length);
        expect(types(scenario.history).join(" ")).not.toMatch(
          /RolloutEnded .|RolloutStopping.*Released/,
        );
      },
    ),
  );
});
