// Durable events through the command bus of the real application, beside bare inserts into SQLite.
const { randomUUID } = require("node:crypto");
const path = require("node:path");
const { CommandBus } = require("@nestjs/cqrs");
const Sqlite = require("better-sqlite3");
const { createLogger } = require("../../dist/src/config/logging");
const { ServerKeys } = require("../../dist/src/config/server-keys");
const { loadServerSettings } = require("../../dist/src/config/server-settings");
const { EventLog } = require("../../dist/src/core/event-log");
const { LogTail } = require("../../dist/src/core/log-tail");
const { ReadModels } = require("../../dist/src/core/read-models");
const { RecordPresence } = require("../../dist/src/fleet/commands/record-presence.command");
const { RegisterNode } = require("../../dist/src/access/commands/register-node.command");
const { nodes } = require("../../dist/projections/nodes");
const { createApplication, stopApplication } = require("../../dist/src/server/application");
const { closeStores, openStores } = require("../../dist/src/stores/open-stores");
const { atEnd, medians, report, tempDir, timed } = require("../support/harness");

const [EVENTS, STREAMS, AT_ONCE] = [60_000, 2000, 200];

/** The same kind of rows, 200 to an fsync. */
function bareInserts(constraint = "") {
  const db = new Sqlite(path.join(tempDir(), "bare.db"));
  atEnd(() => db.close());
  db.pragma("journal_mode = WAL");
  db.pragma("synchronous = FULL");
  db.exec(
    `CREATE TABLE events (position INTEGER PRIMARY KEY, stream, revision, id, type, data, metadata${constraint})`,
  );
  const insert = db.prepare("INSERT INTO events VALUES (NULL, ?, ?, ?, ?, ?, ?)");
  let count = 0;
  const batch = db.transaction(() => {
    for (let row = 0; row < AT_ONCE; row++, count++) {
      const metadata = {
        actor: "system",
        correlationId: randomUUID(),
        time: new Date().toISOString(),
        version: 1,
      };
      const data = { after: "clean_restart", dialect: "muster" };
      insert.run(
        `node-default/node-${count % STREAMS}`,
        Math.floor(count / STREAMS),
        randomUUID(),
        "NodeUp",
        JSON.stringify(data),
        JSON.stringify(metadata),
      );
    }
  });
  return () => {
    for (let done = 0; done < EVENTS; done += AT_ONCE) batch();
  };
}

/** 200 callers, each of which waits for its event to be durable. Every read model and reactor is at work. */
async function commands() {
  const dir = tempDir();
  const settings = await loadServerSettings({ env: {}, envPrefix: "", flags: { data_dir: dir } });
  const stores = await openStores(settings.stores, dir);
  const fence = { open: true, pass: async () => undefined };
  const app = await createApplication(
    { settings, stores, fence, keys: await ServerKeys.load(dir), anchor: {}, ports: {} },
    createLogger("error"),
  );
  atEnd(() => stopApplication(app).then(() => closeStores(stores)));
  await app.init();
  await app.get(ReadModels).start("bench");
  app.get(LogTail).start("");
  const bus = app.get(CommandBus);
  const caller = { org: "default", actor: "system", correlationId: "bench" };
  await Promise.all(
    Array.from({ length: STREAMS }, (_, at) =>
      bus.execute(new RegisterNode(caller, `node-${at}`, ["key"], false)),
    ),
  );

  let count = 0;
  return async () => {
    const [last, before] = [count + EVENTS, Number(await app.get(EventLog).head())];
    const call = async () => {
      while (count < last) {
        const change =
          Math.floor(count / STREAMS) % 2 === 0
            ? { type: "Up", dialect: "muster", restarted: false }
            : { type: "Down", reason: "shutdown" };
        await bus.execute(new RecordPresence(`default/node-${count++ % STREAMS}`, change));
      }
    };
    await Promise.all(Array.from({ length: AT_ONCE }, call));
    await app.get(ReadModels).get(nodes, "default/node-0");
    if (Number(await app.get(EventLog).head()) - before !== EVENTS)
      throw new Error("Some commands made no event.");
  };
}

module.exports = async () => {
  const rate = (work) => async () => (1000 * EVENTS) / (await timed(work));
  const { muster, bare, unindexed } = await medians(5, {
    muster: rate(await commands()),
    bare: rate(bareInserts(", UNIQUE (stream, revision)")),
    unindexed: rate(bareInserts()),
  });
  report("durable events", muster, "a second", { beside: bare, name: "bare SQLite", least: 0.25 });
  report("the same", muster, "a second", {
    beside: unindexed,
    name: "without the index on streams",
  });
};
