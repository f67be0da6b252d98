import { Controller, Param, Req, Res } from "@nestjs/common";
import { CommandBus, QueryBus } from "@nestjs/cqrs";
import type { FastifyReply, FastifyRequest } from "fastify";
import { z } from "zod";
import { Ports, WILDCARD_ADDRESSES } from "../../config/ports";
import { Settings } from "../../config/server-settings";
import type { Caller } from "../../core/caller";
import { pageQuery } from "../../core/http/paging";
import { JsonBody, ORG_API, QueryString, Route, Who } from "../../core/http/route";
import { mapPage, pageOf, type PageRequest } from "../../core/page";
import { Refusal } from "../../core/refusal";
import { ListVitals } from "../../fleet/queries/list-vitals.query";
import { parseEndpoint } from "../../wire/addresses";
import { canonicalName, MAX_UID_BYTES, rawOf } from "../../wire/sasp";
import { nameSchema, parsedBy, selectorSchema } from "../../wire/schemas";
import { compareText } from "../../wire/text";
import { ChangeBalancer } from "../commands/change-balancer.command";
import { DefineGroup } from "../commands/define-group.command";
import { SteerMembers } from "../commands/steer-members.command";
import { MAX_MEMBERS } from "../domain/balancer-state";
import { OWN_BALANCER } from "../domain/events";
import { serverLines } from "../domain/haproxy";
import { selectMembers } from "../domain/selection";
import { GetGroup } from "../queries/get-group.query";
import { ListGroups } from "../queries/list-groups.query";
import { SaspGateway } from "./sasp-gateway";
import { groupView, type GroupView, memberView } from "./views";

const bytesUpTo = (most: number) =>
  z
    .string()
    .min(1)
    .refine((text) => rawOf(text).length <= most, `must be at most ${most} bytes`)
    .transform(canonicalName);

const uid = bytesUpTo(MAX_UID_BYTES);
const ofBalancer = z.object({ lb: uid.optional() });
const memberList = z
  .array(
    z
      .strictObject({
        member: z.string().max(64).transform(parsedBy(parseEndpoint)),
        node: nameSchema.optional(),
      })
      .transform(({ member, node }) => ({ ...member, node })),
  )
  .max(MAX_MEMBERS);
const newGroup = z
  .strictObject({
    name: bytesUpTo(255),
    lb: uid.default(OWN_BALANCER),
    members: memberList.optional(),
    selector: selectorSchema.optional(),
    port: z.int().min(1).max(65_535).optional(),
  })
  .refine(
    (it) => (it.members === undefined) !== (it.selector === undefined),
    "give either members or a selector",
  )
  .refine(
    (it) => it.port === undefined || it.selector !== undefined,
    "a port goes with a selector",
  );
const newMembers = z.strictObject({ members: memberList });
const targets = z.strictObject({ members: z.array(z.string().max(255)).min(1).max(MAX_MEMBERS) });
const pin = targets.extend({ weight: z.int().min(0).nullable() });

type Of = z.output<typeof ofBalancer>;
type Targets = z.output<typeof targets>;

@Controller(`${ORG_API}/lb/groups`)
export class GroupsController {
  constructor(
    private readonly settings: Settings,
    private readonly ports: Ports,
    private readonly sasp: SaspGateway,
    private readonly commands: CommandBus,
    private readonly queries: QueryBus,
  ) {}

  @Route("GET", "", { needs: "reader", summary: "List the groups of every balancer" })
  async list(@Who() { org }: Caller, @QueryString(pageQuery) { limit, after = "" }: PageRequest) {
    const cursor = ({ lb, name }: { lb: string; name: string }): string => `${lb}/${name}`;
    const groups = (await this.queries.execute(new ListGroups(org))).filter(
      (it) => cursor(it) > after,
    );
    groups.sort((a, b) => compareText(cursor(a), cursor(b)));
    return mapPage(pageOf(groups, limit, cursor), (it) =>
      groupView(it, this.sasp.isConnected(org, it.lb)),
    );
  }

  @Route("POST", "", {
    needs: "admin",
    status: 201,
    summary: "Create a group of named members, or from a selector",
  })
  async create(
    @Who() caller: Caller,
    @JsonBody(newGroup) { lb, name, members = [], ...managed }: z.output<typeof newGroup>,
  ) {
    await this.commands.execute(new DefineGroup(caller, { lb, name }, members, managed));
    return this.show(caller, name, { lb });
  }

  @Route("GET", ":group", {
    needs: "reader",
    summary: "Show a group's weights, with the reason for each",
  })
  async show(
    @Who() { org }: Caller,
    @Param("group") name: string,
    @QueryString(ofBalancer) { lb }: Of,
  ): Promise<GroupView> {
    const found = await this.queries.execute(new GetGroup(org, name, lb));
    const { selector } = found.group.managed ?? {};
    return {
      ...groupView(found, this.sasp.isConnected(org, found.lb)),
      members: found.members.map(memberView),
      left_out:
        selector === undefined
          ? undefined
          : selectMembers(await this.queries.execute(new ListVitals(org)), selector).leftOut,
    };
  }

  @Route("DELETE", ":group", { needs: "admin", status: 204, summary: "Remove a group" })
  async remove(
    @Who() caller: Caller,
    @Param("group") name: string,
    @QueryString(ofBalancer) { lb }: Of,
  ) {
    const found = await this.queries.execute(new GetGroup(caller.org, name, lb));
    await this.commands.execute(
      new ChangeBalancer(caller, found.lb, { type: "RemoveGroup", group: found.name }),
    );
  }

  @Route("PUT", ":group/members", {
    needs: "admin",
    status: 204,
    summary: "Replace a group's named members",
  })
  async replace(
    @Who() caller: Caller,
    @Param("group") name: string,
    @QueryString(ofBalancer) { lb }: Of,
    @JsonBody(newMembers) { members }: z.output<typeof newMembers>,
  ) {
    await this.commands.execute(
      new DefineGroup(
        caller,
        await this.queries.execute(new GetGroup(caller.org, name, lb)),
        members,
      ),
    );
  }

  @Route("POST", ":group/drain", {
    needs: "admin",
    status: 204,
    summary: "Send members no new traffic",
  })
  drain(
    @Who() caller: Caller,
    @Param("group") name: string,
    @QueryString(ofBalancer) { lb }: Of,
    @JsonBody(targets) { members }: Targets,
  ) {
    return this.commands.execute(
      new SteerMembers(caller, { name, lb }, members, { type: "Drain", by: caller.actor }),
    );
  }

  @Route("POST", ":group/resume", {
    needs: "admin",
    status: 204,
    summary: "End members' drain or quiescing",
  })
  resume(
    @Who() caller: Caller,
    @Param("group") name: string,
    @QueryString(ofBalancer) { lb }: Of,
    @JsonBody(targets) { members }: Targets,
  ) {
    return this.commands.execute(
      new SteerMembers(caller, { name, lb }, members, { type: "Resume" }),
    );
  }

  @Route("POST", ":group/pin", {
    needs: "admin",
    status: 204,
    summary: "Fix members' weight, or with null let it go",
  })
  pin(
    @Who() caller: Caller,
    @Param("group") name: string,
    @QueryString(ofBalancer) { lb }: Of,
    @JsonBody(pin) { members, weight }: z.output<typeof pin>,
  ) {
    const { max_weight: most } = this.settings.balancing;
    if (weight !== null && weight > most)
      throw new Refusal("invalid", `A weight is at most balancing.max_weight, ${most}.`);
    return this.commands.execute(
      new SteerMembers(caller, { name, lb }, members, { type: "Pin", weight: weight ?? undefined }),
    );
  }

  @Route("GET", ":group/haproxy", {
    needs: "reader",
    summary: "Get a group's server lines for HAProxy",
  })
  async haproxy(
    @Who() { org }: Caller,
    @Param("group") name: string,
    @QueryString(ofBalancer) { lb }: Of,
    @Req() request: FastifyRequest,
    @Res() reply: FastifyReply,
  ) {
    const found = await this.queries.execute(new GetGroup(org, name, lb));
    const { advertise, bind, balancing } = this.settings;
    const reached = WILDCARD_ADDRESSES.includes(bind)
      ? request.hostname.replace(/[^\w.:-]/g, "")
      : bind;
    const lines = serverLines(
      found.members.map(({ member, standing }) => ({ ...member, node: standing.node?.name })),
      { host: advertise ?? reached, port: this.ports.of("balancing.agent_port") },
      (member) => [found.lb, found.name, member, ...(org === balancing.org ? [] : [org])].join(" "),
    );
    await reply.type("text/plain").send(lines.map((line) => `${line}\n`).join(""));
  }
}
