import path from "node:path";
import type { Logger } from "pino";
import { ApiClient } from "../../client/api-client";
import { Bell } from "../../core/bell";
import { messageOf } from "../../core/refusal";
import {
  type KernelEnding,
  type KernelOrder,
  type KernelPhase,
  type KernelReport,
  type KernelSpec,
  type KernelStatus,
  TICKET_HEADER,
} from "../../wire/kernel-protocol";
import type { Account } from "../accounts";
import type { AgentSettings } from "../agent-settings";
import { Supervisor } from "../supervisor";
import { workplaceFor } from "../workplace";
import { Kernel } from "./kernel";
const PREFIX = "kernel-";

export interface KernelHost {
  readonly logger: Logger;
  send(report: KernelReport): void;
  /** The server, and the route of this node on it. */
  api(): { server: ApiClient; route: string };
}

interface Held {
  kernel?: Kernel;
  phase: KernelPhase;
  ending?: KernelEnding;
  /** Why it is to end, if that was asked before it had been loaded. */
  doomed?: string;
  unwanted?: boolean;
}

/** The node's kernels. Each is held, and listed in heartbeats, until the server has logged its end. */
export class KernelRunner {
  private readonly kernels = new Map<string, Held>();
  private readonly place?: { account: Account; workDir: string };
  private stopping = false;
  readonly changed = new Bell();

  constructor(
    private readonly settings: AgentSettings,
    private readonly node: string,
    private readonly supervisor: Supervisor,
    private readonly host: KernelHost,
  ) {
    if (settings.allow_kernels) this.place = workplaceFor("kernels", settings, PREFIX);
  }

  get size(): number {
    return this.kernels.size;
  }

  get statuses(): KernelStatus[] | undefined {
    return (
      this.place &&
      [...this.kernels].map(([id, { phase, kernel }]) => ({
        kernel: id,
        phase,
        stats: kernel?.sample(),
      }))
    );
  }

  obey(order: KernelOrder): void {
    const { kernel: id } = order;
    const held = this.kernels.get(id);
    if (order.act === "create") return void (held ?? this.create(id, order.spec));
    if (order.act === "dial") return void this.dial(order.ticket, held?.kernel);
    if (!held) return;
    held.unwanted ||= order.act === "forget";
    if (held.ending && held.unwanted) this.drop(id);
    this.end(held, "user-requested");
  }

  /** Sends again the endings that have no receipt. */
  repeat(): void {
    for (const [id, held] of this.kernels) if (held.ending) this.report(id, held);
  }

  async halt(): Promise<void> {
    this.stopping = true;
    for (const held of this.kernels.values()) this.end(held, "agent-termination");
    while ([...this.kernels.values()].some(({ ending }) => !ending)) await this.changed.next();
  }

  private async create(id: string, spec: KernelSpec): Promise<void> {
    const held: Held = {
      phase: "preparing",
      doomed: this.stopping ? "agent-termination" : undefined,
    };
    this.kernels.set(id, held);
    held.ending = await this.live(id, spec, held).catch((error: unknown) => ({
      reason: "failed-to-start",
      error: messageOf(error),
    }));
    this.host.logger.info({ kernel: id, ...held.ending, log: undefined }, "A kernel ended");
    if (held.unwanted) this.drop(id);
    else this.report(id, held);
    this.changed.ring();
  }

  private async live(id: string, spec: KernelSpec, held: Held): Promise<KernelEnding> {
    const { settings, node, supervisor, place } = this;
    const image = Object.entries(settings.kernels.images).find(
      ([name]) => name === spec.image,
    )?.[1];
    if (!place || !image) throw new Error(`Node ${node} does not offer the image ${spec.image}.`);
    // Most agents never host a kernel, and stay smaller for not loading this.
    const { Kernel } = await import("./kernel");
    if (held.doomed) return { reason: held.doomed };
    const directory = path.join(place.workDir, PREFIX + id);
    const work = path.join(directory, "work");
    held.kernel = new Kernel({
      id,
      spec,
      image,
      directory,
      work,
      account: place.account,
      node,
      settings,
      supervisor,
    });
    return held.kernel.live((phase) => {
      held.phase = phase;
      this.report(id, held);
    });
  }

  private async dial(ticket: string, kernel: Kernel | undefined): Promise<void> {
    try {
      const [{ openLink }, { serveCall }] = await Promise.all([
        import("../../client/sockets"),
        import("./calls"),
      ]);
      const { server, route } = this.host.api();
      await serveCall(
        await openLink(server, `${route}/link`, { headers: { [TICKET_HEADER]: ticket } }),
        kernel,
      );
    } catch (error) {
      this.host.logger.warn(`Could not open a link for a kernel. ${messageOf(error)}`);
    }
  }

  private end(held: Held, reason: string): void {
    held.doomed ??= reason;
    held.kernel?.end({ reason });
  }

  private report(id: string, { phase, ending, kernel }: Held): void {
    this.host.send({ kind: "kernel", kernel: id, phase, ending, stats: kernel?.meter.stats });
  }

  private drop(id: string): void {
    this.kernels.delete(id);
    this.changed.ring();
  }
}
