import fs from "node:fs";
import { Bell } from "../../core/bell";
import { CLOSE, type Closing, Link, objectIn } from "../../core/link";
import type { TerminalNote } from "../../wire/kernel-protocol";
import { switchTo } from "../accounts";
import { type Exit, exitCodeOf } from "../supervisor";
import { PseudoTerminal, type TerminalSize } from "./pseudo-terminal";
import type { KernelSite, Sandbox } from "./sandbox";
import { Scrollback } from "./scrollback";

/** A viewer that falls further behind than this misses output. */
const KEPT_BYTES = 1024 * 1024;
const REPLAY_BYTES = 64 * 1024;
/** The program waits while even its quickest viewer is this far behind. */
const AHEAD_BYTES = 128 * 1024;
const FRAME_BYTES = 32 * 1024;

/** One program on a terminal. It outlives its viewers, who all see the same. */
export class Terminal {
  private readonly scrollback = new Scrollback(KEPT_BYTES);
  private readonly viewers = new Set<{ at: number }>();
  /** The viewers whose input the program is not taking. */
  private readonly stalled = new Set<Link>();
  private readonly changed = new Bell();
  private size: TerminalSize = { rows: 24, cols: 80 };
  private pty?: PseudoTerminal;
  private restarting = false;
  /** How the program ended, once it has. */
  ended?: Closing;

  constructor(
    private readonly site: KernelSite,
    private readonly command: string,
  ) {}

  start(sandbox: Sandbox): void {
    const { supervisor, account } = this.site;
    const pty = new PseudoTerminal(this.size, supervisor, (bytes) => {
      this.scrollback.write(bytes);
      this.pace();
      this.changed.ring();
    });
    try {
      if (switchTo(account)) fs.fchownSync(pty.slave, account.uid, -1);
      const streams = [pty.slave, pty.slave, pty.slave];
      const { exited } = sandbox.spawn(["sh", "-c", this.command], { terminal: pty.path, streams });
      void exited.then((exit) => this.exited(pty, exit));
    } catch (error) {
      pty.close();
      throw error;
    }
    [this.pty, this.restarting] = [pty, false];
    this.changed.ring();
  }

  /** We are about to end the program, and its viewers are to stay for what comes next. */
  expectKill(): void {
    this.restarting = true;
    // The rest of a paste must not be run by the next shell.
    for (const link of this.stalled)
      link.close(CLOSE.failed, "input that was still waiting has been dropped");
  }

  end(how: Closing): void {
    this.ended ??= how;
    this.changed.ring();
  }

  /** @param from Where a viewer that comes back had got to. Others get the recent output. */
  async attach(link: Link, from: number | undefined, noted: () => void): Promise<void> {
    const { start, end } = this.scrollback;
    const viewer = {
      at: from !== undefined && from <= end ? from : Math.max(start, end - REPLAY_BYTES),
    };
    this.viewers.add(viewer);
    try {
      await Promise.all([this.show(link, viewer), this.listen(link, noted)]);
    } finally {
      this.viewers.delete(viewer);
      this.pace();
    }
  }

  private async show(link: Link, viewer: { at: number }): Promise<void> {
    const { scrollback } = this;
    const tell = (skipped: number): void =>
      void link.sendJson({ type: "at", offset: viewer.at, skipped } satisfies TerminalNote);
    tell(0);
    while (!link.closing) {
      const skipped = scrollback.start - viewer.at;
      if (skipped > 0) {
        viewer.at = scrollback.start;
        tell(skipped);
      }
      const bytes = scrollback.read(viewer.at, FRAME_BYTES);
      viewer.at += bytes.length;
      this.pace();
      if (bytes.length > 0) await link.send(bytes);
      else if (this.ended !== undefined) link.close(this.ended.code, this.ended.reason);
      else await this.changed.next(link.closed);
    }
  }

  private async listen(link: Link, noted: () => void): Promise<void> {
    for await (const message of link) {
      while (this.restarting && !link.closing) await this.changed.next(link.closed);
      if (typeof message !== "string") {
        this.stalled.add(link);
        await this.pty?.write(message, link.closed);
        this.stalled.delete(link);
        continue;
      }
      noted();
      const { type, rows, cols } = objectIn(message) ?? {};
      if (type === "resize")
        this.pty?.resize((this.size = { rows: Number(rows), cols: Number(cols) }));
    }
  }

  private pace(): void {
    const quickest = Math.max(...[...this.viewers].map(({ at }) => at));
    this.pty?.hold(this.viewers.size > 0 && this.scrollback.end - quickest > AHEAD_BYTES);
  }

  private exited(pty: PseudoTerminal, exit: Exit): void {
    pty.close();
    if (this.pty !== pty) return;
    this.pty = undefined;
    if (!this.restarting) this.end({ code: CLOSE.done, reason: `exit ${exitCodeOf(exit)}` });
  }
}
