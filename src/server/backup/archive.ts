import fs from "node:fs";
import { pipeline } from "node:stream/promises";
import { createGunzip, createGzip } from "node:zlib";
import { z } from "zod";
import { reading } from "../../config/files";
import { codeOf, messageOf } from "../../core/refusal";
import { isRecord } from "../../wire/text";
import { checkFormat } from "../installation";

/** A backup is JSON Lines under gzip: a header, events in log order, payloads, key files, an end. */

/** In the order in which they are restored. The last one is what lets a server open the log. */
export const KEY_FILES = [
  "keys/ca.crt",
  "keys/ca.key",
  "keys/admin.key",
  "keys/signing.key",
  "admin.json",
  "keys/secrets.json",
] as const;

const metadata = z.looseObject({
  actor: z.string(),
  correlationId: z.string(),
  time: z.string(),
  version: z.int(),
});

const entrySchema = z.discriminatedUnion("kind", [
  z.object({ kind: z.literal("muster backup"), format: z.int(), takenAt: z.string() }),
  z.object({
    kind: z.literal("event"),
    stream: z.string().min(1),
    revision: z.int().min(0),
    id: z.uuid(),
    type: z.string().min(1),
    data: z.custom<object>(isRecord),
    metadata,
  }),
  z.object({
    kind: z.literal("payload"),
    id: z.string(),
    data: z.string(),
    order: z.string().optional(),
  }),
  z.object({ kind: z.literal("file"), name: z.enum(KEY_FILES), content: z.string() }),
  z.object({ kind: z.literal("end"), events: z.int(), payloads: z.int(), live: z.boolean() }),
]);

export type Entry = z.output<typeof entrySchema>;
export type EntryOf<Kind> = Extract<Entry, { kind: Kind }>;

/** Well above the largest event, however it is escaped. */
const MAX_LINE_CHARACTERS = 16 * 1024 * 1024;

/** The file appears whole or not at all, and only its owner may read it. */
export async function writeArchive(
  file: string,
  batches: AsyncIterable<readonly Entry[]>,
): Promise<void> {
  const draft = `${file}.${process.pid}.tmp`;
  async function* lines(): AsyncGenerator<string> {
    for await (const batch of batches)
      yield batch.map((entry) => `${JSON.stringify(entry)}\n`).join("");
  }
  try {
    await pipeline(
      lines,
      createGzip(),
      fs.createWriteStream(draft, { mode: 0o600, flags: "wx", flush: true }),
    );
    fs.renameSync(draft, file);
  } finally {
    fs.rmSync(draft, { force: true });
  }
}

export async function* readArchive(file: string): AsyncGenerator<Entry[]> {
  let count = 0;
  const parse = (line: string): Entry => {
    let json: unknown;
    try {
      json = JSON.parse(line);
    } catch {
      // Reported below, without the text, which may be a key.
    }
    const isHeader = isRecord(json) && json.kind === "muster backup";
    if (++count === 1 && !isHeader) throw new Error("it is not a Muster backup");
    if (isHeader) checkFormat("backup", Number((json as Record<string, unknown>).format));
    const entry = entrySchema.safeParse(json);
    if (!entry.success) throw new Error(`its entry ${count} is damaged`);
    return entry.data;
  };

  const text = createGunzip({ chunkSize: 256 * 1024 }).setEncoding("utf8");
  // A failure also reaches the loop below, through the stream.
  pipeline(fs.createReadStream(file), text).catch(() => undefined);
  let rest = "";
  try {
    for await (const chunk of text as AsyncIterable<string>) {
      const lines = (rest + chunk).split("\n");
      rest = lines.pop() ?? "";
      if (rest.length > MAX_LINE_CHARACTERS) throw new Error("it is not a Muster backup");
      yield lines.map(parse);
    }
  } catch (error) {
    reading(file, () => {
      if (!codeOf(error)?.startsWith("Z_")) throw error;
      throw new Error(`it is cut short, damaged or not a backup (${messageOf(error)})`);
    });
  }
}
