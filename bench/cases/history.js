// A log of 1,000,000 events: rebuilding from it, starting on it, asking it, and exporting its accounting.
const { randomBytes, randomUUID } = require("node:crypto");
const path = require("node:path");
const Sqlite = require("better-sqlite3");
const { medians, memory, report, run, timed } = require("../support/harness");
const { API, MUSTER, Server } = require("../support/server");

const SIZE = Number(process.env.EVENTS ?? 1_000_000);
const [NODES, TASKS] = [20, 20];
/** Time goes on through the copies, as in a real log, since accounting is kept in its order. */
const SPAN_MS = 12 * 3_600_000;
const BEGINNING = Date.now() - 2 * SPAN_MS;

/** A server that has really run one job and one workflow. */
async function seeded() {
  const server = await new Server().start();
  const agents = await server.agents(NODES, "--allow-any-command", "--allow-tasks");
  const { id: job } = await server.call("POST", `${API}/jobs`, { command: "true", selector: "*" });
  await server.endOf(`${API}/jobs/${job}/feed`);
  const tasks = Array.from({ length: TASKS }, (_, at) => ({
    id: `t${at}`,
    definition: { version: 2, executable: "true" },
  }));
  const [{ job_id: workflow }] = await server.call("POST", "/jobs/", {
    definition: { version: 2, tasks },
  });
  await server.call("POST", `${API}/workflows/${workflow}/operations`, { op: "start" });
  await server.endOf(`${API}/workflows/${workflow}/feed`);
  await Promise.all(agents.map((agent) => agent.stop()));
  await server.process.stop();
  return { server, job };
}

/** Fills the log with copies of that job and that workflow, each under a new id. */
function lengthen(server, size) {
  const db = new Sqlite(path.join(server.dir, "events.db"));
  const firsts = ["job", "workflow"].map((kind) =>
    db
      .prepare("SELECT stream FROM events WHERE stream LIKE ? ORDER BY position")
      .pluck()
      .get(`${kind}-%`),
  );
  const models = firsts.map((stream) =>
    db.prepare("SELECT * FROM events WHERE stream = ? ORDER BY revision").all(stream),
  );
  const insert = db.prepare("INSERT INTO events VALUES (NULL, ?, ?, ?, ?, ?, ?)");
  db.transaction(() => {
    for (let count = db.prepare("SELECT count(*) FROM events").pluck().get(); count < size;) {
      for (const events of models) {
        const [old, id] = [events[0].stream.split("/")[1], randomBytes(16).toString("hex")];
        for (const { stream, revision, type, data, metadata } of events) {
          const time = new Date(BEGINNING + (count++ * SPAN_MS) / SIZE).toISOString();
          insert.run(
            stream.replace(old, id),
            revision,
            randomUUID(),
            type,
            data,
            JSON.stringify({ ...JSON.parse(metadata.replace(old, id)), time }),
          );
        }
      }
    }
  })();
  db.close();
}

function bareRead(server) {
  const db = new Sqlite(path.join(server.dir, "events.db"), { readonly: true });
  for (const row of db.prepare("SELECT * FROM events ORDER BY position").raw().iterate())
    [row[5], row[6]].forEach((text) => JSON.parse(text));
  db.close();
}

async function startAndAsk(server, job) {
  const found = await medians(5, {
    start: () => timed(() => server.start()),
    async query() {
      const { ms } = await medians(301, {
        ms: () => timed(() => server.call("GET", `${API}/jobs/${job}`)),
      });
      await server.process.stop();
      return ms;
    },
  });
  return found;
}

/** Each in a new process, so that the peak of memory is its own. */
async function rebuildAndExport(server, size) {
  lengthen(server, size);
  await (await server.start()).process.stop();
  await server.start();
  const env = { ...process.env, MUSTER_PROFILE: path.join(server.dir, "admin.json") };
  const rebuild = await timed(() =>
    run(process.execPath, [MUSTER, "projections", "rebuild"], { env }),
  );
  const rebuildMemory = memory(server.process, "VmHWM");
  await server.process.stop();

  await server.start();
  let records = 0;
  const exportAll = async () => {
    records = 0;
    const csv = await server.open(
      "GET",
      "/v2/accounting/period/19700101000000-current/",
      undefined,
      { accept: "text/csv" },
    );
    for await (const bytes of csv) records += bytes.toString().split("\n").length - 1;
  };
  await exportAll();
  const accountingMemory = memory(server.process, "VmHWM");
  const { accounting } = await medians(3, { accounting: () => timed(exportAll) });
  await server.process.stop();
  return { rebuild, rebuildMemory, accounting, accountingMemory, records };
}

module.exports = async () => {
  const { server, job } = await seeded();
  const empty = await startAndAsk(server, job);
  const tenth = await rebuildAndExport(server, SIZE / 10);
  const whole = await rebuildAndExport(server, SIZE);
  const { floor } = await medians(3, { floor: () => timed(() => bareRead(server)) });
  const long = await startAndAsk(server, job);

  const perSecond = (ms) => (1000 * SIZE) / ms;
  const beside = (key, most) => ({ beside: tenth[key], name: "a tenth of the log", most });
  report("rebuilding", perSecond(whole.rebuild), "events a second", {
    beside: perSecond(floor),
    name: "bare read and parse",
    least: 0.1,
  });
  report("its peak memory", whole.rebuildMemory, "MB", beside("rebuildMemory", 1.25));
  report("start-up", long.start, "ms", {
    beside: empty.start,
    name: "an all but empty log",
    most: 2,
  });
  report("one job query", long.query, "ms", {
    beside: empty.query,
    name: "an all but empty log",
    most: 2,
  });
  report(
    `exporting ${whole.records} accounting records`,
    whole.accounting,
    "ms",
    beside("accounting", 10),
  );
  report("its peak memory", whole.accountingMemory, "MB", beside("accountingMemory", 1.25));
};
