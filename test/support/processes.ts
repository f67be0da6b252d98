import { spawn, type SpawnOptions } from "node:child_process";
import fs from "node:fs";
import path from "node:path";
import { cleanUp, tempDir } from "./clean-up";
import { until } from "./until";

export const ROOT = path.join(__dirname, "../..");
/** MUSTER_TEST_PACKAGE names another copy to test, such as an installed one. */
export const MUSTER = path.join(process.env.MUSTER_TEST_PACKAGE ?? ROOT, "bin", "muster.js");

/** A real process, which is stopped by its id when its scope ends. */
export class Process {
  readonly child;
  readonly exited: Promise<number | string>;
  private readonly chunks = { stdout: [], stderr: [] };
  running = true;

  constructor(program: string, args: string[], options: SpawnOptions = {}, owned = true) {
    // Nothing of the developer's own Muster may leak in, or be written to.
    const env = { PATH: process.env.PATH, HOME: options.env?.HOME ?? tempDir(), ...options.env };
    this.child = spawn(program, args, { ...options, env });
    for (const name of ["stdout", "stderr"]) {
      this.child[name]?.on("data", (chunk) => this.chunks[name].push(chunk));
    }
    this.exited = new Promise((resolve, reject) => {
      this.child.on("error", reject).on("close", (code, signal) => {
        this.running = false;
        resolve(code ?? signal);
      });
    });
    if (owned) cleanUp(() => this.stop());
  }

  get bytes() {
    return Buffer.concat(this.chunks.stdout);
  }

  get stdout() {
    return this.bytes.toString();
  }

  get stderr() {
    return Buffer.concat(this.chunks.stderr).toString();
  }

  signal(name: NodeJS.Signals) {
    this.child.kill(name);
  }

  kill() {
    this.signal("SIGKILL");
    return this.exited;
  }

  async stop() {
    this.signal("SIGTERM");
    this.signal("SIGCONT");
    const timer = setTimeout(() => this.signal("SIGKILL"), 15_000);
    return this.exited.finally(() => clearTimeout(timer));
  }

  prints(pattern: RegExp) {
    return until(() => pattern.exec(this.stdout + this.stderr)).catch(() => {
      throw new Error(`Never printed ${pattern}, but:\n${this.stdout}${this.stderr}`);
    });
  }

  async result() {
    const code = await this.exited;
    return { code, stdout: this.stdout, stderr: this.stderr, bytes: this.bytes };
  }
}

export function muster(args: string[], env = {}, owned = true) {
  return new Process(process.execPath, [MUSTER, ...args], { env }, owned);
}

export function isAlive(pid: number) {
  try {
    return !/\) [ZX] /.test(fs.readFileSync(`/proc/${pid}/stat`, "latin1"));
  } catch {
    return false;
  }
}

/** Holds a command until the test opens it, and counts how often the command was started. */
export class Gate {
  readonly dir = tempDir();
  readonly wait = `while [ -d ${this.dir} ] && [ ! -e ${this.dir}/open ]; do sleep 0.05; done`;
  readonly command = `echo "$CHEF_PUSH_NODE_NAME" >> ${this.dir}/runs; ${this.wait}`;

  open() {
    fs.writeFileSync(path.join(this.dir, "open"), "");
  }

  get runs() {
    const file = path.join(this.dir, "runs");
    return fs.existsSync(file)
      ? fs.readFileSync(file, "utf8").split("\n").filter(Boolean).sort()
      : [];
  }

  reachedBy(count: number) {
    return until(() => this.runs.length >= count);
  }
}
