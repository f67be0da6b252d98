import { type ArgumentsHost, Catch, type ExceptionFilter } from "@nestjs/common";
import type { FastifyReply, FastifyRequest } from "fastify";
import { createHash, randomUUID } from "node:crypto";
import fs from "node:fs/promises";
import path from "node:path";
import { Readable, pipeline } from "node:stream";
import { createGzip } from "node:zlib";
import type { z } from "zod";
import { streamedBody, whole } from "../../core/http/body";
import { sendError, STATUS_OF } from "../../core/http/errors";
import { readJsonBody } from "../../core/http/route";
import { Refusal } from "../../core/refusal";
import { sixDigits } from "../domain/state-history";

/** Pilot's manners: `Content-MD5` on every body, and its own meanings for 401, 403 and 412. */

export const MAX_SUBMISSION_BYTES = 64 * 1024 * 1024;

/** An answer larger than this waits for its checksum in a file. */
const IN_MEMORY_BYTES = 1024 * 1024;

class WrongChecksum extends Refusal {}

@Catch(Refusal)
export class PilotRefusals implements ExceptionFilter<Refusal> {
  catch(refusal: Refusal, host: ArgumentsHost): void {
    const reply = host.switchToHttp().getResponse<FastifyReply>();
    if (refusal instanceof WrongChecksum) return void reply.status(412).send();
    const { kind, message } = refusal;
    const status = kind === "forbidden" ? 401 : kind === "conflict" ? 403 : STATUS_OF[kind];
    reply.header("x-pilot-error-message", message.replace(/[^ -~]/g, "?").slice(0, 500));
    sendError(reply, status, message, { message, ts: sixDigits(new Date().toISOString()) });
  }
}

export async function checkedBody<Schema extends z.ZodType>(
  request: FastifyRequest,
  schema: Schema,
): Promise<z.output<Schema>> {
  const bytes = await whole(streamedBody(request, MAX_SUBMISSION_BYTES));
  const claimed = request.headers["content-md5"]?.toString().trim();
  if (bytes.length > 0 && !claimed)
    throw new Refusal("invalid", "A request with a body needs a Content-MD5 header.");
  if (claimed && claimed !== createHash("md5").update(bytes).digest("base64"))
    throw new WrongChecksum("invalid", "");
  return readJsonBody(bytes, schema);
}

export function baseUrl({ protocol, host }: FastifyRequest): string {
  return `${protocol}://${host}`;
}

export const jobUri = (request: FastifyRequest, id: string): string =>
  `${baseUrl(request)}/jobs/${id}/`;

/** Whether a header such as `Accept` lists `value` ahead of, or without, `rival`. */
export function prefers(header: string | string[] | undefined, value: string, rival = ""): boolean {
  const weight = (name: string): number => {
    const entry = String(header)
      .toLowerCase()
      .split(",")
      .find((it) => it.split(";")[0]?.trim() === name);
    return entry === undefined ? 0 : Number(/;\s*q=([\d.]+)/.exec(entry)?.[1] ?? 1);
  };
  return weight(value) > weight(rival);
}

/** Sends a body of any size in constant memory, although its checksum must go before it. */
export async function sendChecked(
  reply: FastifyReply,
  spoolDir: string,
  text: AsyncIterable<string> | Iterable<string>,
  type = "application/json",
): Promise<void> {
  const gzip = prefers(reply.request.headers["accept-encoding"], "gzip");
  const plain = Readable.from(text, { objectMode: false });
  // A failure reaches the loop below through the stream.
  const body = gzip ? pipeline(plain, createGzip(), () => undefined) : plain;
  const hash = createHash("md5");
  const held: Buffer[] = [];
  let size = 0;
  let spool: fs.FileHandle | undefined;
  try {
    for await (const bytes of body as AsyncIterable<Buffer>) {
      hash.update(bytes);
      held.push(bytes);
      if ((size += bytes.length) <= IN_MEMORY_BYTES) continue;
      spool ??= await anonymousFile(spoolDir);
      await spool.appendFile(Buffer.concat(held.splice(0)));
    }
  } catch (error) {
    await spool?.close();
    throw error;
  }
  reply.type(type).headers({
    "content-md5": hash.digest("base64"),
    "content-length": size,
    vary: "accept, accept-encoding",
  });
  if (gzip) reply.header("content-encoding", "gzip");
  await reply.send(spool?.createReadStream({ start: 0 }) ?? Buffer.concat(held));
}

/** It has no name, so it goes when it is closed, even by a crash. */
async function anonymousFile(directory: string): Promise<fs.FileHandle> {
  const file = path.join(directory, `spool-${randomUUID()}`);
  const handle = await fs.open(file, "ax+", 0o600);
  await fs.unlink(file);
  return handle;
}
