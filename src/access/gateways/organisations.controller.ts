import { Controller, Req } from "@nestjs/common";
import { CommandBus, QueryBus } from "@nestjs/cqrs";
import type { FastifyRequest } from "fastify";
import type { z } from "zod";
import { Ports } from "../../config/ports";
import type { Caller } from "../../core/caller";
import { pageQuery } from "../../core/http/paging";
import { API, JsonBody, QueryString, Route, Who } from "../../core/http/route";
import { mapPage, type PageRequest } from "../../core/page";
import { CreateOrganisation } from "../commands/create-organisation.command";
import { ListOrganisations } from "../queries/list-organisations.query";
import { newOrganisation } from "./requests";

@Controller(API)
export class OrganisationsController {
  constructor(
    private readonly commands: CommandBus,
    private readonly queries: QueryBus,
    private readonly ports: Ports,
  ) {}

  @Route("GET", "me", { needs: "member", summary: "Say whose credential this is" })
  me(@Who() { org, name, role, runOn }: Caller, @Req() request: FastifyRequest) {
    return { org, name, role, run_on: runOn, server: this.ports.publicUrl(request.hostname) };
  }

  @Route("POST", "organizations", {
    needs: "operator",
    status: 201,
    summary: "Create an organisation, and a token for its first administrator",
  })
  async create(
    @Who() caller: Caller,
    @JsonBody(newOrganisation) { name, admin }: z.output<typeof newOrganisation>,
  ) {
    const token = await this.commands.execute(new CreateOrganisation(caller, name, admin));
    return { name, admin, token };
  }

  @Route("GET", "organizations", { needs: "operator", summary: "List the organisations" })
  async list(@QueryString(pageQuery) page: PageRequest) {
    const found = await this.queries.execute(new ListOrganisations(page));
    return mapPage(found, ({ name, createdAt }) => ({ name, created_at: createdAt }));
  }
}
