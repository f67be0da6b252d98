import { MalformedMessage, type MessageBody, numberIn, textIn } from "./frames";
import { isRecord } from "./text";

/** How the server has our agent make one attempt at a task: a run. */

export const MAX_SLOTS = 1024;

/** How much of the end of each output channel comes back with a run's result. */
export const LOG_BYTES = 64 * 1024;

/** A path in the owner's storage area, or an http or https URL. */
export type Location = ({ readonly path: string } | { readonly url: string }) & {
  readonly directory: boolean;
};

export interface Transfer {
  /** Within the run's working directory. */
  readonly local: string;
  readonly remote: Location;
}

export interface RunSpec {
  readonly executable: string;
  readonly arguments: readonly string[];
  readonly environment: Readonly<Record<string, string>>;
  readonly inputs: readonly Transfer[];
  readonly outputs: readonly Transfer[];
  readonly stdin?: Location;
  readonly stdout?: Location;
  readonly stderr?: Location;
  readonly transferAttempts: number;
  readonly maxSuccessCode: number;
}

export interface RunResult {
  readonly succeeded: boolean;
  /** The agent was stopped, so the attempt says nothing about the task. */
  readonly interrupted?: boolean;
  /** The agent did not take the run at all. It does not hold it, and wants no receipt. */
  readonly declined?: boolean;
  readonly exitCode?: number;
  readonly reason?: string;
  /** In Base64. */
  readonly stdout?: string;
  readonly stderr?: string;
}

/** `forget` is the receipt for a result. For a run that has not ended, it is a silent `kill`. */
export type RunOrder = { readonly kind: "run"; readonly run: string } & (
  { readonly act: "launch"; readonly spec: RunSpec } | { readonly act: "kill" | "forget" }
);

/** Without a result, it says that the run has begun. */
export interface RunReport {
  readonly kind: "run";
  readonly run: string;
  readonly result?: RunResult;
}

const MAX_ID = 128;

export function readRunReport(body: MessageBody): RunReport {
  const run = textIn(body, "run", MAX_ID);
  if (run === undefined) throw new MalformedMessage("a run's report names no run");
  const { result } = body;
  if (!isRecord(result)) return { kind: "run", run };
  const log = (channel: string): string | undefined => textIn(result, channel, 2 * LOG_BYTES);
  return {
    kind: "run",
    run,
    result: {
      succeeded: result.succeeded === true,
      interrupted: result.interrupted === true,
      declined: result.declined === true,
      exitCode: numberIn(result, "exitCode"),
      reason: textIn(result, "reason"),
      stdout: log("stdout"),
      stderr: log("stderr"),
    },
  };
}

/** The server is authenticated, and the agent checks every path before it uses it. */
export function readRunOrder(body: MessageBody): RunOrder | undefined {
  const { act, spec } = body;
  const run = textIn(body, "run", MAX_ID);
  if (run === undefined) return undefined;
  if (act === "kill" || act === "forget") return { kind: "run", run, act };
  return act === "launch" && isRecord(spec)
    ? { kind: "run", run, act, spec: spec as unknown as RunSpec }
    : undefined;
}

export function runsIn(body: MessageBody): {
  process?: string;
  runs?: string[];
  closing?: boolean;
} {
  const listed: unknown[] | undefined = Array.isArray(body.runs) ? body.runs : undefined;
  const runs = listed?.slice(0, 2 * MAX_SLOTS).filter((run) => typeof run === "string");
  return {
    process: textIn(body, "process", 64),
    runs,
    closing: body.closing === true || undefined,
  };
}
