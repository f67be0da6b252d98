import { type ChildProcess, spawn, type StdioOptions } from "node:child_process";
import { randomUUID } from "node:crypto";
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import type { Writable } from "node:stream";
import { HAS_PROC, statOf } from "../config/process-identity";
import { codeOf, messageOf } from "../core/refusal";
import type { Channel } from "../wire/node-protocol";
import { endTree, MARKER, NO_LEADER, signalProcess, type TreeRoot } from "./process-tree";

export interface Launch {
  readonly argv: readonly string[];
  readonly cwd: string;
  /** The whole environment: nothing of the agent's own is added. */
  readonly env: Readonly<Record<string, string>>;
  readonly account?: { readonly uid: number; readonly gid: number };
  /** A directory that is removed when the run ends, or by the next agent after a crash. */
  readonly scratch?: string;
  /** Descriptors for its standard input, output and error, in place of pipes to us. */
  readonly streams?: readonly number[];
  /** Its standard input is a pipe from us. */
  readonly writable?: boolean;
  /** Gives it Node's IPC channel, and takes the handle that it sends. */
  readonly receive?: (handle: unknown) => void;
  /** Whatever it leaves in the background is ended with it. */
  readonly leavesNothing?: boolean;
}

export interface Exit {
  readonly exitCode?: number;
  readonly signal?: string;
  readonly reason?: string;
  readonly cpuMs?: number;
}

/** As a shell would give it. */
export function exitCodeOf({ exitCode, signal }: Exit): number {
  return exitCode ?? 128 + (os.constants.signals[signal as NodeJS.Signals] ?? 0);
}

export type Output = (channel: Channel, data: Buffer) => void;

export interface Run {
  /** Never rejects. After `end`, it also waits for the rest of the tree. */
  readonly exited: Promise<Exit>;
  readonly stdin?: Writable;
  readonly end: () => void;
  /** Stops reading its output, or goes on. */
  readonly hold: (held: boolean) => void;
  /** Signals its process group, unless it has exited. */
  readonly signal: (name: NodeJS.Signals) => void;
}

/** A run that is over before it began. */
export function neverRan(exit: Exit): Run {
  const nothing = (): void => undefined;
  return { exited: Promise.resolve(exit), end: nothing, hold: nothing, signal: nothing };
}

/** After a command exits, something that it left in the background may hold its pipes open. */
const LAST_OUTPUT_MS = 200;

/** Starts, watches and ends every process that the agent runs for the server. */
export class Supervisor {
  private readonly hidden = new Set<number>();
  private nothing?: number;

  /** @param directory Holds a note of each live run, for the agent that follows a crash. */
  constructor(private readonly directory: string) {
    fs.mkdirSync(directory, { recursive: true, mode: 0o700 });
    closeInheritedDescriptors();
  }

  /** Ends what an agent that crashed left running, and returns how many runs that was. */
  async endOrphans(): Promise<number> {
    const markers = fs.readdirSync(this.directory);
    for (const marker of markers) {
      const note = path.join(this.directory, marker);
      const [pid, started, scratch] = fs.readFileSync(note, "utf8").split("\n");
      // On a full disk, a note has only its name.
      const leader = started ? { pid: Number(pid), started } : { pid: NO_LEADER, started: "0" };
      await endTree({ ...leader, marker }, false);
      discard(scratch, note);
    }
    return markers.length;
  }

  start(launch: Launch, output: Output = () => undefined): Run {
    const marker = randomUUID();
    const [program = "", ...args] = launch.argv;
    let child: ChildProcess;
    // A crash may come before its number is known.
    const forget = this.note({ pid: NO_LEADER, started: "0", marker }, launch.scratch);
    try {
      child = spawn(program, args, {
        ...launch.account,
        cwd: launch.cwd,
        env: { ...launch.env, [MARKER]: marker },
        detached: true,
        stdio: this.descriptorsFor(launch),
      });
    } catch (error) {
      discard(launch.scratch);
      forget();
      return neverRan(notStarted(program, error));
    }

    const { pid } = child;
    const root =
      pid === undefined
        ? undefined
        : { pid, started: statOf(pid)?.started, marker, at: performance.now() };
    if (root?.started) this.note(root, launch.scratch);
    child.stdin?.on("error", () => undefined);
    child.on("message", (_, handle) => launch.receive?.(handle));
    const alive = (): boolean => child.exitCode === null && child.signalCode === null;
    let ending: Promise<boolean> | undefined;
    let giveUp = (): void => undefined;
    const abandoned = new Promise<Exit>((resolve) => (giveUp = () => resolve({})));
    const exited = Promise.race([watch(child, program, output), abandoned]).then(async (exit) => {
      if (launch.leavesNothing) end();
      const survivors = (await ending) === false;
      discard(launch.scratch, path.join(this.directory, marker));
      return survivors ? { ...exit, reason: "some of its processes could not be ended" } : exit;
    });
    const end = (): void => {
      if (!root || ending) return;
      ending = endTree(root, true);
      void ending.then((gone) => gone || giveUp());
    };
    return {
      exited,
      end,
      stdin: child.stdin ?? undefined,
      hold(held) {
        for (const stream of [child.stdout, child.stderr])
          stream?.[held && alive() ? "pause" : "resume"]();
      },
      signal: (name) => pid !== undefined && alive() && signalProcess(-pid, name),
    };
  }

  /** Keeps a descriptor that is not close-on-exec from every child, until the result is called. */
  hide(descriptor: number): () => void {
    this.hidden.add(descriptor);
    return () => this.hidden.delete(descriptor);
  }

  private descriptorsFor({ streams, writable, receive }: Launch): StdioOptions {
    const stdio: StdioOptions = streams
      ? [...streams]
      : [writable ? "pipe" : "ignore", "pipe", "pipe"];
    for (const descriptor of this.hidden)
      stdio[descriptor] = this.nothing ??= fs.openSync("/dev/null", "r");
    return [...Array.from(stdio, (it) => it ?? "ignore"), ...(receive ? ["ipc" as const] : [])];
  }

  /** Leaves word of a tree for the agent that follows a crash, until the result is called. */
  note({ pid, started = "", marker }: TreeRoot, scratch = ""): () => void {
    const file = path.join(this.directory, marker);
    try {
      // A later note is no shorter. Truncating would make ext4 write it out, at a millisecond a run.
      const flag = fs.constants.O_WRONLY | fs.constants.O_CREAT;
      const descriptor = fs.openSync(file, flag);
      try {
        fs.writeSync(descriptor, [String(pid).padStart(2), started, scratch].join("\n"));
      } finally {
        fs.closeSync(descriptor);
      }
    } catch {
      // A full disk is a good reason to run a command, so it must not prevent one.
    }
    return () => discard(file);
  }
}

/** A disk that has turned read-only must not cost a result. */
function discard(...files: (string | undefined)[]): void {
  for (const file of files) {
    try {
      if (file) fs.rmSync(file, { recursive: true, force: true });
    } catch {
      // The next agent tries again.
    }
  }
}

const CLOSE_ON_EXEC = 0o2000000;

/**
 * Node and ZeroMQ mark their own descriptors close-on-exec. Any other was leaked to us by whatever
 * started the agent, and would leak on into every command.
 */
function closeInheritedDescriptors(): void {
  for (const descriptor of HAS_PROC ? fs.readdirSync("/proc/self/fdinfo").map(Number) : []) {
    const info = `/proc/self/fdinfo/${descriptor}`;
    // The one that listed the directory has gone already.
    if (descriptor <= 2 || !fs.existsSync(info)) continue;
    const flags = /^flags:\s*(\d+)/m.exec(fs.readFileSync(info, "latin1"))?.[1];
    if (flags && (Number.parseInt(flags, 8) & CLOSE_ON_EXEC) === 0) fs.closeSync(descriptor);
  }
}

let reapedCpuMs = 0;

/** The system adds a child's time to ours as it is reaped, which is just before its `exit` event. */
function newlyReapedCpuMs(): number {
  const before = reapedCpuMs;
  reapedCpuMs = statOf(process.pid)?.childCpuMs ?? 0;
  return reapedCpuMs - before;
}

function watch(child: ChildProcess, program: string, output: Output): Promise<Exit> {
  return new Promise((resolve) => {
    let over = false;
    const finish = (exit: Exit): void => {
      over = true;
      resolve(exit);
    };
    for (const channel of ["stdout", "stderr"] as const) {
      // Still read afterwards, so that a process in the background is not killed by SIGPIPE.
      child[channel]?.on("data", (data: Buffer) => over || output(channel, data));
    }
    child.on("error", (error) => finish(notStarted(program, error)));
    child.on("exit", (code, signal) => {
      const exit = {
        exitCode: code ?? undefined,
        signal: signal ?? undefined,
        cpuMs: newlyReapedCpuMs(),
      };
      // Through `setImmediate`, so that what is in the pipes is read even if we were held up.
      const timer = setTimeout(() => setImmediate(finish, exit), LAST_OUTPUT_MS);
      child.on("close", () => {
        clearTimeout(timer);
        finish(exit);
      });
    });
  });
}

/** With the exit codes that a shell gives for the same failures. */
function notStarted(program: string, error: unknown): Exit {
  return codeOf(error) === "ENOENT"
    ? { exitCode: 127, reason: `${program}: command not found` }
    : {
        exitCode: 126,
        reason: `${program} could not be started: ${codeOf(error) ?? messageOf(error)}`,
      };
}
