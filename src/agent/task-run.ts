import {
  closeSync,
  constants,
  existsSync,
  mkdirSync,
  mkdtempSync,
  openSync,
  rmdirSync,
  statSync,
  unlinkSync,
} from "node:fs";
import fs from "node:fs/promises";
import path from "node:path";
import { codeOf, messageOf } from "../core/refusal";
import { containedPath } from "../wire/paths";
import { LOG_BYTES, type RunResult, type RunSpec } from "../wire/task-protocol";
import { type Account, switchTo } from "./accounts";
import { removeTree } from "./remove-tree";
import { Staging, type StagingContext } from "./staging";
import type { Exit, Supervisor } from "./supervisor";

export interface TaskSite extends Pick<StagingContext, "server" | "route"> {
  readonly supervisor: Supervisor;
  /** With no link in it. */
  readonly workDir: string;
  readonly account: Account;
  readonly env: Readonly<Record<string, string>>;
}

export const RUN_PREFIX = "run-";

/** One attempt at a task: files in, the program, files out. It never rejects. */
export async function runTask(
  spec: RunSpec,
  site: TaskSite,
  signal: AbortSignal,
): Promise<RunResult> {
  let directory: string | undefined;
  try {
    directory = mkdtempSync(path.join(site.workDir, RUN_PREFIX));
    return await new TaskRun(spec, site, signal, directory).run();
  } catch (error) {
    return { succeeded: false, reason: signal.aborted ? "it was killed" : messageOf(error) };
  } finally {
    if (directory) await remove(directory);
  }
}

/** The few calls that every run makes are synchronous: a trip to a worker thread costs more. */
async function remove(directory: string): Promise<void> {
  try {
    rmdirSync(path.join(directory, "work"));
    for (const name of ["stdout", "stderr"]) unlinkSync(path.join(directory, name));
    rmdirSync(directory);
  } catch {
    await removeTree(directory);
  }
}

class TaskRun {
  /** The task's own. Its streams lie beside it, out of its reach by name. */
  private readonly work: string;
  private readonly staging: Staging;

  constructor(
    private readonly spec: RunSpec,
    private readonly site: TaskSite,
    private readonly signal: AbortSignal,
    private readonly directory: string,
  ) {
    this.work = path.join(directory, "work");
    this.staging = new Staging({
      ...site,
      root: this.work,
      attempts: spec.transferAttempts,
      signal,
      open: (file) => this.openOutput(file),
    });
  }

  async run(): Promise<RunResult> {
    mkdirSync(this.work, { mode: 0o700 });
    await this.stageIn();
    const program = await this.findProgram();
    await this.handOver();
    const exit = await this.execute(program);
    const { exitCode } = exit;
    const ranWell = exitCode !== undefined && exitCode <= this.spec.maxSuccessCode && !exit.reason;
    const failure = ranWell
      ? undefined
      : (exit.reason ??
        (exit.signal ? `it was ended by ${exit.signal}` : `it exited with code ${exitCode}`));
    const unstaged = this.signal.aborted ? "it was killed" : await this.stageOut();
    const reason = failure ?? unstaged;
    return {
      succeeded: reason === undefined,
      exitCode,
      reason,
      stdout: await this.tail("stdout"),
      stderr: await this.tail("stderr"),
    };
  }

  private async stageIn(): Promise<void> {
    const { inputs, stdin } = this.spec;
    const copy = (key: string, ...args: Parameters<Staging["copyIn"]>): Promise<void> =>
      this.staging
        .copyIn(...args)
        .catch((error: unknown) => Promise.reject(new Error(`${key}: ${messageOf(error)}`)));
    for (const { local, remote } of inputs)
      await copy(`input_files.${local}`, remote, this.inWork(local));
    if (stdin) await copy("stdin", stdin, path.join(this.directory, "stdin"));
  }

  private async findProgram(): Promise<string> {
    const staged = path.resolve(this.work, this.spec.executable);
    if (!staged.startsWith(`${this.work}/`) || !existsSync(staged)) return this.spec.executable;
    // HTTP does not carry a file's mode.
    await fs.chmod(staged, 0o755);
    return staged;
  }

  /** From here on, any process of the task's account can put a link in place of a file. */
  private async handOver(): Promise<void> {
    if (!switchTo(this.site.account)) return;
    const { uid, gid } = this.site.account;
    for (const name of [...(await fs.readdir(this.work, { recursive: true })), ""]) {
      await fs.lchown(path.join(this.work, name), uid, gid);
    }
    await fs.chmod(this.directory, 0o711);
  }

  private async execute(program: string): Promise<Exit> {
    const { spec, site, work, signal } = this;
    const streams: number[] = [];
    const open = (name: string, flags: string) =>
      streams.push(openSync(path.resolve(this.directory, name), flags, 0o600));
    const sameFile =
      spec.stdout !== undefined && JSON.stringify(spec.stdout) === JSON.stringify(spec.stderr);
    try {
      open(spec.stdin ? "stdin" : "/dev/null", "r");
      open("stdout", "a");
      open(sameFile ? "stdout" : "stderr", "a");
      signal.throwIfAborted();
      const run = site.supervisor.start({
        argv: [program, ...spec.arguments],
        cwd: work,
        env: { ...site.env, HOME: work, ...spec.environment },
        account: switchTo(site.account),
        streams,
        leavesNothing: true,
      });
      signal.addEventListener("abort", () => run.end());
      return await run.exited;
    } finally {
      for (const descriptor of streams) closeSync(descriptor);
    }
  }

  /** Copies what it can, even after a failure, and returns the first reason for what it cannot. */
  private async stageOut(): Promise<string | undefined> {
    const { outputs, stdout, stderr } = this.spec;
    const streams = Object.entries({ stdout, stderr }).flatMap(([key, to]) => {
      const from = path.join(this.directory, key);
      return to && existsSync(from) ? [{ key, from, to }] : [];
    });
    const files = outputs.map(({ local, remote }) => ({
      key: `output_files.${local}`,
      from: this.inWork(local),
      to: remote,
    }));
    let reason: string | undefined;
    for (const { key, from, to } of [...streams, ...files]) {
      await this.staging.copyOut(from, to).catch((error: unknown) => {
        reason ??= `${key}: ${codeOf(error) === "ENOENT" ? "the task did not make it" : messageOf(error)}`;
      });
    }
    return reason;
  }

  /** The agent may be root, so a link must not get it to read what the task could not. */
  private async openOutput(file: string): Promise<fs.FileHandle> {
    const isStream = path.dirname(file) === this.directory;
    const real = await fs.realpath(file);
    if (!isStream && !real.startsWith(`${this.work}/`))
      throw new Error("it is a link out of the working directory");
    const handle = await fs.open(
      real,
      constants.O_RDONLY | constants.O_NOFOLLOW | constants.O_NONBLOCK,
    );
    const stats = await handle.stat();
    if (stats.isFile() && (isStream || stats.uid === this.site.account.uid)) return handle;
    await handle.close();
    throw new Error(
      stats.isDirectory()
        ? "it is a directory, so its name must end with /"
        : "it is not a plain file of the task's own",
    );
  }

  private async tail(name: string): Promise<string | undefined> {
    const file = path.join(this.directory, name);
    const size = statSync(file, { throwIfNoEntry: false })?.size ?? 0;
    if (size === 0) return undefined;
    const handle = await fs.open(file);
    const skipped = Math.max(0, size - LOG_BYTES);
    const { buffer } = await handle
      .read(Buffer.alloc(size - skipped), 0, size - skipped, skipped)
      .finally(() => handle.close());
    const marker = skipped > 0 ? `[muster: the first ${skipped} bytes are left out]\n` : "";
    return Buffer.concat([Buffer.from(marker), buffer]).toString("base64");
  }

  private inWork(local: string): string {
    return path.join(this.work, containedPath(local));
  }
}
