import { randomBytes } from "node:crypto";
import { Injectable } from "@nestjs/common";
import { CommandBus } from "@nestjs/cqrs";
import type { FastifyReply, FastifyRequest } from "fastify";
import { ServerKeys } from "../../config/server-keys";
import type { Caller } from "../../core/caller";
import { Deadlines } from "../../core/deadlines";
import { isHandshake } from "../../core/http/websockets";
import { Refusal } from "../../core/refusal";
import { Sessions } from "../../core/sessions";
import { CSRF_HEADER } from "../../wire/names";
import { hashSecret } from "../../wire/tokens";
import { IssueToken } from "../commands/issue-token.command";
import { RevokeToken } from "../commands/revoke-token.command";

const LINK_MS = 30 * 60_000;
const SESSION_SECONDS = 12 * 3600;
/** Half of the secret. */
const PROOF_LENGTH = 22;
const SAFE_METHODS = ["GET", "HEAD"];

/**
 * Sign-in links, and the token that a browser gets for one. A cookie goes to every port of its host, and
 * so through `muster forward` to a kernel. It therefore lacks the token's end, which the page keeps.
 */
@Injectable()
export class BrowserSessions {
  /** By the hash of their code. They are of no use for long, so a restart forgets them. */
  private readonly links = new Map<string, { caller: Caller; session: AbortController }>();
  /** Cookies do not tell ports apart, so each installation has a name of its own. */
  private readonly name: string;

  constructor(
    keys: ServerKeys,
    private readonly sessions: Sessions,
    private readonly deadlines: Deadlines,
    private readonly commands: CommandBus,
  ) {
    this.name = `muster_${keys.installation.slice(0, 8)}`;
  }

  /** The code dies with the credential that asked for it. */
  issueCode(caller: Caller): { code: string; expiresAt: string } {
    const code = randomBytes(32).toString("base64url");
    const [hash, session, expiry] = [
      hashSecret(code),
      this.sessions.open(caller),
      Date.now() + LINK_MS,
    ];
    this.links.set(hash, { caller, session });
    this.deadlines.set(hash, expiry, () => session.abort());
    session.signal.addEventListener("abort", () => {
      this.links.delete(hash);
      this.deadlines.cancel(hash);
    });
    return { code, expiresAt: new Date(expiry).toISOString() };
  }

  redeem(code: string): Caller {
    const link = this.links.get(hashSecret(code));
    if (!link)
      throw new Refusal(
        "unauthenticated",
        "This link has been used, or has expired. `muster ui` prints a new one.",
      );
    link.session.abort();
    return link.caller;
  }

  /** Resolves with the part for the page. */
  async signIn(caller: Caller, reply: FastifyReply): Promise<string> {
    const terms = { description: "dashboard", seconds: SESSION_SECONDS };
    const { token } = await this.commands.execute(new IssueToken(caller, caller.name, terms));
    this.setCookie(reply, token.slice(0, -PROOF_LENGTH), SESSION_SECONDS);
    return token.slice(-PROOF_LENGTH);
  }

  async signOut(caller: Caller, reply: FastifyReply): Promise<void> {
    const id = caller.token?.id;
    if (id !== undefined && this.cookieIn(reply.request)?.includes(`.${id}.`))
      await this.commands.execute(new RevokeToken(caller, caller.name, id));
    this.setCookie(reply, "", 0);
  }

  /** A browser sends its cookie on other pages' behalf too, so the request must be from ours. */
  tokenIn(request: FastifyRequest): string | undefined {
    const token = this.cookieIn(request);
    if (token === undefined) return undefined;
    const changes = !SAFE_METHODS.includes(request.method);
    mustBeOwnOrigin(request, changes || isHandshake(request.raw));
    // A link and a WebSocket can have no header. No route is to see the parameter.
    const { [CSRF_HEADER]: inQuery, ...query } = request.query as Record<string, unknown>;
    request.query = query;
    const proof = request.headers[CSRF_HEADER] ?? (changes ? undefined : inQuery);
    if (typeof proof === "string" && proof.length === PROOF_LENGTH) return token + proof;
    throw new Refusal("unauthenticated", `A cookie needs the ${CSRF_HEADER} that came with it.`);
  }

  private cookieIn({ headers }: FastifyRequest): string | undefined {
    return new RegExp(`(?:^|; *)${this.name}=([^;]+)`).exec(headers.cookie ?? "")?.[1];
  }

  private setCookie(reply: FastifyReply, value: string, seconds: number): void {
    const { protocol, headers } = reply.request;
    const secure = protocol === "https" || headers.origin?.startsWith("https:") ? "; Secure" : "";
    reply.header(
      "set-cookie",
      `${this.name}=${value}; Path=/; Max-Age=${seconds}; HttpOnly; SameSite=Strict${secure}`,
    );
  }
}

export function mustBeOwnOrigin({ headers }: FastifyRequest, required: boolean): void {
  const { origin, host, "sec-fetch-site": site = "none" } = headers;
  const own =
    origin === undefined ? !required : URL.canParse(origin) && new URL(origin).host === host;
  if (own && (site === "none" || site === "same-origin")) return;
  throw new Refusal("forbidden", "A cookie is good only for requests whose Origin is this server.");
}
