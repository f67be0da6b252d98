import { Controller, Param } from "@nestjs/common";
import { CommandBus, QueryBus } from "@nestjs/cqrs";
import type { z } from "zod";
import type { PrincipalDoc } from "../../../projections/principals";
import type { Caller } from "../../core/caller";
import { pageQuery } from "../../core/http/paging";
import { JsonBody, ORG_API, QueryString, Route, Who } from "../../core/http/route";
import { mapPage, type PageRequest } from "../../core/page";
import { Refusal } from "../../core/refusal";
import { ChangeUser } from "../commands/change-user.command";
import { IssueAccessKey } from "../commands/issue-access-key.command";
import { IssueToken } from "../commands/issue-token.command";
import { RegisterUser } from "../commands/register-user.command";
import { RevokePrincipal } from "../commands/revoke-principal.command";
import { RevokeToken } from "../commands/revoke-token.command";
import { FindPrincipal } from "../queries/find-principal.query";
import { ListUsers } from "../queries/list-users.query";
import { newToken, newUser, userChanges } from "./requests";
import { issuedTokenView, tokenView, userView } from "./views";

@Controller(`${ORG_API}/users`)
export class UsersController {
  constructor(
    private readonly commands: CommandBus,
    private readonly queries: QueryBus,
  ) {}

  @Route("POST", "", { needs: "admin", status: 201, summary: "Add a user" })
  async create(@Who() caller: Caller, @JsonBody(newUser) body: z.output<typeof newUser>) {
    const { name, role, run_on: runOn, public_keys: keys, subjects } = body;
    await this.commands.execute(new RegisterUser(caller, caller.org, name, { role, runOn }, keys));
    if (subjects) await this.commands.execute(new ChangeUser(caller, name, { subjects }));
    return this.show(caller, name);
  }

  @Route("GET", "", { needs: "admin", summary: "List the users" })
  async list(@Who() caller: Caller, @QueryString(pageQuery) page: PageRequest) {
    return mapPage(await this.queries.execute(new ListUsers(caller.org, page)), userView);
  }

  @Route("GET", ":name", { needs: "own user", summary: "Show a user" })
  async show(@Who() caller: Caller, @Param("name") name: string) {
    return userView(await this.user(caller, name));
  }

  @Route("PATCH", ":name", { needs: "admin", summary: "Change a user's role, limit or keys" })
  async change(
    @Who() caller: Caller,
    @Param("name") name: string,
    @JsonBody(userChanges) body: z.output<typeof userChanges>,
  ) {
    const changes = {
      role: body.role,
      runOn: body.run_on,
      publicKeys: body.public_keys,
      subjects: body.subjects,
    };
    await this.commands.execute(new ChangeUser(caller, name, changes));
    return this.show(caller, name);
  }

  @Route("DELETE", ":name", { needs: "admin", status: 204, summary: "Revoke a user" })
  revoke(@Who() caller: Caller, @Param("name") name: string) {
    return this.commands.execute(new RevokePrincipal(caller, "user", name));
  }

  @Route("POST", ":name/tokens", { needs: "own user", status: 201, summary: "Issue a token" })
  async issueToken(
    @Who() caller: Caller,
    @Param("name") name: string,
    @JsonBody(newToken) { description, expires_in: seconds }: z.output<typeof newToken>,
  ) {
    const command = new IssueToken(caller, name, { description, seconds });
    return issuedTokenView(await this.commands.execute(command));
  }

  @Route("GET", ":name/tokens", { needs: "own user", summary: "List a user's tokens" })
  async listTokens(@Who() caller: Caller, @Param("name") name: string) {
    return { items: (await this.user(caller, name)).tokens.map(tokenView) };
  }

  @Route("DELETE", ":name/tokens/:id", {
    needs: "own user",
    status: 204,
    summary: "Revoke a token",
  })
  revokeToken(@Who() caller: Caller, @Param("name") name: string, @Param("id") id: string) {
    return this.commands.execute(new RevokeToken(caller, name, id));
  }

  @Route("POST", ":name/access-key", {
    needs: "own user",
    status: 201,
    summary: "Issue a key pair for Backend.AI's clients, in place of any earlier one",
  })
  async issueAccessKey(@Who() caller: Caller, @Param("name") name: string) {
    const { accessKey, secretKey } = await this.commands.execute(new IssueAccessKey(caller, name));
    return { access_key: accessKey, secret_key: secretKey };
  }

  private async user(caller: Caller, name: string): Promise<PrincipalDoc> {
    const found = await this.queries.execute(new FindPrincipal(caller.org, name));
    if (found && found.role !== "node") return found;
    throw new Refusal("not_found", `There is no user named ${name}.`);
  }
}
