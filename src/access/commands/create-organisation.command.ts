import { Command, CommandBus, CommandHandler, type ICommandHandler } from "@nestjs/cqrs";
import { type Cause, scoped } from "../../core/events";
import { Runner } from "../../core/runner";
import { organisation } from "../domain/organisation";
import { principal } from "../domain/principal";
import { IssueToken } from "./issue-token.command";
import { RegisterUser } from "./register-user.command";

/** Resolves with a bearer token for the new organisation's first administrator. */
export class CreateOrganisation extends Command<string> {
  constructor(
    readonly cause: Cause,
    readonly name: string,
    readonly admin: string,
  ) {
    super();
  }
}

@CommandHandler(CreateOrganisation)
export class CreateOrganisationHandler implements ICommandHandler<CreateOrganisation> {
  constructor(
    private readonly runner: Runner,
    private readonly commands: CommandBus,
  ) {}

  async execute({ cause, name, admin }: CreateOrganisation): Promise<string> {
    // The organisation comes last: until it exists the other steps open no door and may be repeated,
    // whereas one that existed without an administrator would be lost for good.
    const create = { create: name };
    await this.runner.read(organisation, name, (state) =>
      organisation.decide(create, state, Date.now()),
    );
    const founder = { ...cause, org: name, name: admin, role: "admin" } as const;
    if (!(await this.runner.read(principal, scoped(name, admin), ({ kind }) => kind))) {
      await this.commands.execute(new RegisterUser(cause, name, admin, { role: "admin" }));
    }
    const { token } = await this.commands.execute(new IssueToken(founder, admin));
    await this.runner.execute(organisation, name, create, cause);
    return token;
  }
}
