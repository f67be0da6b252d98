import { Command, CommandHandler, type ICommandHandler, QueryBus } from "@nestjs/cqrs";
import { actorOf } from "../../core/caller";
import { scoped } from "../../core/events";
import { Runner } from "../../core/runner";
import { enrolment } from "../domain/enrolment";
import { principal } from "../domain/principal";
import {
  type Applicant,
  CheckEnrolment,
  enrolmentOf,
  useOf,
} from "../queries/check-enrolment.query";

/** Admits a node on the strength of an enrolment token. */
export class EnrolNode extends Command<void> {
  constructor(
    readonly correlationId: string,
    readonly applicant: Applicant,
  ) {
    super();
  }
}

@CommandHandler(EnrolNode)
export class EnrolNodeHandler implements ICommandHandler<EnrolNode> {
  constructor(
    private readonly runner: Runner,
    private readonly queries: QueryBus,
  ) {}

  async execute({ correlationId, applicant }: EnrolNode): Promise<void> {
    const {
      token: { org, id },
      name,
    } = applicant;
    // No append spans two streams. So try the name first, lest a taken one cost the token a use,
    // and then spend the use before registering, lest a crash between the two give one away.
    const terms = await this.queries.execute(new CheckEnrolment(applicant));
    const cause = {
      actor: actorOf({ org, name, role: "node" }),
      correlationId: terms.correlationId ?? correlationId,
    };
    await this.runner.execute(enrolment, scoped(org, id), useOf(applicant), cause);
    await this.runner.execute(principal, scoped(org, name), enrolmentOf(applicant, terms), cause);
  }
}
