import { Injectable, Logger } from "@nestjs/common";
import { CloudSettings } from "../config/cloud-settings";
import { type Cause, SYSTEM_ACTOR } from "../core/events";
import { Lifetime } from "../core/lifetime";
import { messageOf, Refusal } from "../core/refusal";
import { Runner } from "../core/runner";
import { Provisioner } from "./azure/provisioner";
import { type Requested, resourceId } from "./domain/events";
import type { Machine } from "./domain/machine";
import { type Achieved, type Outcome, resource } from "./domain/resource";
import { type Account, Subscriptions } from "./subscriptions";

/** For how long Azure's lists may lack a new VM. */
export const LIST_LAG_MS = 30 * 60_000;
/** The gridmanager gives up on a create after ten minutes, and then cleans up only what is listed. */
const OVERDUE_MS = 9 * 60_000;

/** What an operation needs that must not reach the log. */
interface Unlogged {
  readonly machine?: Machine;
  /** In Base64, for the instances that a scale set gains. */
  readonly customData?: string;
}

type Named = Pick<Requested, "subscription" | "name">;

/** Runs the operations on each name in the order of their coming, and logs each outcome. */
@Injectable()
export class Operations {
  private readonly lastInLine = new Map<string, Promise<unknown>>();
  private readonly created = new Map<string, Named & { at: number }>();
  private readonly creating = new Set<Named & { at: number }>();
  private readonly recoveries = new Map<Promise<unknown>, Named>();

  constructor(
    private readonly settings: CloudSettings,
    private readonly subscriptions: Subscriptions,
    private readonly runner: Runner,
    private readonly lifetime: Lifetime,
  ) {}

  /** It takes its place in line at once. Azure hears of it only when `accepted` has resolved. */
  submit(
    account: Account,
    request: Requested,
    actor: string,
    secrets: Unlogged = {},
  ): { accepted: Promise<unknown>; outcome: Promise<Outcome> } {
    const cause = { actor, correlationId: request.correlationId ?? request.operation };
    const accepted = this.runner.execute(
      resource,
      this.idOf(request),
      { type: "Request", request },
      cause,
    );
    const underWay = { ...request, at: Date.now() };
    if (secrets.machine && request.kind === "vm") this.creating.add(underWay);
    const outcome = this.inTurn(request, async () => {
      const result = await accepted
        .then(() => this.carryOut(account, request, secrets))
        .catch(failure);
      this.creating.delete(underWay);
      return this.conclude(request, result, cause);
    });
    return { accepted, outcome };
  }

  /** Finishes or undoes what a process that has died had begun. Resolves with whether that is settled. */
  recover(account: Account, request: Requested): Promise<boolean> {
    const { action, operation, origin } = request;
    const settled = this.inTurn(request, async () => {
      let outcome: Outcome = {
        error: `The ${action} was interrupted, and may or may not have happened.`,
        interrupted: true,
      };
      try {
        const overtaken = await this.runner.read(resource, this.idOf(request), (state) =>
          state.overtaken.has(operation),
        );
        if (!overtaken && (action === "create" || action === "delete"))
          outcome = await this.carryOut(account, request);
      } catch (error) {
        // Nobody would read a GAHP's failure, so its next start tries again.
        if (origin === "gahp" && !(error instanceof Refusal && error.kind === "conflict")) {
          new Logger("cloud").warn(
            `The ${action} of ${request.name} is still unfinished: ${messageOf(error)}`,
          );
          return false;
        }
        outcome = failure(error);
      }
      await this.conclude(request, outcome, {
        actor: SYSTEM_ACTOR,
        correlationId: request.correlationId ?? operation,
      });
      return true;
    });
    this.recoveries.set(settled, request);
    return settled.finally(() => this.recoveries.delete(settled));
  }

  /** A list must wait for these, or a client would adopt a VM that is about to be rolled back. */
  async recovered(subscription: string): Promise<void> {
    for (const [settled, request] of this.recoveries)
      if (isIn(subscription, request)) await settled;
  }

  noteNewVm({ subscription, name }: Named): void {
    this.created.set(this.idOf({ subscription, name }), { subscription, name, at: Date.now() });
  }

  recentVms(subscription: string): string[] {
    for (const [id, { at }] of this.created)
      if (Date.now() - at > LIST_LAG_MS) this.created.delete(id);
    return [...this.created.values()]
      .filter((it) => isIn(subscription, it))
      .map(({ name }) => name);
  }

  overdueVms(subscription: string): string[] {
    return [...this.creating]
      .filter((it) => isIn(subscription, it) && Date.now() - it.at > OVERDUE_MS)
      .map(({ name }) => name);
  }

  private async carryOut(
    account: Account,
    request: Requested,
    { machine, customData }: Unlogged = {},
  ): Promise<Achieved> {
    const madeBy = await this.runner.read(resource, this.idOf(request), (state) => state.madeBy);
    const secrets = [
      customData,
      machine?.key,
      machine?.custom_data_base64,
      machine?.image.vhd?.split("?")[1],
    ];
    return this.subscriptions.use(
      account,
      (arm) => {
        const provisioner = new Provisioner(arm, request, secrets);
        if (request.action === "delete") return provisioner.delete(this.settings.python_layout);
        if (request.action !== "create") return provisioner.steer(customData);
        return machine
          ? provisioner.create(machine, madeBy !== undefined)
          : provisioner.recoverCreate();
      },
      secrets,
    );
  }

  private async conclude(request: Requested, outcome: Outcome, cause: Cause): Promise<Outcome> {
    const id = this.idOf(request);
    if (request.kind === "vm" && !("error" in outcome)) {
      if (request.action === "create") this.noteNewVm(request);
      else this.created.delete(id);
    }
    // One that a stop has cut short stays open, for the next start.
    if (this.lifetime.signal.aborted) return outcome;
    const command = { type: "Conclude", operation: request.operation, outcome } as const;
    await this.lifetime.run(`log the outcome of ${request.operation}`, () =>
      this.runner.execute(resource, id, command, cause),
    );
    return outcome;
  }

  /** `work` never rejects. */
  private inTurn<T>(request: Requested, work: () => Promise<T>): Promise<T> {
    const id = this.idOf(request);
    const turn: Promise<T> = (this.lastInLine.get(id) ?? Promise.resolve())
      .then(work)
      .finally(() => this.lastInLine.get(id) === turn && this.lastInLine.delete(id));
    this.lastInLine.set(id, turn);
    return turn;
  }

  private idOf(named: Named): string {
    return resourceId(this.settings.org, named);
  }
}

const failure = (error: unknown): Outcome => ({ error: messageOf(error) });
const isIn = (subscription: string, it: Named): boolean =>
  it.subscription.toLowerCase() === subscription.toLowerCase();
