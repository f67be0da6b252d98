import { WebSocket } from "ws";
import { Link, SOCKET_OPTIONS } from "../core/link";
import { ApiClient, type RequestOptions } from "./api-client";

const PING_MS = 20_000;

/** Opens a WebSocket to the active server, and fails as a request would. */
export function openLink(
  api: ApiClient,
  path: string,
  options: RequestOptions = {},
): Promise<Link> {
  return api.handshake<Link>(
    path,
    options,
    (url, settings) =>
      new Promise((resolve, reject) => {
        const socket = new WebSocket(url, {
          ...SOCKET_OPTIONS,
          ...settings,
          // Masks guard proxies against scripts in browsers. Under TLS they only cost time.
          ...(url.protocol === "https:" && { generateMask: (mask: Buffer) => void mask.fill(0) }),
        });
        socket.once("open", () => resolve(new Link(socket).keepAlive(PING_MS)));
        socket.once("unexpected-response", (_, response) => resolve(response));
        socket.on("error", reject);
      }),
  );
}
