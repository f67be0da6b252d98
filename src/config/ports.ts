import { existsSync } from "node:fs";
import { isIPv6 } from "node:net";
import path from "node:path";
import { z } from "zod";
import { codeOf, messageOf } from "../core/refusal";
import type { AgentAddresses } from "../wire/node-protocol";
import { reading, readJson, writeJson } from "./files";
import type { Settings } from "./server-settings";

const DEFAULTS = {
  "http.port": 8640,
  "https.port": 8643,
  "zeromq.pushy_heartbeat_port": 10_000,
  "zeromq.plain_port": 10_001,
  "zeromq.curve_port": 10_002,
  "zeromq.heartbeat_port": 10_003,
  "balancing.sasp_port": 3860,
  "balancing.agent_port": 3861,
  "balancing.draft_port": 3862,
};

export const WILDCARD_ADDRESSES = ["0.0.0.0", "::"];

/** A listener is known by the setting that gives its port. */
export type Listener = keyof typeof DEFAULTS;

/** Chooses each listener's port: the configured one, one kept from `--free-ports`, or the default. */
export class Ports {
  private readonly file: string;
  private readonly kept: Record<string, number>;
  private readonly bound = new Map<Listener, number>();

  constructor(private readonly settings: Settings) {
    this.file = path.join(settings.data_dir, "ports.json");
    const saved = existsSync(this.file) ? readJson(this.file) : {};
    const kept = z.record(z.string(), z.int()).safeParse(saved);
    this.kept = reading(this.file, () => {
      if (!kept.success) throw new Error("it must map settings to port numbers");
      return kept.data;
    });
  }

  /** `listen` is given a port, or 0 for any, and resolves with the one that it got. */
  async open(listener: Listener, listen: (port: number) => Promise<number>): Promise<void> {
    const fallback = this.settings.free_ports ? 0 : DEFAULTS[listener];
    const wanted = this.configured(listener) ?? this.kept[listener] ?? fallback;
    try {
      this.bound.set(listener, await listen(wanted));
    } catch (error) {
      const cause = codeOf(error) === "EADDRINUSE" ? "it is in use" : messageOf(error);
      throw new Error(
        `Cannot listen on port ${wanted}: ${cause}. Set ${listener}, or check the bind address.` +
          (wanted === fallback ? " With --free-ports the system chooses." : ""),
        { cause: error },
      );
    }
    if (wanted === 0) {
      this.kept[listener] = this.of(listener);
      writeJson(this.file, this.kept);
    }
  }

  of(listener: Listener): number {
    const port = this.bound.get(listener);
    if (port === undefined) throw new Error(`${listener} is not open yet`);
    return port;
  }

  /** Unless told otherwise, a client can reach every listener by the name by which it reached one. */
  addressFor(reachedAs: string, listener: Listener): string {
    const host = this.settings.advertise ?? reachedAs.replace(/^\[|\]$/g, "");
    return hostAndPort(host, this.of(listener));
  }

  agentAddresses(reachedAs: string): AgentAddresses {
    return {
      heartbeat_address: `tcp://${this.addressFor(reachedAs, "zeromq.heartbeat_port")}`,
      command_address: `tcp://${this.addressFor(reachedAs, "zeromq.curve_port")}`,
    };
  }

  publicUrl(reachedAs: string): string {
    return `https://${this.addressFor(reachedAs, "https.port")}`;
  }

  private configured(listener: Listener): number | undefined {
    const [group, key] = listener.split(".") as [keyof Settings, string];
    return (this.settings[group] as Record<string, number | undefined>)[key];
  }
}

export function hostAndPort(host: string, port: number | string): string {
  return `${isIPv6(host) ? `[${host}]` : host}:${port}`;
}
