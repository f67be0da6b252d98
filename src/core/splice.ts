import type { Socket } from "node:net";
import { END_OF_INPUT } from "../wire/kernel-protocol";
import { aborted, Bell } from "./bell";
import { CLOSE, Link } from "./link";

/** After the link has ended, how long a silent TCP peer may keep its side open. */
const LINGER_MS = 60_000;
/** A peer that goes on sending to a tunnel that has ended learns of that after this much. */
const MAX_DISCARDED_BYTES = 16 * 1024 * 1024;

/**
 * Joins a TCP connection, made with `allowHalfOpen`, to a link. Resolves when both have ended.
 *
 * @param side The protocol has no half-close, so a service that ends its output ends the tunnel.
 *   A client that does so sends `END_OF_INPUT` instead, and still gets the answer.
 */
export async function splice(
  socket: Socket,
  link: Link,
  side: "client" | "service",
): Promise<void> {
  const gone = new AbortController();
  const writable = new Bell();
  socket.setNoDelay();
  socket.on("error", () => undefined).on("drain", () => writable.ring());
  const closed = (failed: boolean): void => {
    gone.abort();
    link.close(failed ? CLOSE.failed : CLOSE.gone, failed ? "the connection was reset" : "");
  };
  const ended = (): void =>
    side === "client" ? void link.send(END_OF_INPUT) : link.close(CLOSE.gone);
  // Either may have happened while the link was being opened.
  if (socket.readableEnded) ended();
  if (socket.closed) closed(socket.errored !== null);
  socket.on("end", ended).on("close", closed);
  // Nobody is waiting for the rest to be delivered.
  link.closed.addEventListener(
    "abort",
    () => link.closing?.code === CLOSE.broken && !socket.destroyed && socket.resetAndDestroy(),
  );
  socket.on("data", (bytes: Buffer) => {
    socket.pause();
    void link.send(bytes).then(() => socket.resume());
  });

  for await (const message of link) {
    if (message === END_OF_INPUT) socket.end();
    if (typeof message === "string" || !socket.writable) continue;
    if (!socket.write(message)) await writable.next(gone.signal);
  }
  // A tunnel that broke must not look like one that ended.
  if (side === "client" && !link.endedWell && !socket.destroyed) socket.resetAndDestroy();
  // Closing outright, with input unread, would make TCP throw away what the peer has yet to read.
  else socket.end(() => socket.setTimeout(LINGER_MS, () => socket.destroy()));
  const discarded = socket.bytesRead;
  socket.on("data", () => socket.bytesRead - discarded > MAX_DISCARDED_BYTES && socket.destroy());
  await aborted(gone.signal);
}
