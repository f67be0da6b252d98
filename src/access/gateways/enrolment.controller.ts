import { Controller, Header, Param, Req } from "@nestjs/common";
import { CommandBus, QueryBus } from "@nestjs/cqrs";
import type { FastifyRequest } from "fastify";
import type { z } from "zod";
import { Ports } from "../../config/ports";
import { TrustAnchor } from "../../config/server-keys";
import type { Caller } from "../../core/caller";
import { pageQuery } from "../../core/http/paging";
import { API, JsonBody, ORG_API, QueryString, Route, Who } from "../../core/http/route";
import { mapPage, type PageRequest } from "../../core/page";
import { Refusal } from "../../core/refusal";
import type { AgentAddresses } from "../../wire/node-protocol";
import { parseEnrolmentToken } from "../../wire/tokens";
import { EnrolNode } from "../commands/enrol-node.command";
import { IssueEnrolmentToken } from "../commands/issue-enrolment-token.command";
import { RegisterNode } from "../commands/register-node.command";
import { RevokeEnrolmentToken } from "../commands/revoke-enrolment-token.command";
import { RevokePrincipal } from "../commands/revoke-principal.command";
import { type Applicant, CheckEnrolment } from "../queries/check-enrolment.query";
import { ListEnrolmentTokens } from "../queries/list-enrolment-tokens.query";
import { enrolmentRequest, newEnrolmentToken, newNode } from "./requests";
import { enrolmentTokenView, issuedTokenView } from "./views";

const TOKENS = `${ORG_API}/enrolment-tokens`;

function applicantOf({
  token: text,
  name,
  public_key: publicKey,
}: z.output<typeof enrolmentRequest>): Applicant {
  const token = parseEnrolmentToken(text);
  if (!token) throw new Refusal("unauthenticated", "That is not a whole enrolment token.");
  return { token, name, publicKey };
}

/** How nodes come into an organisation, and how they leave it. */
@Controller()
export class EnrolmentController {
  constructor(
    private readonly commands: CommandBus,
    private readonly queries: QueryBus,
    private readonly anchor: TrustAnchor,
    private readonly ports: Ports,
  ) {}

  @Route("GET", `${API}/ca`, { needs: "anyone", summary: "Get the certificate that tokens pin" })
  @Header("content-type", "application/x-pem-file")
  authority() {
    return this.anchor.pem;
  }

  @Route("POST", `${API}/enrol`, { needs: "anyone", status: 201, summary: "Join with a token" })
  async enrol(
    @Req() request: FastifyRequest,
    @JsonBody(enrolmentRequest) body: z.output<typeof enrolmentRequest>,
  ) {
    const applicant = applicantOf(body);
    await this.commands.execute(new EnrolNode(request.id, applicant));
    return { org: applicant.token.org, name: body.name };
  }

  @Route("POST", `${API}/enrol/check`, {
    needs: "anyone",
    summary: "Ask whether a token would admit a node, and where that would then connect",
  })
  async check(
    @Req() request: FastifyRequest,
    @JsonBody(enrolmentRequest) body: z.output<typeof enrolmentRequest>,
  ): Promise<AgentAddresses> {
    await this.queries.execute(new CheckEnrolment(applicantOf(body)));
    return this.ports.agentAddresses(request.hostname);
  }

  @Route("POST", TOKENS, { needs: "admin", status: 201, summary: "Issue an enrolment token" })
  async issue(
    @Who() caller: Caller,
    @JsonBody(newEnrolmentToken) body: z.output<typeof newEnrolmentToken>,
    @Req() request: FastifyRequest,
  ) {
    const { expires_in: seconds, ...limits } = body;
    const command = new IssueEnrolmentToken(caller, { seconds, ...limits });
    const server = this.ports.publicUrl(request.hostname);
    return { ...issuedTokenView(await this.commands.execute(command)), server };
  }

  @Route("GET", TOKENS, { needs: "admin", summary: "List the valid enrolment tokens" })
  async list(@Who() caller: Caller, @QueryString(pageQuery) page: PageRequest) {
    const found = await this.queries.execute(new ListEnrolmentTokens(caller.org, page));
    return mapPage(found, enrolmentTokenView);
  }

  @Route("DELETE", `${TOKENS}/:id`, {
    needs: "admin",
    status: 204,
    summary: "Revoke an enrolment token",
  })
  revoke(@Who() caller: Caller, @Param("id") id: string) {
    return this.commands.execute(new RevokeEnrolmentToken(caller, id));
  }

  @Route("POST", `${ORG_API}/nodes`, {
    needs: "admin",
    status: 201,
    summary: "Add a node that already has a key",
  })
  async addNode(@Who() caller: Caller, @JsonBody(newNode) body: z.output<typeof newNode>) {
    const { name, public_keys: keys, replace_keys: replace } = body;
    const changed = await this.commands.execute(new RegisterNode(caller, name, keys, replace));
    return { name, changed };
  }

  @Route("DELETE", `${ORG_API}/nodes/:name`, {
    needs: "admin",
    status: 204,
    summary: "Revoke a node and remove it from the fleet",
  })
  revokeNode(@Who() caller: Caller, @Param("name") name: string) {
    return this.commands.execute(new RevokePrincipal(caller, "node", name));
  }
}
