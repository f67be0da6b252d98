import { Injectable } from "@nestjs/common";
import { type Collection, DocumentStore, scanAll, sortable, type Stored } from "./document-store";

/** A piece of something too large or too private for the log. */
export interface PayloadChunk {
  /** Base64. */
  readonly data: string;
  /** A second key, by which chunks of several payloads can be read in one order. */
  readonly order?: string;
}

/** Not a read model: it cannot be rebuilt from the log, and must be backed up with it. */
export const payloadChunks: Collection<PayloadChunk> = {
  name: "payloads",
  indexes: { order: (chunk) => chunk.order },
};

const CHUNK_BYTES = 256 * 1024;
const CHUNKS_PER_READ = 32;

/** The id of the chunk that starts at byte `offset` of the payload `key`. */
export function chunkId(key: string, offset: number): string {
  return `${key}/${sortable(offset)}`;
}

function chunksOf(key: string, bytes: Buffer, start: number): Stored<PayloadChunk>[] {
  const chunks = [];
  for (let at = 0; at < bytes.length; at += CHUNK_BYTES) {
    chunks.push({
      id: chunkId(key, start + at),
      body: { data: bytes.toString("base64", at, at + CHUNK_BYTES) },
    });
  }
  return chunks;
}

/** Bytes that events refer to by key. Unlike events they can be deleted. */
@Injectable()
export class Payloads {
  constructor(private readonly store: DocumentStore) {}

  put(key: string, bytes: Buffer): Promise<void> {
    return this.putMany([[key, bytes]]);
  }

  async putMany(payloads: readonly (readonly [key: string, bytes: Buffer])[]): Promise<void> {
    await this.store.write(payloadChunks, {
      put: payloads.flatMap(([key, bytes]) => chunksOf(key, bytes, 0)),
    });
  }

  /** Resolves with the size. A few chunks at a time are held in memory. */
  async putStream(key: string, parts: AsyncIterable<Buffer>): Promise<number> {
    let [written, held] = [0, 0];
    const pending: Buffer[] = [];
    const flush = async (): Promise<void> => {
      await this.store.write(payloadChunks, {
        put: chunksOf(key, Buffer.concat(pending.splice(0)), written),
      });
      [written, held] = [written + held, 0];
    };
    for await (const part of parts) {
      pending.push(part);
      if ((held += part.length) >= 4 * CHUNK_BYTES) await flush();
    }
    await flush();
    return written;
  }

  /** Every payload whose key continues `prefix` after a slash, by the rest of its key. */
  async getAll(prefix: string): Promise<Map<string, Buffer>> {
    const found = new Map<string, Buffer>();
    for await (const page of scanAll(this.store, payloadChunks, {
      prefix: `${prefix}/`,
      limit: 2000,
    })) {
      for (const { id, body } of page) {
        const name = id.slice(prefix.length + 1, id.lastIndexOf("/"));
        const [earlier, bytes] = [found.get(name), Buffer.from(body.data, "base64")];
        found.set(name, earlier ? Buffer.concat([earlier, bytes]) : bytes);
      }
    }
    return found;
  }

  async *read(key: string): AsyncGenerator<Buffer> {
    const range = { prefix: `${key}/`, limit: CHUNKS_PER_READ };
    for await (const page of scanAll(this.store, payloadChunks, range)) {
      yield Buffer.concat(page.map(({ body }) => Buffer.from(body.data, "base64")));
    }
  }

  /** The whole payload; empty if there is none. */
  async get(key: string): Promise<Buffer> {
    const parts: Buffer[] = [];
    for await (const part of this.read(key)) parts.push(part);
    return Buffer.concat(parts);
  }

  putJson(key: string, value: object): Promise<void> {
    return this.put(key, Buffer.from(JSON.stringify(value)));
  }

  /** The caller names the type that it stored. */
  async getJson<Value>(key: string): Promise<Value | undefined> {
    const bytes = await this.get(key);
    return bytes.length === 0 ? undefined : (JSON.parse(bytes.toString()) as Value);
  }

  async size(key: string): Promise<number> {
    const prefix = `${key}/`;
    const [last] = await this.store.scan(payloadChunks, { prefix, descending: true, limit: 1 });
    if (!last) return 0;
    return Number(last.id.slice(prefix.length)) + Buffer.byteLength(last.body.data, "base64");
  }

  /** Removes the small payloads under `prefix` whose owner has gone, as after a kill at its end. */
  async sweep(prefix: string, isOwned: (name: string) => boolean): Promise<void> {
    for (const name of (await this.getAll(prefix)).keys())
      if (!isOwned(name)) await this.remove(`${prefix}/${name}`);
  }

  /** Removes the payload `key` and all whose keys continue it after a slash. */
  async remove(key: string): Promise<void> {
    await this.store.removePrefix(payloadChunks, `${key}/`);
  }
}
