import { Logger } from "@nestjs/common";
import { CommandBus, EventBus, EventsHandler, type IEventHandler } from "@nestjs/cqrs";
import { principalStreams } from "../../access/domain/events";
import { Settings } from "../../config/server-settings";
import { Lifetime } from "../../core/lifetime";
import { Committed, LogTail } from "../../core/log-tail";
import { RecordPresence } from "../commands/record-presence.command";
import type { NodeReported } from "../domain/events";
import { Liveness } from "../domain/liveness";
import type { PresenceChange } from "../domain/node";
import { Links } from "../gateways/links";
import { Roster } from "../roster";

/** While a store is away, a node's reports wait behind its change of status, up to this many. */
const MAX_HELD_REPORTS = 256;
/** Heartbeats come again, so they may not crowd out a result. */
const MAX_HELD_BEATS = 8;

interface Watch {
  readonly liveness: Liveness;
  /** Ends when everything held so far has been logged or passed on. */
  held?: Promise<void>;
  heldCount: number;
}

/** Turns heartbeats, silence and revocation into `NodeUp` and `NodeDown`. */
@EventsHandler(Committed)
export class Presence implements IEventHandler<Committed> {
  private readonly logger = new Logger("nodes");
  private readonly watches = new Map<string, Watch>();
  /** Whether an awaited node has been heard in this interval. */
  private returning = false;

  constructor(
    private readonly settings: Settings,
    private readonly roster: Roster,
    private readonly links: Links,
    private readonly commands: CommandBus,
    private readonly eventBus: EventBus,
    private readonly tail: LogTail,
    private readonly lifetime: Lifetime,
  ) {}

  /** Nodes that were up when the server stopped stay up, until they have had time to return. */
  start(): void {
    for (const [id, doc] of this.roster.docs) {
      if (doc.revoked) this.remove(id);
      else if (doc.status === "up") this.watch(id).liveness.forgiveSilence();
    }

    const intervalMs = this.settings.heartbeat.interval * 1000;
    let last = performance.now();
    this.lifetime.repeat("count missed heartbeats", intervalMs, () => {
      const paused = performance.now() - last > 2 * intervalMs;
      last = performance.now();
      if (paused) this.logger.warn("The server stood still; no node is blamed for the silence.");
      for (const [id, watch] of this.watches) {
        if (paused) watch.liveness.forgiveSilence();
        else this.record(id, watch, watch.liveness.intervalPassed(this.returning));
      }
      this.returning = false;
    });
  }

  /** Resolves when the report has been passed on, or dropped because the node is down (5.2.4). */
  hear(reported: NodeReported): Promise<void> {
    const { node: id, report, from } = reported;
    const watch = this.watch(id);
    const { liveness } = watch;
    if (report.kind === "status") {
      this.returning ||= liveness.awaited;
      this.record(id, watch, liveness.heartbeat(from, report.greeting));
    }
    if (report.kind === "shutdown") this.record(id, watch, liveness.shutdown());

    const pass = (): void => void this.eventBus.publish(reported);
    if (!liveness.up) {
      this.logger.debug({ msg: `Dropped a ${report.kind} from a node that is down`, node: id });
    } else if (!watch.held) {
      pass();
    } else if (watch.heldCount < (report.kind === "status" ? MAX_HELD_BEATS : MAX_HELD_REPORTS)) {
      this.hold(watch, pass);
    }
    return watch.held ?? Promise.resolve();
  }

  handle({ events }: Committed): void {
    for (const event of events) {
      if (!principalStreams.has(event)) continue;
      const id = principalStreams.idOf(event);
      if (event.type === "KeysChanged") this.links.cut(id, "This node's keys were replaced.");
      if (event.type === "PrincipalRevoked" && event.data.kind === "node") this.remove(id);
    }
  }

  private remove(id: string): void {
    this.links.send(id, { kind: "abort" });
    this.links.cut(id, "This node was revoked.");
    this.record(id, this.watch(id), { type: "Remove" });
    this.watches.delete(id);
    this.roster.forget(id);
  }

  private record(id: string, watch: Watch, change: PresenceChange | undefined): void {
    if (!change) return;
    this.hold(watch, () =>
      this.lifetime.run(`record the status of ${id}`, async () => {
        await this.commands.execute(new RecordPresence(id, change));
        await this.tail.caughtUp();
      }),
    );
  }

  private hold(watch: Watch, step: () => void | Promise<void>): void {
    watch.heldCount++;
    watch.held = (watch.held ?? Promise.resolve()).then(step).finally(() => {
      if (--watch.heldCount === 0) watch.held = undefined;
    });
  }

  private watch(id: string): Watch {
    let watch = this.watches.get(id);
    if (!watch) {
      const doc = this.roster.docs.get(id);
      const state = doc?.reason === "silence" ? "silent" : (doc?.status ?? "down");
      const identity = { dialect: doc?.dialect, incarnation: doc?.incarnation };
      watch = { liveness: new Liveness(this.settings.heartbeat, state, identity), heldCount: 0 };
      this.watches.set(id, watch);
    }
    return watch;
  }
}
