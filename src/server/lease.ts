import { createHash, randomUUID } from "node:crypto";
import { setMaxListeners } from "node:events";
import fs from "node:fs";
import os from "node:os";
import { Bell, pause } from "../core/bell";
import type { Collection } from "../core/document-store";
import { NO_STREAM, RevisionConflict } from "../core/event-log";
import { Fence } from "../core/fence";
import { StoreUnavailable } from "../core/refusal";
import type { Stores } from "../stores/open-stores";
import { appendOwn, LEASE_STREAM, readOwn } from "./installation";

/**
 * Of the servers that share the stores, the last to append `LeaseTaken` is active. It shows that it
 * lives by changing a document, so an idle fleet appends nothing. No two clocks are compared: the
 * holder stops acting sooner after its last renewal than another starts after seeing that renewal.
 */
const beats: Collection<string> = { name: "lease_beats" };

const RENEWALS_PER_LEASE = 5;
const SAFE_SHARE = 0.8;

/** How long a write waits for a renewal, as after a pause, before it is refused. */
const RENEWAL_WAIT_MS = 2000;

/**
 * The same for a restart in the same directory, whose lock proves that the last holder has gone. A
 * copy of the directory, here or on a clone of this machine, gets another.
 */
export function holderId(dataDir: string): string {
  const bootFile = "/proc/sys/kernel/random/boot_id";
  const boot = fs.existsSync(bootFile) ? fs.readFileSync(bootFile, "utf8") : "";
  const { dev, ino } = fs.statSync(dataDir);
  const place = JSON.stringify([os.hostname(), boot, dev, ino, fs.realpathSync(dataDir)]);
  return createHash("sha256").update(place).digest("hex").slice(0, 16);
}

export interface Candidacy {
  readonly stores: Stores;
  readonly holder: string;
  readonly leaseMs: number;
  readonly signal: AbortSignal;
  /** Called whenever the active server is seen to be alive. */
  standingBy(host: string): void;
}

/** Waits until this server may be the active one. Nothing, if `signal` aborts first. */
export async function acquireLease(candidacy: Candidacy): Promise<Lease | undefined> {
  const { stores, holder, leaseMs, signal } = candidacy;
  let last: Awaited<ReturnType<typeof readOwn>>[number] | undefined;
  let seen: { revision: number; beat?: string; at: number } | undefined;
  for (; !signal.aborted; await pause(leaseMs / RENEWALS_PER_LEASE / 2, signal)) {
    last = (await readOwn(stores.log, LEASE_STREAM, last?.revision)).at(-1);
    const revision = last?.revision ?? NO_STREAM;
    const rival =
      last?.type === "LeaseTaken" && last.data.holder !== holder ? last.data : undefined;
    const beat = rival && (await beatOf(stores, rival.holder));
    if (rival) {
      if (seen?.revision !== revision || seen.beat !== beat) {
        if (seen) candidacy.standingBy(rival.host);
        seen = { revision, beat, at: performance.now() };
      }
      if (performance.now() - seen.at < leaseMs) continue;
    }

    try {
      await appendOwn(stores.log, LEASE_STREAM, revision, {
        type: "LeaseTaken",
        data: { holder, host: os.hostname() },
      });
    } catch (error) {
      if (error instanceof RevisionConflict) continue;
      throw error;
    }
    const lease = new Lease(stores, holder, revision + 1, leaseMs);
    // The holder writes its beat and then reads the log; we wrote the log and now read its beat. So
    // either it has seen us, or we see here that it has just renewed, and wait that renewal out.
    const renewed = rival && (await beatOf(stores, rival.holder).catch(() => "unknown")) !== beat;
    if (renewed) await pause(leaseMs, signal);
    return lease;
  }
  return undefined;
}

async function beatOf({ documents }: Stores, holder: string): Promise<string | undefined> {
  return (await documents.read(beats, [holder]))[0]?.body;
}

export class Lease extends Fence {
  private readonly ending = new AbortController();
  private readonly tried = new Bell();
  private readonly renewing: Promise<void>;
  /** By two clocks: one misses a suspended machine's sleep, and the other can be set back. */
  private until = { monotonic: 0, wall: 0 };
  private failure?: StoreUnavailable;
  /** Aborts when another server has taken over. */
  readonly lost = this.ending.signal;

  constructor(
    private readonly stores: Stores,
    private readonly holder: string,
    private readonly revision: number,
    private readonly leaseMs: number,
  ) {
    super();
    setMaxListeners(0, this.lost);
    this.renewing = this.keepRenewing();
  }

  get open(): boolean {
    const { monotonic, wall } = this.until;
    return !this.lost.aborted && performance.now() < monotonic && Date.now() < wall;
  }

  async pass(): Promise<void> {
    if (!this.open && !this.failure) await this.tried.next(this.lost, RENEWAL_WAIT_MS);
    if (!this.open && !this.failure) await this.tried.next(this.lost, RENEWAL_WAIT_MS);
    if (this.open) return;
    const cause = this.lost.aborted ? "another server has taken over" : "it is not being renewed";
    throw this.failure ?? new StoreUnavailable("lease", cause);
  }

  /** Lets another server take over at once. If that cannot be said, it does after the lease's time. */
  async release(): Promise<void> {
    const held = !this.lost.aborted;
    this.ending.abort();
    await this.renewing;
    if (!held || this.failure) return;
    const released = { type: "LeaseReleased", data: {} } as const;
    await appendOwn(this.stores.log, LEASE_STREAM, this.revision, released).catch(() => undefined);
  }

  private async keepRenewing(): Promise<void> {
    const safeMs = this.leaseMs * SAFE_SHARE;
    while (!this.lost.aborted) {
      const until = { monotonic: performance.now() + safeMs, wall: Date.now() + safeMs };
      try {
        await this.stores.documents.write(beats, {
          put: [{ id: this.holder, body: randomUUID() }],
        });
        const later = await readOwn(this.stores.log, LEASE_STREAM, this.revision + 1);
        if (later.length > 0) this.ending.abort();
        this.until = until;
        this.failure = undefined;
      } catch (error) {
        this.failure =
          error instanceof StoreUnavailable ? error : new StoreUnavailable("lease", error);
      }
      this.tried.ring();
      const usualMs = this.leaseMs / RENEWALS_PER_LEASE;
      await pause(this.open ? usualMs : Math.min(usualMs, 250), this.lost);
    }
  }
}
