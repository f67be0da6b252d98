import { type OnGatewayConnection, WebSocketGateway, WebSocketServer } from "@nestjs/websockets";
import type { WebSocketServer as Server } from "ws";
import { Settings } from "../../config/server-settings";
import { Lifetime } from "../../core/lifetime";
import { CLOSE, Link } from "../../core/link";
import { END_OF_INPUT } from "../../wire/kernel-protocol";
import { Attachment } from "../attachment";

/** One connection is one TCP connection. Its frames are data, so they are not counted. */
@WebSocketGateway({ path: "tunnel" })
export class TunnelGateway implements OnGatewayConnection<Link> {
  @WebSocketServer() readonly server!: Server;

  constructor(
    private readonly settings: Settings,
    private readonly lifetime: Lifetime,
  ) {}

  handleConnection(client: Link, attachment: Attachment): void {
    const { ping_interval: ping, tunnel_timeout: timeout } = this.settings.kernels;
    const { node } = attachment;
    client.keepAlive(ping * 1000).onPing = () => attachment.touch();
    // By bytes and not by pings, which a client goes on sending long after its own peer has gone.
    const abandoned = setTimeout(() => {
      client.close(CLOSE.gone, "nothing has crossed the tunnel for too long");
      attachment.end();
    }, timeout * 1000);
    const pass = async (from: Link, to: Link): Promise<void> => {
      for await (const message of from) {
        if (typeof message === "string" && (from === node || message !== END_OF_INPUT)) continue;
        attachment.touch();
        abandoned.refresh();
        await to.send(message);
      }
    };
    void this.lifetime.run("serve a tunnel", () =>
      attachment
        .join(
          client,
          () => pass(client, node),
          () => pass(node, client),
        )
        .finally(() => clearTimeout(abandoned)),
    );
  }
}
