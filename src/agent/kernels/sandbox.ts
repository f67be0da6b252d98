import type { Socket } from "node:net";
import type { KernelSpec, KernelStats } from "../../wire/kernel-protocol";
import type { Account } from "../accounts";
import type { AgentSettings } from "../agent-settings";
import { FAMILY_MARKER } from "../process-tree";
import { type Launch, type Output, type Run, Supervisor } from "../supervisor";
import type { Image } from "./images";

export interface SpawnOptions extends Pick<Launch, "streams" | "writable"> {
  /** The path of the terminal that `streams` lead to. */
  readonly terminal?: string;
  readonly output?: Output;
}

export interface Child extends Pick<Run, "exited" | "stdin" | "hold"> {
  /** Signals its process group. */
  signal(name: "INT" | "KILL"): void;
}

/** Running totals, but for the memory. */
export type Consumption = Pick<KernelStats, "cpu_ms" | "memory" | "io_read" | "io_write">;

/** Where one kernel's processes live, from one start to the next stop. */
export interface Sandbox {
  /** Whether its ports are the node's own. */
  readonly sharesNetwork: boolean;
  /** Fetches what it needs, and calls `pulling` first if there is anything to fetch. */
  prepare(pulling: () => void): Promise<void>;
  /** `lost` is called if it ends by itself. */
  start(lost: () => void): Promise<void>;
  spawn(argv: readonly string[], options?: SpawnOptions): Child;
  /** Connects to a port on its own loopback. Nothing, if nothing listens there. */
  connect(port: number): Promise<Socket | undefined>;
  measure(): Consumption;
  /** Ends every process, and whatever `prepare` or `start` is doing. */
  stop(): Promise<void>;
}

export interface KernelSite {
  readonly id: string;
  readonly spec: KernelSpec;
  readonly image: Image;
  /** The agent's own. The working directory is in it. */
  readonly directory: string;
  readonly work: string;
  readonly account: Account;
  readonly node: string;
  readonly settings: AgentSettings;
  readonly supervisor: Supervisor;
}

export function kernelEnvironment({ id, spec, image, node }: KernelSite): Record<string, string> {
  return {
    LANG: "C.UTF-8",
    ...image.env,
    ...spec.env,
    MUSTER_NODE_NAME: node,
    [FAMILY_MARKER]: id,
  };
}

export const TERM = "xterm-256color";

/** A session leader that opens a terminal makes it its own, which job control and Ctrl-C need. */
export function onTerminal(
  terminal: string | undefined,
  argv: readonly string[],
): readonly string[] {
  const script = 'exec <>"$0" >&0 2>&0; stty iutf8 2>/dev/null; exec "$@"';
  return terminal === undefined ? argv : ["/bin/sh", "-c", script, terminal, ...argv];
}
