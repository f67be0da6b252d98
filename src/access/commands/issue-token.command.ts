import { Command, CommandHandler, type ICommandHandler } from "@nestjs/cqrs";
import type { Caller } from "../../core/caller";
import { scoped } from "../../core/events";
import { Runner } from "../../core/runner";
import { formatBearerToken } from "../../wire/tokens";
import { principal } from "../domain/principal";
import { newSecret } from "./new-secret";

export interface IssuedToken {
  readonly id: string;
  readonly token: string;
  readonly expiresAt?: string;
}

export class IssueToken extends Command<IssuedToken> {
  constructor(
    readonly caller: Caller,
    readonly user: string,
    readonly terms: { description?: string; seconds?: number } = {},
  ) {
    super();
  }
}

@CommandHandler(IssueToken)
export class IssueTokenHandler implements ICommandHandler<IssueToken> {
  constructor(private readonly runner: Runner) {}

  async execute({ caller, user, terms }: IssueToken): Promise<IssuedToken> {
    const { id, secret, hash } = newSecret();
    const { description, seconds } = terms;
    const wanted =
      seconds === undefined ? undefined : new Date(Date.now() + seconds * 1000).toISOString();
    // A token that expires must not be able to make one that outlives it.
    const [expiresAt] = [wanted, caller.token?.expiresAt].sort();
    const token = { id, hash, description, expiresAt };
    const command = { type: "IssueToken", name: user, token } as const;
    await this.runner.execute(principal, scoped(caller.org, user), command, caller);
    return { id, expiresAt, token: formatBearerToken({ org: caller.org, user, id, secret }) };
  }
}
