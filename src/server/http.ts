import { Logger } from "@nestjs/common";
import { FastifyAdapter } from "@nestjs/platform-fastify";
import type { FastifyInstance, FastifyReply } from "fastify";
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import http from "node:http";
import https from "node:https";
import type { AddressInfo } from "node:net";
import { Histogram, type Registry } from "prom-client";
import type { Listener, Ports } from "../config/ports";
import type { Settings } from "../config/server-settings";
import { pause } from "../core/bell";
import { MAX_BODY_BYTES, sendError } from "../core/http/errors";
import type { Tls } from "./tls";

const REQUEST_TIMEOUT_MS = 60_000;
/** How long requests under way get to finish when the server stops. */
const DRAIN_MS = 5000;

export function createAdapter(): FastifyAdapter {
  const adapter = new FastifyAdapter({
    bodyLimit: MAX_BODY_BYTES,
    genReqId: () => randomUUID(),
    // Chef signs a path with these differences taken out, and knife asks for `pushy/jobs/`.
    routerOptions: {
      ignoreTrailingSlash: true,
      ignoreDuplicateSlashes: true,
      maxParamLength: 1024,
    },
    frameworkErrors: (error: Error, _request: unknown, reply: FastifyReply) =>
      sendError(reply, 400, error.message),
  });
  const fastify = adapter.getInstance<FastifyInstance>();
  fastify.removeAllContentTypeParsers();
  fastify.addContentTypeParser("*", { parseAs: "buffer" }, (_request, body, done) =>
    done(null, body),
  );
  fastify.addHook("onRequest", (request, reply, done) => {
    reply.raw.setHeader("x-request-id", request.id).setHeader("x-content-type-options", "nosniff");
    done();
  });
  return adapter;
}

export function observeRequests(fastify: FastifyInstance, metrics: Registry): void {
  const logger = new Logger("http");
  const durations = new Histogram({
    name: "muster_http_request_duration_seconds",
    help: "How long HTTP requests take",
    labelNames: ["method", "route", "status"],
    buckets: [0.005, 0.025, 0.1, 0.5, 2.5, 10],
    registers: [metrics],
  });
  fastify.addHook("onResponse", ({ id, method, routeOptions, caller }, reply, done) => {
    const labels = { method, route: routeOptions.url ?? "none", status: reply.statusCode };
    durations.observe(labels, reply.elapsedTime / 1000);
    logger.debug({ msg: "Answered a request", request: id, actor: caller?.actor, ...labels });
    done();
  });
}

/** The HTTP and the HTTPS listener, which serve the same routes. */
export class Listeners {
  private readonly servers: http.Server[] = [];

  constructor(
    private readonly settings: Settings,
    private readonly ports: Ports,
  ) {}

  async open(fastify: FastifyInstance, { key, cert }: Tls): Promise<void> {
    await fastify.ready();
    const options = { requestTimeout: REQUEST_TIMEOUT_MS, keepAliveTimeout: 30_000 };
    const route: http.RequestListener = (request, response) => fastify.routing(request, response);
    const secure = https.createServer({ ...options, key, cert }, route);
    await this.listen(secure, "https.port", this.settings.bind);
    await this.listen(http.createServer(options, route), "http.port", this.settings.http.bind);
  }

  async close(): Promise<void> {
    const sweep = setInterval(() => this.servers.forEach((it) => it.closeIdleConnections()), 20);
    const closed = Promise.all(this.servers.map((it) => new Promise((done) => it.close(done))));
    const late = new AbortController();
    await Promise.race([closed, pause(DRAIN_MS, late.signal)]);
    late.abort();
    clearInterval(sweep);
    for (const server of this.servers) server.closeAllConnections();
  }

  private listen(server: http.Server, listener: Listener, host: string): Promise<void> {
    return this.ports.open(listener, async (port) => {
      await once(server.listen({ port, host, backlog: 4096 }), "listening");
      this.servers.push(server);
      return (server.address() as AddressInfo).port;
    });
  }
}
