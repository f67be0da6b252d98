import { Controller, Param, Req } from "@nestjs/common";
import { CommandBus, QueryBus } from "@nestjs/cqrs";
import type { FastifyRequest } from "fastify";
import { z } from "zod";
import { parseServerUrl } from "../../client/api-client";
import { Ports } from "../../config/ports";
import type { Caller } from "../../core/caller";
import { JsonBody, ORG_API, Route, Who } from "../../core/http/route";
import { DAY_SECONDS } from "../../wire/duration";
import {
  labelsSchema,
  parsedBy,
  queueSchema,
  secondsSchema,
  softwareSchema,
} from "../../wire/schemas";
import { MAX_SLOTS } from "../../wire/task-protocol";
import { ChangePool } from "../commands/change-pool.command";
import { CreatePool } from "../commands/create-pool.command";
import { noSuchPool } from "../domain/pool";
import { ListPools } from "../queries/list-pools.query";
import { poolView } from "./views";

const size = z.int().min(0).max(1000);
const word = z.string().regex(/^[\w.:/-]{1,100}( [\w.:+~-]{1,100})?$/, "must be a name");

const limits = {
  min: size,
  max: size,
  idle: secondsSchema(0, 30 * DAY_SECONDS),
  cooldown: secondsSchema(0, DAY_SECONDS),
  enrol_timeout: secondsSchema(1, DAY_SECONDS),
};

const changes = z.strictObject(limits).partial();

const newPool = z.strictObject({
  // It starts each instance's host name, of which Azure leaves us 15 characters.
  name: z
    .string()
    .regex(
      /^[a-z]([a-z0-9-]{0,13}[a-z0-9])?$/,
      "must be up to 15 lower-case letters, digits and -, from a letter",
    ),
  ...limits,
  min: size.default(0),
  idle: limits.idle.default(600),
  cooldown: limits.cooldown.default(60),
  enrol_timeout: limits.enrol_timeout.default(900),
  machine: z.record(z.string(), z.unknown()),
  slots: z.int().min(1).max(MAX_SLOTS),
  labels: labelsSchema.default({}),
  queue: queueSchema,
  software: z.array(softwareSchema).max(100).default([]),
  images: z.array(word).max(100).default([]),
  allow_any_command: z.boolean().default(false),
  server: z.string().max(1024).transform(parsedBy(parseServerUrl)).optional(),
  setup_base64: z.base64().max(32_768).default(""),
});

@Controller(`${ORG_API}/pools`)
export class PoolsController {
  constructor(
    private readonly ports: Ports,
    private readonly commands: CommandBus,
    private readonly queries: QueryBus,
  ) {}

  @Route("POST", "", { needs: "admin", status: 202, summary: "Create a pool" })
  async create(
    @Who() caller: Caller,
    @JsonBody(newPool) body: z.output<typeof newPool>,
    @Req() request: FastifyRequest,
  ) {
    const {
      name,
      min,
      max,
      idle,
      cooldown,
      enrol_timeout: enrolTimeout,
      labels,
      slots,
      queue,
      software,
      images,
    } = body;
    const server = body.server ?? this.ports.publicUrl(request.hostname);
    await this.commands.execute(
      new CreatePool(caller, name, {
        limits: { min, max, idle, cooldown, enrolTimeout },
        agent: {
          server,
          labels,
          slots,
          queue,
          software,
          images,
          allowAnyCommand: body.allow_any_command,
        },
        machine: body.machine,
        setup: Buffer.from(body.setup_base64, "base64"),
      }),
    );
    return this.show(caller, name);
  }

  @Route("GET", "", { needs: "reader", summary: "List the pools" })
  async list(@Who() { org }: Caller) {
    return { items: (await this.queries.execute(new ListPools(org))).map(poolView) };
  }

  @Route("GET", ":pool", { needs: "reader", summary: "Show a pool and its instances" })
  async show(@Who() { org }: Caller, @Param("pool") name: string) {
    const found = (await this.queries.execute(new ListPools(org))).find((it) => it.name === name);
    if (!found) throw noSuchPool();
    return poolView(found);
  }

  @Route("PATCH", ":pool", { needs: "admin", summary: "Change a pool's limits, and end its pause" })
  async change(
    @Who() caller: Caller,
    @Param("pool") name: string,
    @JsonBody(changes) { enrol_timeout: enrolTimeout, ...others }: z.output<typeof changes>,
  ) {
    await this.commands.execute(
      new ChangePool(caller, name, {
        type: "Change",
        limits: { ...others, ...(enrolTimeout && { enrolTimeout }) },
      }),
    );
    return this.show(caller, name);
  }

  @Route("DELETE", ":pool", {
    needs: "admin",
    status: 202,
    summary: "Delete a pool, once its nodes have finished their work",
  })
  delete(@Who() caller: Caller, @Param("pool") name: string) {
    return this.commands.execute(new ChangePool(caller, name, { type: "Delete" }));
  }
}
