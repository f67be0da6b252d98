import { IncomingMessage, type RequestListener, ServerResponse } from "node:http";
import type { Socket } from "node:net";
import type { WebSocketAdapter } from "@nestjs/common";
import type { FastifyReply, FastifyRequest } from "fastify";
import { type WebSocket, WebSocketServer } from "ws";
import { Link, SOCKET_OPTIONS } from "../link";
import { Refusal } from "../refusal";

/**
 * A handshake is an ordinary route: it passes the same guard, and is refused in the same way. The
 * route then calls `accept`, which hands the connection to a gateway.
 */
export class HandshakeAdapter implements WebSocketAdapter<WebSocketServer, WebSocket> {
  create(): WebSocketServer {
    return new WebSocketServer({ ...SOCKET_OPTIONS, noServer: true });
  }

  bindClientConnect(server: WebSocketServer, connected: (...args: unknown[]) => void): void {
    server.on("connection", connected);
  }

  /** Gateways read their connections themselves, because Nest's dispatch has no back-pressure. */
  bindMessageHandlers(): void {}

  close(server: WebSocketServer): void {
    for (const client of server.clients) client.terminate();
    server.close();
  }

  dispose(): void {}
}

/** Node takes any `Upgrade` header for a handshake. Some clients offer `h2c` with every request. */
export class Request extends IncomingMessage {
  private offered = false;

  get upgrade(): boolean {
    return this.offered && (this.method === "CONNECT" || isHandshake(this));
  }

  set upgrade(offered: boolean) {
    this.offered = offered;
  }
}

export function isHandshake({ method, headers }: IncomingMessage): boolean {
  const { upgrade = "", connection = "" } = headers;
  return method === "GET" && /^websocket$/i.test(upgrade) && /\bupgrade\b/i.test(connection);
}

/** Turns a listener's `upgrade` event into a request that can be answered. */
export function asRequest(answer: RequestListener) {
  return (request: IncomingMessage, socket: Socket, head: Buffer): void => {
    if (head.length > 0) socket.unshift(head);
    const response = new ServerResponse(request);
    response.shouldKeepAlive = false;
    response.assignSocket(socket);
    response.on("finish", () => socket.destroySoon());
    socket.on("error", () => socket.destroy());
    answer(request, response);
  };
}

export function mustBeHandshake({ raw }: FastifyRequest): void {
  if (!isHandshake(raw)) throw new Refusal("invalid", "This route takes only WebSockets.");
}

/** Gives the gateway's `handleConnection` a link and `context`. Returns false if the client has gone. */
export function accept(reply: FastifyReply, server: WebSocketServer, context: unknown): boolean {
  const { raw: request } = reply.request;
  const response = reply.hijack().raw;
  let accepted = false;
  response.detachSocket(request.socket);
  // For the listener, the request is over.
  response.emit("close");
  server.handleUpgrade(request, request.socket, Buffer.alloc(0), (socket) => {
    accepted = true;
    server.emit("connection", new Link(socket), context);
  });
  return accepted;
}
