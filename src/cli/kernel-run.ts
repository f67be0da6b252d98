import { once } from "node:events";
import { createInterface } from "node:readline";
import { buffer } from "node:stream/consumers";
import { openLink } from "../client/sockets";
import { readText } from "../config/files";
import { aborted } from "../core/bell";
import type { ConsoleItem, RunFrame } from "../wire/kernel-protocol";
import { route } from "../wire/paths";
import { decodeText } from "../wire/text";
import type { CodeFlags } from "./kernel-commands";
import { Session } from "./session";
import { forStream } from "./terminal";

const NO_INPUT = "The code asks for input, and standard input has ended.";

type Frame = Omit<RunFrame, "status"> & { readonly status: string; readonly msg?: string };

/** Resolves with the exit code. Ctrl-C closes the connection, which interrupts the code. */
export async function runCode(
  session: Session,
  kernel: string,
  file: string | undefined,
  flags: CodeFlags,
): Promise<number> {
  const request = await requestOf(file, flags);
  const link = await openLink(session.api, route`/stream/kernel/${kernel}/execute`);
  const answers = new Answers();
  try {
    await link.sendJson(request);
    for await (const text of link) {
      const frame = JSON.parse(text.toString()) as Frame;
      if (frame.msg !== undefined) throw new Error(frame.msg);
      for (const item of frame.console) await print(item);
      if (frame.status === "finished") return frame.raised ? 1 : (frame.exitCode ?? 1) & 255;
      if (frame.status === "exec-timeout")
        throw new Error("The run reached the server's time limit, so the kernel was stopped.");
      if (frame.status !== "waiting-input") continue;
      const line = await Promise.race([
        answers.next(frame.options?.is_password),
        aborted(link.closed),
      ]);
      if (line !== undefined) await link.send(line);
    }
    throw new Error("The connection was lost, which interrupts the run.");
  } finally {
    link.close();
    process.stdin.destroy();
  }
}

async function requestOf(file: string | undefined, { code, exec }: CodeFlags): Promise<object> {
  if (file !== undefined && (code ?? exec) !== undefined)
    throw new Error("Give a file, --code or --exec, but only one.");
  if (exec !== undefined) return { mode: "batch", code: "", options: { exec } };
  const fromFile = async (): Promise<string> =>
    file === undefined || file === "-" ? decodeText(await buffer(process.stdin)) : readText(file);
  return { mode: "query", code: code ?? (await fromFile()).replace(/\r\n/g, "\n") };
}

async function print([kind, value]: ConsoleItem): Promise<void> {
  const stream = kind === "stdout" || kind === "html" ? process.stdout : process.stderr;
  const text = typeof value === "string" ? value : `[${value[0]} is not shown here]\n`;
  // A carriage return is let through, for progress bars.
  const safe = text.split("\r").map((part) => forStream(stream, Buffer.from(part)).toString());
  if (!stream.write(safe.join("\r"))) await once(stream, "drain");
}

/** Lines of standard input, which is left alone until the code asks. */
class Answers {
  private lines?: AsyncIterator<string, undefined>;

  async next(secret = false): Promise<string> {
    const { stdin } = process;
    if (stdin.isTTY) return typed(secret);
    if (!stdin.readableEnded)
      this.lines ??= createInterface({ input: stdin })[Symbol.asyncIterator]();
    const { value } = (await this.lines?.next()) ?? {};
    if (value === undefined) throw new Error(NO_INPUT);
    return value;
  }
}

/** In charge of a terminal, and with nowhere to echo, `readline` shows nothing of what is typed. */
async function typed(secret: boolean): Promise<string> {
  const reader = createInterface({ input: process.stdin, terminal: secret });
  reader.on("SIGINT", () => process.kill(process.pid, "SIGINT"));
  const { value: line } = (await reader[Symbol.asyncIterator]().next()) as { value?: string };
  reader.close();
  if (line === undefined) throw new Error(NO_INPUT);
  if (secret) process.stderr.write("\n");
  return line;
}
