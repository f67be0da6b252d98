import { MalformedMessage, type MessageBody, numberIn, textIn } from "./frames";
import { isRecord } from "./text";

/** How the server has our agent host a kernel. ZeroMQ carries its life, and links carry its use. */

/** Where a kernel's working directory is, as clients and containers see it. */
export const WORK_DIR = "/home/work";
/** A text frame on a tunnel: the client has no more to send, but goes on reading. */
export const END_OF_INPUT = '{"type":"eof"}';
export const TICKET_HEADER = "muster-ticket";
export const FILE_LIMITS = { bytes: 1024 * 1024, uploads: 20, downloads: 5, listed: 10_000 };
export const KERNEL_LOG_BYTES = 64 * 1024;

export interface Service {
  readonly name: string;
  readonly protocol: "http" | "tcp" | "pty";
  readonly ports: readonly number[];
}

/** What a node says of an image. Its commands stay on the node. */
export interface ImageOffer {
  readonly name: string;
  readonly runtime: "process" | "container";
  readonly services: readonly Service[];
}

export interface KernelSpec {
  readonly image: string;
  readonly slots: number;
  readonly memory?: number;
  readonly env: Readonly<Record<string, string>>;
  /** Makes it a batch session, which ends when this does. */
  readonly command?: string;
}

export const NO_STATS = {
  cpu_ms: 0,
  cpu_percent: 0,
  memory: 0,
  memory_max: 0,
  io_read: 0,
  io_write: 0,
  net_rx: 0,
  net_tx: 0,
  scratch: 0,
  scratch_max: 0,
  queries: 0,
};

export type KernelStats = typeof NO_STATS;

const KERNEL_PHASES = ["preparing", "pulling", "creating", "running"] as const;
export type KernelPhase = (typeof KERNEL_PHASES)[number];

export interface KernelEnding {
  readonly reason: string;
  /** In words, if it failed to start. */
  readonly error?: string;
  /** Of a batch session's command. */
  readonly exitCode?: number;
  /** In Base64. */
  readonly log?: string;
}

export interface KernelStatus {
  readonly kernel: string;
  readonly phase: KernelPhase;
  readonly stats?: KernelStats;
}

/** One with an ending is repeated until the node is told to forget the kernel. */
export interface KernelReport extends KernelStatus {
  readonly kind: "kernel";
  readonly ending?: KernelEnding;
}

export type KernelOrder = { readonly kind: "kernel"; readonly kernel: string } & (
  | { readonly act: "create"; readonly spec: KernelSpec }
  | { readonly act: "destroy" | "forget" }
  /** Open a link to the server, and show this. */
  | { readonly act: "dial"; readonly ticket: string }
);

export interface BatchSteps {
  readonly clean?: string | null;
  readonly build?: string | null;
  readonly exec?: string | null;
}

export type RunRequest =
  | { readonly mode: "query"; readonly code: string }
  | { readonly mode: "batch"; readonly steps: BatchSteps };

export interface FileEntry {
  readonly filename: string;
  readonly size: number;
  readonly mode: string;
  readonly mtime: number;
  readonly ctime: number;
  readonly atime: number;
}

/** The first message on a link, and what the node answers. Contents are in Base64. */
export interface Calls {
  /** Then the node sends frames, and the server the answers to prompts. */
  execute: [RunRequest & { limitSeconds?: number }, null];
  /** Then binary frames are the terminal's bytes, and text frames are `TerminalNote`s. */
  terminal: [{ service?: string; from?: number }, null];
  /** Then binary frames are the connection's bytes. */
  tunnel: [{ service: string; port?: number }, null];
  complete: [{ code: string }, string[]];
  interrupt: [null, null];
  restart: [null, null];
  logs: [null, string];
  upload: [{ path: string; content: string }, null];
  /** A tar archive. */
  download: [{ path: string }, string];
  list: [{ path: string }, { files: FileEntry[]; abspath: string }];
}

export type Call = { [Name in keyof Calls]: { call: Name; with: Calls[Name][0] } }[keyof Calls];

export type TerminalNote =
  | { readonly type: "resize"; readonly rows: number; readonly cols: number }
  | { readonly type: "ping" }
  /** From the node: where the next output starts, and how much was lost to a slow reader. */
  | { readonly type: "at"; readonly offset: number; readonly skipped: number };

export type ConsoleItem = [kind: string, value: string | [type: string, data: string]];

export interface RunFrame {
  readonly status:
    | "continued"
    | "waiting-input"
    | "clean-finished"
    | "build-finished"
    | "finished"
    | "exec-timeout";
  readonly console: ConsoleItem[];
  readonly exitCode: number | null;
  readonly options: { is_password: boolean } | null;
  /** Python code raised an exception, which the protocol's `exitCode` does not show. */
  readonly raised?: boolean;
}

/** Adds an item, joined to the last one if both are text of one stream. */
export function addToConsole(items: ConsoleItem[], [kind, value]: ConsoleItem): void {
  const last = items.at(-1);
  const joins = last?.[0] === kind && (kind === "stdout" || kind === "stderr");
  if (joins) last[1] = `${String(last[1])}${String(value)}`;
  else items.push([kind, value]);
}

const MAX_ID = 64;

function readKernelStatus(body: MessageBody): KernelStatus {
  const kernel = textIn(body, "kernel", MAX_ID);
  const phase = KERNEL_PHASES.find((known) => known === body.phase);
  if (!kernel || !phase) throw new MalformedMessage("a kernel's report needs its id and phase");
  const { stats: given } = body;
  if (!isRecord(given)) return { kernel, phase };
  const stats = { ...NO_STATS };
  for (const key of Object.keys(stats) as (keyof KernelStats)[]) {
    stats[key] = Math.min(Number.MAX_SAFE_INTEGER, Math.max(0, numberIn(given, key) ?? 0));
  }
  return { kernel, phase, stats };
}

export function readKernelReport(body: MessageBody): KernelReport {
  const { ending } = body;
  return {
    kind: "kernel",
    ...readKernelStatus(body),
    ending: isRecord(ending)
      ? {
          reason: textIn(ending, "reason", MAX_ID) ?? "self-terminated",
          error: textIn(ending, "error"),
          exitCode: numberIn(ending, "exitCode"),
          log: textIn(ending, "log", 2 * KERNEL_LOG_BYTES),
        }
      : undefined,
  };
}

export function kernelsIn({ kernels }: MessageBody): KernelStatus[] | undefined {
  return Array.isArray(kernels) ? kernels.filter(isRecord).map(readKernelStatus) : undefined;
}

/** The server is authenticated. The id is checked because it names a directory and a container. */
export function readKernelOrder(body: MessageBody): KernelOrder | undefined {
  const { act, spec } = body;
  const [kernel = "", ticket] = [textIn(body, "kernel"), textIn(body, "ticket")];
  if (!KERNEL_ID_PATTERN.test(kernel)) return undefined;
  if (act === "destroy" || act === "forget") return { kind: "kernel", kernel, act };
  if (act === "dial" && ticket) return { kind: "kernel", kernel, act, ticket };
  return act === "create" && isRecord(spec)
    ? { kind: "kernel", kernel, act, spec: spec as unknown as KernelSpec }
    : undefined;
}

const KERNEL_ID_PATTERN = /^[0-9a-f]{32}$/;
