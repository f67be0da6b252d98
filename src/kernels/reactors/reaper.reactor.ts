import { Injectable } from "@nestjs/common";
import { CommandBus } from "@nestjs/cqrs";
import type { KernelDoc } from "../../../projections/kernels";
import { Settings } from "../../config/server-settings";
import { Lifetime } from "../../core/lifetime";
import { ChangeKernel } from "../commands/change-kernel.command";
import { KernelPayloads } from "../kernel-payloads";
import { LiveKernels } from "../live-kernels";

const LONGEST_LOOK_MS = 1000;
const SWEEP_MS = 3_600_000;

/** Stops kernels that nobody uses, and deletes old kernels' logs. */
@Injectable()
export class Reaper {
  constructor(
    private readonly settings: Settings,
    private readonly live: LiveKernels,
    private readonly payloads: KernelPayloads,
    private readonly commands: CommandBus,
    private readonly lifetime: Lifetime,
  ) {}

  start(): void {
    let last = performance.now();
    this.lifetime.repeat("stop idle kernels", LONGEST_LOOK_MS, () => {
      const stoodStill = performance.now() - last > 5 * LONGEST_LOOK_MS;
      last = performance.now();
      // What clients have sent meanwhile is still to be read.
      if (!stoodStill) for (const doc of this.live.docs.values()) this.stopIfIdle(doc);
    });
    const sweep = (): Promise<void> => {
      const oldest = new Date(Date.now() - this.settings.kernels.keep_logs * 1000);
      return this.payloads.dropLogsBefore(oldest.toISOString().slice(0, 10));
    };
    void this.lifetime.run("delete old kernels' logs", sweep);
    this.lifetime.repeat("delete old kernels' logs", SWEEP_MS, sweep);
  }

  private stopIfIdle(doc: KernelDoc): void {
    if (doc.state !== "RUNNING" || doc.type === "batch" || doc.idleTimeout === 0) return;
    const { activeAt, runs } = this.live.samplesOf(doc);
    if (runs > 0 || performance.now() - activeAt < doc.idleTimeout * 1000) return;
    const stop = new ChangeKernel(doc, { type: "Stop", reason: "idle-timeout" });
    void this.lifetime.run("stop an idle kernel", () => this.commands.execute(stop));
  }
}
