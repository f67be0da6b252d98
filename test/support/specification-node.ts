import { privateEncrypt, publicDecrypt } from "node:crypto";
import { Dealer, Subscriber } from "zeromq";
import { rsaKey, sha1 } from "./chef";
import { cleanUp } from "./clean-up";
import { PUSHY, type Server } from "./server";
import { until } from "./until";

/** A node written from the push-job specification alone, which does only what its test says. */
export class SpecificationNode {
  readonly inbox = [];
  readonly heartbeats = [];
  /** Added to every heartbeat. */
  status: Record<string, unknown> = { state: "idle" };
  private dealer: Dealer;
  private sending = Promise.resolve();
  private timer;

  constructor(
    readonly name: string,
    readonly config,
    readonly key = rsaKey().privateKey,
  ) {
    const subscriber = new Subscriber({ linger: 0 });
    subscriber.subscribe();
    void this.read(subscriber, config.push_jobs.heartbeat.out_addr, this.heartbeats);
    this.reconnect();
    cleanUp(() => {
      this.fallSilent();
      subscriber.close();
      this.dealer.close();
    });
  }

  static async connect(server: Server, name: string, { publicKey, privateKey } = rsaKey()) {
    await server.addNode(name, publicKey);
    const { body } = await server.signed("GET", `${PUSHY}/connect/${name}`, {
      name,
      key: privateKey,
    });
    return new SpecificationNode(name, body, privateKey);
  }

  /** Resolves when the node is idle and sending heartbeats. */
  static async join(server: Server, name: string, keys = undefined) {
    const node = await SpecificationNode.connect(server, name, keys);
    await node.send({ type: "ready" });
    await node.next("abort");
    await node.send({ type: "aborted" });
    node.keepBeating();
    await server.available(name);
    node.inbox.length = 0;
    return node;
  }

  reconnect() {
    this.dealer?.close();
    this.dealer = new Dealer({ linger: 0 });
    void this.read(this.dealer, this.config.push_jobs.command_addr, this.inbox);
  }

  /** Section 7.1.1. */
  frames(fields, key = this.key) {
    const sender = { node: this.name, client: this.name, org: "default" };
    const json = JSON.stringify({ ...sender, timestamp: new Date().toISOString(), ...fields });
    const checksum = privateEncrypt(key, Buffer.from(sha1(json))).toString("base64");
    return [`Version:1.0;Checksum:${checksum}`, json];
  }

  send(fields) {
    return this.sendFrames(this.frames(fields));
  }

  sendFrames(frames) {
    const { dealer } = this;
    return (this.sending = this.sending.then(() =>
      dealer.closed ? undefined : dealer.send(frames),
    ));
  }

  keepBeating() {
    const { interval } = this.config.push_jobs.heartbeat;
    this.timer = setInterval(() => this.send(this.status), interval * 1000);
  }

  fallSilent() {
    clearInterval(this.timer);
  }

  /** Takes the first message of this type, and all before it, out of the inbox. */
  next(type: string) {
    return until(() => {
      const at = this.inbox.findIndex((message) => message.type === type);
      return at >= 0 && this.inbox.splice(0, at + 1).at(-1);
    });
  }

  async accept(job_id: string) {
    await this.next("prepare");
    this.status = { state: "waiting", job_id };
    await this.send({ type: "ack", job_id });
  }

  async begin(job_id: string) {
    await this.next("start");
    this.status = { state: "running", job_id };
    await this.send({ type: "started", job_id });
  }

  finish(job_id: string, state = "OK") {
    this.status = { state: "idle" };
    return this.send({ type: "finished", job_id, state });
  }

  /** A message whose signature is not the server's is kept with the type `forged`. */
  private async read(socket, address: string, into) {
    socket.connect(address);
    for await (const frames of socket) {
      const checksum = /^Version:1\.0;Checksum:([\w+/=]+)$/.exec(frames[0].toString())?.[1];
      const signed =
        checksum && publicDecrypt(this.config.public_key, Buffer.from(checksum, "base64"));
      const authentic = frames.length === 2 && signed?.toString() === sha1(frames[1]);
      into.push(authentic ? JSON.parse(frames[1]) : { type: "forged" });
    }
  }
}
