import { once } from "node:events";
import { createInterface } from "node:readline";
import { buffer } from "node:stream/consumers";
import { route } from "../client/api-client";
import { openLink } from "../client/sockets";
import { readText } from "../config/files";
import type { ConsoleItem, RunFrame } from "../wire/kernel-protocol";
import { decodeText } from "../wire/text";
import type { CodeFlags } from "./kernel-commands";
import { Session } from "./session";
import { forStream } from "./terminal";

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
      if (frame.status === "waiting-input")
        await link.send(await answers.next(frame.options?.is_password));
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
  if (!stream.write(forStream(stream, Buffer.from(text)))) await once(stream, "drain");
}

/** Lines of standard input, which is left alone until the code asks. */
class Answers {
  private lines?: AsyncIterator<string, undefined>;

  async next(secret = false): Promise<string> {
    const { stdin } = process;
    if (secret && stdin.isTTY) return unseen();
    if (!stdin.readableEnded)
      this.lines ??= createInterface({ input: stdin })[Symbol.asyncIterator]();
    const { value } = (await this.lines?.next()) ?? {};
    if (value === undefined)
      throw new Error("The code asks for input, and standard input has ended.");
    return value;
  }
}

/** With a terminal to read and nowhere to echo, `readline` shows nothing of what is typed. */
async function unseen(): Promise<string> {
  const reader = createInterface({ input: process.stdin, terminal: true });
  reader.on("SIGINT", () => process.kill(process.pid, "SIGINT"));
  const [line] = (await once(reader, "line")) as [string];
  reader.close();
  process.stderr.write("\n");
  return line;
}
