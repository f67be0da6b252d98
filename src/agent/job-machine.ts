import { Bell } from "../core/bell";
import type {
  JobResult,
  NodeActivity,
  NodeOrder,
  NodeReport,
  Prepare,
} from "../wire/node-protocol";
import type { Verdict } from "./job-launcher";
import { JobOutbox, type Unconfirmed } from "./job-outbox";
import type { Exit, Run } from "./supervisor";

const LONGEST_TIMER_MS = 2 ** 31 - 1;

type Cut = Pick<JobResult, "outcome" | "reason">;

interface Running {
  readonly name: "running";
  readonly jobId: string;
  readonly run: Run;
  readonly outbox: JobOutbox;
  /** Set while the command is being ended: 5.5 calls this Terminating. */
  cut?: Cut;
  /** The server has given the job up, and waits only to hear that the node is idle. */
  unwanted?: boolean;
}

type State =
  | { readonly name: "idle" }
  | {
      readonly name: "committed";
      readonly jobId: string;
      readonly prepare: Prepare;
      readonly plan: Extract<Verdict, { start: unknown }>;
    }
  | Running
  /** The command has ended, and the server has yet to confirm its result. */
  | { readonly name: "reporting"; readonly jobId: string; readonly outbox: JobOutbox };

/** What the machine takes across a clean restart. */
export interface JobMemory {
  readonly lastStarted?: string;
  /** A result that could not be delivered before the stop. */
  readonly unconfirmed?: Unconfirmed;
}

export interface JobHost {
  consider(prepare: Prepare): Verdict;
  send(report: NodeReport): void;
  /** For the node's own log. */
  started(prepare: Prepare): void;
  ended(prepare: Prepare, result: JobResult): void;
}

/** The client's state machine (5.5). It runs one job at a time, and never the same one twice. */
export class JobMachine {
  private state: State = { name: "idle" };
  private timer?: NodeJS.Timeout;
  private lastStarted?: string;
  /** Rings at every change of state. */
  readonly changed = new Bell();

  constructor(
    private readonly host: JobHost,
    { lastStarted, unconfirmed }: JobMemory = {},
  ) {
    this.lastStarted = lastStarted;
    if (!unconfirmed) return;
    const outbox = JobOutbox.restore(unconfirmed, (report) => host.send(report));
    this.state = { name: "reporting", jobId: unconfirmed.jobId, outbox };
  }

  get phase(): State["name"] {
    return this.state.name;
  }

  status(): { activity: NodeActivity; jobId?: string } {
    const { state } = this;
    if (state.name === "idle") return { activity: "idle" };
    return { activity: state.name === "committed" ? "committed" : "running", jobId: state.jobId };
  }

  obey(order: NodeOrder): void {
    const { state } = this;
    if (order.kind === "prepare") this.prepare(order);
    if (order.kind === "start") this.start(order.jobId, order.timeoutSeconds);
    if (order.kind === "abort") this.abort(order.jobId);
    if (order.kind === "receipt" && "outbox" in state && state.jobId === order.jobId) {
      if (state.outbox.confirm(order.part)) this.enter({ name: "idle" });
    }
  }

  /** Sends again whatever has no receipt. */
  repeat(): void {
    if ("outbox" in this.state) this.state.outbox.repeat();
  }

  /** Section 4.3: a job that has not begun is dropped. The server asks again if it wants to. */
  serverLost(): void {
    if (this.state.name === "committed") this.enter({ name: "idle" });
  }

  /** Resolves when no command is running any more. */
  async halt(reason: string): Promise<void> {
    this.serverLost();
    if (this.state.name === "running") this.cut(this.state, { outcome: "aborted", reason });
    while (this.state.name === "running") await this.changed.next();
  }

  memory(): JobMemory {
    const { state, lastStarted } = this;
    return { lastStarted, unconfirmed: "outbox" in state ? state.outbox.unconfirmed() : undefined };
  }

  private prepare(prepare: Prepare): void {
    const { state, host } = this;
    const { jobId } = prepare;
    if (jobId === this.lastStarted) return;
    if (state.name === "committed" && state.jobId === jobId)
      return host.send({ kind: "accepted", jobId });
    // The server offers a job only when it is done with the last, so a held result can go.
    if (state.name === "committed" || state.name === "running") {
      const reason = `busy with job ${state.jobId}`;
      return host.send({ kind: "declined", jobId, objection: "busy", reason });
    }

    const plan = host.consider(prepare);
    if ("objection" in plan) {
      this.enter({ name: "idle" });
      return host.send({ kind: "declined", jobId, ...plan });
    }
    this.enter({ name: "committed", jobId, prepare, plan });
    this.after(prepare.holdSeconds, () => {
      this.enter({ name: "idle" });
      host.send({ kind: "error", jobId, reason: "the start never came" });
    });
    host.send({ kind: "accepted", jobId });
  }

  private start(jobId: string, timeoutSeconds: number): void {
    const { state, host } = this;
    if ("outbox" in state && state.jobId === jobId) return;
    if (state.name !== "committed" || state.jobId !== jobId) {
      const again = jobId === this.lastStarted;
      const reason = `the node ${again ? "has already run" : "had not agreed to"} this job`;
      return host.send({
        kind: "error",
        jobId,
        reason,
        neverBegun: !again && state.name === "idle",
      });
    }

    const { prepare, plan } = state;
    this.lastStarted = jobId;
    const outbox = new JobOutbox(jobId, prepare.outputLimit, (report) => host.send(report));
    const run = plan.start((channel, data) => outbox.write(channel, data));
    const running: Running = { name: "running", jobId, run, outbox };
    this.enter(running);
    this.after(timeoutSeconds, () => this.cut(running, { outcome: "timed_out" }));
    host.send({ kind: "started", jobId });
    host.started(prepare);
    void run.exited.then((exit) => this.exited(running, prepare, exit));
  }

  private exited({ jobId, outbox, cut, unwanted }: Running, prepare: Prepare, exit: Exit): void {
    const own = exit.exitCode === 0 ? "succeeded" : "failed";
    const result = { ...exit, outcome: cut?.outcome ?? own, reason: exit.reason ?? cut?.reason };
    this.host.ended(prepare, result);
    if (unwanted) {
      this.enter({ name: "idle" });
      this.host.send({ kind: "aborted", jobId });
    } else {
      this.enter({ name: "reporting", jobId, outbox });
      outbox.finish(result);
    }
  }

  private abort(jobId: string | undefined): void {
    const { state, host } = this;
    if (state.name === "idle" || (jobId !== undefined && jobId !== state.jobId)) {
      return host.send({ kind: "aborted", jobId });
    }
    if (state.name === "running") {
      // The answer comes when the whole tree has gone.
      state.unwanted ||= jobId === undefined;
      return this.cut(state, { outcome: "aborted" });
    }
    // The command ended first, and its result is the better answer.
    if (state.name === "reporting" && jobId !== undefined) return state.outbox.repeat();
    this.enter({ name: "idle" });
    host.send({ kind: "aborted", jobId: state.jobId });
  }

  private cut(running: Running, cut: Cut): void {
    running.cut ??= cut;
    running.run.end();
  }

  private enter(state: State): void {
    clearTimeout(this.timer);
    this.state = state;
    this.changed.ring();
  }

  private after(seconds: number, act: () => void): void {
    this.timer = setTimeout(act, Math.min(seconds * 1000, LONGEST_TIMER_MS));
  }
}
