import {
  type AnyBulkWriteOperation,
  type Collection as MongoCollection,
  type Db,
  MongoBulkWriteError,
  MongoClient,
  MongoServerSelectionError,
} from "mongodb";
import {
  type Changes,
  type Collection,
  DocumentStore,
  endOfPrefix,
  type Range,
  type Stored,
} from "../../core/document-store";
import { messageOf, Refusal, StoreUnavailable } from "../../core/refusal";

/**
 * The body is one JSON string beside its index keys, so that no user's text becomes a field name
 * or an operator, and nothing is changed on its way through BSON.
 */
interface Row {
  _id: string;
  stamp?: string;
  body: string;
  [key: `key_${string}`]: string;
}

const DUPLICATE_KEY = 11_000;
const MAX_DOCUMENT_BYTES = 16 * 1024 * 1024 - 65_536;
const IDS_PER_READ = 5000;

export class MongoDbDocumentStore extends DocumentStore {
  private client: MongoClient;
  /** Since when the client has found no server. */
  private lostSince?: number;
  private readonly indexed = new Map<string, Promise<unknown>>();
  private closed = false;

  constructor(
    private readonly url: string,
    private readonly timeoutMs: number,
  ) {
    super();
    try {
      this.client = clientFor(url, timeoutMs);
    } catch (error) {
      // The driver's message may quote the URL, and that may hold a password.
      const cause = messageOf(error).replace(/mongodb(\+srv)?:\/\/\S*/g, "the URL");
      throw new Error(`Invalid configuration: stores.documents: ${cause}`);
    }
  }

  private get db(): Db {
    return this.client.db(/^[^/]*\/\/[^/]*\/[^?]/.test(this.url) ? undefined : "muster");
  }

  read<Body>(from: Collection<Body>, ids: readonly string[]): Promise<Stored<Body>[]> {
    const wanted = ids.map(text);
    return this.using(from, async (rows) => {
      const found: Row[][] = [];
      for (let at = 0; at < wanted.length; at += IDS_PER_READ) {
        found.push(
          await rows.find({ _id: { $in: wanted.slice(at, at + IDS_PER_READ) } }).toArray(),
        );
      }
      return found.flat().map(stored<Body>);
    });
  }

  scan<Body>(from: Collection<Body>, range: Range): Promise<Stored<Body>[]> {
    const { index, prefix, after, descending, limit } = range;
    if (index !== undefined && !Object.hasOwn(from.indexes ?? {}, index)) {
      throw new Error(`Collection ${from.name} has no index ${index}`);
    }
    const key = index === undefined ? "_id" : `key_${index}`;
    const end = endOfPrefix(text(prefix));
    const bounds = {
      $gte: prefix,
      $lt: descending && after !== undefined && text(after) < end ? after : end,
      ...(!descending && after !== undefined && { $gt: text(after) }),
    };
    return this.using(from, async (rows) => {
      const options = { sort: { [key]: descending ? -1 : 1 }, limit, batchSize: limit } as const;
      return (await rows.find({ [key]: bounds }, options).toArray()).map(stored<Body>);
    });
  }

  async write<Body>(to: Collection<Body>, { put = [], remove = [] }: Changes<Body>): Promise<void> {
    const replacements = put.map((document) => replacement(to, document));
    const gone = remove.map(text);
    await this.using(to, async (rows) => {
      if (replacements.length > 0) {
        // A refused stamp would halt an ordered write, and stamped documents need no order.
        const ordered = put.every(({ stamp }) => stamp === undefined);
        await rows
          .bulkWrite(replacements, { ordered })
          .catch((error: unknown) => explain(rows, put, error));
      }
      if (gone.length > 0) await rows.deleteMany({ _id: { $in: gone } });
    });
  }

  async removePrefix<Body>(from: Collection<Body>, prefix: string): Promise<void> {
    const bounds = { $gte: text(prefix), $lt: endOfPrefix(prefix) };
    await this.using(from, (rows) => rows.deleteMany({ _id: bounds }));
  }

  async drop(name: string): Promise<void> {
    this.indexed.delete(name);
    await this.connected(() => this.db.collection(name).drop());
  }

  async ping(): Promise<void> {
    await this.connected(() => this.db.command({ ping: 1 }));
  }

  close(): Promise<void> {
    this.closed = true;
    return this.client.close();
  }

  private using<Body, T>(
    { name, indexes = {} }: Collection<Body>,
    work: (rows: MongoCollection<Row>) => Promise<T>,
  ): Promise<T> {
    return this.connected(async () => {
      const rows = this.db.collection<Row>(name);
      const wanted = Object.keys(indexes).map((index) => ({
        key: { [`key_${index}`]: 1 },
        sparse: true,
      }));
      if (wanted.length > 0 && !this.indexed.has(name)) {
        const made = rows.createIndexes(wanted);
        this.indexed.set(name, made);
        made.catch(() => this.indexed.delete(name));
      }
      await this.indexed.get(name);
      return work(rows);
    });
  }

  private async connected<T>(work: () => Promise<T>): Promise<T> {
    const { client } = this;
    try {
      if (this.closed) throw new Error("it was closed");
      // If its first connection fails, the driver stays closed until it is asked again.
      await client.connect();
      const result = await work();
      this.lostSince = undefined;
      return result;
    } catch (error) {
      if (error instanceof MongoServerSelectionError && client === this.client)
        this.foundNoServer();
      // That includes a write concern that timed out: the write may stand, and is safe to repeat.
      throw new StoreUnavailable("document store", error);
    }
  }

  /** The driver's monitor can hang for good on a connection that breaks during a check. */
  private foundNoServer(): void {
    this.lostSince ??= performance.now();
    if (this.closed || performance.now() - this.lostSince < this.timeoutMs) return;
    this.lostSince = undefined;
    this.client.close().catch(() => undefined);
    this.client = clientFor(this.url, this.timeoutMs);
  }
}

function clientFor(url: string, timeoutMs: number): MongoClient {
  return new MongoClient(url, {
    appName: "muster",
    // By default the driver waits half a minute for a server, and for ever for an answer.
    serverSelectionTimeoutMS: timeoutMs,
    connectTimeoutMS: timeoutMs,
    socketTimeoutMS: timeoutMs,
    waitQueueTimeoutMS: timeoutMs,
    // Nothing may be acknowledged, or read, that an election could still take back.
    writeConcern: { w: "majority", journal: true },
    readConcern: { level: "majority" },
    readPreference: "primary",
  });
}

/** An object in a filter would be taken for an operator, whatever the types say. */
function text(value: string): string {
  if (typeof value !== "string") throw new Refusal("invalid", "A key must be text.");
  return value;
}

function stored<Body>({ _id: id, stamp, body }: Row): Stored<Body> {
  return { id, stamp, body: JSON.parse(body) as Body };
}

function replacement<Body>(
  to: Collection<Body>,
  { id, stamp, body }: Stored<Body>,
): AnyBulkWriteOperation<Row> {
  const row: Omit<Row, "_id"> = {
    body: JSON.stringify(body),
    ...(stamp !== undefined && { stamp }),
  };
  if (Buffer.byteLength(row.body) > MAX_DOCUMENT_BYTES) {
    throw new Refusal("too_large", `Document ${id} is over MongoDB's limit of 16 MiB.`);
  }
  for (const [index, keyOf] of Object.entries(to.indexes ?? {})) {
    const key = keyOf(body);
    if (key !== undefined) row[`key_${index}`] = key;
  }
  const older = stamp === undefined ? {} : { stamp: { $not: { $gte: stamp } } };
  return { replaceOne: { filter: { _id: text(id), ...older }, replacement: row, upsert: true } };
}

/**
 * Where the stored stamp is not older, the upsert matches nothing and fails as a duplicate. A
 * racing first insert gives the same code, so the stamps are checked before the error is dismissed.
 */
async function explain<Body>(
  rows: MongoCollection<Row>,
  put: readonly Stored<Body>[],
  error: unknown,
): Promise<void> {
  if (!(error instanceof MongoBulkWriteError) || error.result.getWriteConcernError()) throw error;
  const failures = [error.writeErrors].flat();
  if (failures.length === 0 || failures.some(({ code }) => code !== DUPLICATE_KEY)) throw error;
  const refused = failures.flatMap(({ index }) => put[index] ?? []);
  const found = await rows.find({ _id: { $in: refused.map(({ id }) => id) } }).toArray();
  const stamps = new Map(found.map(({ _id, stamp }) => [_id, stamp ?? ""]));
  if (refused.some(({ id, stamp }) => stamp === undefined || (stamps.get(id) ?? "") < stamp))
    throw error;
}
