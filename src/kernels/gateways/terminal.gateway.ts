import { CommandBus } from "@nestjs/cqrs";
import { type OnGatewayConnection, WebSocketGateway, WebSocketServer } from "@nestjs/websockets";
import type { WebSocketServer as Server } from "ws";
import { Settings } from "../../config/server-settings";
import { InvalidInput } from "../../core/http/route";
import { Lifetime } from "../../core/lifetime";
import { Link, type Message, objectIn } from "../../core/link";
import { Refusal } from "../../core/refusal";
import { numberIn } from "../../wire/frames";
import type { TerminalNote } from "../../wire/kernel-protocol";
import { Attachment } from "../attachment";
import { CallKernel } from "../commands/call-kernel.command";
import { Allowance } from "./allowance";
import { terminalMessage } from "./requests";

/** A paste goes to the node in pieces, so that it holds only what the program is ready for. */
const PIECE_BYTES = 32 * 1024;

interface Admitted {
  readonly attachment: Attachment;
  /** The client wants to know how far it has come, in order to come back without a repeat. */
  readonly offsets: boolean;
}

@WebSocketGateway({ path: "pty" })
export class TerminalGateway implements OnGatewayConnection<Link> {
  @WebSocketServer() readonly server!: Server;

  constructor(
    private readonly settings: Settings,
    private readonly allowance: Allowance,
    private readonly commands: CommandBus,
    private readonly lifetime: Lifetime,
  ) {}

  handleConnection(client: Link, { attachment, offsets }: Admitted): void {
    client.keepAlive(this.settings.kernels.ping_interval * 1000);
    void this.lifetime.run("serve a terminal", () =>
      attachment.join(
        client,
        () => this.listen(client, attachment),
        () => this.show(client, attachment, offsets),
      ),
    );
  }

  private async show(client: Link, attachment: Attachment, offsets: boolean): Promise<void> {
    let end = 0;
    for await (const message of attachment.node) {
      attachment.touch();
      if (typeof message !== "string") {
        end += message.length;
        await client.send(
          `{"type":"out","data":"${message.toString("base64")}"${offsets ? `,"end":${end}` : ""}}`,
        );
        continue;
      }
      const note = objectIn(message) ?? {};
      const skipped = numberIn(note, "skipped");
      end = numberIn(note, "offset") ?? end;
      if (skipped)
        await complain(
          client,
          `${skipped} bytes of output were skipped, because this viewer fell behind.`,
        );
    }
  }

  private async listen(client: Link, attachment: Attachment): Promise<void> {
    for await (const message of client) {
      try {
        await this.obey(message, attachment);
        attachment.touch();
      } catch (error) {
        if (!(error instanceof Refusal)) throw error;
        await complain(client, error.message);
      }
    }
  }

  private async obey(text: Message, { caller, doc, node }: Attachment): Promise<void> {
    const given = objectIn(text);
    const { data: message, error } = terminalMessage.safeParse(given);
    if (message?.type !== "stdin") this.allowance.spend(caller);
    if (!given) throw new Refusal("invalid", "A message must be a JSON object in a text frame.");
    if (!message) throw new InvalidInput("message", error);
    if (message.type === "restart") {
      return void (await this.commands.execute(new CallKernel(caller, doc, "restart", null)));
    }
    if (message.type !== "stdin") return node.sendJson(message satisfies TerminalNote);
    if (/[^A-Za-z0-9+/=\s]/.test(message.chars))
      throw new Refusal("invalid", "chars must be in Base64.");
    const bytes = Buffer.from(message.chars, "base64");
    for (let at = 0; at < bytes.length; at += PIECE_BYTES)
      await node.send(bytes.subarray(at, at + PIECE_BYTES));
  }
}

const complain = (client: Link, data: string): Promise<void> =>
  client.sendJson({ type: "error", data });
