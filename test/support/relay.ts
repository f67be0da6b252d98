import { once } from "node:events";
import net from "node:net";
import { cleanUp } from "./clean-up";

/** An address for each worker, so that no other can take a port while a server restarts. */
export const loopback = (host = 1) => `127.0.${process.env.JEST_WORKER_ID ?? 0}.${host}`;

/** Passes TCP connections on to a server that the test started, until it is told to misbehave. */
export class Relay {
  private readonly sockets = new Set<net.Socket>();
  /** `away` hangs up on everyone. `silent` accepts and then says nothing. */
  private mode: "open" | "away" | "silent" = "open";
  readonly traffic: Buffer[] = [];
  recording = false;
  host: string;
  port: number;

  static async to(host: string, port: number, at = { host: "127.0.0.1", port: 0 }) {
    const relay = new Relay();
    const server = net.createServer((near) => relay.pass(near, host, port)).listen(at);
    await once(server, "listening");
    cleanUp(() => {
      relay.goAway();
      server.close();
    });
    return Object.assign(relay, { host: at.host, port: server.address()["port"] });
  }

  get address() {
    return `${this.host}:${this.port}`;
  }

  cut() {
    for (const socket of this.sockets) socket.destroy();
  }

  goAway() {
    this.mode = "away";
    this.cut();
  }

  fallSilent() {
    this.mode = "silent";
  }

  /** Connections that lost bytes to the silence are cut, as TCP would have given them up. */
  comeBack() {
    if (this.mode === "silent") this.cut();
    this.mode = "open";
  }

  private pass(near: net.Socket, host: string, port: number) {
    if (this.mode === "away") return void near.destroy();
    const far = net.connect(port, host);
    for (const [from, to] of [
      [near, far],
      [far, near],
    ]) {
      this.sockets.add(from.setNoDelay());
      from.on("data", (data) => {
        if (this.recording) this.traffic.push(data);
        if (this.mode === "open") to.write(data);
      });
      from.on("error", () => undefined);
      from.on("close", () => {
        this.sockets.delete(from);
        to.end();
      });
    }
  }
}
