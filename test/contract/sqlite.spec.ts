import Sqlite from "better-sqlite3";
import fs from "node:fs";
import path from "node:path";
import { NO_STREAM } from "../../src/core/event-log";
import { SqliteEventLog } from "../../src/stores/sqlite/sqlite-event-log";
import { tempDir } from "../support/clean-up";
import { collect, newEvent, testStores } from "../support/core";
import { refusal } from "../support/given";
import { Process, ROOT } from "../support/processes";
import { until } from "../support/until";
import { documentStoreContract } from "./document-store.contract";
import { eventLogContract } from "./event-log.contract";

let dir;
let file;
beforeEach(() => {
  dir = tempDir();
  file = path.join(dir, "events.db");
});

describe("the event log", () => eventLogContract(async () => (await testStores(dir)).log));
describe("the document store", () =>
  documentStoreContract(async () => (await testStores(dir)).documents));

test("many streams' appends share one transaction, written ahead and fully synchronised", async () => {
  const { log } = await testStores(dir);
  const { db } = log.db;
  expect([
    db.pragma("journal_mode", { simple: true }),
    db.pragma("synchronous", { simple: true }),
  ]).toEqual(["wal", 2]);
  const transaction = jest.spyOn(log.db, "transaction");
  await Promise.all(
    Array.from({ length: 200 }, (_, i) => log.append(`s-${i}`, NO_STREAM, [newEvent()])),
  );
  expect(transaction).toHaveBeenCalledTimes(1);
  expect(fs.statSync(`${file}-wal`).mode & 0o777).toBe(0o600);
});

test("two processes that race for one stream and are killed lose nothing that was acknowledged", async () => {
  const writer = `
    const { SqliteEventLog } = require(${JSON.stringify(path.join(ROOT, "dist/src/stores/sqlite/sqlite-event-log"))});
    const log = new SqliteEventLog(process.argv[1]);
    (async () => {
      for (let revision = -1; revision < 100000; revision++) {
        const id = crypto.randomUUID();
        await log.append("s-1", revision, [{ id, type: "T", data: {}, metadata: {} }]).then(
          () => new Promise((resume) => { console.log(id); setTimeout(resume, 1); }),
          (error) => { if (error.name !== "RevisionConflict") throw error; },
        );
      }
    })();`;
  const writers = [1, 2].map(() => new Process(process.execPath, ["-e", writer, file]));
  const acknowledged = (it) => it.stdout.split("\n").slice(0, -1);
  await until(() => writers.every((it) => acknowledged(it).length > 30));
  expect(await Promise.all(writers.map((it) => it.kill()))).toEqual(["SIGKILL", "SIGKILL"]);

  const stored = await collect((await testStores(dir)).log.readStream("s-1"));
  expect(stored.map(({ revision }) => revision)).toEqual([...stored.keys()]);
  expect(stored.map(({ id }) => id)).toEqual(expect.arrayContaining(writers.flatMap(acknowledged)));
});

test("a full disk is a retryable refusal, after which the log goes on", async () => {
  const { log } = await testStores(dir);
  const large = [newEvent({ padding: "x".repeat(500_000) })];
  log.db.db.pragma("max_page_count = 20");
  await expect(log.append("s-1", NO_STREAM, large)).rejects.toEqual(
    refusal("unavailable", /disk is full/),
  );
  log.db.db.pragma("max_page_count = 100000");
  await log.append("s-1", NO_STREAM, large);
  expect(await collect(log.readStream("s-1"))).toHaveLength(1);
});

test("a later format, another kind of database and another kind of file are refused by name", async () => {
  await testStores(dir);
  const db = new Sqlite(file);
  db.pragma("user_version = 99");
  db.close();
  expect(() => new SqliteEventLog(file)).toThrow(/events\.db: it has format 99.*Upgrade Muster/);
  expect(() => new SqliteEventLog(path.join(dir, "documents.db"))).toThrow(
    /not a Muster event log/,
  );
  fs.writeFileSync(path.join(dir, "notes"), "a letter, not a database".repeat(50));
  expect(() => new SqliteEventLog(path.join(dir, "notes"))).toThrow(
    /notes: file is not a database/,
  );
});
