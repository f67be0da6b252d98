import "reflect-metadata";
import { randomUUID } from "node:crypto";
import { Registry } from "prom-client";
import { Deadlines } from "../../src/core/deadlines";
import { Lifetime } from "../../src/core/lifetime";
import { LogTail } from "../../src/core/log-tail";
import { ReadModels } from "../../src/core/read-models";
import { Runner } from "../../src/core/runner";
import { closeStores, openStores } from "../../src/stores/open-stores";
import { cleanUp, tempDir } from "./clean-up";

/** Embedded stores in `dir`, unless other URLs are given. */
export async function testStores(dir = tempDir(), settings = {}) {
  const embedded = { events: "sqlite:events.db", documents: "sqlite:documents.db", timeout: 10 };
  const stores = await openStores({ ...embedded, ...settings }, dir);
  cleanUp(() => closeStores(stores));
  return stores;
}

/** The event core on the given stores, as one server process has it. */
export function coreOn({ log, documents }, graceMs = 0) {
  const lifetime = new Lifetime();
  const runner = new Runner(log, new Deadlines(graceMs), lifetime, new Registry());
  const published = [];
  const tail = new LogTail(
    log,
    runner,
    { publish: ({ events }) => published.push(...events) },
    lifetime,
  );
  const readModels = new ReadModels(log, documents, runner, tail, lifetime);
  const start = async (logId = "log") => {
    const head = await log.head();
    await readModels.start(logId);
    tail.start(head);
  };
  const stop = async () => {
    await lifetime.end();
    await runner.stop();
  };
  cleanUp(stop);
  return { runner, tail, readModels, published, start, stop };
}

export function newEvent(data = {}, type = "Happened") {
  const metadata = {
    actor: "test",
    correlationId: "c",
    time: new Date(0).toISOString(),
    version: 1,
  };
  return { id: randomUUID(), type, data, metadata };
}

export async function collect(pages) {
  const all = [];
  for await (const page of pages) all.push(...page);
  return all;
}
