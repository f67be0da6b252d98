import { createHash, type KeyObject } from "node:crypto";
import type http from "node:http";
import { pipeline } from "node:stream";
import { buffer } from "node:stream/consumers";
import { codeOf, messageOf } from "../core/refusal";
import { type SignableRequest, signChefRequest } from "../wire/chef-signature";
import { STANDBY_HEADER } from "../wire/names";
import { isRecord } from "../wire/text";

export type Credentials = { readonly token: string } | { readonly name: string; key: KeyObject };

export interface ApiOptions {
  /** One server's URL, or those of all servers that share the stores, joined by commas. */
  readonly url: string;
  /** Every request may safely be sent twice, and is given up after this long a silence. */
  readonly impatience?: { readonly silenceMs: number };
  readonly credentials?: Credentials;
  /** The authorities to trust, in PEM; the system's by default. `false` checks nothing. */
  readonly ca?: string | false;
  readonly signal?: AbortSignal;
}

export interface RequestOptions {
  readonly query?: Readonly<Record<string, string | number | boolean | undefined>>;
  readonly body?: unknown;
  /** In place of `body`. `content` may be called more than once. */
  readonly upload?: { size: number; sha256: string; content(): AsyncIterable<Buffer> };
  readonly headers?: Readonly<Record<string, string>>;
  readonly signal?: AbortSignal;
}

/** The server answered, and said no. */
export class ApiError extends Error {
  constructor(
    readonly status: number,
    message: string,
  ) {
    super(message);
  }
}

/** The server did not answer, or could not be verified. */
export class Unreachable extends Error {}

class NotActive extends Unreachable {}

function hadNoEffect(error: Error): boolean {
  const neverConnected = ["ECONNREFUSED", "ENOTFOUND", "EHOSTUNREACH", "ENETUNREACH", "EAI_AGAIN"];
  return error instanceof NotActive || neverConnected.includes(codeOf(error.cause) ?? "");
}

/** Long enough for a server to be restarted or replaced. */
export const RESTART_PATIENCE_MS = 10 * 60_000;

export function isTransient(error: unknown): boolean {
  if (error instanceof ApiError) return error.status >= 500 || error.status === 429;
  return error instanceof Unreachable;
}

/** Longer than the pause between a feed's keep-alives. */
const SILENCE_MS = 45_000;

export function parseServerUrl(given: string | readonly string[]): string {
  const origins = [given]
    .flat()
    .join()
    .trim()
    .split(/[\s,]+/)
    .map((text) => {
      const url = URL.canParse(text) ? new URL(text) : undefined;
      if (url?.protocol === "http:" || url?.protocol === "https:") return url.origin;
      throw new Error("must be a URL that starts with https:// or http://, or a list of them");
    });
  return origins.join();
}

/** For each list of servers, the one that last answered as the active one. */
const lastActive = new Map<string, string>();

/** Muster's HTTP API, for the CLI and the agent. */
export class ApiClient {
  constructor(private readonly options: ApiOptions) {}

  /** The caller names the answer's type, which is the server's own. */
  async json<Answer>(method: string, path: string, options?: RequestOptions): Promise<Answer> {
    const text = (await this.bytes(method, path, options)).toString();
    try {
      return JSON.parse(text || "null") as Answer;
    } catch {
      throw new Unreachable(`${this.options.url} did not answer with JSON. Is it Muster?`);
    }
  }

  async bytes(method: string, path: string, options?: RequestOptions): Promise<Buffer> {
    const response = await this.open(method, path, options);
    return buffer(response).catch((error: unknown) => Promise.reject(this.unreachable(error)));
  }

  /** For a request whose answer is only its status. */
  async send(method: string, path: string, options?: RequestOptions): Promise<void> {
    (await this.open(method, path, options)).destroy();
  }

  /** Resolves with a successful response, whose body is still to be read. */
  open(method: string, path: string, options: RequestOptions = {}): Promise<http.IncomingMessage> {
    return this.atActive(method, (base) => this.openAt(base, method, path, options));
  }

  /** Has `connect` make a WebSocket's handshake. It resolves with the response if that is a refusal. */
  handshake<Opened>(
    path: string,
    { query, headers }: RequestOptions,
    connect: (url: URL, settings: object) => Promise<Opened | http.IncomingMessage>,
  ): Promise<Opened> {
    return this.atActive("GET", async (base) => {
      const url = urlOf(base, path, query);
      const signed = this.authorisation({
        method: "GET",
        url: url.pathname,
        body: Buffer.alloc(0),
      });
      const settings = {
        ...this.trust,
        headers: { ...signed, ...headers },
        handshakeTimeout: SILENCE_MS,
      };
      const opened = await connect(url, settings).catch((error: unknown) =>
        Promise.reject(this.unreachable(error, base)),
      );
      const { IncomingMessage } = await import("node:http");
      if (opened instanceof IncomingMessage) throw await refusalOf(opened, base);
      return opened;
    });
  }

  private get trust(): object {
    const { ca } = this.options;
    return ca === false ? { rejectUnauthorized: false } : { ca };
  }

  private async atActive<T>(method: string, ask: (base: string) => Promise<T>): Promise<T> {
    const { url, impatience } = this.options;
    const failures: Error[] = [];
    for (const base of new Set([lastActive.get(url) ?? [], url.split(",")].flat())) {
      try {
        const response = await ask(base);
        lastActive.set(url, base);
        return response;
      } catch (error) {
        const repeatable = error instanceof Unreachable && (method === "GET" || impatience);
        if (!(error instanceof Error && (repeatable || hadNoEffect(error)))) throw error;
        failures.push(error);
        lastActive.delete(url);
      }
    }
    throw new Unreachable(failures.map(({ message }) => message).join(" "));
  }

  private async openAt(
    base: string,
    method: string,
    path: string,
    { query, body, upload, headers, signal = this.options.signal }: RequestOptions,
  ): Promise<http.IncomingMessage> {
    const { impatience } = this.options;
    const url = urlOf(base, path, query);
    const bytes = Buffer.from(body === undefined ? "" : JSON.stringify(body));
    const transport =
      url.protocol === "https:" ? await import("node:https") : await import("node:http");
    const response = await new Promise<http.IncomingMessage>((resolve, reject) => {
      const request = transport.request(url, {
        method,
        headers: {
          ...(body === undefined
            ? {}
            : {
                "content-type": "application/json",
                "content-md5": createHash("md5").update(bytes).digest("base64"),
              }),
          "content-length": upload?.size ?? bytes.length,
          ...this.authorisation({
            method,
            url: url.pathname,
            body: bytes,
            contentHash: upload?.sha256,
          }),
          ...headers,
        },
        ...this.trust,
        agent: false,
        timeout: impatience?.silenceMs ?? SILENCE_MS,
        signal,
      });
      request.on("timeout", () => request.destroy(new Error("it stopped answering")));
      request.on("error", (error) => reject(this.unreachable(error, base)));
      request.on("response", resolve);
      // A failure also reaches the request.
      if (upload) pipeline(upload.content(), request, () => undefined);
      else request.end(bytes);
    });
    const status = response.statusCode ?? 0;
    if (status >= 200 && status < 300) return response;
    throw await refusalOf(response, base);
  }

  private authorisation(request: SignableRequest): Record<string, string> {
    const { credentials } = this.options;
    if (!credentials) return {};
    if ("token" in credentials) return { authorization: `Bearer ${credentials.token}` };
    const signer = { userId: credentials.name, key: credentials.key, version: "1.3" } as const;
    return signChefRequest(request, signer, Date.now());
  }

  private unreachable(error: unknown, base = this.options.url): Unreachable {
    return new Unreachable(`Cannot reach ${base}: ${causeOf(error)}.`, { cause: error });
  }
}

const CAUSES: Readonly<Record<string, string>> = {
  ECONNREFUSED: "nothing is listening there",
  ENOTFOUND: "the host name is not known",
  EPROTO: "that port does not speak HTTPS",
  CERT_NOT_YET_VALID: "its certificate is not valid yet, which usually means clock skew",
  CERT_HAS_EXPIRED: "its certificate has expired, or there is clock skew",
};

/** Why a connection failed, in an operator's words. */
export function causeOf(error: unknown): string {
  const code = codeOf(error) ?? "";
  return CAUSES[code] ?? (messageOf(error) || code);
}

function urlOf(base: string, path: string, query: RequestOptions["query"] = {}): URL {
  const url = new URL(path, base);
  for (const [name, value] of Object.entries(query)) {
    if (value !== undefined) url.searchParams.set(name, String(value));
  }
  return url;
}

async function refusalOf(response: http.IncomingMessage, base: string): Promise<Error> {
  const reason = await reasonIn(response);
  return response.headers[STANDBY_HEADER]
    ? new NotActive(`${base}: ${reason}`)
    : new ApiError(response.statusCode ?? 0, reason);
}

/** A task's storage URL is reached this way too, and its server may be anyone's. */
const MAX_REASON_LENGTH = 65_536;

async function reasonIn(response: http.IncomingMessage): Promise<string> {
  try {
    let text = "";
    for await (const part of response.setEncoding("utf8") as AsyncIterable<string>)
      if ((text += part).length > MAX_REASON_LENGTH) break;
    const answer: unknown = JSON.parse(text);
    if (isRecord(answer) && answer.error) return [answer.error].flat().map(String).join(" ");
  } catch {
    // Not from Muster; perhaps from a proxy. The status is all that can be told.
  }
  return `The server answered ${response.statusCode} ${response.statusMessage}.`;
}
