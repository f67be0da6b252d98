import fs from "node:fs";
import { aborted } from "../../core/bell";
import { CLOSE } from "../../core/link";
import { messageOf, Refusal } from "../../core/refusal";
import {
  type Calls,
  KERNEL_LOG_BYTES,
  type KernelEnding,
  type KernelPhase,
  type KernelStats,
} from "../../wire/kernel-protocol";
import { switchTo } from "../accounts";
import { removeTree } from "../remove-tree";
import { exitCodeOf, type Output } from "../supervisor";
import { ContainerSandbox } from "./container-sandbox";
import { Executor } from "./executor";
import { Meter } from "./meter";
import { ProcessSandbox } from "./process-sandbox";
import type { KernelSite, Sandbox } from "./sandbox";
import { Scrollback } from "./scrollback";
import { Services } from "./services";
import { Terminal } from "./terminal";
import { WorkFiles } from "./work-files";

/** What lasts from a kernel's start or restart to the next. */
interface Life {
  readonly sandbox: Sandbox;
  readonly executor: Executor;
  readonly services: Services;
}

/** One kernel on this node: its working directory, its processes and its terminals. */
export class Kernel {
  readonly log = new Scrollback(KERNEL_LOG_BYTES);
  readonly meter: Meter;
  readonly files: WorkFiles;
  private readonly terminals = new Map<string, Terminal>();
  private readonly stop = new AbortController();
  private life?: Life;
  /** Ends when the restart that is under way does. */
  private restarted: Promise<unknown> = Promise.resolve();
  private ending?: KernelEnding;
  private readonly write: Output = (_, data) => this.log.write(data);

  constructor(private readonly site: KernelSite) {
    this.meter = new Meter(site.work);
    this.files = new WorkFiles(site);
  }

  /** Its whole life. It never rejects, and leaves nothing behind. */
  async live(reached: (phase: KernelPhase) => void): Promise<KernelEnding> {
    const { directory, work, account, image } = this.site;
    const begin = async (): Promise<void> => {
      // Nobody on the node needs a way into a container's directory.
      fs.mkdirSync(directory, { mode: image.container === undefined ? 0o711 : 0o700 });
      fs.mkdirSync(work, { mode: 0o700 });
      if (switchTo(account)) fs.chownSync(work, account.uid, account.gid);
      const { sandbox } = this.newLife();
      await sandbox.prepare(() => reached("pulling"));
      reached("creating");
      await this.start(sandbox);
      reached("running");
    };
    this.restarted = begin().catch((error: unknown) => this.failed(error));
    await aborted(this.stop.signal);
    this.life?.executor.abandon();
    for (const terminal of this.terminals.values()) terminal.expectKill();
    await this.endLife();
    await this.restarted;
    for (const terminal of this.terminals.values())
      terminal.end({ code: CLOSE.gone, reason: "the kernel has ended" });
    await this.meter.measureScratch();
    await removeTree(directory);
    return { reason: "self-terminated", ...this.ending, log: this.log.read().toString("base64") };
  }

  end(ending: KernelEnding): void {
    this.ending ??= ending;
    this.stop.abort();
  }

  sample(): KernelStats {
    return this.life ? this.meter.sample(this.life.sandbox) : this.meter.stats;
  }

  /** Waits out a restart. */
  async current(): Promise<Life> {
    for (let awaited; awaited !== this.restarted;) await (awaited = this.restarted);
    if (!this.life || this.ending) throw new Refusal("conflict", "The kernel has ended.");
    return this.life;
  }

  /** Processes die. The working directory, the usage and the terminals' viewers stay. */
  async restart(): Promise<void> {
    this.restarted = this.restarted
      .then(async () => {
        const terminals = [...this.terminals.values()].filter(({ ended }) => ended === undefined);
        for (const terminal of terminals) terminal.expectKill();
        await this.endLife();
        if (this.ending) return;
        const { sandbox } = this.newLife();
        await this.start(sandbox);
        for (const terminal of terminals) terminal.start(sandbox);
      })
      .catch((error: unknown) => this.failed(error));
    await this.current();
  }

  /** The one that is running, or a new one. A viewer that comes back is first told how its own ended. */
  async terminal({ service, from }: Calls["terminal"][0]): Promise<Terminal> {
    const { sandbox } = await this.current();
    const { image } = this.site;
    const declared = Object.entries(image.services).find(([name]) => name === service)?.[1];
    const command =
      service === undefined ? image.terminal : declared?.protocol === "pty" && declared.command;
    if (!command) throw new Refusal("not_found", `The image declares no terminal ${service}.`);
    const running = this.terminals.get(service ?? "");
    if (running && (running.ended === undefined || from !== undefined)) return running;
    const terminal = new Terminal(this.site, command);
    terminal.start(sandbox);
    this.terminals.set(service ?? "", terminal);
    return terminal;
  }

  private newLife(): Life {
    const { site, write } = this;
    const { image } = site;
    const sandbox =
      image.container === undefined
        ? new ProcessSandbox(site)
        : new ContainerSandbox(site, image.container);
    return (this.life = {
      sandbox,
      executor: new Executor(image, sandbox, write, () => this.end({ reason: "exec-timeout" })),
      services: new Services(image, sandbox, write),
    });
  }

  private async start(sandbox: Sandbox): Promise<void> {
    await sandbox.start(() => this.end({ reason: "self-terminated" }));
    const { command } = this.site.spec;
    if (command === undefined) return;
    void sandbox.spawn(["sh", "-c", command], { output: this.write }).exited.then((exit) => {
      const exitCode = exitCodeOf(exit);
      this.end({ reason: exitCode === 0 ? "task-success" : "task-failure", exitCode });
    });
  }

  private async endLife(): Promise<void> {
    const { life, meter } = this;
    if (!life) return;
    this.life = undefined;
    meter.sample(life.sandbox);
    await life.sandbox.stop();
    meter.sample(life.sandbox);
    meter.carryOver();
  }

  private failed(error: unknown): void {
    this.end({ reason: "failed-to-start", error: messageOf(error) });
  }
}
