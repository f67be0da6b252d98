import { type ChildProcess, spawn } from "node:child_process";
import { randomUUID } from "node:crypto";
import fs from "node:fs";
import path from "node:path";
import { HAS_PROC, statOf } from "../config/process-identity";
import { codeOf, messageOf } from "../core/refusal";
import type { Channel } from "../wire/node-protocol";
import { endTree, MARKER, type TreeRoot } from "./process-tree";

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
  /** Whatever it leaves in the background is ended with it. */
  readonly leavesNothing?: boolean;
}

export interface Exit {
  readonly exitCode?: number;
  readonly signal?: string;
  readonly reason?: string;
}

export interface Run {
  /** Never rejects. After `end`, it also waits for the rest of the tree. */
  readonly exited: Promise<Exit>;
  end(): void;
}

/** After a command exits, something that it left in the background may hold its pipes open. */
const LAST_OUTPUT_MS = 200;

/** Starts, watches and ends every process that the agent runs for the server. */
export class Supervisor {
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
      if (started) await endTree({ pid: Number(pid), started, marker }, false);
      discard(scratch, note);
    }
    return markers.length;
  }

  start(launch: Launch, output: (channel: Channel, data: Buffer) => void = () => undefined): Run {
    const marker = randomUUID();
    const [program = "", ...args] = launch.argv;
    let child: ChildProcess;
    try {
      child = spawn(program, args, {
        ...launch.account,
        cwd: launch.cwd,
        env: { ...launch.env, [MARKER]: marker },
        detached: true,
        stdio: launch.streams ? [...launch.streams] : ["ignore", "pipe", "pipe"],
      });
    } catch (error) {
      discard(launch.scratch);
      return { exited: Promise.resolve(notStarted(program, error)), end: () => undefined };
    }

    const { pid } = child;
    const root = pid === undefined ? undefined : { pid, started: statOf(pid)?.started, marker };
    if (root) this.note(root, launch.scratch);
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
    return { exited, end };
  }

  private note({ pid, started = "", marker }: TreeRoot, scratch = ""): void {
    try {
      fs.writeFileSync(path.join(this.directory, marker), [pid, started, scratch].join("\n"));
    } catch {
      // A full disk is a good reason to run a command, so it must not prevent one.
    }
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

function watch(
  child: ChildProcess,
  program: string,
  output: (channel: Channel, data: Buffer) => void,
): Promise<Exit> {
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
      const exit = { exitCode: code ?? undefined, signal: signal ?? undefined };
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
