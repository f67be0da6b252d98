import { randomBytes } from "node:crypto";
import { Injectable } from "@nestjs/common";
import { CommandBus } from "@nestjs/cqrs";
import type { KernelDoc } from "../../projections/kernels";
import { Settings } from "../config/server-settings";
import { Bell } from "../core/bell";
import type { Caller } from "../core/caller";
import { Lifetime } from "../core/lifetime";
import { Link, objectIn } from "../core/link";
import { Refusal, type RefusalKind } from "../core/refusal";
import { SendToNode } from "../fleet/commands/send-to-node.command";
import { textIn } from "../wire/frames";
import type { Call } from "../wire/kernel-protocol";
import { ChangeKernel } from "./commands/change-kernel.command";
import { Problem } from "./domain/problem";
import { LiveKernels, nodeOf } from "./live-kernels";

const DIAL_PATIENCE_MS = 15_000;
/** Orders are sent at most once, and a node may be between two connections. */
const REPEAT_MS = 3000;
/** Long enough for a container's restart, or a service's start. */
const ANSWER_PATIENCE_MS = 40_000;
const PASSED_ON: readonly RefusalKind[] = ["invalid", "not_found", "conflict"];

/** Agents only dial out. To reach a kernel, we give its node a ticket and wait for it to come. */
@Injectable()
export class Dialer {
  private readonly tickets = new Map<string, { node: string; arrived(link: Link): void }>();

  constructor(
    private readonly settings: Settings,
    private readonly live: LiveKernels,
    private readonly commands: CommandBus,
    private readonly lifetime: Lifetime,
  ) {}

  /** Logs a call and makes it. For a stream, the link then carries it. */
  async open(caller: Caller, doc: KernelDoc, call: Call): Promise<{ link: Link; answer: unknown }> {
    const service =
      call.call === "tunnel" || call.call === "terminal" ? call.with.service : undefined;
    const use = { type: "Use", call: call.call, service, by: caller.actor } as const;
    await this.commands.execute(
      new ChangeKernel(doc, call.call === "restart" ? { type: "Restart" } : use, caller),
    );
    this.live.samplesOf(doc).activeAt = performance.now();
    const link = await this.dial(doc);
    await link.sendJson(call);
    const reply = objectIn(await link.next(AbortSignal.timeout(ANSWER_PATIENCE_MS)));
    if (reply && "answer" in reply) return { link, answer: reply.answer };
    link.close();
    const kind = PASSED_ON.find((it) => it === reply?.refused);
    const message = (reply && textIn(reply, "message")) ?? `Node ${doc.node} gave no answer.`;
    throw kind ? new Refusal(kind, message) : new Problem("kernel-execution-failed", message);
  }

  /** Uses the ticket up, and returns what takes the node's link. */
  redeem(node: string, ticket: string): (link: Link) => void {
    const waiting = this.tickets.get(ticket);
    if (waiting?.node !== node)
      throw new Refusal("forbidden", "That ticket is used, late or not yours.");
    this.tickets.delete(ticket);
    return (link) => waiting.arrived(link.keepAlive(this.settings.kernels.ping_interval * 1000));
  }

  private async dial(doc: KernelDoc): Promise<Link> {
    const [node, ticket] = [nodeOf(doc), randomBytes(32).toString("base64url")];
    const came = new Bell();
    const deadline = performance.now() + DIAL_PATIENCE_MS;
    let link: Link | undefined;
    this.tickets.set(ticket, {
      node,
      arrived(given) {
        link = given;
        came.ring();
      },
    });
    const { signal } = this.lifetime;
    while (!link && performance.now() < deadline && !signal.aborted) {
      const order = { kind: "kernel", kernel: doc.id, act: "dial", ticket } as const;
      const sent = await this.commands.execute(new SendToNode(node, order));
      // After a restart, there is no way to a node until it has been heard.
      if (!link) await came.next(signal, sent ? REPEAT_MS : 100);
    }
    this.tickets.delete(ticket);
    if (link) return link;
    const hint = "It must be able to open WebSockets to the server's HTTPS address.";
    throw new Problem("instance-not-available", `Node ${doc.node} did not call back. ${hint}`);
  }
}
