import { randomUUID } from "node:crypto";
import type { Channel } from "../../wire/node-protocol";
import type { Output } from "../supervisor";
import type { Image } from "./images";
import { Interpreter } from "./interpreter";
import type { Sandbox } from "./sandbox";

/**
 * `command` keeps a syntax error from ending the shell, and the function gives SIGINT something to
 * return from. The marks go to copies of the outputs, which the code may have redirected.
 */
const PRELUDE = `exec 8>&1 9>&2
trap : INT
muster_mark() { printf '\\0%s %s\\n' "$1" "$2"; }
muster_run() {
  trap 'return 130' INT
  muster_mark "$1" began >&8
  muster_code=$2
  set --
  command eval "$muster_code" </dev/null 8>&- 9>&-
}
`;

/** One `sh` that keeps its directory, variables and functions. It cannot ask for input. */
export class ShellInterpreter extends Interpreter {
  private readonly mark = randomUUID();
  private readonly held = { stdout: Buffer.alloc(0), stderr: Buffer.alloc(0) };
  private endsSeen = 0;

  constructor(sandbox: Sandbox, _image: Image, log: Output) {
    super(sandbox, ["sh"], log);
    this.child.stdin?.write(PRELUDE);
  }

  answer(): void {}

  complete(): Promise<string[]> {
    return Promise.resolve([]);
  }

  protected submit(code: string): void {
    const { mark } = this;
    const quoted = `'${code.replaceAll("\0", "").replaceAll("'", "'\\''")}'`;
    const end = `muster_mark ${mark} $muster_status`;
    this.child.stdin?.write(
      `muster_run ${mark} ${quoted}; { muster_status=$?; set +ex; } 2>/dev/null; trap : INT; ${end} >&8; ${end} >&9\n`,
    );
  }

  /** Passes everything on but the marks, of which a read may hold only the start. */
  protected heard(channel: Channel, data: Buffer): void {
    const prefix = Buffer.from(`\0${this.mark} `);
    let rest = Buffer.concat([this.held[channel], data]);
    for (;;) {
      const at = markStart(rest, prefix);
      if (at > 0) this.printBytes(channel, rest.subarray(0, at));
      rest = rest.subarray(at);
      const end = rest.indexOf("\n");
      if (end < 0) break;
      this.marked(rest.toString("latin1", prefix.length, end));
      rest = rest.subarray(end + 1);
    }
    this.held[channel] = rest.subarray(0, 2 * prefix.length);
  }

  private marked(word: string): void {
    if (word === "began") return this.began();
    if (++this.endsSeen % 2 === 0) this.finish({ exitCode: Number(word) });
  }
}

/** Where `prefix` starts, or where the bytes end with the start of it; otherwise their length. */
function markStart(bytes: Buffer, prefix: Buffer): number {
  const whole = bytes.indexOf(prefix);
  if (whole >= 0) return whole;
  const last = bytes.lastIndexOf(0);
  const tail = bytes.subarray(last);
  return last >= 0 && tail.equals(prefix.subarray(0, tail.length)) ? last : bytes.length;
}
