import { Param, Res } from "@nestjs/common";
import { CommandBus, QueryBus } from "@nestjs/cqrs";
import type { FastifyReply } from "fastify";
import { z } from "zod";
import type { KernelDoc } from "../../../projections/kernels";
import type { Caller } from "../../core/caller";
import { QueryString, Route, Who } from "../../core/http/route";
import { accept, mustBeHandshake } from "../../core/http/websockets";
import { wholeNumber } from "../../wire/schemas";
import { AttachToKernel } from "../commands/attach-to-kernel.command";
import { mustBeRunning } from "../domain/kernel";
import { Problem } from "../domain/problem";
import { GetKernel } from "../queries/get-kernel.query";
import { AS_RUNNER, BackendAi } from "./dialect";
import { ExecuteGateway } from "./execute.gateway";
import { ofOwner, type OfOwner } from "./requests";
import { TerminalGateway } from "./terminal.gateway";
import { TunnelGateway } from "./tunnel.gateway";

const app = z.string().max(128);
const terminalQuery = ofOwner.extend({
  app: app.optional(),
  from: wholeNumber(-1, Number.MAX_SAFE_INTEGER).optional(),
});
const tunnelQuery = ofOwner.extend({ app, port: wholeNumber(1, 65_535).optional() });

/** The handshakes. All that can be refused is refused here, before the upgrade. */
@BackendAi("stream/kernel/:id")
export class StreamsController {
  constructor(
    private readonly executeGateway: ExecuteGateway,
    private readonly terminalGateway: TerminalGateway,
    private readonly tunnelGateway: TunnelGateway,
    private readonly commands: CommandBus,
    private readonly queries: QueryBus,
  ) {}

  @Route("GET", "execute", {
    ...AS_RUNNER,
    status: 101,
    summary: "Run code with live output, over a WebSocket",
  })
  async execute(
    @Who() caller: Caller,
    @Param("id") id: string,
    @QueryString(ofOwner) query: OfOwner,
    @Res() reply: FastifyReply,
  ) {
    const doc = await this.find(caller, id, query, reply);
    this.executeGateway.admit(reply, caller, doc);
  }

  @Route("GET", "pty", {
    ...AS_RUNNER,
    status: 101,
    summary: "Attach to a terminal, over a WebSocket",
  })
  async terminal(
    @Who() caller: Caller,
    @Param("id") id: string,
    @QueryString(terminalQuery) query: z.output<typeof terminalQuery>,
    @Res() reply: FastifyReply,
  ) {
    const doc = await this.find(caller, id, query, reply);
    const declared = doc.services?.find(
      ({ name, protocol }) => name === query.app && protocol === "pty",
    );
    if (query.app && query.app !== "shell" && !declared)
      throw noSuchService(doc, `terminal ${query.app}`);
    const { from } = query;
    const call = { service: declared?.name, from: from === -1 ? undefined : from };
    const attachment = await this.commands.execute(
      new AttachToKernel(caller, doc, { call: "terminal", with: call }),
    );
    if (!accept(reply, this.terminalGateway.server, { attachment, offsets: from !== undefined }))
      attachment.end();
  }

  @Route("GET", ["httpproxy", "tcpproxy"], {
    ...AS_RUNNER,
    status: 101,
    summary: "Connect to a service, over a WebSocket",
  })
  async tunnel(
    @Who() caller: Caller,
    @Param("id") id: string,
    @QueryString(tunnelQuery) query: z.output<typeof tunnelQuery>,
    @Res() reply: FastifyReply,
  ) {
    const doc = await this.find(caller, id, query, reply);
    const { app: service, port } = query;
    const ports = doc.services?.find(
      ({ name, protocol }) => name === service && protocol !== "pty",
    )?.ports;
    if (!ports) throw noSuchService(doc, `service ${service}`);
    if (port !== undefined && !ports.includes(port))
      throw noSuchService(doc, `port ${port} for ${service}`);
    const attachment = await this.commands.execute(
      new AttachToKernel(caller, doc, { call: "tunnel", with: { service, port } }),
    );
    if (!accept(reply, this.tunnelGateway.server, attachment)) attachment.end();
  }

  private async find(
    caller: Caller,
    id: string,
    query: OfOwner,
    reply: FastifyReply,
  ): Promise<KernelDoc> {
    const doc = await this.queries.execute(
      new GetKernel(caller, id, { accessKey: query.owner_access_key }),
    );
    mustBeHandshake(reply.request);
    mustBeRunning(doc.name, doc.state);
    return doc;
  }
}

function noSuchService({ image, services = [] }: KernelDoc, what: string): Problem {
  const names = services.map(({ name }) => name).join(", ") || "none";
  return new Problem(
    "app-not-found",
    `The image ${image} declares no ${what}. Its services: ${names}.`,
  );
}
