import type { ApiClient } from "../client/api-client";
import { Bell } from "../core/bell";
import { route } from "../wire/paths";
import type { RunOrder, RunReport, RunResult, RunSpec } from "../wire/task-protocol";
import { baseEnvironment } from "./accounts";
import type { AgentSettings } from "./agent-settings";
import type { Supervisor } from "./supervisor";
import { RUN_PREFIX, runTask, type TaskSite } from "./task-run";
import { workplaceFor } from "./workplace";

export interface TaskHost {
  send(report: RunReport): void;
  /** The server, and the route of this node on it. */
  api(): { server: ApiClient; route: string };
}

/** A run that ends sooner is reported once, which saves the server a commit. */
const BRIEF_RUN_MS = 20;

interface Held {
  readonly stop: AbortController;
  result?: RunResult;
  unwanted?: boolean;
}

/** The node's task runs. Each is held, and listed in heartbeats, until the server has logged its end. */
export class TaskRunner {
  private readonly runs = new Map<string, Held>();
  private readonly site?: Omit<TaskSite, "server" | "route">;
  stopping = false;
  readonly changed = new Bell();

  constructor(
    settings: AgentSettings,
    node: string,
    supervisor: Supervisor,
    private readonly host: TaskHost,
  ) {
    if (!settings.allow_tasks) return;
    const { account, workDir } = workplaceFor("tasks", settings, RUN_PREFIX);
    this.site = {
      supervisor,
      workDir,
      account,
      env: { ...baseEnvironment(account, settings.path), MUSTER_NODE_NAME: node },
    };
  }

  get ids(): string[] {
    return [...this.runs.keys()];
  }

  obey(order: RunOrder): void {
    const held = this.runs.get(order.run);
    if (order.act === "launch") return void (held ?? this.launch(order.run, order.spec));
    if (!held) return;
    held.unwanted ||= order.act === "forget";
    if (!held.result) held.stop.abort();
    else if (held.unwanted) this.drop(order.run);
  }

  /** Sends again the results that have no receipt. */
  repeat(): void {
    for (const [run, { result }] of this.runs)
      if (result) this.host.send({ kind: "run", run, result });
  }

  /** Resolves when nothing is running any more. The server tries those tasks again elsewhere. */
  async halt(): Promise<void> {
    this.stopping = true;
    for (const { stop } of this.runs.values()) stop.abort();
    while ([...this.runs.values()].some(({ result }) => !result)) await this.changed.next();
  }

  private launch(run: string, spec: RunSpec): void {
    if (this.stopping)
      return this.host.send({ kind: "run", run, result: { succeeded: false, declined: true } });
    const held: Held = { stop: new AbortController() };
    this.runs.set(run, held);
    const began = setTimeout(() => this.host.send({ kind: "run", run }), BRIEF_RUN_MS);
    const { server, route: own } = this.host.api();
    const ended = this.site
      ? runTask(spec, { ...this.site, server, route: own + route`/runs/${run}` }, held.stop.signal)
      : Promise.resolve({ succeeded: false, interrupted: true });
    void ended.then((result) => {
      clearTimeout(began);
      held.result =
        this.stopping && held.stop.signal.aborted && !result.succeeded
          ? { ...result, interrupted: true }
          : result;
      if (held.unwanted) this.drop(run);
      else this.host.send({ kind: "run", run, result: held.result });
      this.changed.ring();
    });
  }

  private drop(run: string): void {
    this.runs.delete(run);
    this.changed.ring();
  }
}
