import { Injectable, Logger } from "@nestjs/common";
import { constants } from "node:crypto";
import { once } from "node:events";
import net, { type AddressInfo, type Socket } from "node:net";
import tls from "node:tls";
import { readCertificates } from "../../config/files";
import { type Listener, Ports } from "../../config/ports";
import { Settings } from "../../config/server-settings";
import { RateLimit } from "../../core/rate-limit";
import { Certificate } from "../../wire/certificate";
import { canonicalName } from "../../wire/sasp";
import { addressList } from "../address-list";
import { AgentCheck } from "./agent-check";
import { SaspGateway } from "./sasp-gateway";
import type { SaspDialect } from "./sasp-session";

/** A SASP message starts with 0x20, so one port can serve both. */
const TLS_HANDSHAKE = 0x16;
const CONNECTIONS_PER_ADDRESS = 1024;

export interface Identity {
  readonly key: string;
  readonly cert: string;
}

/** The two SASP ports and the agent check's. It decides who may connect, and who they may claim to be. */
@Injectable()
export class BalancingListeners {
  private readonly logger = new Logger("balancing");
  private readonly complaints = new RateLimit(1, 10);
  private readonly servers: net.Server[] = [];
  private readonly sockets = new Map<string, Set<Socket>>();
  private readonly allows: (address: string) => boolean;
  /** The certificate subject that each LB UID is bound to. */
  private readonly subjects: ReadonlyMap<string, string>;

  constructor(
    private readonly settings: Settings,
    private readonly ports: Ports,
    private readonly sasp: SaspGateway,
    private readonly agentCheck: AgentCheck,
  ) {
    const { allow, balancers, client_ca } = settings.balancing;
    this.allows = addressList(allow);
    this.subjects = new Map(
      Object.entries(balancers).map(([uid, subject]) => [canonicalName(uid), subject]),
    );
    if (this.subjects.size > 0 && client_ca === undefined)
      throw new Error(
        "Invalid configuration: balancing.client_ca: is required with balancing.balancers",
      );
  }

  async open(identity: Identity): Promise<void> {
    this.sasp.start();
    await this.listen("balancing.sasp_port", this.saspIn("rfc4678", identity));
    await this.listen("balancing.draft_port", this.saspIn("draft00", identity));
    await this.listen("balancing.agent_port", (socket, address) =>
      this.allows(address)
        ? this.agentCheck.serve(socket)
        : this.refuse(socket, "it is not in balancing.allow"),
    );
  }

  close(): void {
    for (const server of this.servers) server.close();
    for (const sockets of this.sockets.values()) for (const socket of sockets) socket.destroy();
  }

  private saspIn(
    dialect: SaspDialect,
    identity: Identity,
  ): (socket: Socket, address: string) => void {
    const secure = this.tlsServer(dialect, identity);
    const plain = (socket: Socket, address: string): void =>
      this.allows(address)
        ? void this.sasp.serve(socket, dialect, {
            address,
            mayBe: (uid) => !this.subjects.has(uid),
          })
        : this.refuse(socket, "it is not in balancing.allow");
    if (!secure) return plain;
    return (socket, address) => {
      // A stranger must prove itself soon. A balancer that is allowed may be silent for ever.
      const patience = this.allows(address)
        ? undefined
        : setTimeout(() => socket.destroy(), this.patienceMs).unref();
      socket.once("readable", () => {
        clearTimeout(patience);
        const first = socket.read() as Buffer | null;
        if (!first) return void socket.destroy();
        socket.unshift(first);
        if (first[0] === TLS_HANDSHAKE) secure.emit("connection", socket);
        else plain(socket, address);
      });
    };
  }

  private tlsServer(dialect: SaspDialect, { key, cert }: Identity): tls.Server | undefined {
    const { client_ca: file } = this.settings.balancing;
    if (file === undefined) return undefined;
    const options = {
      key,
      cert,
      ca: readCertificates(file).map(String),
      requestCert: true,
      rejectUnauthorized: true,
      handshakeTimeout: this.patienceMs,
      // A resumed session can seem authorised without any certificate.
      secureOptions: constants.SSL_OP_NO_TICKET | constants.SSL_OP_NO_RENEGOTIATION,
    };
    const server = tls.createServer(options, (socket) => {
      const subject = subjectOf(socket);
      if (subject === undefined) return this.refuse(socket, "its certificate cannot be read");
      const peer = {
        address: socket.remoteAddress ?? "",
        mayBe: (uid: string) => this.subjects.get(uid) === subject,
      };
      void this.sasp.serve(
        socket.on("error", () => undefined),
        dialect,
        peer,
      );
    });
    return server.on("tlsClientError", (error, socket) =>
      this.refuse(socket, String(socket.authorizationError || error.message)),
    );
  }

  private get patienceMs(): number {
    return this.settings.balancing.message_timeout * 1000;
  }

  private async listen(
    listener: Listener,
    accept: (socket: Socket, address: string) => void,
  ): Promise<void> {
    // A sender that has closed its side is still owed its replies.
    const options = {
      allowHalfOpen: true,
      noDelay: true,
      keepAlive: true,
      keepAliveInitialDelay: 60_000,
    };
    const server = net.createServer(options, (socket) => {
      const address = socket.on("error", () => undefined).remoteAddress;
      if (address === undefined) return void socket.destroy();
      const siblings = this.sockets.get(address) ?? new Set<Socket>();
      if (siblings.size >= CONNECTIONS_PER_ADDRESS)
        return this.refuse(socket, "it has too many connections");
      this.sockets.set(address, siblings.add(socket));
      socket.once(
        "close",
        () => siblings.delete(socket) && siblings.size === 0 && this.sockets.delete(address),
      );
      accept(socket, address);
    });
    await this.ports.open(listener, async (port) => {
      await once(server.listen({ port, host: this.settings.bind, backlog: 4096 }), "listening");
      this.servers.push(server.on("error", (error) => this.logger.error(error.message)));
      return (server.address() as AddressInfo).port;
    });
  }

  private refuse(socket: Socket, why: string): void {
    if (this.complaints.allows("", performance.now()))
      this.logger.warn(`Refused ${socket.remoteAddress ?? "a client"}: ${why.trim()}`);
    socket.destroy();
  }
}

function subjectOf(socket: tls.TLSSocket): string | undefined {
  try {
    return new Certificate(socket.getPeerCertificate().raw).name;
  } catch {
    return undefined;
  }
}
