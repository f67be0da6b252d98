import fc from "fast-check";
import { given } from "../../../test/support/given";
import { JobMachine } from "../../agent/job-machine";
import { isOpen, movesOf } from "./events";
import { Execution } from "./execution";
import { job } from "./job";

const said = (effects) =>
  effects.map((it) => it.send ?? it.lose ?? `record ${it.record.kind}`).join(", ");
const hear = (execution, report, dialect = "muster", from = {}) =>
  said(execution.hear({ report, from: { dialect, reconnected: false, ...from } }));
const status = (activity, jobId = ["idle", "ready"].includes(activity) ? undefined : "j") => ({
  kind: "status",
  activity,
  jobId,
});

/** As a restarted server finds it. */
function resumed(phase) {
  const execution = new Execution();
  execution.assign({ jobId: "j", phase, incarnation: "one" });
  return execution;
}

test.each([
  ["new", "idle", "pushy-2", "prepare", ""],
  ["new", "committed", "pushy-2", "record accepted", "record accepted"],
  ["ready", "committed", "muster", "", ""],
  ["ready", "idle", "muster", "prepare", ""],
  ["starting", "committed", "pushy-2", "start", ""],
  ["starting", "running", "pushy-2", "record started", "record started"],
  ["starting", "idle", "muster", "prepare, start", ""],
  ["starting", "idle", "pushy-2", "", "result_lost, reset"],
  ["starting", "idle", "specification", "", "result_lost, reset"],
  ["running", "running", "specification", "", ""],
  ["running", "idle", "muster", "", "result_lost, reset"],
  ["running", "ready", "specification", "", "result_lost, reset"],
  ["starting", "ready", "specification", "start", ""],
  ["ready", "running", "muster", "", "misbehaved, reset"],
  ["aborting", "running", "pushy-2", "abort", ""],
])(
  "after a restart, given %s, when it is %s in %s, then %j and then %j",
  (phase, activity, dialect, first, second) => {
    const execution = resumed(phase);
    expect([1, 2].map(() => hear(execution, status(activity), dialect))).toEqual([first, second]);
  },
);

test("Chef's client is never sent a message twice on one connection", () => {
  const execution = resumed("new");
  expect([1, 2, 3, 4, 5].map(() => hear(execution, status("idle"), "pushy-2")).join("")).toBe(
    "prepare",
  );
});

test("one heartbeat that crossed a message is not held against the node", () => {
  const execution = resumed("running");
  expect(
    ["idle", "running", "idle", "running"].map((it) => hear(execution, status(it))).join(""),
  ).toBe("");
});

test("another incarnation is never told to start", () => {
  expect(hear(resumed("starting"), status("idle"), "muster", { incarnation: "two" })).toBe(
    "restarted, reset",
  );
});

test("a job waits for a node in rehab, but not for long", () => {
  const [quick, stuck] = [new Execution(), new Execution()];
  for (const execution of [quick, stuck]) {
    expect(hear(execution, status("idle"), "pushy-2")).toBe("reset");
    expect(said(execution.assign({ jobId: "j", phase: "new" }))).toBe("");
    expect(hear(execution, status("idle"), "pushy-2")).toBe("");
  }
  expect(hear(quick, { kind: "aborted" }, "pushy-2")).toBe("prepare");
  expect(hear(quick, { kind: "aborted" }, "pushy-2")).toBe("");
  expect([1, 2, 3, 4, 5].map(() => said(stuck.secondPassed(10))).at(-1)).toBe("reset, rehab");
});

/** The job's decider, the server's side and the agent's side, joined by a link that can fail. */
class World {
  runs = 0;
  private readonly scenario = given(job);
  private execution = new Execution();
  private toNode = [];
  private toServer = [];
  private unlogged = [];
  private reconnected = true;
  private exit;
  private readonly agent = new JobMachine({
    consider: () => ({
      start: () => {
        this.runs++;
        const exited = new Promise((resolve) => (this.exit = resolve));
        return { exited, end: () => this.exit({ signal: "SIGTERM" }) };
      },
    }),
    send: (report) => this.toServer.push(report),
    started: () => undefined,
    ended: () => undefined,
  });

  constructor() {
    const candidates = [{ name: "n", status: "up", permitted: true }];
    const terms = { votingTimeout: 60, runTimeout: 60 };
    this.log({ type: "Create", terms, quorum: { count: 1 }, candidates });
  }

  get outcome() {
    return this.scenario.history.flatMap(movesOf).at(-1).status;
  }

  readonly steps = {
    nodeReceives: () => this.toNode.length > 0 && this.agent.obey(this.toNode.shift()),
    serverReceives: () => this.toServer.length > 0 && this.receive(this.toServer.shift()),
    serverLogs: () => this.unlogged.shift()?.(),
    heartbeat: () => {
      this.toServer.push({ kind: "status", ...this.agent.status() });
      this.agent.repeat();
    },
    commandExits: () => this.exit?.({ exitCode: 0 }),
    connectionBreaks: () => {
      [this.toNode, this.toServer, this.reconnected] = [[], [], true];
    },
    longOutage: () => {
      this.steps.connectionBreaks();
      this.agent.serverLost();
    },
    serverIsKilled: () => {
      this.steps.connectionBreaks();
      this.unlogged = [];
      this.execution = new Execution();
      if (isOpen(this.outcome)) this.execution.assign({ jobId: "j", phase: this.outcome });
    },
  };

  private receive(report) {
    const from = { dialect: "muster", reconnected: this.reconnected };
    this.reconnected = false;
    const effects = this.execution.hear({ report, from });
    this.carryOut(effects);
    if (report.part === undefined) return;
    const receipt = () => this.toNode.push({ kind: "receipt", jobId: "j", part: report.part });
    if (effects.some((it) => it.record)) this.unlogged.push(receipt);
    else receipt();
  }

  private carryOut(effects) {
    const order = { jobId: "j", holdSeconds: 60, timeoutSeconds: 60, outputLimit: 0 };
    for (const { send, record: report, lose: loss } of effects) {
      if (send) this.toNode.push(send === "reset" ? { kind: "abort" } : { kind: send, ...order });
      else
        this.unlogged.push(() =>
          this.log({ type: loss ? "Lose" : "Report", node: "n", report, loss }),
        );
    }
  }

  private log(command) {
    for (const { status: phase } of this.scenario.when(command).flatMap(movesOf)) {
      const { execution } = this;
      this.carryOut(
        isOpen(phase) ? execution.assign({ jobId: "j", phase }) : execution.discharge(true),
      );
    }
  }
}

test("whatever is lost and whenever the server is killed, the command runs once and succeeds", async () => {
  jest.useFakeTimers({ doNotFake: ["nextTick", "setImmediate", "performance", "Date"] });
  const usual = ["heartbeat", "serverReceives", "serverLogs", "nodeReceives", "commandExits"];
  const step = fc.oneof(
    { weight: 8, arbitrary: fc.constantFrom(...usual, "serverReceives") },
    fc.constantFrom("connectionBreaks", "longOutage", "serverIsKilled"),
  );
  const calm = Array(40)
    .fill([...usual, "serverReceives", "serverReceives", "nodeReceives"])
    .flat();
  await fc.assert(
    fc.asyncProperty(fc.array(step, { maxLength: 120, size: "max" }), async (steps) => {
      const world = new World();
      for (const name of [...steps, ...calm]) await world.steps[name]();
      expect([world.runs, world.outcome]).toEqual([1, "succeeded"]);
    }),
    { numRuns: 1000 },
  );
  jest.useRealTimers();
});
