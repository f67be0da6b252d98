import {
  type ArgumentsHost,
  Catch,
  type ExceptionFilter,
  HttpException,
  Logger,
} from "@nestjs/common";
import type { FastifyReply, FastifyRequest } from "fastify";
import { createHash } from "node:crypto";
import { isRecord } from "../../wire/text";
import { messageOf, Refusal, type RefusalKind } from "../refusal";

export const STATUS_OF: Readonly<Record<RefusalKind, number>> = {
  invalid: 400,
  unauthenticated: 401,
  forbidden: 403,
  not_found: 404,
  conflict: 409,
  too_large: 413,
  unprocessable: 422,
  too_many: 429,
  unavailable: 503,
};

const METHODS = ["GET", "POST", "PUT", "PATCH", "DELETE"] as const;

/** Every error has the form that Chef's clients expect: `{"error": ["text"]}`. */
export function sendError(
  reply: FastifyReply,
  status: number,
  message: string,
  extra: object = {},
  type = "application/json",
): void {
  // The rest of the body is not going to be read.
  if (status === 413) reply.header("connection", "close");
  if (status === 401) reply.header("www-authenticate", "Bearer");
  if (status === 429 || status === 503) reply.header("retry-after", "1");
  const body = JSON.stringify({ error: [message], ...extra });
  // Pilot's clients check this on every answer, even one for a route that does not exist.
  reply.header("content-md5", createHash("md5").update(body).digest("base64"));
  void reply.status(status).type(type).send(body);
}

@Catch()
export class ErrorFilter implements ExceptionFilter {
  private readonly logger = new Logger("http");

  catch(error: unknown, host: ArgumentsHost): void {
    const reply = host.switchToHttp().getResponse<FastifyReply>();
    const { request } = reply;
    if (reply.raw.headersSent) return void reply.raw.destroy();
    if (error instanceof Refusal) return sendError(reply, STATUS_OF[error.kind], error.message);

    const status = statusOf(error);
    if (status === 404) return notFound(request, reply);
    if (status < 500) return sendError(reply, status, messageOf(error));
    this.logger.error({ msg: "A request failed", request: request.id, err: error });
    sendError(reply, 500, `Internal error. The server's log has it under ${request.id}.`);
  }
}

function statusOf(error: unknown): number {
  if (error instanceof HttpException) return error.getStatus();
  return isRecord(error) && typeof error.statusCode === "number" ? error.statusCode : 500;
}

function notFound(request: FastifyRequest, reply: FastifyReply): void {
  const { url, server } = request;
  const allowed = METHODS.filter((method) => server.findRoute({ method, url }));
  if (allowed.length === 0) return sendError(reply, 404, "There is no such route.");
  sendError(reply.header("allow", allowed.join(", ")), 405, `Use ${allowed.join(" or ")} here.`);
}
