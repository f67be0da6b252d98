import { Injectable } from "@nestjs/common";
import { type Collection, DocumentStore, scanAll, sortable } from "./document-store";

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

/** Bytes that events refer to by key. Unlike events they can be deleted. */
@Injectable()
export class Payloads {
  constructor(private readonly store: DocumentStore) {}

  async put(key: string, bytes: Buffer): Promise<void> {
    const put = [];
    for (let offset = 0; offset < bytes.length; offset += CHUNK_BYTES) {
      const data = bytes.toString("base64", offset, offset + CHUNK_BYTES);
      put.push({ id: chunkId(key, offset), body: { data } });
    }
    await this.store.write(payloadChunks, { put });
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

  async size(key: string): Promise<number> {
    const prefix = `${key}/`;
    const [last] = await this.store.scan(payloadChunks, { prefix, descending: true, limit: 1 });
    if (!last) return 0;
    return Number(last.id.slice(prefix.length)) + Buffer.byteLength(last.body.data, "base64");
  }

  /** Removes the payload `key` and all whose keys continue it after a slash. */
  async remove(key: string): Promise<void> {
    await this.store.removePrefix(payloadChunks, `${key}/`);
  }
}
