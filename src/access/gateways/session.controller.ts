import { Controller, Req, Res } from "@nestjs/common";
import type { FastifyReply, FastifyRequest } from "fastify";
import { z } from "zod";
import { hostAndPort, Ports } from "../../config/ports";
import { Settings } from "../../config/server-settings";
import type { Caller } from "../../core/caller";
import { API, JsonBody, Route, Who } from "../../core/http/route";
import { Refusal } from "../../core/refusal";
import { BrowserSessions, mustBeOwnOrigin } from "./browser-sessions";

const signInBody = z.strictObject({ code: z.string().max(100) });

/** How a browser signs in and out. */
@Controller(API)
export class SessionController {
  constructor(
    private readonly settings: Settings,
    private readonly ports: Ports,
    private readonly browsers: BrowserSessions,
  ) {}

  @Route("POST", "sign-in-links", {
    needs: "reader",
    status: 201,
    summary: "Issue a single-use link that signs a browser in",
  })
  link(@Who() caller: Caller, @Req() request: FastifyRequest) {
    // A certificate may give less than its user has, and the cookie would give it all.
    if (!caller.token && !caller.publicKey)
      throw new Refusal("forbidden", "A link needs a token or a signed request.");
    const { code, expiresAt } = this.browsers.issueCode(caller);
    const { bind } = this.settings.http;
    const onThisMachine = [bind, request.ip, request.hostname].every((it) =>
      /^(127\.[\d.]+|localhost)$/.test(it),
    );
    const local = onThisMachine
      ? `http://${hostAndPort(bind, this.ports.of("http.port"))}`
      : undefined;
    // A browser sends nobody the part after `#`, so it reaches no log.
    return { code, path: `/ui/#sign-in=${code}`, local_url: local, expires_at: expiresAt };
  }

  @Route("POST", "session", {
    needs: "anyone",
    status: 201,
    summary: "Exchange a link's code for a cookie",
  })
  async signIn(
    @JsonBody(signInBody) { code }: z.output<typeof signInBody>,
    @Res({ passthrough: true }) reply: FastifyReply,
  ) {
    mustBeOwnOrigin(reply.request, false);
    const caller = { ...this.browsers.redeem(code), correlationId: reply.request.id };
    const csrf = await this.browsers.signIn(caller, reply);
    return { org: caller.org, name: caller.name, role: caller.role, csrf };
  }

  @Route("DELETE", "session", { needs: "reader", status: 204, summary: "Sign a browser out" })
  signOut(@Who() caller: Caller, @Res({ passthrough: true }) reply: FastifyReply) {
    return this.browsers.signOut(caller, reply);
  }
}
