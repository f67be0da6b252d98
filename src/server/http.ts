import { Logger } from "@nestjs/common";
import { FastifyAdapter } from "@nestjs/platform-fastify";
import type { FastifyInstance, FastifyReply } from "fastify";
import { randomUUID } from "node:crypto";
import { Histogram, type Registry } from "prom-client";
import type { Fence } from "../core/fence";
import { parseBody } from "../core/http/body";
import { sendError } from "../core/http/errors";
import { messageOf } from "../core/refusal";
import { allowOtherOrigins, inKernelSpellings } from "../kernels/gateways/before-routing";
import { STANDBY_HEADER } from "../wire/names";

/** These say nothing that another server could have changed. */
const UNFENCED = ["/healthz", "/metrics"];

export function createAdapter(fence: Fence): FastifyAdapter {
  const adapter = new FastifyAdapter({
    genReqId: () => randomUUID(),
    // Chef signs a path with these differences taken out, and knife asks for `pushy/jobs/`.
    routerOptions: {
      ignoreTrailingSlash: true,
      ignoreDuplicateSlashes: true,
      maxParamLength: 1024,
    },
    rewriteUrl: inKernelSpellings,
    frameworkErrors: (error: Error, _request: unknown, reply: FastifyReply) =>
      sendError(reply, 400, error.message),
  });
  const fastify = adapter.getInstance<FastifyInstance>();
  fastify.removeAllContentTypeParsers();
  fastify.addContentTypeParser("*", parseBody);
  fastify.addHook("onRequest", (request, reply, done) => {
    reply.raw.setHeader("x-request-id", request.id).setHeader("x-content-type-options", "nosniff");
    if (allowOtherOrigins(request.raw, reply.raw) === "preflight")
      return void reply.code(204).send();
    if (fence.open || UNFENCED.includes(request.url)) return done();
    // What this server knows of who may do what could be out of date.
    fence.pass().then(
      () => done(),
      (error: unknown) => sendError(reply.header(STANDBY_HEADER, "true"), 503, messageOf(error)),
    );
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
