import net from "node:net";

/** A program: it connects to a port on the loopback that it sees, and gives its parent the socket. */

const socket = new net.Socket({ allowHalfOpen: true });
// It must not read, or it would take the service's first bytes with it.
socket.pause();
socket.on("error", () => process.exit(0));
socket.connect(Number(process.argv[2]), "127.0.0.1", () => {
  process.send?.("socket", socket, () => process.disconnect());
});
