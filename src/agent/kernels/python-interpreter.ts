import fs from "node:fs";
import path from "node:path";
import { objectIn } from "../../core/link";
import type { Channel } from "../../wire/node-protocol";
import type { Output } from "../supervisor";
import type { Image } from "./images";
import { Interpreter } from "./interpreter";
import type { Sandbox } from "./sandbox";

/** The program limits its own lines. A longer one is from code that has taken over its output. */
const MAX_LINE_BYTES = 12 * 1024 * 1024;

/** Speaks to `interpreter.py` in lines of JSON. */
export class PythonInterpreter extends Interpreter {
  private partial: Buffer[] = [];
  private partialBytes = 0;
  private completed?: (completions: string[]) => void;

  constructor(sandbox: Sandbox, { python }: Image, log: Output) {
    // As an argument, so that an image needs nothing but Python.
    super(
      sandbox,
      [python, "-c", fs.readFileSync(path.join(__dirname, "interpreter.py"), "utf8")],
      log,
    );
  }

  answer(line: string): void {
    this.send({ answer: line });
  }

  complete(code: string): Promise<string[]> {
    this.send({ complete: code });
    return Promise.race([
      new Promise<string[]>((resolve) => (this.completed = resolve)),
      this.child.exited.then(() => []),
    ]);
  }

  protected submit(code: string): void {
    this.send({ run: code });
  }

  protected heard(channel: Channel, data: Buffer): void {
    if (channel === "stderr") return this.printBytes(channel, data);
    let rest = data;
    for (let end; (end = rest.indexOf("\n")) >= 0; rest = rest.subarray(end + 1)) {
      this.understand(
        objectIn(Buffer.concat([...this.partial, rest.subarray(0, end)]).toString()) ?? {},
      );
      [this.partial, this.partialBytes] = [[], 0];
    }
    if ((this.partialBytes += rest.length) > MAX_LINE_BYTES) this.child.signal("KILL");
    else this.partial.push(rest);
  }

  private understand({
    say,
    kind,
    text,
    mime,
    password,
    raised,
    exit,
    found,
  }: Record<string, unknown>): void {
    if (say === "began") this.began();
    if (say === "print") {
      this.print([String(kind), typeof mime === "string" ? [mime, String(text)] : String(text)]);
    }
    if (say === "prompt") this.prompt(password === true);
    if (say === "done")
      this.finish({ exitCode: Number(exit) || 0, raised: raised === true || undefined });
    if (say === "completions") this.completed?.(Array.isArray(found) ? found.map(String) : []);
  }

  private send(message: object): void {
    this.child.stdin?.write(`${JSON.stringify(message)}\n`);
  }
}
