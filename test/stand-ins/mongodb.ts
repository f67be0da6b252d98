import { Query } from "mingo";
import { BSON } from "mongodb";
import { once } from "node:events";
import net from "node:net";
import { cleanUp } from "../support/clean-up";
import { Relay } from "../support/relay";

const OP_REPLY = 1;
const OP_QUERY = 2004;
const OP_MSG = 2013;
const MAX_DOCUMENT_BYTES = 16 * 1024 * 1024;
const FIRST_BATCH = 101;
/** Small, so that cursors are really used. */
const MOST_IN_BATCH = 400;
const WRITES = ["update", "delete", "createIndexes", "drop"];

const refuse = (code, errmsg) => ({ ok: 0, code, errmsg });

/** A stand-in for a MongoDB replica set of one member, which refuses loudly what it does not know. */
export class MongoDbStandIn {
  readonly collections = new Map<string, { rows: Map<string, object>; indexes: Set<string> }>();
  readonly commands = [];
  /** In front of the server, so that it can be silenced or cut off. */
  relay: Relay;
  primary = true;
  /** What goes wrong with the next updates: `"not primary"`, `"write concern"` or `"duplicate"`. */
  updateFaults = [];
  private readonly cursors = new Map<number, object[]>();
  private lastCursor = 0;

  static async start() {
    const standIn = new MongoDbStandIn();
    const server = net.createServer((socket) => standIn.serve(socket)).listen(0, "127.0.0.1");
    await once(server, "listening");
    cleanUp(() => void server.close());
    standIn.relay = await Relay.to("127.0.0.1", server.address()["port"]);
    return standIn;
  }

  get url() {
    return `mongodb://${this.relay.address}/muster?replicaSet=rs0`;
  }

  private serve(socket: net.Socket) {
    let pending = Buffer.alloc(0);
    socket.setNoDelay().on("error", () => undefined);
    socket.on("data", (data) => {
      pending = Buffer.concat([pending, data]);
      while (pending.length >= 4 && pending.length >= pending.readInt32LE(0)) {
        const message = pending.subarray(0, pending.readInt32LE(0));
        pending = pending.subarray(message.length);
        socket.write(this.answer(message));
      }
    });
  }

  private answer(message: Buffer) {
    const legacy = message.readInt32LE(12) === OP_QUERY;
    const command = legacy
      ? documentAt(message, message.indexOf(0, 20) + 9)
      : readSections(message);
    const prelude = Buffer.alloc(legacy ? 36 : 21);
    const reply = Buffer.concat([prelude, BSON.serialize({ ok: 1, ...this.run(command) })]);
    reply.writeInt32LE(reply.length, 0);
    reply.writeInt32LE(message.readInt32LE(4), 8);
    reply.writeInt32LE(legacy ? OP_REPLY : OP_MSG, 12);
    if (legacy) reply.writeInt32LE(1, 32);
    return reply;
  }

  private run(command) {
    const [name] = Object.keys(command);
    if (/^(hello|ismaster)$/i.test(name)) return this.hello();
    this.commands.push(command);
    if (!this.primary) return refuse(10107, "not primary");
    if (WRITES.includes(name) && command.writeConcern?.w !== "majority")
      return refuse(2, "weak write concern");
    const key = `${command.$db}.${command[name]}`;
    const collection = this.collections.get(key) ?? { rows: new Map(), indexes: new Set(["_id"]) };
    if (WRITES.includes(name)) this.collections.set(key, collection);

    switch (name) {
      case "ping":
      case "endSessions":
      case "killCursors":
        return {};
      case "createIndexes":
        for (const index of command.indexes) collection.indexes.add(Object.keys(index.key)[0]);
        return {};
      case "drop":
        return this.collections.delete(key) && {};
      case "update":
        return this.update(collection.rows, command);
      case "delete": {
        const doomed = command.deletes.flatMap(({ q }) => matching(collection.rows, q));
        return { n: doomed.filter(({ _id }) => collection.rows.delete(_id)).length };
      }
      case "find":
        return this.find(collection, command);
      case "getMore":
        return this.batch("nextBatch", Number(command.getMore), command.batchSize);
      default:
        return refuse(59, `The stand-in has no command ${name}`);
    }
  }

  private hello() {
    const me = this.relay.address;
    return {
      helloOk: true,
      ismaster: this.primary,
      isWritablePrimary: this.primary,
      secondary: !this.primary,
      setName: "rs0",
      hosts: [me],
      me,
      minWireVersion: 0,
      maxWireVersion: 21,
      maxBsonObjectSize: MAX_DOCUMENT_BYTES,
      maxMessageSizeBytes: 48_000_000,
      maxWriteBatchSize: 100_000,
      logicalSessionTimeoutMinutes: 30,
    };
  }

  private update(rows, { updates, ordered }) {
    const fault = this.updateFaults.shift();
    if (fault === "not primary")
      return { ...refuse(10107, "not primary"), errorLabels: ["RetryableWriteError"] };
    const writeErrors = [];
    for (const [index, { q, u }] of updates.entries()) {
      // An upsert that matches nothing inserts, and so collides with the document that it missed.
      if (fault === "duplicate" || (rows.has(q._id) && matching(rows, q).length === 0)) {
        writeErrors.push({ index, code: 11000, errmsg: "E11000 duplicate key error" });
        if (ordered) break;
      } else {
        rows.set(q._id, { _id: q._id, ...u });
      }
    }
    const n = updates.length - writeErrors.length;
    const late = { code: 64, errmsg: "waiting for replication timed out" };
    return {
      n,
      nModified: n,
      ...(writeErrors.length > 0 && { writeErrors }),
      ...(fault === "write concern" && { writeConcernError: late }),
    };
  }

  private find({ rows, indexes }, { filter, sort, limit, batchSize, readConcern }) {
    if (readConcern?.level !== "majority") return refuse(2, "weak read concern");
    if (!Object.keys(filter).some((field) => indexes.has(field)))
      return refuse(291, "no index serves this query");
    const found = matching(rows, filter);
    const [field, direction] = Object.entries<number>(sort ?? {})[0] ?? [];
    if (field)
      found.sort(
        (a, b) => direction * Buffer.compare(Buffer.from(a[field]), Buffer.from(b[field])),
      );
    this.cursors.set(++this.lastCursor, found.slice(0, limit || undefined));
    return this.batch("firstBatch", this.lastCursor, batchSize ?? FIRST_BATCH);
  }

  private batch(name: string, id: number, size = MOST_IN_BATCH) {
    const rest = this.cursors.get(id);
    const rows = rest.splice(0, Math.min(size, MOST_IN_BATCH));
    if (rest.length === 0) this.cursors.delete(id);
    return {
      cursor: {
        id: BSON.Long.fromNumber(rest.length > 0 ? id : 0),
        ns: "muster.any",
        [name]: rows,
      },
    };
  }
}

function matching(rows: Map<string, object>, filter) {
  const query = new Query(filter);
  const ids = typeof filter._id === "string" ? [filter._id] : filter._id?.$in;
  const candidates = ids ? ids.flatMap((id) => rows.get(id) ?? []) : [...rows.values()];
  return candidates.filter((row) => query.test(row));
}

function documentAt(message: Buffer, at: number) {
  return BSON.deserialize(message.subarray(at, at + message.readInt32LE(at)));
}

/** An OP_MSG: one body, and sequences of documents that belong to its fields. */
function readSections(message: Buffer) {
  let body;
  const sequences = {};
  for (let at = 20; at < message.length; at += 1 + message.readInt32LE(at + 1)) {
    if (message[at] === 0) {
      body = documentAt(message, at + 1);
      continue;
    }
    const nameEnd = message.indexOf(0, at + 5);
    const documents = (sequences[message.toString("utf8", at + 5, nameEnd)] = []);
    for (
      let next = nameEnd + 1;
      next < at + 1 + message.readInt32LE(at + 1);
      next += message.readInt32LE(next)
    ) {
      documents.push(documentAt(message, next));
    }
  }
  return { ...body, ...sequences };
}
