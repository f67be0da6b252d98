import { StringDecoder } from "node:string_decoder";
import { Link } from "../../core/link";
import { addToConsole, type ConsoleItem, type RunFrame } from "../../wire/kernel-protocol";
import type { Output } from "../supervisor";
import type { Child } from "./sandbox";

/** Output waits this long for company. */
const GATHER_MS = 15;
/** Beyond this, whatever produces the output is held until the reader has caught up. */
const MOST_CHARACTERS = 128 * 1024;

/** Turns what a run prints into frames, at the pace of their reader. */
export class RunOutput {
  private readonly decoders = { stdout: new StringDecoder(), stderr: new StringDecoder() };
  private items: ConsoleItem[] = [];
  private size = 0;
  private sending = false;
  private gathering?: NodeJS.Timeout;
  /** What is printing now. */
  source?: Child;

  constructor(private readonly link: Link) {}

  readonly bytes: Output = (channel, data) => {
    const text = this.decoders[channel].write(data);
    if (text !== "") this.add([channel, text]);
  };

  add(item: ConsoleItem): void {
    if (this.link.closing) return;
    addToConsole(this.items, item);
    this.size += String(item[1]).length + 16;
    if (this.size > MOST_CHARACTERS) this.source?.hold(true);
    if (this.sending) return;
    if (this.size > MOST_CHARACTERS) this.flush();
    else this.gathering ??= setTimeout(() => this.flush(), GATHER_MS);
  }

  /** Sends what has gathered, with a change of status. */
  flush(frame: Partial<RunFrame> = {}): void {
    clearTimeout(this.gathering);
    const console = this.items;
    [this.items, this.size, this.gathering, this.sending] = [[], 0, undefined, true];
    const { source } = this;
    const plain: RunFrame = { status: "continued", console, exitCode: null, options: null };
    void this.link.sendJson({ ...plain, ...frame }).then(() => {
      this.sending = false;
      if (this.items.length > 0) this.flush();
      else source?.hold(false);
    });
  }
}
