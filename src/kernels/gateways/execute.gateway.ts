import { CommandBus } from "@nestjs/cqrs";
import { type OnGatewayConnection, WebSocketGateway, WebSocketServer } from "@nestjs/websockets";
import type { FastifyReply } from "fastify";
import type { WebSocketServer as Server } from "ws";
import type { KernelDoc } from "../../../projections/kernels";
import { Settings } from "../../config/server-settings";
import { aborted } from "../../core/bell";
import type { Caller } from "../../core/caller";
import { readJsonBody } from "../../core/http/route";
import { accept } from "../../core/http/websockets";
import { Lifetime } from "../../core/lifetime";
import { Link } from "../../core/link";
import { Refusal } from "../../core/refusal";
import { Sessions } from "../../core/sessions";
import type { RunFrame } from "../../wire/kernel-protocol";
import { RunCode } from "../commands/run-code.command";
import { type Breakdown, Execution, isLast } from "../execution";
import { Allowance } from "./allowance";
import { runBody, runRequest } from "./requests";

const FIRST_FRAME_MS = 60_000;

interface Admitted {
  readonly caller: Caller;
  readonly doc: KernelDoc;
  readonly session: AbortController;
}

/** One connection is one run. */
@WebSocketGateway({ path: "execute" })
export class ExecuteGateway implements OnGatewayConnection<Link> {
  @WebSocketServer() private readonly server!: Server;

  constructor(
    private readonly settings: Settings,
    private readonly allowance: Allowance,
    private readonly sessions: Sessions,
    private readonly commands: CommandBus,
    private readonly lifetime: Lifetime,
  ) {}

  admit(reply: FastifyReply, caller: Caller, doc: KernelDoc): void {
    const session = this.sessions.open(caller);
    if (!accept(reply, this.server, { caller, doc, session } satisfies Admitted)) session.abort();
  }

  handleConnection(client: Link, admitted: Admitted): void {
    client.keepAlive(this.settings.kernels.ping_interval * 1000);
    void this.lifetime.run("run code", async () => {
      try {
        await this.serve(client, admitted);
      } catch (error) {
        if (!(error instanceof Refusal)) throw error;
        await tell(client, { status: "error", msg: error.message });
      } finally {
        client.close();
        admitted.session.abort();
      }
    });
  }

  private async serve(client: Link, { caller, doc, session }: Admitted): Promise<void> {
    const timer = setTimeout(() => session.abort(), FIRST_FRAME_MS);
    const first = await client.next(session.signal).finally(() => clearTimeout(timer));
    if (first === undefined) return;
    this.allowance.spend(caller);
    const request = runRequest(readJsonBody(Buffer.from(first), runBody));
    const run = await this.commands.execute(new RunCode(caller, doc, request));
    void this.passAnswers(client, run);
    void aborted(run.attachment.signal).then(() => client.unblock());
    try {
      for (let frame; (frame = await run.next());) {
        await tell(client, frame);
        if (isLast(frame)) break;
      }
    } finally {
      run.attachment.end();
    }
  }

  /** Answers are input, so they are not counted. A client that goes interrupts its run. */
  private async passAnswers(client: Link, run: Execution): Promise<void> {
    for await (const line of client) await run.answer(line.toString());
    run.attachment.end();
  }
}

function tell(client: Link, frame: RunFrame | Breakdown): Promise<void> {
  if (!("msg" in frame)) return client.sendJson({ ...frame, files: [] });
  // Backend.AI's own client shows only the console.
  return client.sendJson({ ...frame, console: [["stderr", `muster: ${frame.msg}\n`]] });
}
