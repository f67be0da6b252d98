import fs from "node:fs";
import path from "node:path";
import { Worker } from "node:worker_threads";
import { gahpDataDir, openRequestsIn } from "../config/locations";
import { messageOf } from "../core/refusal";
import { LineReader } from "../wire/gahp-lines";
import { type AzureRequest, type AzureResult, BANNER, GahpSession } from "../wire/gahp-session";

/** `muster-gahp`. This thread only speaks the protocol: Nest, the SDK and the store are in another. */

const MAX_PENDING = 10_000;

/** Their ids, by a ticket of our own, since a client may use an id twice. */
const pending = new Map<number, string>();
let tickets = 0;
let backend: Worker | undefined;

const quit = (): never => process.exit(0);
const session = new GahpSession({ write: (text) => void process.stdout.write(text), submit, quit });

function submit(request: AzureRequest): void {
  if (pending.size >= MAX_PENDING)
    return session.complete(request.id, { error: `${MAX_PENDING} requests are already pending.` });
  pending.set(++tickets, request.id);
  (backend ??= startBackend()).postMessage({ ticket: tickets, request });
}

function settle(ticket: number, result: AzureResult): void {
  const id = pending.get(ticket);
  pending.delete(ticket);
  if (id !== undefined) session.complete(id, result);
}

/** If it dies, its requests fail and the next one starts another. Our own exit would kill the gridmanager. */
function startBackend(): Worker {
  const worker = new Worker(path.join(__dirname, "../server/gahp-backend.js"), { stdout: true });
  let error = "The GAHP's worker stopped.";
  worker.stdout.pipe(process.stderr, { end: false });
  return worker
    .on("message", ({ ticket, result }: { ticket: number; result: AzureResult }) =>
      settle(ticket, result),
    )
    .on("error", (cause) => console.error(`muster-gahp: ${(error = messageOf(cause))}`))
    .on("exit", () => {
      backend = undefined;
      for (const ticket of pending.keys()) settle(ticket, { error });
    });
}

process.stdout.on("error", quit).write(`${BANNER}\n`);
process.stderr.on("error", () => undefined);
const reader = new LineReader();
process.stdin
  .on("end", quit)
  .on("error", quit)
  .on("data", (bytes: Buffer) => {
    for (const line of reader.push(bytes)) session.obey(line);
  });
fs.readdir(openRequestsIn(gahpDataDir()), (_, left?: string[]) => {
  if (left?.length) backend ??= startBackend();
});
