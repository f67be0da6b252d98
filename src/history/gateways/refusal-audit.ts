import { Injectable, Logger } from "@nestjs/common";
import { HttpAdapterHost } from "@nestjs/core";
import { CommandBus } from "@nestjs/cqrs";
import type { FastifyInstance, FastifyRequest } from "fastify";
import { RateLimit } from "../../core/rate-limit";
import { isRecord } from "../../wire/text";
import { withoutTokens } from "../../wire/tokens";
import { RecordRefusal } from "../commands/record-refusal.command";

const PER_SECOND = 1;
const BURST = 100;
const MAX_TEXT = 1000;

/** Logs every command that an authenticated caller is refused, and every read that is forbidden. */
@Injectable()
export class RefusalAudit {
  private readonly logger = new Logger("history");
  /** The log cannot be edited, so no caller may fill it. */
  private readonly rate = new RateLimit(PER_SECOND, BURST);
  private readonly skipped = new Map<string, number>();

  constructor(
    host: HttpAdapterHost,
    private readonly commands: CommandBus,
  ) {
    // Before the answer goes out, so that whoever has seen a refusal can find it in the history.
    host.httpAdapter
      .getInstance<FastifyInstance>()
      .addHook("onSend", (request, reply, body, done) => {
        const status = reply.statusCode;
        const refused = status >= 400 && status < 500 && status !== 429;
        if (!refused || (request.method === "GET" && status !== 403)) return done();
        void this.record(request, status, body)
          .catch((err: unknown) => this.logger.warn({ msg: "A refusal was not logged", err }))
          .finally(() => done());
      });
  }

  private async record(
    { caller, method, url }: FastifyRequest,
    status: number,
    body: unknown,
  ): Promise<void> {
    if (!caller || caller.role === "guest") return;
    const skipped = this.skipped.get(caller.actor);
    if (!this.rate.allows(caller.actor, Date.now())) {
      return void this.skipped.set(caller.actor, (skipped ?? 0) + 1);
    }
    this.skipped.delete(caller.actor);
    const answer: unknown = typeof body === "string" && body !== "" && JSON.parse(body);
    const reason = withoutTokens(isRecord(answer) ? String(answer.error) : "").slice(0, MAX_TEXT);
    const path = withoutTokens(url.replace(/\?.*/s, "")).slice(0, MAX_TEXT);
    await this.commands.execute(
      new RecordRefusal(caller, { method, path, status, reason, skipped }),
    );
  }
}
