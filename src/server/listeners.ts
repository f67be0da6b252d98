import { constants } from "node:crypto";
import { once } from "node:events";
import http from "node:http";
import https from "node:https";
import type { AddressInfo } from "node:net";
import { hostAndPort, type Listener, type Ports, WILDCARD_ADDRESSES } from "../config/ports";
import type { Settings } from "../config/server-settings";
import { Bell } from "../core/bell";
import { asRequest, Request } from "../core/http/websockets";
import { STANDBY_HEADER } from "../wire/names";
import type { Tls } from "./tls";

/** For a whole request, which may be a large file. Its headers get Node's one minute. */
const REQUEST_TIMEOUT_MS = 3_600_000;
/** How long requests under way get to finish when the server stops being active. */
const DRAIN_MS = 5000;

/**
 * Node would refuse every proxy, so chains are checked by our own code. A resumed session would
 * show only its leaf, so none is resumed.
 */
const ASK_FOR_CERTIFICATES = {
  requestCert: true,
  rejectUnauthorized: false,
  secureOptions: constants.SSL_OP_NO_TICKET | constants.SSL_OP_NO_RENEGOTIATION,
};

export interface Endpoints {
  readonly http: string;
  readonly https: string;
}

/** The HTTP and the HTTPS listener. They serve the same routes, and stay open while the server stands by. */
export class Listeners {
  private readonly servers: http.Server[] = [];
  private readonly drained = new Bell();
  private routes?: http.RequestListener;
  private underWay = 0;
  /** Why requests are turned away, while they are. */
  excuse = "This server is starting.";

  constructor(
    private readonly settings: Settings,
    private readonly ports: Ports,
  ) {}

  async open({ key, cert }: Tls): Promise<Endpoints> {
    const { bind, advertise, http: plain, https: secure } = this.settings;
    const options = {
      requestTimeout: REQUEST_TIMEOUT_MS,
      keepAliveTimeout: 30_000,
      IncomingMessage: Request,
    };
    const answer: http.RequestListener = (request, response) => this.answer(request, response);
    const [httpsAt, httpAt] = [
      await this.listen(
        https.createServer({ ...options, ...ASK_FOR_CERTIFICATES, key, cert }, answer),
        "https.port",
        bind,
      ),
      await this.listen(http.createServer(options, answer), "http.port", plain.bind),
    ];
    // A supplied certificate is good only for the server's public name.
    const named = secure.cert && advertise ? this.ports.addressFor(bind, "https.port") : httpsAt;
    return { http: `http://${httpAt}`, https: `https://${named}` };
  }

  /** The address by which this machine reaches a listener. */
  localAddress(listener: Listener, host = this.settings.bind): string {
    return hostAndPort(
      WILDCARD_ADDRESSES.includes(host) ? "127.0.0.1" : host,
      this.ports.of(listener),
    );
  }

  serve(routes: http.RequestListener): void {
    this.routes = routes;
  }

  /** Turns new requests away at once, and resolves when those under way have had their time. */
  async withdraw(excuse: string): Promise<void> {
    this.routes = undefined;
    this.excuse = excuse;
    if (this.underWay > 0) await this.drained.next(undefined, DRAIN_MS);
  }

  close(): void {
    for (const server of this.servers) server.close().closeAllConnections();
  }

  private answer(request: http.IncomingMessage, response: http.ServerResponse): void {
    if (this.routes) {
      this.underWay++;
      response.on("close", () => --this.underWay === 0 && this.drained.ring());
      return this.routes(request, response);
    }
    const alive = request.url === "/healthz";
    const headers = {
      "content-type": "application/json",
      "retry-after": "1",
      [STANDBY_HEADER]: "true",
    };
    response.writeHead(alive ? 200 : 503, headers);
    response.end(JSON.stringify(alive ? { status: "ok" } : { error: [this.excuse] }));
  }

  private async listen(server: http.Server, listener: Listener, host: string): Promise<string> {
    server.on(
      "upgrade",
      asRequest((request, response) => this.answer(request, response)),
    );
    await this.ports.open(listener, async (port) => {
      await once(server.listen({ port, host, backlog: 4096 }), "listening");
      this.servers.push(server);
      return (server.address() as AddressInfo).port;
    });
    return this.localAddress(listener, host);
  }
}
