import { once } from "node:events";
import net from "node:net";
import { cleanUp } from "./clean-up";
import { loopback, type Server } from "./server";

/** The address of a cable. The server's certificate must name it, through `https.names`. */
export const CABLE = loopback(2);

/** Relays all of a server's ports at a second loopback address, and can be pulled out. */
export class Cable {
  private readonly sockets = new Set<net.Socket>();
  private plugged = true;
  /** Every byte that the nodes have sent or been sent. */
  readonly traffic: Buffer[] = [];
  url: string;

  static async to(server: Server) {
    const cable = new Cable();
    for (const port of Object.values<number>(server.read("ports.json"))) {
      const relay = net.createServer((near) => cable.relay(near, port)).listen(port, CABLE);
      await once(relay, "listening");
      cleanUp(() => relay.close());
    }
    cleanUp(() => cable.pull());
    cable.url = server.endpoints.https.replace(loopback(), CABLE);
    return cable;
  }

  pull() {
    this.plugged = false;
    for (const socket of this.sockets) socket.destroy();
  }

  plug() {
    this.plugged = true;
  }

  private relay(near: net.Socket, port: number) {
    if (!this.plugged) return void near.destroy();
    const far = net.connect(port, loopback());
    for (const [from, to] of [
      [near, far],
      [far, near],
    ]) {
      this.sockets.add(from);
      from.on("data", (data) => this.traffic.push(data)).pipe(to);
      from.on("error", () => undefined).on("close", () => to.destroy());
    }
  }
}
