import {
  applyDecorators,
  type ArgumentsHost,
  type CanActivate,
  Catch,
  Controller,
  type ExceptionFilter,
  type ExecutionContext,
  Injectable,
  UseFilters,
  UseGuards,
} from "@nestjs/common";
import type { FastifyReply } from "fastify";
import { sendError, STATUS_OF } from "../../core/http/errors";
import { Refusal, type RefusalKind } from "../../core/refusal";
import { versionOf } from "../../wire/backendai-signature";
import { Problem } from "../domain/problem";
import { Allowance, WINDOW_SECONDS } from "./allowance";

/** Backend.AI's manners: its errors, its versions and its rate limit. */

const SLUGS: Readonly<Record<RefusalKind, string>> = {
  invalid: "invalid-api-params",
  unauthenticated: "auth-failed",
  forbidden: "generic-forbidden",
  not_found: "generic-not-found",
  conflict: "generic-bad-request",
  too_large: "invalid-api-params",
  unprocessable: "invalid-api-params",
  too_many: "rate-limit-exceeded",
  unavailable: "instance-not-available",
};

const STATUSES: Readonly<Record<string, number>> = {
  "invalid-api-params": 400,
  "generic-bad-request": 400,
  "kernel-already-exists": 400,
  "quota-exceeded": 412,
  "kernel-execution-failed": 500,
};

@Catch(Refusal)
class Problems implements ExceptionFilter<Refusal> {
  catch(refusal: Refusal, host: ArgumentsHost): void {
    const reply = host.switchToHttp().getResponse<FastifyReply>();
    const { kind, message: msg } = refusal;
    const early = kind === "invalid" && !reply.request.caller;
    const slug =
      refusal instanceof Problem ? refusal.slug : early ? "invalid-auth-params" : SLUGS[kind];
    const title = `${slug.charAt(0).toUpperCase()}${slug.slice(1).replaceAll("-", " ")}.`;
    const problem = { type: `https://api.backend.ai/probs/${slug}`, title, msg };
    if (kind === "too_large") reply.header("connection", "close");
    sendError(reply, STATUSES[slug] ?? STATUS_OF[kind], msg, problem, "application/problem+json");
  }
}

@Injectable()
class Manners implements CanActivate {
  constructor(private readonly allowance: Allowance) {}

  canActivate(context: ExecutionContext): boolean {
    const reply = context.switchToHttp().getResponse<FastifyReply>();
    const { caller, headers } = reply.request;
    const { limit } = this.allowance;
    reply.headers({
      "x-ratelimit-limit": limit,
      "x-ratelimit-window": WINDOW_SECONDS,
      "x-ratelimit-remaining": 0,
    });
    reply.header("x-ratelimit-remaining", caller ? this.allowance.spend(caller) : limit);
    // A client asks for the version in order to find one that it shares with us.
    if (caller) versionOf(headers);
    return true;
  }
}

/** For every controller of Backend.AI's routes. */
export const BackendAi = (path = ""): ClassDecorator =>
  applyDecorators(Controller(path), UseFilters(Problems), UseGuards(Manners));

export const AS_RUNNER = { needs: "runner", hmac: true } as const;
