import type { NodeReported } from "../../fleet/domain/events";
import { type NodeActivity, type NodeReport, TRAITS, type Traits } from "../../wire/node-protocol";
import { type Loss, OPEN_PHASES, type OpenPhase } from "./events";

/** A node's place in a job, as the log has it. */
export interface Duty {
  readonly jobId: string;
  readonly phase: OpenPhase;
  readonly incarnation?: string;
  readonly deadline?: number;
}

export type Effect =
  | { readonly send: "prepare" | "start" | "abort"; readonly duty: Duty }
  /** An abort of whatever the node has. */
  | { readonly send: "reset" }
  | { readonly record: NodeReport; readonly duty: Duty }
  | { readonly lose: Loss; readonly duty: Duty };

/** A heartbeat can cross a message on its way, so it takes two in a row to be believed. */
const DOUBTS_TO_ACT = 2;

/** A job waits this long for a node that is in rehab, which usually takes one round trip. */
const REHAB_PATIENCE_SECONDS = 5;

/**
 * The server's side of the conversation with one node (5.2.2 and 5.6.2). It compares what the node
 * says with what the log says, and so recovers from lost messages and from a restart alike.
 */
export class Execution {
  private contact: "none" | "rehab" | "good" = "none";
  private duty?: Duty;
  /** The duty is over, but the log does not say so yet. */
  private writtenOff = false;
  private lastJobId?: string;
  private traits: Traits = TRAITS.specification;
  /** What was sent before the node's present connection may not have arrived. */
  private unsure = true;
  private doubts = 0;
  private rehabSeconds = 0;

  get jobId(): string | undefined {
    return this.duty?.jobId;
  }

  get inRehab(): boolean {
    return this.contact === "rehab";
  }

  /** Heard from and out of rehab. A busy node is still available. */
  get available(): boolean {
    return this.contact === "good";
  }

  /** The log has moved the node on within its job. */
  assign(next: Duty): Effect[] {
    const rank = (duty?: Duty): number => (duty ? OPEN_PHASES.indexOf(duty.phase) : -1);
    if (rank(next) <= rank(this.duty)) return [];
    const { incarnation = this.duty?.incarnation, deadline = this.duty?.deadline } = next;
    const duty = (this.duty = { jobId: next.jobId, phase: next.phase, incarnation, deadline });
    this.doubts = 0;
    this.rehabSeconds = 0;
    if (!this.available || this.writtenOff) return [];
    if (duty.phase === "new") return [{ send: "prepare", duty }];
    if (duty.phase === "starting") return [{ send: "start", duty }];
    return duty.phase === "aborting" ? [{ send: "abort", duty }] : [];
  }

  /** @param byItsOwnWord The node ended its part itself, so it is known to be idle. */
  discharge(byItsOwnWord: boolean): Effect[] {
    const resetAlready = this.writtenOff;
    this.lastJobId = this.jobId;
    this.duty = undefined;
    this.writtenOff = false;
    this.doubts = 0;
    return byItsOwnWord || resetAlready || !this.available ? [] : this.enterRehab();
  }

  wentDown(loss: "down" | "restarted"): Effect[] {
    this.contact = "none";
    return this.writeOff(loss);
  }

  secondPassed(heartbeatSeconds: number): Effect[] {
    if (!this.inRehab) return [];
    const extra = this.traits.alwaysAnswersAbort ? 0 : heartbeatSeconds;
    const overdue = ++this.rehabSeconds >= REHAB_PATIENCE_SECONDS + extra;
    return [{ send: "reset" }, ...(overdue ? this.writeOff("rehab") : [])];
  }

  hear({ report, from }: Pick<NodeReported, "report" | "from">): Effect[] {
    this.traits = TRAITS[from.dialect];
    this.unsure ||= from.reconnected;
    const duty = this.writtenOff ? undefined : this.duty;
    if (duty?.incarnation && from.incarnation && duty.incarnation !== from.incarnation) {
      return [...this.writeOff("restarted"), ...this.enterRehab()];
    }
    if (this.inRehab) return this.hearInRehab(report, duty);
    // Only a node with a job is spared rehab when it is first heard: that job goes on.
    if (this.contact === "none" && !duty)
      return [...this.enterRehab(), ...this.hearInRehab(report, duty)];
    this.contact = "good";

    if (report.kind === "status") return this.hearStatus(report.activity, report.jobId, duty);
    const aboutDuty = duty !== undefined && (report.jobId ?? duty.jobId) === duty.jobId;
    if (report.kind === "aborted") {
      // Before it has voted, a node may still be answering the aborts of its rehab.
      const leftOver =
        report.jobId === undefined && (duty?.phase === "new" || duty?.phase === "ready");
      return aboutDuty && !leftOver ? [{ record: report, duty }] : [];
    }
    if (aboutDuty && report.kind === "error" && report.neverBegun) {
      // It let go of the job while we were away. Its next heartbeat has it asked again.
      this.unsure = true;
      return [];
    }
    if (aboutDuty) return [{ record: report, duty }];
    return report.jobId !== undefined && report.jobId === this.lastJobId ? [] : this.misbehaved();
  }

  private hearInRehab(report: NodeReport, duty: Duty | undefined): Effect[] {
    // By 5.5 an idle node ignores an abort, so its word that it is idle has to do.
    const idle =
      report.kind === "status" && report.activity !== "committed" && report.activity !== "running";
    if (report.kind !== "aborted" && !(idle && !this.traits.alwaysAnswersAbort)) return [];
    this.contact = "good";
    this.unsure = false;
    this.doubts = 0;
    if (!duty) return [];
    // Its vote may have reached the log meanwhile, but nothing has been sent since the reset.
    if (duty.phase === "aborting") return [{ record: { kind: "aborted" }, duty }];
    const prepare: Effect = { send: "prepare", duty };
    return duty.phase === "starting" ? [prepare, { send: "start", duty }] : [prepare];
  }

  private hearStatus(said: NodeActivity, jobId: string | undefined, duty?: Duty): Effect[] {
    const { unsure } = this;
    this.unsure = false;
    const inOrder = (effects: Effect[] = []): Effect[] => {
      this.doubts = 0;
      return effects;
    };
    /** The node has missed a message. */
    const owed = (effects: Effect[]): Effect[] =>
      unsure ? inOrder(effects) : this.doubt(() => (this.traits.repeats ? effects : []));

    if (said === "unknown") return duty?.phase === "new" ? owed([{ send: "prepare", duty }]) : [];
    // Taken for committed where that fits. If it was idle after all, it refuses the start.
    const waiting = duty?.phase === "ready" || duty?.phase === "starting";
    const activity = said !== "ready" ? said : waiting ? "committed" : "idle";
    if (!duty) return activity === "idle" ? inOrder() : this.doubt(() => this.misbehaved());
    if (duty.phase === "aborting" && activity !== "idle") return owed([{ send: "abort", duty }]);

    const prepare: Effect = { send: "prepare", duty };
    const start: Effect = { send: "start", duty };
    const ours = (jobId ?? duty.jobId) === duty.jobId;
    switch (`${duty.phase} ${ours || activity === "idle" ? activity : "elsewhere"}`) {
      case "new idle":
        return owed([prepare]);
      case "new committed":
        return inOrder([{ record: { kind: "accepted" }, duty }]);
      case "ready committed":
      case "running running":
        return inOrder();
      case "starting committed":
        return owed([start]);
      case "starting running":
        return inOrder([{ record: { kind: "started" }, duty }]);
      case "ready idle":
        return this.traits.repeats ? owed([prepare]) : this.doubt(() => this.resultLost());
      case "starting idle":
        // Any other node may have run the command and lost the result. It must not run twice.
        return this.traits.holdsResults
          ? owed([prepare, start])
          : this.doubt(() => this.resultLost());
      case "running idle":
      case "aborting idle":
        return this.doubt(() => this.resultLost());
      default:
        return this.doubt(() => this.misbehaved());
    }
  }

  private doubt(act: () => Effect[]): Effect[] {
    if (++this.doubts < DOUBTS_TO_ACT) return [];
    this.doubts = 0;
    return act();
  }

  private resultLost(): Effect[] {
    return [...this.writeOff("result_lost"), ...this.enterRehab()];
  }

  /** A node that has not voted yet loses nothing by a reset, and is asked again after it. */
  private misbehaved(): Effect[] {
    const lost = this.duty?.phase === "new" ? [] : this.writeOff("misbehaved");
    return [...lost, ...this.enterRehab()];
  }

  private writeOff(loss: Loss): Effect[] {
    if (!this.duty || this.writtenOff) return [];
    this.writtenOff = true;
    return [{ lose: loss, duty: this.duty }];
  }

  private enterRehab(): Effect[] {
    this.contact = "rehab";
    this.rehabSeconds = 0;
    return [{ send: "reset" }];
  }
}
