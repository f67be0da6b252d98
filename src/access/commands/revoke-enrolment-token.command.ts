import { Command, CommandHandler, type ICommandHandler } from "@nestjs/cqrs";
import type { Caller } from "../../core/caller";
import { scoped } from "../../core/events";
import { Runner } from "../../core/runner";
import { enrolment } from "../domain/enrolment";

export class RevokeEnrolmentToken extends Command<void> {
  constructor(
    readonly caller: Caller,
    readonly id: string,
  ) {
    super();
  }
}

@CommandHandler(RevokeEnrolmentToken)
export class RevokeEnrolmentTokenHandler implements ICommandHandler<RevokeEnrolmentToken> {
  constructor(private readonly runner: Runner) {}

  async execute({ caller, id }: RevokeEnrolmentToken): Promise<void> {
    await this.runner.execute(enrolment, scoped(caller.org, id), { type: "Revoke" }, caller);
  }
}
