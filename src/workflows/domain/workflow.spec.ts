import fc from "fast-check";
import { given, refusal, types } from "../../../test/support/given";
import { MAX_OPERATIONS, workflow } from "./workflow";

const account = { name: "ann", dn: "/CN=Ann" };
let operations = 0;

function created(tasks: string[], edges: number[] = [], undefinedTasks = []) {
  const draft = "d";
  return [
    {
      type: "Draft",
      piece: { type: "WorkflowTasksDrafted", data: { draft, tasks, undefinedTasks } },
    },
    { type: "Draft", piece: { type: "WorkflowEdgesDrafted", data: { draft, edges } } },
    {
      type: "Create",
      definition: { draft, taskCount: tasks.length },
      account,
      expires: "",
      retries: 1,
    },
  ];
}
const operate = (op: string, id = `${++operations}`) => ({ type: "Operate", op, id });
const launch = (task: string, attempt = 1) => ({
  type: "Launch",
  launch: { task, attempt, node: "n", process: "p", slots: 2, queue: "q" },
});
const began = (task: string, attempt = 1) => ({ type: "Began", task, attempt });
const ended = (task: string, succeeded = true, attempt = 1) => ({
  type: "Ended",
  task,
  attempt,
  result: { succeeded },
});
const lost = (task: string, attempt = 1) => ({ type: "Lost", task, attempt, reason: "lost" });
const ran = (task: string, succeeded = true) => [launch(task), ended(task, succeeded)];

const diamond = () => [
  ...created(["a", "b", "c", "d"], [0, 1, 0, 2, 1, 3, 2, 3]),
  operate("start"),
];
const ready = ({ state }) => [...state.ready.keys()];

test("a task is ready when all of its parents have finished", () => {
  expect(ready(given(workflow, ...diamond(), ...ran("a")))).toEqual(["b", "c"]);
  const scenario = given(workflow, ...diamond(), ...ran("a"), ...ran("b"));
  expect(() => scenario.when(launch("d"))).toThrow(refusal("conflict", /not to be launched/));
});

test("after a failure the other branch goes on, and then the failed task is blamed", () => {
  const scenario = given(workflow, ...diamond(), ...ran("a"), ...ran("b", false), launch("c"));
  expect(scenario.when(ended("c")).at(-1)).toMatchObject({
    type: "WorkflowEnded",
    data: { state: "aborted", blame: "b" },
  });
});

test("a pause lets a running task finish, and launches nothing", () => {
  const scenario = given(workflow, ...diamond(), launch("a"), operate("pause"), ended("a"));
  expect(() => scenario.when(launch("b"))).toThrow(refusal("conflict", /not to be launched/));
  scenario.when(operate("start"));
  expect(types(scenario.when(launch("b")))).toEqual(["TaskLaunched"]);
});

test("a lost attempt is made again up to the limit, and its late news is ignored", () => {
  const scenario = given(workflow, ...diamond(), launch("a"), lost("a"), launch("a", 2));
  expect(scenario.when(ended("a"))).toEqual([]);
  expect(scenario.when(lost("a", 2))).toMatchObject([
    { data: { state: "aborted" } },
    { type: "WorkflowEnded" },
  ]);
});

test("an attempt that certainly never began does not count", () => {
  const scenario = given(
    workflow,
    ...diamond(),
    launch("a"),
    { ...lost("a"), unbegun: true },
    launch("a", 2),
  );
  expect(scenario.when(lost("a", 2))).toMatchObject([{ data: { state: "pending" } }]);
});

test("a task is charged for its slots from its start", () => {
  const scenario = given(workflow, ...diamond(), launch("a"));
  scenario.after(5);
  scenario.when(began("a"));
  scenario.after(30);
  expect(scenario.when(ended("a"))).toMatchObject([{ data: { slotSeconds: 60 } }]);
});

test("an abort that no node confirms ends after a minute, and only then completes", () => {
  const scenario = given(workflow, ...diamond(), launch("a"));
  expect(types(scenario.when(operate("abort")))).toEqual([
    "OperationRequested",
    "WorkflowAborting",
  ]);
  expect(scenario.after(59)).toEqual([]);
  expect(types(scenario.after(1))).toEqual(["TaskEnded", "OperationCompleted", "WorkflowEnded"]);
});

test("an edit that has not seen the last one is refused", () => {
  const scenario = given(workflow, ...created(["a"]), {
    type: "DefineTask",
    task: "a",
    edit: "e",
    basedOn: "d",
  });
  scenario.when(created(["b"])[0]);
  const define = (basedOn) => ({
    type: "Define",
    definition: { draft: "d", taskCount: 1 },
    basedOn,
  });
  expect(() => scenario.when(define(1))).toThrow(refusal("unavailable", /meanwhile/));
  expect(types(scenario.when(define(2)))).toEqual(["WorkflowDefined"]);
});

test("a job with too many operations can still be aborted", () => {
  const pauses = Array.from({ length: MAX_OPERATIONS - 1 }, () => operate("pause"));
  const scenario = given(workflow, ...created(["a"]), ...pauses);
  expect(() => scenario.when(operate("start"))).toThrow(refusal("conflict", /operations/));
  expect(types(scenario.when(operate("abort")))).toContain("WorkflowEnded");
});

test("whatever happens, no task runs early or twice at once, and the workflow ends once", () => {
  const tasks = ["0", "1", "2", "3", "4"];
  const pair = fc.tuple(fc.nat(4), fc.nat(4)).filter(([a, b]) => a < b);
  const [task, attempt] = [fc.constantFrom(...tasks), fc.constantFrom(1, 1, 1, 2)];
  const command = fc.oneof(
    { weight: 8, arbitrary: fc.tuple(task, attempt).map((it) => launch(...it)) },
    {
      weight: 6,
      arbitrary: fc
        .tuple(task, fc.constantFrom(true, true, false), attempt)
        .map((it) => ended(...it)),
    },
    { weight: 2, arbitrary: fc.tuple(task, attempt).map((it) => lost(...it)) },
    { weight: 2, arbitrary: fc.tuple(task, attempt).map((it) => began(...it)) },
    fc.constantFrom("pause", "start", "start", "abort").map((op) => operate(op)),
  );
  fc.assert(
    fc.property(
      fc.uniqueArray(pair, { selector: String }),
      fc.array(command, { size: "large" }),
      (edges, commands) => {
        const scenario = given(workflow, ...created(tasks, edges.flat()), operate("start"));
        for (const next of [...commands, operate("abort")]) {
          try {
            scenario.when(next);
          } catch (error) {
            expect(error).toEqual(refusal("conflict", /not to be launched/));
          }
        }
        scenario.after(60);

        const [running, finished] = [new Set(), new Set()];
        for (const { type, data } of scenario.history) {
          if (type === "TaskLaunched") {
            const early = edges.some(
              ([parent, child]) => `${child}` === data.task && !finished.has(`${parent}`),
            );
            expect(early || running.has(data.task) || finished.has(data.task)).toBe(false);
            running.add(data.task);
          }
          if (type === "TaskEnded" && running.delete(data.task) && data.state === "finished")
            finished.add(data.task);
          if (type === "WorkflowEnded")
            expect([running.size, data.state === "finished"]).toEqual([0, finished.size === 5]);
        }
        expect(types(scenario.history).filter((type) => type === "WorkflowEnded")).toHaveLength(1);
        expect(scenario.state.openOperations.size).toBe(0);
      },
    ),
  );
});
