import { randomBytes } from "node:crypto";
import { SteerMembers } from "../../balancing/commands/steer-members.command";
import type { MemberHealth, Steer } from "../../balancing/domain/events";
import { ProbeMember } from "../../balancing/queries/probe-member.query";
import { owns } from "../../core/account";
import type { Caller } from "../../core/caller";
import { scoped } from "../../core/events";
import { messageOf, unlessRefused } from "../../core/refusal";
import { AbortJob } from "../../jobs/commands/abort-job.command";
import { StartJob } from "../../jobs/commands/start-job.command";
import { isOpen } from "../../jobs/domain/events";
import { GetJobNode } from "../../jobs/queries/get-job-node.query";
import { drainerOf, type RolloutTerms, type Step, type StepPhase } from "../domain/events";
import { servingIn, unheard } from "../domain/plan";
import type { StepMove } from "../domain/rollout";
import { GetRollout } from "../queries/get-rollout.query";
import type { Tools } from "./driver";

export interface Scene extends Tools {
  readonly id: string;
  readonly terms: RolloutTerms;
  /** The server, with the owner's rights. */
  readonly caller: Caller;
  readonly stopping?: "failed" | "aborted";
  readonly members: readonly MemberHealth[];
  /** Whether every balancer has had time to make itself known. */
  readonly known: boolean;
  /** The group has been removed, and every drain with it. */
  readonly gone: boolean;
  readonly step: Step;
  /** The node's members. */
  readonly own: readonly MemberHealth[];
}

const NEVER_RAN: readonly string[] = ["nacked", "unavailable", "not_started"];

/** One node in one phase. Whatever it does may be done twice. */
export class NodeStep {
  private readonly begunAt = performance.now();
  private heardAt?: number;
  private acted = false;
  /** What held it up at the last look. It completes "waiting for". */
  waitingFor?: string;

  constructor(readonly phase: StepPhase) {}

  /** What is to be logged, once the phase is over. */
  next(scene: Scene): Promise<StepMove | undefined> {
    if (this.phase === "draining") return this.drain(scene);
    if (this.phase === "running") return this.run(scene);
    return this.phase === "checking" ? this.check(scene) : this.resume(scene);
  }

  private async drain(scene: Scene): Promise<StepMove | undefined> {
    const { id, terms, members, own, stopping } = scene;
    const defer = async (reason: string): Promise<StepMove> => {
      await steer(scene, { type: "Resume", by: drainerOf(id) });
      return { type: "Defer", reason };
    };
    if (own.length === 0)
      return failed("it has left the group", scene.gone ? undefined : drainerOf(id));
    if (stopping) return defer("the rollout is stopping");

    if (!own.every(({ drains }) => drains.includes(drainerOf(id)))) {
      this.heardAt = undefined;
      const healthy = members.filter(({ serving }) => serving).map(({ key }) => key);
      const drained = await steer(scene, {
        type: "Drain",
        by: drainerOf(id),
        keep: { least: terms.minHealthy, healthy },
      });
      this.acted ||= drained;
      return drained ? undefined : defer("too few members would serve");
    }
    // Others may have died since, and until its command runs this node can still step in.
    const couldServe = own.some(({ contact, drains }) => contact && drains.length === 1);
    if (couldServe && servingIn(members) < terms.minHealthy)
      return defer("too few members would serve");

    if (this.afterGrace(scene)) return { type: "Release", job: randomBytes(16).toString("hex") };
    if (!this.unheardForTooLong(scene)) return undefined;
    await steer(scene, { type: "Resume", by: drainerOf(id) });
    return failed(`${unheard(own)} did not pick up its drain, so its command was not run`);
  }

  private async run(scene: Scene): Promise<StepMove | undefined> {
    const { id, terms, caller, step, stopping, commands, queries } = scene;
    const { node, job = "" } = step;
    const part = await queries.execute(new GetJobNode(caller.org, job, node)).catch(unlessRefused);
    if (!part && this.acted) return failed("its job was deleted", drainerOf(id));
    if (!part && stopping === "aborted") {
      if (!scene.doubtful) await steer(scene, { type: "Resume", by: drainerOf(id) });
      return {
        type: "End",
        end: { status: "not_started", drainedBy: scene.doubtful ? drainerOf(id) : undefined },
      };
    }
    if (!part) {
      const partOf = { id: job, correlationId: id };
      try {
        const inputs = await scene.inputs.get(scoped(caller.org, id));
        await commands.execute(
          new StartJob(caller, {
            ...inputs,
            command: terms.command,
            on: { names: [node] },
            partOf,
          }),
        );
      } catch (error) {
        unlessRefused(error);
        await steer(scene, { type: "Resume", by: drainerOf(id) });
        return failed(messageOf(error));
      }
      this.acted = true;
      return undefined;
    }

    const { status, exitCode, reason, startedAt } = part;
    if (status === "succeeded") return { type: "Ran" };
    if (isOpen(status)) {
      if (stopping === "aborted") await commands.execute(new AbortJob(caller, job));
      return undefined;
    }
    const detail = [
      exitCode === undefined ? status.replace("_", " ") : `exit code ${exitCode}`,
      reason,
    ]
      .filter(Boolean)
      .join(": ");
    if (!NEVER_RAN.includes(status) || startedAt)
      return {
        type: "End",
        end: { status: "failed", reason: detail, exitCode, drainedBy: drainerOf(id) },
      };
    await steer(scene, { type: "Resume", by: drainerOf(id) });
    const why = `its command did not run (${detail})`;
    // A node that is down says nothing about the command, so it does not stop the others.
    return status === "nacked"
      ? failed(why)
      : { type: "End", end: { status: "not_started", reason: why } };
  }

  private async check(scene: Scene): Promise<StepMove | undefined> {
    const { id, terms, own, queries } = scene;
    if (scene.gone) return failed("its command succeeded, but the group was removed");
    // A probe from before the command says nothing of what the command has left.
    const open = await Promise.all(own.map(({ key }) => queries.execute(new ProbeMember(key))));
    if (own.length > 0 && own.every(({ contact }) => contact) && !open.includes(false))
      return { type: "Healthy" };
    const closed = own.filter((_, at) => open[at] === false).map(({ key }) => key);
    this.waitingFor =
      closed.length > 0
        ? `${closed.join(" and ")} to take connections`
        : own.length > 0
          ? "the node to be up"
          : "its members to rejoin the group";
    const overdue = performance.now() - this.begunAt > terms.patience * 1000;
    if (!overdue && scene.stopping !== "aborted") return undefined;
    const when = overdue ? `within ${terms.patience} s` : "before the abort";
    return failed(`its command succeeded, but it was not healthy ${when}`, drainerOf(id));
  }

  private async resume(scene: Scene): Promise<StepMove | undefined> {
    const { id, own } = scene;
    const drains = own.flatMap((it) => it.drains);
    for (const by of drains) {
      if (by !== drainerOf(id) && !(await isOwnFailure(scene, by))) continue;
      this.acted = await steer(scene, { type: "Resume", by });
      return undefined;
    }
    // A member that has left the group keeps its drains for its return.
    const [drainedBy = own.length === 0 && !this.acted && !scene.gone ? drainerOf(id) : undefined] =
      drains;
    // The grace again, since a balancer's own checks may take a while to trust it.
    const over =
      drainedBy !== undefined ||
      scene.stopping ||
      this.afterGrace(scene) ||
      this.unheardForTooLong(scene);
    return over ? { type: "End", end: { status: "succeeded", exitCode: 0, drainedBy } } : undefined;
  }

  private afterGrace({ own, known, terms }: Scene): boolean {
    const silent = unheard(own);
    if (known && !silent) this.heardAt ??= performance.now();
    if (this.heardAt !== undefined) this.waitingFor = `the grace of ${terms.grace} s to pass`;
    else this.waitingFor = silent ? `${silent} to ask about it` : undefined;
    return performance.now() - (this.heardAt ?? Infinity) >= terms.grace * 1000;
  }

  private unheardForTooLong({ known, terms }: Scene): boolean {
    return (
      known &&
      this.heardAt === undefined &&
      performance.now() - this.begunAt > terms.patience * 1000
    );
  }
}

const failed = (reason: string, drainedBy?: string): StepMove => ({
  type: "End",
  end: { status: "failed", reason, drainedBy },
});

/** The drain that an earlier rollout of the same user has left, and which this one has mended. */
async function isOwnFailure({ queries, caller }: Scene, drainer: string): Promise<boolean> {
  const id = drainer.slice(drainerOf("").length);
  const found =
    drainer === drainerOf(id) &&
    (await queries.execute(new GetRollout(caller.org, id)).catch(unlessRefused));
  if (!found || found.doc.status === "running" || found.doc.status === "stopping") return false;
  return owns(caller, found.doc.account);
}

/** Resolves with false if the balancer's rules say no, or the members have gone. */
async function steer({ commands, caller, terms, own }: Scene, how: Steer): Promise<boolean> {
  const command = new SteerMembers(
    caller,
    terms.group,
    own.map(({ key }) => key),
    how,
  );
  return (await commands.execute(command).then(() => true, unlessRefused)) ?? false;
}
