import fs from "node:fs";
import os from "node:os";
import path from "node:path";

const scopes: (() => unknown)[][] = [];

export function openScope() {
  scopes.push([]);
}

export async function closeScope() {
  for (const step of scopes.pop().reverse()) await step();
}

export function cleanUp(step: () => unknown) {
  scopes.at(-1).push(step);
}

export function tempDir() {
  const dir = fs.mkdtempSync(path.join(os.tmpdir(), "muster-test-"));
  cleanUp(() => fs.rmSync(dir, { recursive: true, force: true, maxRetries: 3 }));
  return dir;
}

export function tempFile(name: string, content: string | Buffer) {
  const file = path.join(tempDir(), name);
  fs.mkdirSync(path.dirname(file), { recursive: true });
  fs.writeFileSync(file, content);
  return file;
}
