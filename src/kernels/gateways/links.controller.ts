import { Controller, Res } from "@nestjs/common";
import { type OnGatewayConnection, WebSocketGateway, WebSocketServer } from "@nestjs/websockets";
import type { FastifyReply } from "fastify";
import type { WebSocketServer as Server } from "ws";
import type { Caller } from "../../core/caller";
import { scoped } from "../../core/events";
import { ORG_API, Route, Who } from "../../core/http/route";
import { accept, mustBeHandshake } from "../../core/http/websockets";
import { Link } from "../../core/link";
import { TICKET_HEADER } from "../../wire/kernel-protocol";
import { Dialer } from "../dialer";

@WebSocketGateway({ path: "link" })
export class LinkGateway implements OnGatewayConnection<Link> {
  @WebSocketServer() readonly server!: Server;

  handleConnection(link: Link, take: (link: Link) => void): void {
    take(link);
  }
}

/** Where a node that was given a ticket calls back. */
@Controller(`${ORG_API}/nodes`)
export class LinksController {
  constructor(
    private readonly dialer: Dialer,
    private readonly gateway: LinkGateway,
  ) {}

  @Route("GET", ":name/link", {
    needs: "own node",
    status: 101,
    summary: "Open a link for a kernel, with a ticket",
  })
  link(@Who() { org, name }: Caller, @Res() reply: FastifyReply): void {
    mustBeHandshake(reply.request);
    const take = this.dialer.redeem(
      scoped(org, name),
      String(reply.request.headers[TICKET_HEADER]),
    );
    accept(reply, this.gateway.server, take);
  }
}
