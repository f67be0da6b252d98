import { Injectable } from "@nestjs/common";
import { randomUUID } from "node:crypto";
import { ServerKeys } from "../../config/server-keys";
import { Settings } from "../../config/server-settings";
import { Lifetime } from "../../core/lifetime";
import { httpDate, signWithRsa } from "../../wire/frames";
import { SERVER_NAME } from "./link";
import { Sockets } from "./sockets";

/** Broadcasts that the server is up (4.1), on one socket for each form of header. */
@Injectable()
export class ServerHeartbeat {
  /** New at every start, as section 4 asks. */
  readonly incarnation = randomUUID();

  constructor(
    private readonly settings: Settings,
    private readonly sockets: Sockets,
    private readonly keys: ServerKeys,
    private readonly lifetime: Lifetime,
  ) {}

  async start(): Promise<void> {
    const toSpecification = await this.sockets.openHeartbeatSocket("zeromq.heartbeat_port");
    const toPushy = await this.sockets.openHeartbeatSocket("zeromq.pushy_heartbeat_port");
    const { interval } = this.settings.heartbeat;
    let sequence = 0;
    this.lifetime.repeat("send a heartbeat", interval * 1000, () => {
      const timestamp = httpDate(Date.now());
      const beat = { type: "heartbeat", server: SERVER_NAME, timestamp, sequence: ++sequence };
      const { signingKey, installation } = this.keys;
      // The interval lets our agent see that its configuration is out of date.
      const own = { ...beat, incarnation_id: this.incarnation, interval };
      toSpecification(signWithRsa(own, signingKey, 1));
      // On a new incarnation Chef's client would reopen its sockets, and lose a result that is
      // queued in them. It has no need to, because our keys outlast a restart.
      toPushy(signWithRsa({ ...beat, incarnation_id: installation }, signingKey, 2));
    });
  }
}
