import { Command, CommandHandler, type ICommandHandler } from "@nestjs/cqrs";
import { actorOf } from "../../core/caller";
import { scoped } from "../../core/events";
import { Runner } from "../../core/runner";
import { type EnrolmentToken, hashSecret } from "../../wire/tokens";
import { admittingTerms, enrolment } from "../domain/enrolment";
import { principal } from "../domain/principal";

/** Admits a node on the strength of an enrolment token. */
export class EnrolNode extends Command<void> {
  constructor(
    readonly correlationId: string,
    readonly token: EnrolmentToken,
    readonly name: string,
    readonly publicKey: string,
  ) {
    super();
  }
}

@CommandHandler(EnrolNode)
export class EnrolNodeHandler implements ICommandHandler<EnrolNode> {
  constructor(private readonly runner: Runner) {}

  async execute({ correlationId, token, name, publicKey }: EnrolNode): Promise<void> {
    const { org, id } = token;
    const use = { type: "Use", hash: hashSecret(token.secret), node: name } as const;
    const terms = await this.runner.read(enrolment, scoped(org, id), (state) =>
      admittingTerms(state, use, Date.now()),
    );
    const { issuedAt, labels } = terms;
    const cause = {
      actor: actorOf({ org, name, role: "node" }),
      correlationId: terms.correlationId ?? correlationId,
    };
    const enrol = { type: "EnrolNode", name, publicKey, token: { id, issuedAt, labels } } as const;
    // No append spans two streams. So try the name first, lest a taken one cost the token a use,
    // and then spend the use before registering, lest a crash between the two give one away.
    await this.runner.read(principal, scoped(org, name), (state) =>
      principal.decide(enrol, state, Date.now()),
    );
    await this.runner.execute(enrolment, scoped(org, id), use, cause);
    await this.runner.execute(principal, scoped(org, name), enrol, cause);
  }
}
