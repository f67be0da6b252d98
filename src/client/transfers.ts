import { createHash } from "node:crypto";
import fs from "node:fs";
import type { FileHandle } from "node:fs/promises";
import type { IncomingMessage } from "node:http";
import path from "node:path";
import { pipeline } from "node:stream/promises";
import { EXECUTABLE_HEADER } from "../wire/paths";
import type { ApiClient } from "./api-client";

/** Files of any size to and from a server, in constant memory. */

export async function upload(
  api: ApiClient,
  route: string,
  file: FileHandle,
  signal?: AbortSignal,
): Promise<void> {
  const { size, mode } = await file.stat();
  // By position, so that the handle can be read again for a retry.
  async function* content(): AsyncGenerator<Buffer> {
    for (let position = 0; position < size;) {
      const length = Math.min(256 * 1024, size - position);
      const { buffer, bytesRead } = await file.read(
        Buffer.allocUnsafe(length),
        0,
        length,
        position,
      );
      if (bytesRead === 0) throw new Error("it shrank while it was being read");
      position += bytesRead;
      yield buffer.subarray(0, bytesRead);
    }
  }
  const hash = createHash("sha256");
  for await (const bytes of content()) hash.update(bytes);
  const headers = {
    [EXECUTABLE_HEADER]: String((mode & 0o100) !== 0),
    "content-type": "application/octet-stream",
  };
  await api.bytes("PUT", route, {
    upload: { size, sha256: hash.digest("base64"), content },
    headers,
    signal,
  });
}

export async function save(response: IncomingMessage, file: string): Promise<void> {
  await fs.promises.mkdir(path.dirname(file), { recursive: true });
  const mode = response.headers[EXECUTABLE_HEADER] === "true" ? 0o755 : 0o644;
  await pipeline(response, fs.createWriteStream(file, { mode }));
}

/** The relative paths of all that lies in a directory, at any depth, other than directories. */
export async function filesIn(directory: string, within = ""): Promise<string[]> {
  const found: string[][] = [];
  for (const entry of await fs.promises.readdir(path.join(directory, within), {
    withFileTypes: true,
  })) {
    const name = path.posix.join(within, entry.name);
    found.push(entry.isDirectory() ? await filesIn(directory, name) : [name]);
  }
  return found.flat();
}
