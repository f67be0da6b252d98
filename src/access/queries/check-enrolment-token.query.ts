import { type IQueryHandler, Query, QueryHandler } from "@nestjs/cqrs";
import { scoped } from "../../core/events";
import { Runner } from "../../core/runner";
import { type EnrolmentToken, hashSecret } from "../../wire/tokens";
import { enrolment, validTerms } from "../domain/enrolment";

/** Refuses a token that is unknown, revoked or out of date. It costs the token no use. */
export class CheckEnrolmentToken extends Query<void> {
  constructor(readonly token: EnrolmentToken) {
    super();
  }
}

@QueryHandler(CheckEnrolmentToken)
export class CheckEnrolmentTokenHandler implements IQueryHandler<CheckEnrolmentToken> {
  constructor(private readonly runner: Runner) {}

  async execute({ token }: CheckEnrolmentToken): Promise<void> {
    await this.runner.read(enrolment, scoped(token.org, token.id), (state) =>
      validTerms(state, hashSecret(token.secret), Date.now()),
    );
  }
}
