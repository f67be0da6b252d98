import { Injectable } from "@nestjs/common";
import { DocumentStore, scanAll, sortable, type Stored } from "../core/document-store";
import { LogTail } from "../core/log-tail";
import { chunkId, type PayloadChunk, payloadChunks, Payloads } from "../core/payloads";
import type { Channel, OutputChunk } from "../wire/node-protocol";
import { jobStreams } from "./domain/events";
import { outputOf, payloadsOf } from "./job-payloads";

export interface StoredOutput extends OutputChunk {
  readonly node: string;
  /** Counts the job's chunks from 1, in order of arrival. */
  readonly number: number;
}

interface Pending {
  readonly node: string;
  readonly chunks: readonly OutputChunk[];
  resolve(): void;
  reject(error: unknown): void;
}

interface Writer {
  readonly limit: number;
  readonly pending: Pending[];
  writing: boolean;
  /** What the store holds. Unset when that is not known: at first, and after a failed write. */
  stored?: { last: number; startedEmpty: boolean; sizes: Map<string, number> };
}

const CHUNKS_PER_READ = 64;

/** Keeps jobs' output: each byte once, however often a node sends it, and only up to the limit. */
@Injectable()
export class OutputStore {
  private readonly writers = new Map<string, Writer>();

  constructor(
    private readonly store: DocumentStore,
    private readonly payloads: Payloads,
    private readonly tail: LogTail,
  ) {}

  open(job: string, limit: number): void {
    this.writers.set(job, { limit, pending: [], writing: false });
  }

  close(job: string): void {
    this.writers.delete(job);
  }

  /** Resolves when the chunks are durable. One write serves all nodes that are waiting. */
  append(job: string, node: string, chunks: readonly OutputChunk[]): Promise<void> {
    const writer = this.writers.get(job);
    if (!writer || writer.limit === 0 || chunks.length === 0) return Promise.resolve();
    return new Promise((resolve, reject) => {
      writer.pending.push({ node, chunks, resolve, reject });
      if (!writer.writing) void this.drain(job, writer);
    });
  }

  /** All nodes' output in order of arrival, beyond the chunk numbered `after`. */
  async *since(job: string, after: number): AsyncGenerator<StoredOutput[]> {
    const prefix = `${payloadsOf(job)}/`;
    const range = {
      index: "order",
      prefix,
      after: prefix + sortable(after),
      limit: CHUNKS_PER_READ,
    };
    for await (const page of scanAll(this.store, payloadChunks, range)) yield page.map(parse);
  }

  private async drain(job: string, writer: Writer): Promise<void> {
    writer.writing = true;
    while (writer.pending.length > 0) {
      const batch = writer.pending.splice(0);
      try {
        await this.write(job, writer, batch);
        this.tail.nudge(jobStreams.stream(job));
        for (const pending of batch) pending.resolve();
      } catch (error) {
        writer.stored = undefined;
        for (const pending of batch) pending.reject(error);
      }
    }
    writer.writing = false;
  }

  private async write(job: string, writer: Writer, batch: readonly Pending[]): Promise<void> {
    const stored = (writer.stored ??= await this.survey(job));
    const put: Stored<PayloadChunk>[] = [];
    for (const { node, chunks } of batch) {
      for (const chunk of chunks) {
        const key = outputOf(job, node, chunk.channel);
        const size =
          stored.sizes.get(key) ?? (stored.startedEmpty ? 0 : await this.payloads.size(key));
        const data = newBytes(chunk, size, writer.limit);
        stored.sizes.set(key, size + data.length);
        if (data.length === 0) continue;
        const order = `${payloadsOf(job)}/${sortable(++stored.last)}`;
        put.push({ id: chunkId(key, size), body: { data: data.toString("base64"), order } });
      }
    }
    await this.store.write(payloadChunks, { put });
  }

  private async survey(job: string): Promise<NonNullable<Writer["stored"]>> {
    const range = { index: "order", prefix: `${payloadsOf(job)}/`, descending: true, limit: 1 };
    const [newest] = await this.store.scan(payloadChunks, range);
    return { last: newest ? parse(newest).number : 0, startedEmpty: !newest, sizes: new Map() };
  }
}

/** The part of a chunk beyond the `size` bytes already kept, cut with a marker at the limit. */
function newBytes({ offset, data }: OutputChunk, size: number, limit: number): Buffer {
  if (size > limit) return Buffer.alloc(0);
  const fresh = data.subarray(Math.max(0, size - offset));
  if (size + fresh.length <= limit) return fresh;
  const marker = Buffer.from(`\n[muster: output cut at ${limit} bytes]\n`);
  return Buffer.concat([fresh.subarray(0, limit - size), marker]);
}

function parse({ id, body }: Stored<PayloadChunk>): StoredOutput {
  const [node = "", channel, offset] = id.split("/").slice(-3);
  return {
    node,
    channel: channel as Channel,
    offset: Number(offset),
    data: Buffer.from(body.data, "base64"),
    number: Number(body.order?.split("/").at(-1)),
  };
}
