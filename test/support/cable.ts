import { loopback, Relay } from "./relay";
import type { Server } from "./server";

/** The address of a cable. The server's certificate must name it, through `https.names`. */
export const CABLE = loopback(2);

/** Relays all of a server's ports at a second loopback address, and can be pulled out. */
export async function cableTo(server: Server) {
  const ports = Object.values<number>(server.read("ports.json"));
  const relays = await Promise.all(
    ports.map((port) => Relay.to(loopback(), port, { host: CABLE, port })),
  );
  for (const relay of relays) relay.recording = true;
  return {
    url: server.endpoints.https.replace(loopback(), CABLE),
    pull: () => relays.forEach((relay) => relay.goAway()),
    plug: () => relays.forEach((relay) => relay.comeBack()),
    traffic: () => Buffer.concat(relays.flatMap((relay) => relay.traffic)).toString("latin1"),
  };
}
