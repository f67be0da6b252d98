import { Command, CommandHandler, type ICommandHandler } from "@nestjs/cqrs";
import { TrustAnchor } from "../../config/server-keys";
import type { Caller } from "../../core/caller";
import { scoped } from "../../core/events";
import { Runner } from "../../core/runner";
import type { Labels } from "../../wire/names";
import { formatEnrolmentToken } from "../../wire/tokens";
import { enrolment } from "../domain/enrolment";
import type { IssuedToken } from "./issue-token.command";
import { newSecret } from "./new-secret";

export class IssueEnrolmentToken extends Command<IssuedToken> {
  constructor(
    readonly caller: Caller,
    readonly wanted: {
      seconds: number;
      uses: number;
      names: string;
      labels: Labels;
      correlationId?: string;
    },
  ) {
    super();
  }
}

@CommandHandler(IssueEnrolmentToken)
export class IssueEnrolmentTokenHandler implements ICommandHandler<IssueEnrolmentToken> {
  constructor(
    private readonly runner: Runner,
    private readonly anchor: TrustAnchor,
  ) {}

  async execute({ caller, wanted }: IssueEnrolmentToken): Promise<IssuedToken> {
    const { id, secret, hash } = newSecret();
    const { seconds, ...limits } = wanted;
    const now = Date.now();
    const expiresAt = new Date(now + seconds * 1000).toISOString();
    const terms = { ...limits, hash, issuedAt: new Date(now).toISOString(), expiresAt };
    await this.runner.execute(enrolment, scoped(caller.org, id), { type: "Issue", terms }, caller);
    const token = formatEnrolmentToken({ org: caller.org, id, secret, caPin: this.anchor.pin });
    return { id, expiresAt, token };
  }
}
