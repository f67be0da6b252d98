import { setMaxListeners } from "node:events";
import { Injectable } from "@nestjs/common";
import { DAY_SECONDS } from "../wire/duration";
import type { Caller, Principal } from "./caller";
import { Deadlines } from "./deadlines";
import { scoped } from "./events";
import { Refusal } from "./refusal";

const MAX_PER_PRINCIPAL = 256;
const LONGEST_REQUEST_MS = DAY_SECONDS * 1000;

/** Connections that outlast their authentication, so that a revocation can reach them. */
@Injectable()
export class Sessions {
  private readonly byPrincipal = new Map<string, Map<AbortController, Principal>>();
  private readonly closedAt = new Map<string, number>();
  private opened = 0;

  constructor(private readonly deadlines: Deadlines) {}

  /** The signal aborts when the credential stops being valid. Abort it to close the session. */
  open(principal: Caller): AbortController {
    const id = scoped(principal.org, principal.name);
    if ((this.closedAt.get(id) ?? -1) >= (principal.checkedAt ?? Infinity)) {
      throw new Refusal("unavailable", "Your access changed during this request. Try again.");
    }
    const sessions = this.byPrincipal.get(id) ?? new Map<AbortController, Principal>();
    if (sessions.size >= MAX_PER_PRINCIPAL) {
      throw new Refusal("too_many", `You already have ${MAX_PER_PRINCIPAL} streams open.`);
    }
    const session = new AbortController();
    setMaxListeners(0, session.signal);
    this.byPrincipal.set(id, sessions.set(session, principal));

    const expiresAt = principal.token?.expiresAt;
    const key = `session ${this.opened++}`;
    if (expiresAt) this.deadlines.set(key, Date.parse(expiresAt), () => session.abort());
    session.signal.addEventListener("abort", () => {
      this.deadlines.cancel(key);
      sessions.delete(session);
      if (sessions.size === 0) this.byPrincipal.delete(id);
    });
    return session;
  }

  /** Closes a principal's sessions, or only those that rest on one token. */
  close(principalId: string, tokenId?: string): void {
    const now = performance.now();
    this.closedAt.delete(principalId);
    this.closedAt.set(principalId, now);
    for (const [id, at] of this.closedAt) {
      if (now - at <= LONGEST_REQUEST_MS) break;
      this.closedAt.delete(id);
    }
    for (const [session, { token }] of this.byPrincipal.get(principalId) ?? []) {
      if (tokenId === undefined || token?.id === tokenId) session.abort();
    }
  }

  closeAll(): void {
    for (const id of this.byPrincipal.keys()) this.close(id);
  }
}
