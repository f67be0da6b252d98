import { Injectable } from "@nestjs/common";
import { CloudSettings } from "../config/cloud-settings";
import { type Cause, SYSTEM_ACTOR } from "../core/events";
import { Lifetime } from "../core/lifetime";
import { messageOf } from "../core/refusal";
import { Runner } from "../core/runner";
import { Provisioner } from "./azure/provisioner";
import { type Requested, resourceId } from "./domain/events";
import type { Machine } from "./domain/machine";
import { type Achieved, type Outcome, resource } from "./domain/resource";
import { type Account, Subscriptions } from "./subscriptions";

/** For how long Azure's lists may lack a new VM. */
const LIST_LAG_MS = 30 * 60_000;

/** Runs the operations on each name in the order of their coming, and logs each outcome. */
@Injectable()
export class Operations {
  private readonly lastInLine = new Map<string, Promise<unknown>>();
  private readonly created = new Map<string, Requested & { at: number }>();
  private readonly recoveries = new Map<Promise<unknown>, string>();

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
    machine?: Machine,
  ): { accepted: Promise<unknown>; outcome: Promise<Outcome> } {
    const cause = { actor, correlationId: request.operation };
    const accepted = this.runner.execute(
      resource,
      this.idOf(request),
      { type: "Request", request },
      cause,
    );
    const outcome = this.inTurn(request, cause, async () => {
      await accepted;
      return this.carryOut(account, request, machine);
    });
    return { accepted, outcome };
  }

  /** Finishes or undoes what a process that has died had begun. */
  recover(account: Account, request: Requested): Promise<Outcome> {
    const outcome = this.inTurn(
      request,
      { actor: SYSTEM_ACTOR, correlationId: request.operation },
      () => {
        if (request.action === "create" || request.action === "delete")
          return this.carryOut(account, request);
        throw new Error(`The ${request.action} was interrupted, and may or may not have happened.`);
      },
    );
    this.recoveries.set(outcome, request.subscription.toLowerCase());
    return outcome.finally(() => this.recoveries.delete(outcome));
  }

  /** A list must wait for these, or a client would adopt a VM that is about to be rolled back. */
  async recovered(subscription: string): Promise<void> {
    for (const [outcome, where] of this.recoveries)
      if (where === subscription.toLowerCase()) await outcome;
  }

  recentVms(subscription: string): string[] {
    for (const [id, { at }] of this.created)
      if (Date.now() - at > LIST_LAG_MS) this.created.delete(id);
    return [...this.created.values()]
      .filter((it) => it.subscription.toLowerCase() === subscription.toLowerCase())
      .map(({ name }) => name);
  }

  private carryOut(account: Account, request: Requested, machine?: Machine): Promise<Achieved> {
    return this.subscriptions.use(
      account,
      (arm) => {
        const provisioner = new Provisioner(arm, request);
        if (request.action === "delete") return provisioner.delete(this.settings.python_layout);
        if (request.action !== "create") return provisioner.steer();
        return machine ? provisioner.create(machine) : provisioner.recoverCreate();
      },
      [machine?.key, machine?.custom_data_base64, machine?.image.vhd?.split("?")[1]],
    );
  }

  private inTurn(
    request: Requested,
    cause: Cause,
    work: () => Promise<Achieved>,
  ): Promise<Outcome> {
    const id = this.idOf(request);
    const turn = (this.lastInLine.get(id) ?? Promise.resolve()).then(async () => {
      const outcome: Outcome = await Promise.resolve()
        .then(work)
        .catch((error: unknown) => ({ error: messageOf(error) }));
      if (request.kind === "vm" && !("error" in outcome)) {
        if (request.action === "create") this.created.set(id, { ...request, at: Date.now() });
        else this.created.delete(id);
      }
      // One that a stop has cut short stays open, for the next start.
      if (!this.lifetime.signal.aborted) {
        const command = { type: "Conclude", operation: request.operation, outcome } as const;
        await this.lifetime.run(`log the outcome of ${request.operation}`, () =>
          this.runner.execute(resource, id, command, cause),
        );
      }
      if (this.lastInLine.get(id) === turn) this.lastInLine.delete(id);
      return outcome;
    });
    this.lastInLine.set(id, turn);
    return turn;
  }

  private idOf(request: Requested): string {
    return resourceId(this.settings.org, request);
  }
}
