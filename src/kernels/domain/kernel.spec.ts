import fc from "fast-check";
import { given, refusal, types } from "../../../test/support/given";
import { Refusal } from "../../core/refusal";
import { kernel } from "./kernel";
import { RollingWindow } from "./rolling-window";

const request = (id = "a", type = "interactive") => ({
  type: "Request",
  kernel: { id, name: "demo", account: { name: "dana" }, group: "default" },
  terms: { image: "shell", type, slots: 2, idleTimeout: 0 },
});
const place = { type: "Place", id: "a", placement: { node: "n1", process: "p1" } };
const reach = (phase) => ({ type: "Reach", id: "a", phase });
const stop = (reason = "user-requested", forced = false) => ({
  type: "Stop",
  id: "a",
  reason,
  forced,
});
const end = (outcome) => ({ type: "End", id: "a", outcome });
const use = (by = "dana") => ({ type: "Use", id: "a", call: "terminal", by });
const running = (type = undefined) => given(kernel, request("a", type), place, reach("running"));

test("a name is taken while its kernel lives, and old news does not touch the next one", () => {
  const scenario = running();
  expect(() => scenario.when(request("b"))).toThrow(
    refusal("conflict", /already have a kernel named demo/),
  );
  scenario.when(end({ reason: "self-terminated" }));
  expect(types(scenario.when(request("b")))).toEqual(["KernelRequested"]);
  expect(scenario.when(stop())).toEqual([]);
  expect(() => scenario.when(use())).toThrow(refusal("not_found", /has ended/));
});

test("a kernel that is first seen running has been created too", () => {
  expect(types(given(kernel, request(), place).when(reach("running")))).toEqual([
    "KernelCreating",
    "KernelStarted",
  ]);
});

test("a waiting kernel is cancelled at once, and costs nothing", () => {
  const [{ data }] = given(kernel, request()).when(stop());
  expect(data).toMatchObject({ state: "CANCELLED", result: "UNDEFINED" });
  expect(data.slotSeconds).toBeUndefined();
});

test("a stop waits for the node, keeps its own reason, and is charged by slots and time", () => {
  const scenario = running();
  expect(types(scenario.when(stop("idle-timeout")))).toEqual(["KernelStopping"]);
  scenario.now += 5000;
  expect(scenario.when(end({ reason: "user-requested" }))[0].data).toMatchObject({
    reason: "idle-timeout",
    slotSeconds: 10,
  });
});

test.each([
  [{ reason: "task-success", exitCode: 0 }, "TERMINATED", "SUCCESS"],
  [{ reason: "task-failure", exitCode: 1 }, "TERMINATED", "FAILURE"],
  [{ reason: "failed-to-start" }, "ERROR", "FAILURE"],
  [{ reason: "agent-termination" }, "TERMINATED", "UNDEFINED"],
])("a batch session that ends with %j is %s, %s", (outcome, state, result) => {
  expect(running("batch").when(end(outcome))[0].data).toMatchObject({ state, result });
});

test("a batch session is not restarted", () => {
  expect(() => running("batch").when({ type: "Restart", id: "a" })).toThrow(
    refusal("conflict", /run twice/),
  );
});

test("each user's use is logged, but not again for ten minutes", () => {
  const scenario = running();
  expect([use(), use(), use("admin")].map((it) => scenario.when(it).length)).toEqual([1, 0, 1]);
  scenario.now += 600_000;
  expect(types(scenario.when(use()))).toEqual(["KernelUsed"]);
});

test("in whatever order news comes, a life goes one way and ends once", () => {
  const news = fc.constantFrom(
    place,
    ...["pulling", "creating", "running"].map(reach),
    use(),
    stop(),
    stop("x", true),
    end({ reason: "x" }),
  );
  fc.assert(
    fc.property(fc.array(news, { maxLength: 12 }), (commands) => {
      const scenario = given(kernel, request());
      for (const command of commands) {
        try {
          scenario.when(command);
        } catch (error) {
          expect(error).toBeInstanceOf(Refusal);
        }
      }
      expect(types(scenario.history).join(" ").replaceAll("Kernel", "")).toMatch(
        /^Requested( Placed( Pulling)?( Creating( Started( Used)?)?)?( Stopping)?)?( Ended)?$/,
      );
    }),
  );
});

test("a rolling window counts exactly its last seconds", () => {
  fc.assert(
    fc.property(fc.array(fc.nat(4000)), (gaps) => {
      const [window, seconds] = [new RollingWindow(5), []];
      let now = 0;
      for (const gap of gaps) {
        seconds.push(Math.floor((now += gap) / 1000));
        expect(window.add(now)).toBe(seconds.filter((it) => it > seconds.at(-1) - 5).length);
      }
    }),
  );
});
