import { Injectable } from "@nestjs/common";
import { QueryBus } from "@nestjs/cqrs";
import { FindPrincipal } from "../../access/queries/find-principal.query";
import { type Account, mayRun } from "../../core/account";
import { unscoped } from "../../core/events";
import { compileSelector, parseSelector } from "../../wire/selector";
import { Descriptions } from "../descriptions";
import { Backlog } from "../domain/backlog";

export interface ActiveWorkflow {
  /** `ORG/ID`. */
  readonly id: string;
  readonly account: Account;
  readonly backlog: Backlog;
  /** How much of the state's `becameReady` the backlog has been given. */
  cursor: number;
  launching: boolean;
}

/** The workflows that have been started and have not ended, the oldest first. */
@Injectable()
export class ActiveWorkflows {
  readonly byId = new Map<string, ActiveWorkflow>();

  constructor(
    private readonly descriptions: Descriptions,
    private readonly queries: QueryBus,
  ) {}

  /** Also for a workflow that is not active, to ask where its tasks could run. */
  async backlogOf(id: string, account: Account): Promise<Backlog> {
    const backlog = new Backlog(await this.descriptions.plan(id));
    await this.applyPermissions(id, account, backlog);
    return backlog;
  }

  /** By the owner's rights as they are now, and not as they were at the submission. */
  async applyPermissions(id: string, account: Account, backlog: Backlog): Promise<void> {
    const owner = await this.queries.execute(new FindPrincipal(unscoped(id).org, account.name));
    if (!mayRun(owner, account)) backlog.permits = () => false;
    else if (owner.runOn === undefined) backlog.permits = () => true;
    else backlog.permits = compileSelector(parseSelector(owner.runOn));
  }
}
