import { Injectable } from "@nestjs/common";
import { once } from "node:events";
import net from "node:net";
import { Settings } from "../../config/server-settings";
import { inParallel } from "../../core/in-parallel";
import { Lifetime } from "../../core/lifetime";
import { codeOf } from "../../core/refusal";
import { type Endpoint, hostOf, TCP } from "../../wire/addresses";
import { addressList } from "../address-list";

const AT_ONCE = 256;
export const PROBE_TIMEOUT_MS = 2000;
const FAILURES_FOR_CLOSED = 2;
/** These say something about this server, and nothing about the member. */
const OWN_FAULTS = ["EMFILE", "ENFILE", "EADDRNOTAVAIL", "ENOBUFS", "ENOMEM"];

interface Target {
  readonly host: string;
  readonly port: number;
  readonly allowed: boolean;
  answers?: boolean;
  failures: number;
  probing: boolean;
  /** Someone has asked about it since the last round. */
  wanted: boolean;
}

/** Finds out whether members' ports take connections. Each is probed once, however many groups it is in. */
@Injectable()
export class Prober {
  private readonly targets = new Map<string, Target>();
  private readonly allows: (address: string) => boolean;

  constructor(
    { balancing }: Settings,
    private readonly lifetime: Lifetime,
  ) {
    this.allows = addressList(balancing.probe_allow);
  }

  /** The latest result. Asking is what puts a member into the next round. */
  answers(key: string, { protocol, port, address }: Endpoint): boolean | undefined {
    if (protocol !== TCP || port === 0) return undefined;
    let target = this.targets.get(key);
    if (!target) {
      const host = hostOf(address);
      target = {
        host,
        port,
        allowed: this.allows(host),
        failures: 0,
        probing: false,
        wanted: true,
      };
      this.targets.set(key, target);
    }
    target.wanted = true;
    return target.answers;
  }

  /** Probes every target, and forgets those that nobody has asked about since the last time. */
  round(changed: () => void): Promise<void> {
    for (const [key, target] of this.targets) {
      if (!target.wanted) this.targets.delete(key);
      target.wanted = false;
    }
    return this.probeEach([...this.targets.values()], changed);
  }

  /** Probes one member at once. Nothing, if it is not probed. */
  async probeNow(key: string, changed: () => void): Promise<boolean | undefined> {
    const target = this.targets.get(key);
    if (!target?.allowed) return undefined;
    const before = target.answers;
    const connected = await this.probe(target);
    if (target.answers !== before) changed();
    return connected;
  }

  probes(key: string): boolean {
    return this.targets.get(key)?.allowed ?? false;
  }

  /** Probes only the targets that are new. */
  catchUp(changed: () => void): Promise<void> {
    return this.probeEach(
      [...this.targets.values()].filter((it) => it.answers === undefined),
      changed,
    );
  }

  private async probeEach(targets: Target[], changed: () => void): Promise<void> {
    const due = targets.filter(({ allowed, probing }) => allowed && !probing);
    for (const target of due) target.probing = true;
    await inParallel(due, AT_ONCE, async (target) => {
      const before = target.answers;
      if (!this.lifetime.signal.aborted) await this.probe(target);
      target.probing = false;
      if (target.answers !== before) changed();
    });
  }

  private async probe(target: Target): Promise<boolean> {
    const socket = net.connect(target.port, target.host);
    const timer = setTimeout(() => socket.destroy(new Error("timed out")), PROBE_TIMEOUT_MS);
    try {
      await once(socket, "connect", { signal: this.lifetime.signal });
      Object.assign(target, { answers: true, failures: 0 });
      return true;
    } catch (error) {
      if (this.lifetime.signal.aborted || OWN_FAULTS.includes(codeOf(error) ?? "")) return false;
      if (++target.failures >= FAILURES_FOR_CLOSED || target.answers === undefined)
        target.answers = false;
      return false;
    } finally {
      clearTimeout(timer);
      socket.destroy();
    }
  }
}
