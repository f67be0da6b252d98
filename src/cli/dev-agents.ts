import { type ChildProcess, spawn } from "node:child_process";
import fs from "node:fs";
import path from "node:path";
import type { IssuedTokenView } from "../access/gateways/views";
import { PACKAGE_ROOT } from "../config/version";
import { pause } from "../core/bell";
import { route } from "../wire/paths";
import type { Session } from "./session";

const POLL_MS = 25;

/** How long the wait for the agents may go without any new one becoming available. */
const PATIENCE_MS = 60_000;

const http = {
  protocol: "http",
  port: 8000,
  command: "exec python3 -m http.server {port} --bind 127.0.0.1",
};
const IMAGES = { shell: {}, python: { interpreter: "python", services: { http } } };

/** The real agents of `muster dev`, each a process of its own. */
export class DevAgents {
  readonly names: string[];
  private readonly running = new Map<ChildProcess, Promise<unknown>>();
  private stopping = false;
  private failure?: string;

  constructor(
    count: number,
    private readonly dataDir: string,
    private readonly session: Session,
  ) {
    this.names = Array.from({ length: count }, (_, index) => `node-${index + 1}`);
  }

  /** Resolves when every agent can take a job, or when `signal` aborts. */
  async start(signal: AbortSignal): Promise<void> {
    if (this.names.length === 0) return;
    const body = { uses: this.names.length, names: "node-*" };
    const issued = await this.session.call<IssuedTokenView>("POST", "/enrolment-tokens", { body });
    for (const name of this.names) this.spawn(name, issued.token);

    let best = { count: 0, at: Date.now() };
    while (!signal.aborted) {
      const missing = await this.unavailable();
      if (missing.length === 0) break;
      const count = this.names.length - missing.length;
      if (count > best.count) best = { count, at: Date.now() };
      if (this.failure) throw new Error(this.failure);
      if (Date.now() - best.at > PATIENCE_MS) {
        throw new Error(
          `${missing[0]} did not become available. See ${this.logOf(missing[0] ?? "")}`,
        );
      }
      await pause(POLL_MS, signal);
    }
    await this.session.call("DELETE", route`/enrolment-tokens/${issued.id}`);
  }

  async stop(): Promise<void> {
    this.stopping = true;
    for (const child of this.running.keys()) child.kill("SIGTERM");
    await Promise.all(this.running.values());
  }

  private async unavailable(): Promise<string[]> {
    const path = route`/organizations/${this.session.profile.org}/pushy/node_states`;
    const states = await this.session.api.json<{ node_name: string; availability: string }[]>(
      "GET",
      path,
    );
    const available = new Set(
      states.filter((it) => it.availability === "available").map((it) => it.node_name),
    );
    return this.names.filter((name) => !available.has(name));
  }

  private spawn(name: string, token: string): void {
    fs.mkdirSync(path.dirname(this.logOf(name)), { recursive: true });
    const log = fs.openSync(this.logOf(name), "a");
    const stateDir = path.join(this.dataDir, "agents", name);
    const flags = ["--server", this.session.profile.url, "--name", name, "--state-dir", stateDir];
    const inherited = Object.entries(process.env).filter(
      ([key]) => !key.startsWith("MUSTER_AGENT_"),
    );
    const child = spawn(
      process.execPath,
      [
        path.join(PACKAGE_ROOT, "bin", "muster.js"),
        "agent",
        ...flags,
        "--allow-any-command",
        "--allow-tasks",
        "--allow-kernels",
      ],
      {
        env: {
          ...Object.fromEntries(inherited),
          MUSTER_AGENT_TOKEN: token,
          MUSTER_AGENT_PATH: process.env.PATH,
          MUSTER_AGENT_KERNELS_IMAGES: JSON.stringify(IMAGES),
        },
        // Out of reach of Ctrl-C, so that we choose the order of stopping. The channel carries
        // nothing: its closing tells the agent that we have gone, even if we were killed.
        detached: true,
        stdio: ["ignore", log, log, "ipc"],
      },
    );
    fs.closeSync(log);
    const gone = new Promise((resolve) => child.on("exit", resolve).on("error", resolve));
    this.running.set(child, gone);
    void gone.then(() => {
      this.running.delete(child);
      if (!this.stopping)
        console.error((this.failure = `${name} has exited. See ${this.logOf(name)}`));
    });
  }

  private logOf(name: string): string {
    return path.join(this.dataDir, "logs", `${name}.log`);
  }
}
