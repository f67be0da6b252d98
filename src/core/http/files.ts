import type { FastifyReply } from "fastify";
import { Readable } from "node:stream";
import { containedPath, EXECUTABLE_HEADER } from "../../wire/paths";
import { messageOf, Refusal } from "../refusal";

/** The path that a route's `*` stands for. */
export function pathParameter(given: string): string {
  try {
    return containedPath(given);
  } catch (error) {
    throw new Refusal("invalid", `A path ${messageOf(error)}.`);
  }
}

/** Always as plain bytes, so that a browser never runs what a user has stored. */
export async function sendFile(
  reply: FastifyReply,
  {
    size,
    executable,
    content,
  }: { size: number; executable: boolean; content: AsyncIterable<Buffer> },
): Promise<void> {
  const headers = { "content-length": size, [EXECUTABLE_HEADER]: String(executable) };
  await reply
    .type("application/octet-stream")
    .headers(headers)
    .send(Readable.from(content, { objectMode: false }));
}
