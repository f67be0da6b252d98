import { GossipService } from "@eventstore/db-client/generated/gossip_grpc_pb";
import { ClusterInfo, EndPoint, MemberInfo } from "@eventstore/db-client/generated/gossip_pb";
import { ServerFeaturesService } from "@eventstore/db-client/generated/serverfeatures_grpc_pb";
import { Empty, StreamIdentifier, UUID } from "@eventstore/db-client/generated/shared_pb";
import { StreamsService } from "@eventstore/db-client/generated/streams_grpc_pb";
import { AppendResp, ReadResp } from "@eventstore/db-client/generated/streams_pb";
import { Metadata, Server, ServerCredentials, status } from "@grpc/grpc-js";
import { randomUUID } from "node:crypto";
import { cleanUp } from "../support/clean-up";
import { Relay } from "../support/relay";

const MAX_APPEND_BYTES = 1024 * 1024;
const CHECKPOINT_EVERY = 32;

const nameOf = (identifier) => Buffer.from(identifier.getStreamName_asU8()).toString();
const identifierOf = (name) => new StreamIdentifier().setStreamName(Buffer.from(name));

function failure(code, details, trailers = {}) {
  const metadata = new Metadata();
  for (const [name, value] of Object.entries(trailers)) metadata.set(name, String(value));
  return { code, details, metadata };
}

/**
 * A stand-in for an EventStoreDB cluster, on the client's own gRPC definitions. It is awkward on
 * purpose: system events come first and in between, and positions have gaps and cross powers of ten.
 */
export class EventStoreDbStandIn {
  readonly all = [];
  /** One relay in front of each member, through which it can be silenced or cut off. */
  readonly members: Relay[] = [];
  readonly subscriptions = new Set<{ call; next: number; prefix: string; from: string }>();
  /** The name of every call received. */
  readonly calls: string[] = [];
  leader = 0;
  /** What goes wrong with the next appends: `"lose answer"`, `"hang"`, or a gRPC status code. */
  appendFaults = [];
  /** Reads stop for good after this many events. */
  stallReadsAfter = Infinity;
  private readonly streams = new Map<string, unknown[]>();
  private offset = 9000;

  static async start(size = 1) {
    const standIn = new EventStoreDbStandIn();
    standIn.writeForeign("$$$scavenges", 3);
    for (let member = 0; member < size; member++) await standIn.addMember(member);
    return standIn;
  }

  get url() {
    return `esdb://${this.members.map(({ address }) => address).join()}?tls=false`;
  }

  writeForeign(stream: string, count: number) {
    const event = () => ({
      id: randomUUID(),
      type: "$other",
      data: Buffer.from("{}"),
      metadata: Buffer.alloc(0),
    });
    this.write(stream, Array.from({ length: count }, event));
  }

  /** Ends every subscription without an error, as a server that shuts down does. */
  endSubscriptions() {
    for (const { call } of this.subscriptions) call.end();
    this.subscriptions.clear();
  }

  private async addMember(member: number) {
    const server = new Server({ "grpc.max_receive_message_length": -1 });
    server.addService(StreamsService, {
      append: (call, done) => this.append(member, call, done),
      read: (call) => this.read(member, call),
      batchAppend: (call) => (
        this.calls.push("batchAppend"),
        call.emit("error", failure(status.INTERNAL, "no"))
      ),
    });
    server.addService(ServerFeaturesService, {
      // A failure that the library would remember for good.
      getSupportedMethods: (_, done) => (
        this.calls.push("features"),
        done(failure(status.INTERNAL, "not now"))
      ),
    });
    server.addService(GossipService, { read: (_, done) => done(null, this.gossip()) });
    const port = await new Promise<number>((resolve, reject) =>
      server.bindAsync("127.0.0.1:0", ServerCredentials.createInsecure(), (error, bound) =>
        error ? reject(error) : resolve(bound),
      ),
    );
    cleanUp(() => server.forceShutdown());
    this.members.push(await Relay.to("127.0.0.1", port));
  }

  private gossip() {
    const members = this.members.map(({ host, port }, member) =>
      new MemberInfo()
        .setIsAlive(true)
        .setState(
          member === this.leader ? MemberInfo.VNodeState.LEADER : MemberInfo.VNodeState.FOLLOWER,
        )
        .setHttpEndPoint(new EndPoint().setAddress(host).setPort(port)),
    );
    return new ClusterInfo().setMembersList(members);
  }

  /** A real follower would serve such a call, from stale data. */
  private misdirected(member: number, call) {
    if (call.metadata.get("requires-leader")[0] !== "true")
      return failure(status.INTERNAL, "leader not required");
    if (member === this.leader) return undefined;
    const { host, port } = this.members[this.leader];
    const leader = { "leader-endpoint-host": host, "leader-endpoint-port": port };
    return failure(status.NOT_FOUND, "Leader info available", {
      exception: "not-leader",
      ...leader,
    });
  }

  private append(member: number, call, done) {
    this.calls.push("append");
    const requests = [];
    call.on("data", (request) => requests.push(request));
    call.on("end", () => {
      const refusal = this.misdirected(member, call);
      if (refusal || call.cancelled) return done(refusal);
      const fault = this.appendFaults.shift();
      if (typeof fault === "number") return done(failure(fault, "a fault"));
      const events = requests.slice(1).map((request) => {
        const message = request.getProposedMessage();
        const [data, metadata] = [message.getData_asU8(), message.getCustomMetadata_asU8()];
        return {
          id: message.getId().getString(),
          type: message.getMetadataMap().get("type"),
          data,
          metadata,
        };
      });
      const size = events.reduce(
        (sum, it) => sum + it.data.length + it.metadata.length + 2 * it.type.length,
        0,
      );
      if (size > MAX_APPEND_BYTES) {
        const trailers = {
          exception: "maximum-append-size-exceeded",
          "maximum-append-size": MAX_APPEND_BYTES,
        };
        return done(failure(status.INVALID_ARGUMENT, "too large", trailers));
      }
      const answer = this.decide(requests[0].getOptions(), events);
      if (fault === "lose answer") this.members[member].cut();
      else if (fault !== "hang") done(null, answer);
    });
  }

  private decide(options, events) {
    if (!options.hasRevision() && !options.hasNoStream())
      throw new Error("An append must expect a revision");
    const stream = nameOf(options.getStreamIdentifier());
    const expected = options.hasNoStream() ? -1 : Number(options.getRevision());
    const existing = this.streams.get(stream) ?? [];
    const success = new AppendResp.Success().setCurrentRevision(String(expected + events.length));
    if (existing.length - 1 === expected) {
      const at = String(this.write(stream, events));
      return new AppendResp().setSuccess(
        success.setPosition(new AppendResp.Position().setCommitPosition(at).setPreparePosition(at)),
      );
    }
    // The same ids in the same place are a repeat. Its answer has no position, the worst case.
    if (events.every(({ id }, i) => existing[expected + 1 + i]?.["id"] === id)) {
      return new AppendResp().setSuccess(success.setNoPosition(new Empty()));
    }
    const wrong = new AppendResp.WrongExpectedVersion();
    if (existing.length > 0) wrong.setCurrentRevision(String(existing.length - 1));
    return new AppendResp().setWrongExpectedVersion(wrong);
  }

  private write(stream: string, events) {
    const existing = this.streams.get(stream) ?? [];
    this.streams.set(stream, existing);
    for (const event of events) {
      const stored = { ...event, stream, revision: existing.length, position: this.offset };
      this.offset += 117 + event.data.length + event.metadata.length;
      existing.push(stored);
      this.all.push(stored);
    }
    const { position } = this.all.at(-1);
    if (!stream.startsWith("$") && existing.length === events.length)
      this.writeForeign("$streams", 1);
    for (const subscription of this.subscriptions) this.push(subscription);
    return position;
  }

  private read(member: number, call) {
    const options = call.request.getOptions();
    this.calls.push(options.hasSubscription() ? "subscribe" : "read");
    const refusal = this.misdirected(member, call);
    if (refusal) return void call.emit("error", refusal);
    if (options.hasStream()) return this.readStream(call, options);

    const all = options.getAll();
    const from = all.hasPosition() ? all.getPosition().getCommitPosition() : undefined;
    const index =
      from === undefined
        ? undefined
        : this.all.findLastIndex(({ position }) => String(position) === from);
    if (index === -1)
      return void call.emit("error", failure(status.INVALID_ARGUMENT, "Invalid position"));
    if (options.hasSubscription()) {
      const [prefix] = options.getFilter().getStreamIdentifier().getPrefixList();
      const subscription = { call, next: (index ?? -1) + 1, prefix, from };
      this.subscriptions.add(subscription);
      call.on("cancelled", () => this.subscriptions.delete(subscription));
      call.write(new ReadResp().setConfirmation(new ReadResp.SubscriptionConfirmation()));
      this.push(subscription);
      return void call.write(new ReadResp().setCaughtUp(new ReadResp.CaughtUp()));
    }
    const count = Number(options.getCount());
    const start = index ?? (all.hasEnd() ? this.all.length : 0);
    const backwards = options.getReadDirection() === 1;
    this.send(
      call,
      backwards
        ? this.all.slice(Math.max(0, start - count), start).reverse()
        : this.all.slice(start, start + count),
    );
  }

  private readStream(call, options) {
    const identifier = options.getStream().getStreamIdentifier();
    const events = this.streams.get(nameOf(identifier));
    if (!events)
      call.write(
        new ReadResp().setStreamNotFound(
          new ReadResp.StreamNotFound().setStreamIdentifier(identifier),
        ),
      );
    const start = Number(options.getStream().getRevision());
    this.send(call, events?.slice(start, start + Number(options.getCount())) ?? []);
  }

  private send(call, events) {
    for (const event of events.slice(0, this.stallReadsAfter)) call.write(messageOf(event));
    if (events.length <= this.stallReadsAfter) call.end();
  }

  private push(subscription) {
    const { call, prefix } = subscription;
    while (subscription.next < this.all.length) {
      const event = this.all[subscription.next++];
      if (event.stream.startsWith(prefix)) call.write(messageOf(event));
      if (subscription.next % CHECKPOINT_EVERY !== 0) continue;
      const at = String(event.position);
      call.write(
        new ReadResp().setCheckpoint(
          new ReadResp.Checkpoint().setCommitPosition(at).setPreparePosition(at),
        ),
      );
    }
  }
}

function messageOf({ id, stream, revision, position, type, data, metadata }) {
  const event = new ReadResp.ReadEvent.RecordedEvent()
    .setId(new UUID().setString(id))
    .setStreamIdentifier(identifierOf(stream))
    .setStreamRevision(String(revision))
    .setCommitPosition(String(position))
    .setPreparePosition(String(position))
    .setData(data)
    .setCustomMetadata(metadata);
  // The server's clock is wrong, and nothing may depend on it.
  event
    .getMetadataMap()
    .set("type", type)
    .set("content-type", "application/json")
    .set("created", "0");
  return new ReadResp().setEvent(
    new ReadResp.ReadEvent().setEvent(event).setCommitPosition(String(position)),
  );
}
