import { createHash, createHmac } from "node:crypto";
import { once } from "node:events";
import { WebSocket } from "ws";
import { cleanUp } from "./clean-up";
import { API, type Server } from "./server";
import { until } from "./until";

/** Backend.AI's signature, written from its description with none of Muster's code. */
export function kernelHeaders({ accessKey, secretKey }, method, url: string, more = {}) {
  const { host, pathname, search } = new URL(url);
  const headers = { date: new Date().toISOString(), "x-backendai-version": "v4.20190615", ...more };
  const hmac = (key, text) => createHmac("sha256", key).update(text).digest();
  const key = hmac(hmac(secretKey, headers.date.slice(0, 10).replaceAll("-", "")), host);
  const lines = [
    method,
    pathname + search,
    headers.date,
    `host:${host}`,
    `content-type:${headers["content-type"]?.split(";")[0] ?? "application/octet-stream"}`,
    `x-backendai-version:${headers["x-backendai-version"]}`,
    createHash("sha256").digest("hex"),
  ];
  const credential = `${accessKey}:${hmac(key, lines.join("\n")).toString("hex")}`;
  return {
    ...headers,
    authorization: `BackendAI signMethod=HMAC-SHA256, credential=${credential}`,
  };
}

/** A WebSocket that keeps all that it gets. */
export class Stream {
  readonly frames = [];
  readonly chunks: Buffer[] = [];
  readonly closed: Promise<{ code: number; reason: string }>;

  private constructor(readonly socket: WebSocket) {
    socket.on("message", (data: Buffer, binary) =>
      binary ? this.chunks.push(data) : this.frames.push(JSON.parse(data.toString())),
    );
    this.closed = new Promise((resolve) =>
      socket.on("close", (code, reason) => resolve({ code, reason: reason.toString() })),
    );
    socket.on("error", () => undefined);
    cleanUp(() => socket.terminate());
  }

  /** A refusal is thrown, with its status and body. */
  static async open(url: string, headers = {}) {
    const stream = new Stream(new WebSocket(url, { headers }));
    const refused = once(stream.socket, "unexpected-response").then(async ([, response]) => {
      const body = JSON.parse(Buffer.concat(await response.toArray()).toString());
      throw Object.assign(new Error(`${response.statusCode} ${body.error}`), {
        status: response.statusCode,
        body,
      });
    });
    await Promise.race([once(stream.socket, "open"), refused]);
    return stream;
  }

  get bytes() {
    return Buffer.concat(this.chunks);
  }

  get screen() {
    const shown = this.frames.filter(({ type }) => type === "out");
    return Buffer.concat(shown.map(({ data }) => Buffer.from(data, "base64"))).toString();
  }

  get errors() {
    return this.frames.filter(({ type }) => type === "error").map(({ data }) => data);
  }

  printed(kind = "stdout") {
    const items = this.frames.flatMap((frame) => frame.console);
    return items.flatMap(([its, text]) => (its === kind ? text : [])).join("");
  }

  send(message) {
    this.socket.send(typeof message === "string" ? message : JSON.stringify(message));
  }

  type(keys: string | Buffer) {
    this.send({ type: "stdin", chars: Buffer.from(keys).toString("base64") });
  }

  shows(pattern: RegExp) {
    return until(() => pattern.exec(this.screen)).catch(() => {
      throw new Error(`The terminal never showed ${pattern}, but:\n${this.screen.slice(-2000)}`);
    });
  }
}

let made = 0;

/** One kernel, as Backend.AI's clients use it. */
export class Kernel {
  private constructor(
    readonly server: Server,
    readonly name: string,
    readonly token: string,
  ) {}

  static async start(
    server: Server,
    image = "shell",
    { token = server.admin.token, ...fields } = {},
  ) {
    const body = { image, clientSessionToken: `kernel-${++made}`, ...fields };
    const kernel = new Kernel(server, body.clientSessionToken, token);
    cleanUp(() => server.process.running && kernel.stop());
    kernel.created = await server.ok("POST", "/kernel/create", body, { token });
    return kernel;
  }

  created;

  call(method: string, route = "", body = undefined, headers = {}) {
    const text = typeof body === "object" && !Buffer.isBuffer(body) ? JSON.stringify(body) : body;
    const length = { "content-length": String(Buffer.byteLength(text ?? "")) };
    return this.server.call(method, `/kernel/${this.name}${route}`, {
      body: text,
      token: this.token,
      headers: { ...length, ...headers },
    });
  }

  view() {
    return this.server.get(`${API}/kernels/${this.name}`, { token: this.token });
  }

  becomes(fields) {
    return until(async () => {
      const view = await this.view();
      expect(view).toMatchObject(fields);
      return view;
    });
  }

  stop() {
    return this.server.call("DELETE", `${API}/kernels/${this.name}`, { token: this.token });
  }

  stream(route: string, base = this.server.endpoints.http) {
    return Stream.open(`${base}/stream/kernel/${this.name}/${route}`, {
      authorization: `Bearer ${this.token}`,
    });
  }

  async begin(code: string, more = {}) {
    const stream = await this.stream("execute");
    stream.send({ code, mode: "query", options: {}, ...more });
    return stream;
  }

  async run(code: string, more = {}) {
    const stream = await this.begin(code, more);
    await stream.closed;
    return {
      ...stream.frames.at(-1),
      stdout: stream.printed(),
      stderr: stream.printed("stderr"),
      frames: stream.frames,
    };
  }

  upload(files: Record<string, string | Buffer>) {
    const parts = Object.entries(files).flatMap(([name, content]) => [
      `--b0\r\nContent-Type: application/octet-stream\r\nContent-Disposition: form-data; name="src"; filename="${name}"\r\n\r\n`,
      content,
      "\r\n",
    ]);
    const body = Buffer.concat([...parts, "--b0--\r\n"].map((part) => Buffer.from(part)));
    return this.call("POST", "/upload", body, {
      "content-type": "multipart/form-data; boundary=b0",
    });
  }
}

/** The flags of an agent that hosts these images. */
export const hosting = (images, slots = 8) => [
  "--allow-kernels",
  ...["--set", `tasks.slots=${slots}`, "--set", `kernels.images=${JSON.stringify(images)}`],
];

/** A service that `test/support/service.js` provides. */
export const service = (mode: string) => ({
  port: 7000,
  command: `exec ${process.execPath} ${__dirname}/service.js ${mode} {port}`,
});
