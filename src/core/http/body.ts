import type { FastifyRequest } from "fastify";
import { Readable } from "node:stream";
import { Refusal } from "../refusal";

/** For every route but those that are `streamed`, which state their own limits. */
export const MAX_BODY_BYTES = 1_000_000;

declare module "fastify" {
  interface FastifyContextConfig {
    streamed?: boolean;
    hmac?: boolean;
  }
  interface FastifyRequest {
    /** What a signature says of a body that had not been read when the signature was checked. */
    checkBody?: () => { update(bytes: Buffer): unknown; finish(): void };
  }
}

/** Bodies stay bytes until a route asks for them, because a signature covers the bytes. */
export function parseBody(request: FastifyRequest, payload: Readable): Promise<Buffer | Readable> {
  // A large body is not read before its sender is known.
  if (request.routeOptions.config.streamed) return Promise.resolve(payload);
  return whole(limited(request, payload, MAX_BODY_BYTES));
}

export function rawBodyOf(request: FastifyRequest): Buffer {
  return Buffer.isBuffer(request.body) ? request.body : Buffer.alloc(0);
}

/** Also that of a GET, which Fastify leaves unread. */
export async function bodyOf(request: FastifyRequest): Promise<Buffer> {
  if (request.method === "GET")
    request.body ??= await whole(limited(request, request.raw, MAX_BODY_BYTES));
  return rawBodyOf(request);
}

/** The body of a `streamed` route. Nothing may be done for good with it before its end. */
export async function* streamedBody(request: FastifyRequest, most: number): AsyncGenerator<Buffer> {
  const check = request.checkBody?.();
  for await (const bytes of request.body instanceof Readable
    ? limited(request, request.body, most)
    : []) {
    check?.update(bytes);
    yield bytes;
  }
  check?.finish();
}

export async function whole(parts: AsyncIterable<Buffer>): Promise<Buffer> {
  const all: Buffer[] = [];
  for await (const part of parts) all.push(part);
  return Buffer.concat(all);
}

async function* limited(
  request: FastifyRequest,
  payload: Readable,
  most: number,
): AsyncGenerator<Buffer> {
  const tooLarge = new Refusal("too_large", `The request's body is over ${most} bytes.`);
  if (Number(request.headers["content-length"]) > most) throw tooLarge;
  let size = 0;
  try {
    // The connection must outlive a refusal, to carry it.
    for await (const bytes of payload.iterator({
      destroyOnReturn: false,
    }) as AsyncIterable<Buffer>) {
      if ((size += bytes.length) > most) throw tooLarge;
      yield bytes;
    }
  } catch (error) {
    throw error === tooLarge ? tooLarge : new Refusal("invalid", "The request's body broke off.");
  }
}
