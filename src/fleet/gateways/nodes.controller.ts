import { Controller, Param } from "@nestjs/common";
import { CommandBus, QueryBus } from "@nestjs/cqrs";
import { z } from "zod";
import type { Caller } from "../../core/caller";
import { atQuery, type AtQuery, pageAtQuery } from "../../core/http/paging";
import { JsonBody, ORG_API, QueryString, Route, Who } from "../../core/http/route";
import { mapPage } from "../../core/page";
import type { Labels } from "../../wire/names";
import { labelsSchema, plainText, selectorSchema } from "../../wire/schemas";
import { MAX_SLOTS } from "../../wire/task-protocol";
import { DescribeNode } from "../commands/describe-node.command";
import { DrainNode } from "../commands/drain-node.command";
import { LabelNode } from "../commands/label-node.command";
import { GetNode } from "../queries/get-node.query";
import { ListNodes } from "../queries/list-nodes.query";
import { nodeView } from "./views";

const listQuery = pageAtQuery.extend({ selector: selectorSchema.optional() });

const draining = z.strictObject({ reason: plainText(200).optional() });

const imageOffer = z.object({
  name: plainText(128),
  runtime: z.enum(["process", "container"]),
  services: z
    .array(
      z.object({
        name: plainText(128),
        protocol: z.enum(["http", "tcp", "pty"]),
        ports: z.array(z.int()).max(16),
      }),
    )
    .max(100),
});

/** Not strict, so that an agent newer than its server can still join. */
const description = z.object({
  facts: z.object({
    hostname: plainText(255),
    os: plainText(64),
    release: plainText(255),
    platform: plainText(64).optional(),
    platform_version: plainText(64).optional(),
    arch: plainText(64),
    cpus: z.int().min(0),
    memory_mb: z.int().min(0),
    addresses: z.array(plainText(64)).max(256),
    agent_version: plainText(64),
    cpu_mhz: z.int().min(0).optional(),
    swap_mb: z.int().min(0).optional(),
    slots: z.int().min(0).max(MAX_SLOTS).optional(),
    images: z.array(imageOffer).max(100).optional(),
    queue: plainText(64).optional(),
    by_default: z.boolean().optional(),
    software: z.array(plainText(255)).max(1000).optional(),
  }),
  labels: labelsSchema.default({}),
});

@Controller(`${ORG_API}/nodes`)
export class NodesController {
  constructor(
    private readonly commands: CommandBus,
    private readonly queries: QueryBus,
  ) {}

  @Route("GET", "", { needs: "reader", summary: "List or search the nodes" })
  async list(@Who() { org }: Caller, @QueryString(listQuery) query: z.output<typeof listQuery>) {
    return mapPage(
      await this.queries.execute(new ListNodes(org, query, query.selector, query.at)),
      nodeView,
    );
  }

  @Route("GET", ":name", { needs: "reader", summary: "Show a node" })
  async show(
    @Who() { org }: Caller,
    @Param("name") name: string,
    @QueryString(atQuery) query?: AtQuery,
  ) {
    return nodeView(await this.queries.execute(new GetNode(org, name, query?.at)));
  }

  @Route("PATCH", ":name/labels", { needs: "admin", summary: "Set or take away a node's labels" })
  async label(
    @Who() caller: Caller,
    @Param("name") name: string,
    @JsonBody(labelsSchema) labels: Labels,
  ) {
    await this.commands.execute(new LabelNode(caller, name, labels));
    return this.show(caller, name);
  }

  @Route("POST", ":name/drain", {
    needs: "admin",
    summary: "Give a node no new traffic, tasks or kernels",
  })
  async drain(
    @Who() caller: Caller,
    @Param("name") name: string,
    @JsonBody(draining) { reason }: z.output<typeof draining>,
  ) {
    const drain = { by: caller.actor, reason };
    await this.commands.execute(
      new DrainNode(caller, name, { type: "Drain", drain, overrides: true }),
    );
    return this.show(caller, name);
  }

  @Route("POST", ":name/resume", { needs: "admin", summary: "End a node's drain" })
  async resume(@Who() caller: Caller, @Param("name") name: string) {
    await this.commands.execute(new DrainNode(caller, name, { type: "Resume" }));
    return this.show(caller, name);
  }

  @Route("PUT", ":name/description", {
    needs: "own node",
    status: 204,
    summary: "Report one's own facts and labels",
  })
  describe(@Who() caller: Caller, @JsonBody(description) body: z.output<typeof description>) {
    return this.commands.execute(new DescribeNode(caller, body.facts, body.labels));
  }
}
