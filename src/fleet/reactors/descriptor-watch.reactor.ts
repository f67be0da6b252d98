import { Logger } from "@nestjs/common";
import { EventsHandler, type IEventHandler } from "@nestjs/cqrs";
import { figureIn } from "../../config/process-identity";
import { Committed } from "../../core/log-tail";
import { Roster } from "../roster";

/** Its commands, and its subscription to the server's heartbeats. */
const PER_NODE = 2;
/** For the stores, the API's clients and kernels' streams. */
const RESERVE = 512;

/** Past the limit ZeroMQ turns nodes away without a word, so the operator is warned before that. */
@EventsHandler(Committed)
export class DescriptorWatch implements IEventHandler<Committed> {
  private readonly logger = new Logger("nodes");
  private readonly limit = figureIn("/proc/self/limits", /^Max open files +(\d+)/m) || Infinity;
  private warnedAt = 0;

  constructor(private readonly roster: Roster) {}

  handle({ events }: Committed): void {
    if (events.some(({ type }) => type === "NodeRegistered")) this.check();
  }

  /** Warns again each time that the fleet has grown by a tenth. */
  check(): void {
    const { docs } = this.roster;
    if (docs.size * PER_NODE + RESERVE <= this.limit || docs.size <= 1.1 * this.warnedAt) return;
    const nodes = [...docs.values()].filter(({ revoked }) => !revoked).length;
    const needed = nodes * PER_NODE + RESERVE;
    if (needed <= this.limit) return;
    this.warnedAt = docs.size;
    this.logger.warn(
      `This server may open ${this.limit} files, and needs ${needed} for its fleet of ${nodes}. ` +
        "Raise the limit (ulimit -n, or LimitNOFILE in a systemd unit) and restart it.",
    );
  }
}
