import { Controller, Param, Req } from "@nestjs/common";
import { QueryBus } from "@nestjs/cqrs";
import type { FastifyRequest } from "fastify";
import { constants, publicEncrypt } from "node:crypto";
import { z } from "zod";
import { type Listener, Ports } from "../../config/ports";
import { ServerKeys } from "../../config/server-keys";
import { Settings } from "../../config/server-settings";
import type { Caller } from "../../core/caller";
import { ORG_API, PUSHY_API, QueryString, Route, Who } from "../../core/http/route";
import { Refusal } from "../../core/refusal";
import { MAX_MESSAGE_SKEW_SECONDS } from "../../wire/frames";
import type { AgentConnection } from "../../wire/node-protocol";
import { GetNode } from "../queries/get-node.query";
import type { FleetNode } from "../roster";
import { PUSHY_MAX_BODY_BYTES } from "./command-channel";
import { SERVER_NAME } from "./link";
import { Links } from "./links";
import { ServerHeartbeat } from "./server-heartbeat";

const configQuery = z.object({ ccpk: z.string().optional() });

/** Tells a node how to connect (3.2), on one route for each family of dialects. */
@Controller()
export class DiscoveryController {
  constructor(
    private readonly settings: Settings,
    private readonly ports: Ports,
    private readonly keys: ServerKeys,
    private readonly links: Links,
    private readonly heartbeat: ServerHeartbeat,
    private readonly queries: QueryBus,
  ) {}

  @Route("GET", `${ORG_API}/nodes/:name/connection`, {
    needs: "own node",
    summary: "Get the connection details for Muster's agent",
  })
  async connection(
    @Who() caller: Caller,
    @Req() request: FastifyRequest,
  ): Promise<AgentConnection> {
    const node = await this.queries.execute(new GetNode(caller.org, caller.name));
    this.links.of(node).replays.restartSequence();
    return {
      ...this.ports.agentAddresses(request.hostname),
      ...this.timing(),
      public_key: this.keys.publicKey,
      curve_public_key: this.keys.curve.publicKey,
      session_key: this.sessionKey(node, caller, constants.RSA_PKCS1_OAEP_PADDING),
      lifetime: this.settings.heartbeat.config_lifetime,
      server_time: new Date().toISOString(),
    };
  }

  @Route("GET", `${PUSHY_API}/connect/:name`, {
    needs: "member",
    summary: "Get the connection details for an agent that follows the specification",
  })
  async connect(
    @Who() caller: Caller,
    @Param("name") name: string,
    @Req() request: FastifyRequest,
  ) {
    // Section 6.7 answers 404 for an unknown node, before it asks whose node it is.
    await this.queries.execute(new GetNode(caller.org, name));
    if (caller.name !== name) {
      throw new Refusal("forbidden", "Permission denied: only the node itself may do this.");
    }
    const command_addr = this.address(request, "zeromq.plain_port");
    return {
      ...this.common(request, "zeromq.heartbeat_port", command_addr),
      incarnation_id: this.heartbeat.incarnation,
    };
  }

  @Route("GET", `${PUSHY_API}/config/:name`, {
    needs: "own node or reader",
    summary: "Get the connection details for Chef's push-jobs client",
  })
  async config(
    @Who() caller: Caller,
    @Param("name") name: string,
    @QueryString(configQuery) { ccpk }: z.output<typeof configQuery>,
    @Req() request: FastifyRequest,
  ) {
    if (ccpk !== undefined && ccpk.length !== 40) {
      throw new Refusal("unauthenticated", "ccpk must be a CURVE public key of 40 characters.");
    }
    const node = await this.queries.execute(new GetNode(caller.org, name));
    const listener = ccpk === undefined ? "zeromq.plain_port" : "zeromq.curve_port";
    const key = this.sessionKey(node, caller, constants.RSA_PKCS1_PADDING);
    const curve = {
      curve_public_key: this.keys.curve.publicKey,
      max_body_size: PUSHY_MAX_BODY_BYTES,
    };
    return {
      ...this.common(request, "zeromq.pushy_heartbeat_port", this.address(request, listener)),
      node: name,
      organization: caller.org,
      encoded_session_key: { method: "hmac_sha256", key },
      incarnation_id: this.keys.installation,
      ...(ccpk === undefined ? {} : curve),
    };
  }

  private common(request: FastifyRequest, heartbeats: Listener, command_addr: string) {
    const out_addr = this.address(request, heartbeats);
    return {
      type: "config",
      host: SERVER_NAME,
      // The specification puts `command_addr` beside `heartbeat`, and Chef's client inside it.
      push_jobs: { heartbeat: { out_addr, command_addr, ...this.timing() }, command_addr },
      public_key: this.keys.publicKey,
      lifetime: this.settings.heartbeat.config_lifetime,
      max_message_skew: MAX_MESSAGE_SKEW_SECONDS,
    };
  }

  private timing() {
    const { interval, offline_threshold, online_threshold } = this.settings.heartbeat;
    return { interval, offline_threshold, online_threshold };
  }

  /** Always encrypted to the node, whoever asks, so that no user can speak for one. */
  private sessionKey(node: FleetNode, caller: Caller, padding: number): string {
    const key = (caller.name === node.name ? caller.publicKey : node.publicKeys[0]) ?? "";
    return publicEncrypt({ key, padding }, this.links.of(node).sessionKey).toString("base64");
  }

  private address(request: FastifyRequest, listener: Listener): string {
    if (listener === "zeromq.plain_port" && !this.settings.zeromq.plain) {
      throw new Refusal("forbidden", "This server takes only encrypted nodes (zeromq.plain).");
    }
    return `tcp://${this.ports.addressFor(request.hostname, listener)}`;
  }
}
