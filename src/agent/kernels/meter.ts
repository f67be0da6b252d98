import fs from "node:fs";
import path from "node:path";
import { type KernelStats, NO_STATS } from "../../wire/kernel-protocol";
import type { Sandbox } from "./sandbox";

const LEAST_SAMPLE_MS = 200;
const SCRATCH_EVERY_MS = 60_000;
/** A larger working directory is measured only this far. */
const MOST_FILES = 20_000;
const TOTALS = ["cpu_ms", "io_read", "io_write"] as const;

/** One kernel's usage, over all of its restarts. */
export class Meter {
  readonly stats = { ...NO_STATS };
  private carried = { ...NO_STATS };
  private last = { at: performance.now(), cpuMs: 0 };
  private scratchAt = -Infinity;

  constructor(private readonly work: string) {}

  sample(sandbox: Sandbox): KernelStats {
    const { stats } = this;
    const now = performance.now();
    const used = sandbox.measure();
    // A process that nobody of the kernel waits for takes its share of the totals with it.
    for (const key of TOTALS)
      stats[key] = Math.max(stats[key], Math.round(this.carried[key] + used[key]));
    if (used.memory > 0) stats.memory = used.memory;
    stats.memory_max = Math.max(stats.memory_max, stats.memory);
    if (now - this.last.at >= LEAST_SAMPLE_MS) {
      stats.cpu_percent = Math.round(
        (100 * (stats.cpu_ms - this.last.cpuMs)) / (now - this.last.at),
      );
      this.last = { at: now, cpuMs: stats.cpu_ms };
    }
    if (now - this.scratchAt > SCRATCH_EVERY_MS) void this.measureScratch();
    return stats;
  }

  /** The next sandbox counts from nothing. */
  carryOver(): void {
    this.carried = { ...this.stats };
  }

  async measureScratch(): Promise<void> {
    this.scratchAt = performance.now();
    let [bytes, files] = [0, 0];
    const directories = [this.work];
    for (const directory of directories) {
      for (const name of await fs.promises.readdir(directory).catch(() => [])) {
        if (++files > MOST_FILES) break;
        const file = path.join(directory, name);
        const stats = await fs.promises.lstat(file).catch(() => undefined);
        if (stats?.isDirectory()) directories.push(file);
        else bytes += stats?.size ?? 0;
      }
    }
    this.stats.scratch = bytes;
    this.stats.scratch_max = Math.max(this.stats.scratch_max, bytes);
  }
}
