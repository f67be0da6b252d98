import { type CanActivate, type ExecutionContext, Injectable, Logger } from "@nestjs/common";
import { Reflector } from "@nestjs/core";
import type { FastifyRequest } from "fastify";
import { Settings } from "../../config/server-settings";
import { actorOf } from "../../core/caller";
import { ROUTE, type RouteOptions } from "../../core/http/route";
import { RateLimit } from "../../core/rate-limit";
import { Refusal } from "../../core/refusal";
import { authorise } from "../domain/authorise";
import { Authenticator } from "./authenticator";

type Request = FastifyRequest<{ Params: { org?: string; name?: string } }>;

/** Stands before every HTTP route. */
@Injectable()
export class AccessGuard implements CanActivate {
  private readonly logger = new Logger("access");
  private readonly complaints = new RateLimit(0.2, 10);
  private readonly perSecond: number;
  private readonly rate: RateLimit;

  constructor(
    private readonly reflector: Reflector,
    private readonly authenticator: Authenticator,
    settings: Settings,
  ) {
    this.perSecond = settings.limits.requests_per_second;
    this.rate = new RateLimit(this.perSecond, 5 * this.perSecond);
  }

  async canActivate(context: ExecutionContext): Promise<boolean> {
    const route = this.reflector.get<RouteOptions | undefined>(ROUTE, context.getHandler());
    if (!route) return false;
    const request = context.switchToHttp().getRequest<Request>();
    if (route.needs === "anyone") return this.withinRate(request.ip);

    const principal = await this.authenticator
      .authenticate(request, request.params.org)
      .catch((error: unknown) => {
        this.withinRate(request.ip);
        if (error instanceof Refusal && this.complaints.allows(request.ip, Date.now())) {
          this.logger.warn({ msg: `Refused a request. ${error.message}`, from: request.ip });
        }
        throw error;
      });
    const actor = actorOf(principal);
    request.caller = {
      ...principal,
      actor,
      correlationId: request.id,
      checkedAt: performance.now(),
    };
    this.withinRate(actor);
    authorise(principal, route.needs, request.params, request.method !== "GET");
    return true;
  }

  private withinRate(client: string): true {
    if (this.rate.allows(client, Date.now())) return true;
    throw new Refusal("too_many", `Too many requests; the limit is ${this.perSecond} a second.`);
  }
}
