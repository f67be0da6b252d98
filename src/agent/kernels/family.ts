import { HAS_PROC, statOf } from "../../config/process-identity";
import { Refusal } from "../../core/refusal";
import { endTree, membersOf, NO_LEADER, type TreeRoot } from "../process-tree";
import { type Launch, type Output, type Run, Supervisor } from "../supervisor";

/** Processes that end together, with all that they have left in the background. */
export class Family {
  private readonly runs = new Set<Run>();
  private readonly root: TreeRoot;
  private readonly dropNote: () => void;
  private ended = false;
  /** By those that have exited. */
  spentCpuMs = 0;

  /** @param marker What every member has in its environment. */
  constructor(
    private readonly supervisor: Supervisor,
    marker: string,
  ) {
    this.root = { pid: NO_LEADER, started: statOf(process.pid)?.started, marker };
    this.dropNote = supervisor.note(this.root);
  }

  start(launch: Launch, output?: Output): Run {
    if (this.ended) throw new Refusal("conflict", "The kernel is restarting or has ended.");
    const run = this.supervisor.start(launch, output);
    this.runs.add(run);
    void run.exited.then(({ cpuMs = 0 }) => {
      this.spentCpuMs += cpuMs;
      this.runs.delete(run);
    });
    return run;
  }

  members(): number[] {
    return HAS_PROC ? membersOf(this.root) : [];
  }

  async end(): Promise<void> {
    this.ended = true;
    const runs = [...this.runs];
    for (const run of runs) {
      // An interactive shell ignores SIGTERM, and would run typed-ahead input once its command had gone.
      run.signal("SIGHUP");
      run.end();
    }
    await Promise.all([endTree(this.root, false), ...runs.map(({ exited }) => exited)]);
    this.dropNote();
  }
}
