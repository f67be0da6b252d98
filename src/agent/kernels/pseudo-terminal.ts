import fs from "node:fs";
import { createRequire } from "node:module";
import { ReadStream } from "node:tty";
import { pause } from "../../core/bell";
import { codeOf } from "../../core/refusal";
import { Supervisor } from "../supervisor";

interface Native {
  open(cols: number, rows: number): { master: number; slave: number; pty: string };
  resize(master: number, cols: number, rows: number): void;
}

/**
 * Only node-pty's addon is used. Its own `spawn` keeps the agent's supplementary groups, blocks the
 * process on a large paste, and drops output that is unread 200 ms after the program's exit.
 */
function addon(): Native {
  const load = createRequire(require.resolve("@lydell/node-pty"));
  return (load("./requireBinary") as { requireBinary(file: string): Native }).requireBinary(
    "pty.node",
  );
}

/** More than a terminal can hold. What comes beyond it is from something left in the background. */
const MAX_LAST_BYTES = 256 * 1024;
const FULL_RETRY_MS = 2;

export interface TerminalSize {
  readonly rows: number;
  readonly cols: number;
}

export class PseudoTerminal {
  readonly path: string;
  /** We hold this side open too. At a hang-up, Node would take a short read for the end. */
  readonly slave: number;
  private readonly master: number;
  private readonly reader: ReadStream;
  private readonly reveal: () => void;
  private open = true;

  constructor(
    { rows, cols }: TerminalSize,
    supervisor: Supervisor,
    private readonly output: (bytes: Buffer) => void,
  ) {
    const { master, slave, pty } = addon().open(cols, rows);
    [this.master, this.path] = [master, pty];
    // The addon's descriptors would be inherited. This one can be opened again; the other is hidden.
    this.slave = fs.openSync(pty, fs.constants.O_RDWR | fs.constants.O_NOCTTY);
    fs.closeSync(slave);
    this.reveal = supervisor.hide(master);
    this.reader = new ReadStream(master).on("data", output).on("error", () => undefined);
  }

  hold(held: boolean): void {
    if (held) this.reader.pause();
    else this.reader.resume();
  }

  /** Resolves when the terminal has taken all of it, or when `signal` aborts. */
  async write(bytes: Buffer, signal: AbortSignal): Promise<void> {
    for (let done = 0, stalls = 0; done < bytes.length && this.open;) {
      try {
        done += fs.writeSync(this.master, bytes, done);
        stalls = 0;
      } catch (error) {
        if (codeOf(error) !== "EAGAIN" || signal.aborted) return;
        await pause(Math.min(100, FULL_RETRY_MS * ++stalls), signal);
      }
    }
  }

  resize({ rows, cols }: TerminalSize): void {
    if (this.open) addon().resize(this.master, cols, rows);
  }

  /** Delivers all that the program has written first. */
  close(): void {
    this.open = false;
    while (this.reader.readableLength > 0) this.reader.read();
    const rest = Buffer.allocUnsafe(MAX_LAST_BYTES);
    let size = 0;
    try {
      for (let count = 1; count > 0; size += count)
        count = fs.readSync(this.master, rest, size, rest.length - size, null);
    } catch {
      // There is no more.
    }
    this.output(rest.subarray(0, size));
    this.reader.destroy();
    this.reveal();
    fs.closeSync(this.slave);
  }
}
