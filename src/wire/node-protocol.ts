import type { MessageBody } from "./frames";
import type { ImageOffer, KernelOrder, KernelReport, KernelStatus } from "./kernel-protocol";
import type { RunOrder, RunReport } from "./task-protocol";

/** What the server and a node say to each other, whatever dialect carries it. */

export type Channel = "stdout" | "stderr";

export interface OutputChunk {
  readonly channel: Channel;
  /** Of the first byte, within the channel. */
  readonly offset: number;
  readonly data: Buffer;
}

export interface Load {
  /** The share of all CPUs that was busy since the last heartbeat, from 0 to 1. */
  readonly cpu: number;
  /** The system's one-minute load average. */
  readonly average: number;
  /** The share of memory in use, from 0 to 1. */
  readonly memory: number;
}

export interface Facts {
  readonly hostname: string;
  readonly os: string;
  readonly release: string;
  readonly platform?: string;
  readonly platform_version?: string;
  readonly arch: string;
  readonly cpus: number;
  readonly memory_mb: number;
  readonly addresses: readonly string[];
  readonly agent_version: string;
  readonly cpu_mhz?: number;
  readonly swap_mb?: number;
  /** If the node takes tasks or hosts kernels. */
  readonly slots?: number;
  /** If it hosts kernels. */
  readonly images?: readonly ImageOffer[];
  /** The rest is there only if it takes tasks. */
  readonly queue?: string;
  /** It also takes tasks that do not ask for a Fork resource. */
  readonly by_default?: boolean;
  /** Each is a name, or a name, a space and a version. */
  readonly software?: readonly string[];
}

export interface JobOptions {
  readonly user?: string;
  readonly dir?: string;
  readonly env?: Readonly<Record<string, string>>;
  /** `raw:TEXT` or `base64:DATA`. */
  readonly file?: string;
}

export interface JobResult {
  readonly outcome: "succeeded" | "failed" | "aborted" | "timed_out" | "crashed";
  readonly exitCode?: number;
  readonly signal?: string;
  readonly reason?: string;
}

/** `busy` and `not_allowed` turn a job down; `option` means that it cannot be run as asked. */
export type Objection = "busy" | "not_allowed" | "option";

/** `ready` is idle or committed: the specification uses the word for both. */
export type NodeActivity = "idle" | "committed" | "ready" | "running" | "unknown";

/** A report without a `jobId` is about the job that the server believes the node to have. */
export type NodeReport = { readonly jobId?: string } & (
  | {
      readonly kind: "status";
      readonly activity: NodeActivity;
      /** The node has just started, or has just found the server again. */
      readonly greeting?: boolean;
      readonly wantsAnswer?: boolean;
      readonly load?: Load;
      /** New whenever the agent starts, cleanly or not. */
      readonly process?: string;
      /** The task runs that it has, those whose end awaits a receipt included. */
      readonly runs?: readonly string[];
      readonly kernels?: readonly KernelStatus[];
      /** It is stopping, and takes no more of them. */
      readonly closing?: boolean;
    }
  | RunReport
  | KernelReport
  | { readonly kind: "accepted" | "started" | "aborted" | "shutdown" }
  | { readonly kind: "declined"; readonly objection: Objection; readonly reason: string }
  | {
      readonly kind: "error";
      readonly reason: string;
      /** The node is idle and never began the job, so it may be asked again. */
      readonly neverBegun?: boolean;
    }
  | {
      readonly kind: "progress";
      /** Present if the node wants a receipt, and repeats the report until it has one. */
      readonly part?: number;
      /** Absent if the node sent no output at all, as opposed to an empty one. */
      readonly output?: readonly OutputChunk[];
      readonly result?: JobResult;
    }
);

export interface Prepare {
  readonly kind: "prepare";
  readonly jobId: string;
  readonly command: string;
  readonly options: JobOptions;
  /** Bytes kept of each channel; 0 if output is not wanted. */
  readonly outputLimit: number;
  /** How long the node should stay committed without a start. */
  readonly holdSeconds: number;
}

export type NodeOrder =
  | RunOrder
  | KernelOrder
  | Prepare
  | { readonly kind: "start"; readonly jobId: string; readonly timeoutSeconds: number }
  /** Without a `jobId`: drop whatever you have. */
  | { readonly kind: "abort"; readonly jobId?: string }
  | { readonly kind: "receipt"; readonly jobId: string; readonly part: number }
  /** Says only that the command channel works. */
  | { readonly kind: "answer" }
  | { readonly kind: "status" }
  /** Tells the node why the server ignores it. */
  | { readonly kind: "refused"; readonly reason: string };

export type DialectName = "muster" | "specification" | "pushy-1" | "pushy-2";

/** How a dialect's nodes behave, for the rules that must allow for it. */
export interface Traits {
  /** Understands `user`, `dir`, `env` and `file`, and can return output. */
  readonly options: boolean;
  /** A repeated prepare or start is harmless. */
  readonly repeats: boolean;
  /** Keeps a result until it has a receipt, so "idle" proves that a command never started. */
  readonly holdsResults: boolean;
  /** Answers an abort even when it is idle. */
  readonly alwaysAnswersAbort: boolean;
}

export const TRAITS: Readonly<Record<DialectName, Traits>> = {
  muster: { options: true, repeats: true, holdsResults: true, alwaysAnswersAbort: true },
  specification: { options: false, repeats: true, holdsResults: false, alwaysAnswersAbort: false },
  "pushy-1": { options: false, repeats: false, holdsResults: false, alwaysAnswersAbort: true },
  "pushy-2": { options: true, repeats: false, holdsResults: false, alwaysAnswersAbort: true },
};

/** The server's half of a dialect. */
export interface Dialect {
  /** Throws `MalformedMessage` for a message that the dialect does not have. */
  readReport(body: MessageBody): NodeReport;
  /** Nothing, if the dialect has no such message. */
  writeOrder(order: NodeOrder): MessageBody | undefined;
}

export interface AgentAddresses {
  readonly heartbeat_address: string;
  readonly command_address: string;
}

/** What our agent is told when it asks how to connect. */
export interface AgentConnection extends AgentAddresses {
  readonly interval: number;
  readonly offline_threshold: number;
  readonly online_threshold: number;
  readonly public_key: string;
  readonly curve_public_key: string;
  /** Encrypted to the node's RSA key with OAEP, in Base64. */
  readonly session_key: string;
  readonly lifetime: number;
  readonly server_time: string;
}
