import { isTransient, RESTART_PATIENCE_MS } from "../client/api-client";
import { openLink } from "../client/sockets";
import { backOff } from "../core/back-off";
import { Bell, pause } from "../core/bell";
import { CLOSE, Link, objectIn } from "../core/link";
import { route } from "../wire/paths";
import { Session } from "./session";
import { startKernel } from "./start-kernel";
import { printable } from "./terminal";

const DETACH = 0x1d;
const END_OF_FILE = Buffer.from("\x04");
const PING_MS = 60_000;

const QUIET_MS = 1000;

interface AttachOptions {
  readonly service?: string;
  /** Nobody shares the shell, so the end of piped input may end it. */
  readonly own?: boolean;
}

export async function openShell(session: Session, node: string, image: string): Promise<number> {
  const { id, name } = await startKernel(session, image, { on: node });
  const stop = () => session.call("DELETE", route`/kernels/${id}`);
  const leave = (): void => void stop().finally(() => process.exit(1));
  for (const signal of ["SIGHUP", "SIGTERM", "SIGINT"]) process.once(signal, leave);
  process.stdout.removeAllListeners("error").on("error", leave);
  const code = await attach(session, id, { own: true }).catch(async (error: unknown) => {
    await stop().catch(() => undefined);
    throw error;
  });
  if (code === undefined)
    console.error(`The shell goes on. \`muster kernel attach ${name}\` returns to it.`);
  else await stop();
  return code ?? 0;
}

/** Resolves with the program's exit code, or with nothing if the user detached. */
export async function attach(
  session: Session,
  kernel: string,
  options: AttachOptions,
): Promise<number | undefined> {
  const viewer = new Viewer(session, kernel, options);
  const { stdin } = process;
  try {
    return await viewer.run();
  } finally {
    if (stdin.isTTY) stdin.setRawMode(false);
    stdin.destroy();
  }
}

/** This terminal, joined to a kernel's through one connection after another. */
class Viewer {
  private readonly connected = new Bell();
  private link?: Link;
  private from = -1;
  private detached = false;

  constructor(
    private readonly session: Session,
    private readonly kernel: string,
    private readonly options: AttachOptions,
  ) {}

  async run(): Promise<number | undefined> {
    let link = await this.connect();
    if (process.stdin.isTTY) process.stdin.setRawMode(true);
    process.stdout.on("resize", () => this.resize());
    setInterval(() => void this.link?.sendJson({ type: "ping" }), PING_MS).unref();
    this.type().catch(() => undefined);
    for (;;) {
      await this.show(link);
      if (this.detached) return undefined;
      const { reason = "" } = link.closing ?? {};
      const exit = /^exit (\d+)$/.exec(reason);
      if (exit) return Number(exit[1]);
      if (link.endedWell) throw new Error(`The terminal has closed: ${reason}.`);
      process.stderr.write("\r\n[muster: the connection was lost; coming back]\r\n");
      const next = await this.reconnect();
      if (!next) return undefined;
      link = next;
    }
  }

  private async connect(): Promise<Link> {
    const query = { app: this.options.service, from: this.from };
    this.link = await openLink(this.session.api, route`/stream/kernel/${this.kernel}/pty`, {
      query,
    });
    if (this.detached) this.detach();
    this.resize();
    this.connected.ring();
    return this.link;
  }

  private async reconnect(): Promise<Link | undefined> {
    const deadline = Date.now() + RESTART_PATIENCE_MS;
    for (let failures = 0; !this.detached; failures++) {
      await pause(backOff(failures, 100, 2000));
      try {
        return await this.connect();
      } catch (error) {
        if (!isTransient(error) || Date.now() > deadline) throw error;
      }
    }
    return undefined;
  }

  private async show(link: Link): Promise<void> {
    for await (const text of link) {
      const { type, data, end } = objectIn(text) ?? {};
      if (type === "error") process.stderr.write(`\r\n[muster: ${printable(String(data))}]\r\n`);
      if (type !== "out") continue;
      this.from = Number(end);
      if (!process.stdout.write(Buffer.from(String(data), "base64")))
        await new Promise((resolve) => process.stdout.once("drain", resolve));
    }
  }

  private async type(): Promise<void> {
    const { stdin } = process;
    for await (const keys of stdin as AsyncIterable<Buffer>) {
      if (stdin.isTTY && keys.includes(DETACH)) return this.detach();
      // At a keyboard, what is typed blind is dropped, and the detach key must still be seen.
      while (!stdin.isTTY && this.link?.closing) await this.connected.next();
      const sent = this.send(keys);
      if (!stdin.isTTY) await sent;
    }
    if (!this.options.own) return this.detachWhenQuiet();
    // A shell that is changing the terminal's mode can miss one.
    for (;;) {
      await this.send(END_OF_FILE);
      await new Promise((resolve) => setTimeout(resolve, 500).unref());
    }
  }

  private async detachWhenQuiet(): Promise<void> {
    for (let seen; seen !== this.from;) {
      seen = this.from;
      await pause(QUIET_MS);
    }
    this.detach();
  }

  /** Without a closing handshake, which a server that does not answer would hold up. */
  private detach(): void {
    this.detached = true;
    this.link?.hangUp({ code: CLOSE.done, reason: "" });
  }

  private async send(keys: Buffer): Promise<void> {
    await this.link?.sendJson({ type: "stdin", chars: keys.toString("base64") });
  }

  private resize(): void {
    const { rows, columns: cols } = process.stdout;
    if (rows && cols) void this.link?.sendJson({ type: "resize", rows, cols });
  }
}
