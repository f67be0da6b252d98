import { randomUUID } from "node:crypto";
import path from "node:path";
import { isTransient } from "../client/api-client";
import { lockDirectory } from "../config/directory-lock";
import { createLogger, type Logger } from "../config/logging";
import { loadSettings, type SettingSources } from "../config/settings";
import { backOff } from "../core/back-off";
import { Bell, pause } from "../core/bell";
import { messageOf } from "../core/refusal";
import { describeSkew } from "../wire/chef-signature";
import { MAX_MESSAGE_SKEW_SECONDS } from "../wire/frames";
import type {
  AgentConnection,
  JobResult,
  NodeOrder,
  NodeReport,
  Prepare,
} from "../wire/node-protocol";
import { agentSettings, type AgentSettings } from "./agent-settings";
import { Connection, type ConnectionHost } from "./connection";
import { gatherFacts, LoadMeter } from "./facts";
import { Identity } from "./identity";
import { type Incarnation, keepIncarnation, takeIncarnation } from "./incarnation";
import { JobLauncher } from "./job-launcher";
import { JobMachine } from "./job-machine";
import { KernelRunner } from "./kernels/kernel-runner";
import { Supervisor } from "./supervisor";
import { TaskRunner } from "./task-runner";

/** Time for a predecessor that is still ending its command. */
const LOCK_WAIT_MS = 5000;
const FIRST_RETRY_MS = 500;
const LONGEST_RETRY_MS = 15_000;
/** How long a stopping agent waits for the receipt of its last result. */
const LAST_RECEIPT_MS = 2000;

/** Runs the agent until `signal` aborts. It fails only if it cannot start or cannot enrol. */
export async function runAgent(sources: SettingSources, signal: AbortSignal): Promise<void> {
  const settings = await loadSettings(agentSettings, sources);
  const logger = createLogger(settings.log.level, settings.log.file);
  const unlock = await lockDirectory(settings.state_dir, LOCK_WAIT_MS);
  try {
    const identity = await Identity.load(settings);
    const supervisor = new Supervisor(path.join(settings.state_dir, "runs"));
    if ((await supervisor.endOrphans()) > 0) logger.warn("Ended a command that a crash had left.");
    const incarnation = takeIncarnation(settings.state_dir);
    const own = logger.child({ node: identity.name });
    await new Agent(settings, identity, own, signal, supervisor, incarnation).run();
  } finally {
    unlock();
  }
}

export class Agent implements ConnectionHost {
  readonly incarnation: string;
  private readonly jobs: JobMachine;
  private readonly tasks: TaskRunner;
  private readonly kernels: KernelRunner;
  private readonly process = randomUUID();
  private readonly load = new LoadMeter();
  private readonly trouble = new Bell();
  private connection?: Connection;
  private lastComplaint?: string;
  /** A server gives a node a number of its intervals to come back, so waits are measured in them. */
  private intervalMs = 10_000;
  /** When the configuration is to be fetched again, by `performance.now()`. */
  private staleAt = 0;

  constructor(
    private readonly settings: AgentSettings,
    readonly identity: Identity,
    readonly logger: Logger,
    private readonly signal: AbortSignal,
    supervisor: Supervisor,
    { id, ...memory }: Incarnation,
  ) {
    this.incarnation = id;
    const host = {
      logger,
      send: (report: NodeReport) => this.connection?.send(report),
      api: () => ({ server: identity.api({}), route: identity.route }),
    };
    this.tasks = new TaskRunner(settings, identity.name, supervisor, host);
    this.kernels = new KernelRunner(settings, identity.name, supervisor, host);
    const launcher = new JobLauncher(settings, identity.name, supervisor);
    this.jobs = new JobMachine(
      {
        consider: (prepare) => launcher.consider(prepare),
        send: (report) => this.connection?.send(report),
        started: ({ jobId, command }) => logger.info({ jobId, command }, "Started a command"),
        ended: (prepare, result) => this.ended(prepare, result),
      },
      memory,
    );
  }

  async run(): Promise<void> {
    try {
      for (let failures = 0; !this.signal.aborted; failures++) {
        const connection = await this.reach();
        const longestMs = Math.min(LONGEST_RETRY_MS, 2 * this.intervalMs);
        if (connection) {
          await this.trouble.next(this.signal, Math.max(0, this.staleAt - performance.now()));
          if (connection.proven) failures = 0;
        } else if (this.fresh) {
          // A server that is away seldom comes back changed, so the connection gets a head start.
          await this.trouble.next(this.signal, longestMs);
        }
        await pause(backOff(failures, FIRST_RETRY_MS, longestMs), this.signal);
      }
    } finally {
      await this.stop();
    }
  }

  obey(order: NodeOrder): void {
    if (order.kind === "prepare" && this.signal.aborted) {
      const reason = "the agent is stopping";
      return this.connection?.send({
        kind: "declined",
        jobId: order.jobId,
        objection: "busy",
        reason,
      });
    }
    this.lastComplaint = undefined;
    if (order.kind === "run") this.tasks.obey(order);
    else if (order.kind === "kernel") this.kernels.obey(order);
    else this.jobs.obey(order);
  }

  beat(flags: { greeting?: boolean; wantsAnswer?: boolean }): void {
    if (!this.connection?.usable) return;
    if (flags.greeting) this.logger.info(`Connected to ${this.identity.server}`);
    this.connection.send({
      kind: "status",
      ...this.jobs.status(),
      ...flags,
      load: this.load.sample(),
      process: this.process,
      runs: this.tasks.ids,
      kernels: this.kernels.statuses,
      closing: this.tasks.stopping || undefined,
    });
    this.jobs.repeat();
    this.tasks.repeat();
    this.kernels.repeat();
  }

  troubled(why: string, serverOffline: boolean): void {
    this.complain(why);
    if (serverOffline) this.jobs.serverLost();
    else this.staleAt = 0;
    this.trouble.ring();
  }

  /**
   * Keeps a connection that has come back by itself. A server that is asked for every node's
   * configuration as it starts takes twice as long to get its fleet back.
   */
  private async reach(): Promise<Connection | undefined> {
    const recovered = this.fresh && (await this.connection?.recovers(this.signal));
    if (recovered && this.fresh) return this.connection;
    const details = await this.discover();
    if (!details || this.signal.aborted) return undefined;
    this.intervalMs = details.interval * 1000;
    const connection = await this.connect(details);
    // A fleet that started together should not all ask again together.
    this.staleAt = performance.now() + details.lifetime * (900 + Math.random() * 100);
    return connection;
  }

  private get fresh(): boolean {
    return performance.now() < this.staleAt;
  }

  /** Section 3.2. Nothing, if it is worth trying again later. */
  private async discover(): Promise<AgentConnection | undefined> {
    const { identity } = this;
    try {
      if (identity.hasUnusedToken && !identity.hasJoined) await this.enrol();
      return await this.fetchDetails().catch(async (error: unknown) => {
        // It was revoked or the server was replaced, and someone has given it a new token.
        if (!identity.hasUnusedToken || this.signal.aborted) throw error;
        await this.enrol();
        return this.fetchDetails();
      });
    } catch (error) {
      if (this.signal.aborted) return undefined;
      const mayPass = isTransient(error) || identity.hasJoined || !identity.hasUnusedToken;
      if (!mayPass) throw new Error(`Cannot enrol. ${messageOf(error)}`, { cause: error });
      this.complain(messageOf(error));
      return undefined;
    }
  }

  private async enrol(): Promise<void> {
    await this.identity.enrol(this.patience);
    this.logger.info(`Enrolled in organisation ${this.identity.org}`);
  }

  private async fetchDetails(): Promise<AgentConnection> {
    await this.describe();
    const details = await this.identity.connectionDetails(this.patience);
    const skew = Math.round((Date.now() - Date.parse(details.server_time)) / 1000);
    if (Math.abs(skew) >= MAX_MESSAGE_SKEW_SECONDS) {
      // It connects all the same, so that the server sees the skew and can show it too.
      this.complain(describeSkew(skew, MAX_MESSAGE_SKEW_SECONDS));
    }
    return details;
  }

  private async describe(): Promise<void> {
    const body = { facts: gatherFacts(this.settings), labels: this.settings.labels };
    await this.identity
      .api(this.patience)
      .json("PUT", `${this.identity.route}/description`, { body });
  }

  private get patience() {
    return { signal: this.signal, impatience: { silenceMs: Math.max(2000, 2 * this.intervalMs) } };
  }

  private async connect(details: AgentConnection): Promise<Connection> {
    if (this.connection?.serves(details)) return this.connection;
    await this.connection?.close();
    return (this.connection = new Connection(details, this));
  }

  private ended({ jobId, command }: Prepare, result: JobResult): void {
    this.logger.info({ jobId, ...result }, "A command ended");
    // Section 5.4: `ohai` also brings the node's data up to date.
    if (command.trim() === "ohai")
      this.describe().catch((error) => this.complain(messageOf(error)));
  }

  /** A complaint that stays the same is logged once. */
  private complain(text: string): void {
    if (text !== this.lastComplaint) this.logger.error(text);
    this.lastComplaint = text;
  }

  private async stop(): Promise<void> {
    const { jobs, tasks, kernels, connection } = this;
    const halted = Promise.all([tasks.halt(), kernels.halt()]);
    // Before any slot is freed, or the server would fill it again.
    this.beat({});
    await Promise.all([jobs.halt("the agent was stopped"), halted]);
    const patience = AbortSignal.timeout(LAST_RECEIPT_MS);
    while (tasks.ids.length > 0 && connection?.usable && !patience.aborted)
      await tasks.changed.next(patience);
    while (kernels.size > 0 && connection?.usable && !patience.aborted)
      await kernels.changed.next(patience);
    if (jobs.phase === "reporting" && connection?.usable) {
      await jobs.changed.next(undefined, LAST_RECEIPT_MS);
    }
    const memory = jobs.memory();
    // With a result still to deliver, the node must not be written out of its job.
    if (!memory.unconfirmed) connection?.send({ kind: "shutdown" });
    await connection?.close();
    keepIncarnation(this.settings.state_dir, { id: this.incarnation, ...memory });
    this.logger.info("Stopped");
  }
}
