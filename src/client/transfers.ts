import { createHash } from "node:crypto";
import fs from "node:fs";
import type { FileHandle } from "node:fs/promises";
import type { IncomingMessage } from "node:http";
import path from "node:path";
import { pipeline } from "node:stream/promises";
import { EMPTY_MARK, EXECUTABLE_HEADER, isEmptyMark } from "../wire/paths";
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
  await api.send("PUT", route, {
    upload: { size, sha256: hash.digest("base64"), content },
    headers,
    signal,
  });
}

export async function save(response: IncomingMessage, file: string): Promise<void> {
  await fs.promises.mkdir(path.dirname(file), { recursive: true });
  if (isEmptyMark(file)) return void response.resume();
  const mode = response.headers[EXECUTABLE_HEADER] === "true" ? 0o755 : 0o644;
  await pipeline(response, fs.createWriteStream(file, { mode }));
}

/**
 * The relative paths of the files in a directory, at any depth, with a mark for each empty directory.
 *
 * @param root Only links to directories below this are followed. Others are listed as files.
 */
export async function filesIn(
  directory: string,
  root = "",
  above: readonly string[] = [],
): Promise<string[]> {
  const real = await fs.promises.realpath(directory);
  if (above.includes(real))
    throw new Error(`${path.basename(directory)} is a link to a directory above it`);
  const found: string[][] = [];
  for (const entry of await fs.promises.readdir(real, { withFileTypes: true })) {
    const file = path.join(real, entry.name);
    const target = entry.isSymbolicLink() ? await fs.promises.realpath(file).catch(() => "") : file;
    const descend =
      `${target}/`.startsWith(`${root}/`) &&
      target !== "" &&
      (await fs.promises.stat(target)).isDirectory();
    const below = descend ? await filesIn(file, root, [...above, real]) : [""];
    found.push(below.map((name) => path.posix.join(entry.name, name)));
  }
  return found.length > 0 ? found.flat() : [EMPTY_MARK];
}
