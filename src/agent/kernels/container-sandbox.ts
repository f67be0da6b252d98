import { randomUUID } from "node:crypto";
import fs from "node:fs";
import { Socket } from "node:net";
import os from "node:os";
import path from "node:path";
import { aborted } from "../../core/bell";
import { WORK_DIR } from "../../wire/kernel-protocol";
import { baseEnvironment, ownAccount } from "../accounts";
import { type AgentSettings, slotsOf } from "../agent-settings";
import type { Exit, Launch } from "../supervisor";
import { cgroupConsumption } from "./cgroup";
import { Family } from "./family";
import {
  type Child,
  type Consumption,
  kernelEnvironment,
  type KernelSite,
  onTerminal,
  type Sandbox,
  type SpawnOptions,
  TERM,
} from "./sandbox";

/** What an engine needs of the agent's environment to find its storage, daemon and registries. */
const ENGINE_VARIABLES =
  /^(XDG_RUNTIME_DIR|DBUS_SESSION_BUS_ADDRESS|DOCKER_|CONTAINERS?_|REGISTRY_AUTH_FILE|(https?|no)_proxy$)/i;
const MAX_PROCESSES = 1024;
/** It ends with its input, so the container cannot outlive an agent that crashes. */
const FIRST_PROCESS = "echo ready; until cat >/dev/null; do :; done";

function engineLaunch(
  { kernels, path: searchPath }: AgentSettings,
  args: readonly string[],
): Launch {
  const own = Object.entries(process.env).filter(([name]) => ENGINE_VARIABLES.test(name));
  return {
    argv: [...kernels.engine, ...args],
    cwd: "/",
    env: {
      ...baseEnvironment(ownAccount(), searchPath),
      ...Object.fromEntries(own.map(([name, value = ""]) => [name, value])),
    },
  };
}

/** An OCI container, through podman or docker. It publishes no port. */
export class ContainerSandbox implements Sandbox {
  readonly sharesNetwork = false;
  private readonly name: string;
  private readonly family: Family;
  /** Of its first process, as the node sees it. */
  private pid?: number;
  private stopping = false;

  constructor(
    private readonly site: KernelSite,
    private readonly reference: string,
  ) {
    this.name = `muster-${site.id}`;
    this.family = new Family(site.supervisor, site.id);
  }

  async prepare(pulling: () => void): Promise<void> {
    const present = await this.engine(
      "image",
      "inspect",
      "--format",
      "{{.Id}}",
      this.reference,
    ).catch(() => "");
    if (present) return;
    pulling();
    await this.engine("pull", "--quiet", this.reference);
  }

  async start(lost: () => void): Promise<void> {
    const ready = new AbortController();
    let complaint = "";
    const run = this.family.start(
      { ...engineLaunch(this.site.settings, this.runArguments()), writable: true },
      (channel, data) => (channel === "stdout" ? ready.abort() : (complaint += data.toString())),
    );
    const exit = await Promise.race([run.exited, aborted(ready.signal)]);
    if (exit) throw engineError(exit, complaint);
    this.pid = Number(await this.engine("inspect", "--format", "{{.State.Pid}}", this.name));
    void run.exited.then(() => this.stopping || lost());
  }

  spawn(argv: readonly string[], { terminal, output, ...options }: SpawnOptions = {}): Child {
    // The engine passes no signal on, so each process leaves its number where we can find it.
    const pidFile = `/dev/shm/.muster-${randomUUID()}`;
    const flags = [
      ...(terminal ? ["--tty", "--env", `TERM=${TERM}`] : []),
      ...(terminal || options.writable
        ? ["--interactive", `--detach-keys=${this.detachKeys}`]
        : []),
    ];
    const launch = engineLaunch(this.site.settings, [
      ...["exec", ...flags, this.name],
      ...["sh", "-c", 'echo $$ >"$0"; exec "$@"', pidFile, ...argv],
    ]);
    const run = this.family.start(
      { ...launch, ...options, argv: onTerminal(terminal, launch.argv) },
      output,
    );
    const kill =
      'until [ -s "$1" ]; do sleep 1; done; kill -s "$0" -- "-$(cat "$1")" || kill "-$0" "-$(cat "$1")"';
    return {
      ...run,
      signal: (name) =>
        void this.engine("exec", this.name, "sh", "-c", kill, name, pidFile).catch(() => undefined),
    };
  }

  /** A helper enters only the container's network, connects, and hands the socket over. */
  async connect(port: number): Promise<Socket | undefined> {
    const pid = String(this.pid);
    const asUser = process.getuid?.() === 0 ? [] : ["--user", "--preserve-credentials"];
    const helper = [process.execPath, path.join(__dirname, "connect.js"), String(port)];
    let socket: Socket | undefined;
    await this.capture({
      ...engineLaunch(this.site.settings, []),
      argv: ["nsenter", "--target", pid, ...asUser, "--net", ...helper],
      receive: (handle) => {
        if (!(handle instanceof Socket)) return;
        socket = Object.assign(handle, { allowHalfOpen: true }).on("error", () => undefined);
      },
    });
    return socket;
  }

  measure(): Consumption {
    return cgroupConsumption(this.pid ?? 0);
  }

  async stop(): Promise<void> {
    this.stopping = true;
    const remove = () =>
      this.site.supervisor.start(engineLaunch(this.site.settings, ["rm", "--force", this.name]))
        .exited;
    if (this.pid) await remove();
    await this.family.end();
    // It was still being made.
    if (!this.pid) await remove();
  }

  private get isPodman(): boolean {
    return this.site.settings.kernels.engine.some((word) => word.includes("podman"));
  }

  /** Docker cannot be told to have none, so it gets some that nobody types. */
  private get detachKeys(): string {
    return this.isPodman ? "" : "ctrl-^,ctrl-_,ctrl-^,ctrl-_";
  }

  private runArguments(): string[] {
    const { spec, image, account, directory, work, settings } = this.site;
    const variables = Object.entries({ HOME: WORK_DIR, ...kernelEnvironment(this.site) });
    const broken = variables.find(([, value]) => /[\r\n]/.test(value));
    if (broken)
      throw new Error(`A container's variable cannot hold a line break, as ${broken[0]} does.`);
    // In a file, since arguments are public, and the engine's own environment must stay ours.
    const envFile = path.join(directory, "env");
    fs.writeFileSync(envFile, variables.map((pair) => `${pair.join("=")}\n`).join(""), {
      mode: 0o600,
    });

    const share = (os.totalmem() * spec.slots) / slotsOf(settings);
    const limit = image.memory ?? Math.floor(share);
    if (image.memory !== undefined && (spec.memory ?? 0) > limit) {
      throw new Error(`The image ${spec.image} allows ${limit} bytes of memory.`);
    }
    const memory = spec.memory ?? limit;
    return [
      ...["run", "--rm", "--interactive", "--name", this.name, "--stop-timeout=0"],
      ...[
        `--cpus=${Math.min(spec.slots, os.availableParallelism())}`,
        `--pids-limit=${MAX_PROCESSES}`,
      ],
      ...[`--memory=${memory}`, `--memory-swap=${memory}`, "--security-opt=no-new-privileges"],
      ...[`--user=${account.uid}:${account.gid}`, `--network=${settings.kernels.network}`],
      ...(this.isPodman && process.getuid?.() !== 0 ? ["--userns=keep-id"] : []),
      ...["--volume", `${work}:${WORK_DIR}:Z`, "--workdir", WORK_DIR, "--env-file", envFile],
      ...settings.kernels.run_flags,
      ...["--entrypoint=sh", this.reference, "-c", FIRST_PROCESS],
    ];
  }

  private async engine(...args: string[]): Promise<string> {
    return this.capture(engineLaunch(this.site.settings, args));
  }

  private async capture(launch: Launch): Promise<string> {
    const text = { stdout: "", stderr: "" };
    const exit = await this.family.start(
      launch,
      (channel, data) => (text[channel] += data.toString()),
    ).exited;
    if (exit.exitCode !== 0) throw engineError(exit, text.stderr);
    return text.stdout.trim();
  }
}

function engineError({ reason, exitCode }: Exit, stderr: string): Error {
  return new Error(reason ?? (stderr.trim().slice(-500) || `the engine exited with ${exitCode}`));
}
