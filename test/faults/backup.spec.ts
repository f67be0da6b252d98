import Sqlite from "better-sqlite3";
import fs from "node:fs";
import path from "node:path";
import { gunzipSync, gzipSync } from "node:zlib";
import { Agent } from "../support/agent";
import { tempDir, tempFile } from "../support/clean-up";
import { Gate, muster } from "../support/processes";
import { API, Server } from "../support/server";
import { realStores, standIns } from "../support/stores";

let source: Server;
let file: string;
let job;
beforeAll(async () => {
  source = await Server.start();
  await Agent.join(source, "a");
  job = await source.run({ command: "printf 'out\\377'", nodes: ["a"], env: { A: "b" } });
  file = path.join(tempDir(), "muster.backup");
  expect(await source.cli("backup", file)).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/2 payload chunks/),
  });
});

const flagsOf = (settings) =>
  Object.entries(settings).flatMap(([key, value]) => ["--set", `${key}=${value}`]);
const restore = (from, dir, settings = {}) =>
  muster(["restore", from, "--data-dir", dir, ...flagsOf(settings)]).result();
const edited = (edit) =>
  tempFile("edited", gzipSync(edit(gunzipSync(fs.readFileSync(file)).toString())));
const facts = (events) => events.map((event) => ({ ...event, position: undefined }));

/** A server that has not been started, with nothing in its directory. */
function emptyServer(settings = {}) {
  const server = new Server(settings);
  fs.rmSync(path.join(server.dir, "keys"), { recursive: true });
  return server;
}

test("a backup taken while the server runs restores its log, payloads and keys", async () => {
  expect(fs.statSync(file).mode & 0o777).toBe(0o600);
  const copy = emptyServer();
  expect((await restore(file, copy.dir)).code).toBe(0);
  await copy.start();
  expect(copy.admin.token).toBe(source.admin.token);
  expect(await copy.job(job.id)).toEqual(job);
  expect(await copy.output(job.id, "a")).toEqual(Buffer.from("out\xff", "latin1"));
  const original = facts(await source.history());
  expect(facts(await copy.history()).slice(0, original.length)).toEqual(original);
});

test("it moves an installation to EventStoreDB and MongoDB and back, and agents need nothing new", async () => {
  const old = await Server.start();
  const agent = await Agent.join(old, "a");
  const gate = new Gate();
  const id = await old.startJob({
    command: `echo before; ${gate.command}; echo after`,
    nodes: ["a"],
  });
  await gate.reachedBy(1);
  await old.process.stop();
  const [there, back] = ["there", "back"].map((name) => path.join(tempDir(), name));
  await old.cli("backup", there);

  const settings = { ...(await standIns()).settings, ...realStores() };
  expect((await restore(there, old.dir, settings)).code).toBe(0);
  old.settings = settings;
  await old.start();
  gate.open();
  const moved = await old.ended(id);
  expect([moved.outcomes, gate.runs]).toEqual([{ succeeded: 1 }, ["a"]]);
  expect(agent.process.stderr.match(/Enrolled/g)).toHaveLength(1);

  expect((await old.cli("backup", back, ...flagsOf(settings))).code).toBe(0);
  const again = emptyServer();
  await restore(back, again.dir);
  await again.start();
  expect(await again.job(id)).toEqual(moved);
  expect(String(await again.output(id, "a"))).toBe("before\nafter\n");
});

test("after a restore from a live server, a job starts no node that may have run it since", async () => {
  const live = await Server.start();
  await Promise.all(["a", "b"].map((name) => Agent.join(live, name)));
  const gate = new Gate();
  const id = await live.startJob({ command: gate.command, nodes: ["a", "b"], concurrency: 1 });
  await gate.reachedBy(1);
  const stale = path.join(tempDir(), "stale");
  await live.cli("backup", stale);
  gate.open();
  await live.ended(id);
  await live.run({ command: "true", nodes: ["a", "b"] });
  await live.process.stop();

  live.settings = {
    "stores.events": "sqlite:restored/events.db",
    "stores.documents": "sqlite:restored/documents.db",
  };
  await restore(stale, live.dir, live.settings);
  await live.start();
  const reasons = Object.values((await live.ended(id)).nodes).map((it) => it["reason"]);
  expect(reasons).toContainEqual(expect.stringMatching(/restored from a backup/));
  expect(gate.runs).toEqual(["a", "b"]);
});

test("an interrupted restore cannot be started, and is finished by running it again", async () => {
  const copy = emptyServer();
  await restore(file, copy.dir);
  const db = new Sqlite(path.join(copy.dir, "events.db"));
  db.exec("DELETE FROM events WHERE position > 9");
  db.close();
  const keys = path.join(copy.dir, "keys");
  fs.rmSync(keys, { recursive: true });
  expect((await copy.launch().result()).stderr).toMatch(/finish the restore/);
  expect((await restore(file, copy.dir)).stderr).toMatch(/is another server's/);

  fs.rmSync(keys, { recursive: true });
  expect((await restore(file, copy.dir)).code).toBe(0);
  await copy.start();
  expect(await copy.job(job.id)).toEqual(job);
});

test("a damaged, foreign or later backup is refused before anything is written", async () => {
  const bytes = fs.readFileSync(file);
  for (const [bad, cause] of [
    [tempFile("cut", bytes.subarray(0, -20)), /cut short/],
    [tempFile("text", "not a backup"), /not a backup/],
    [edited(() => "{}\n"), /not a Muster backup/],
    [edited((text) => text.replace(/.*"JobEnded".*\n/, "")), /incomplete/],
    [edited((text) => text.replace('"format":1', '"format":2')), /backup has format 2.*Upgrade/],
    [edited((text) => text.replace('"name":"keys/ca.crt"', '"name":"../escape"')), /damaged/],
  ]) {
    const dir = tempDir();
    expect(await restore(bad, dir)).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(cause),
    });
    expect(fs.readdirSync(dir)).toEqual([]);
  }
});

test("a log in use is never restored over, and wrong settings never give an empty backup", async () => {
  await source.addUser("later");
  const shared = { "stores.events": `sqlite:${source.dir}/events.db` };
  expect((await restore(file, source.dir)).stderr).toMatch(/in use by process/);
  expect((await restore(file, tempDir(), shared)).stderr).toMatch(/not empty/);
  expect((await source.get(`${API}/users`)).items).toHaveLength(2);

  const target = path.join(tempDir(), "none");
  expect(
    (await source.cli("backup", target, "--set", "stores.events=sqlite:other.db")).stderr,
  ).toMatch(/no .*other\.db/);
  expect(fs.existsSync(target)).toBe(false);
});

test.each([
  [
    "event log",
    "events.db",
    `UPDATE events SET data = json_set(data, '$.format', 2) WHERE type = 'LogRestored'`,
  ],
  ["document store", "documents.db", "UPDATE docs_formats SET body = '2'"],
])("an %s in a later format is refused", async (name, database, change) => {
  const copy = emptyServer();
  await restore(file, copy.dir);
  await copy.start();
  await copy.process.stop();
  const db = new Sqlite(path.join(copy.dir, database));
  db.exec(change);
  db.close();
  const { code, stderr } = await copy.launch().result();
  expect([code, stderr]).toEqual([
    1,
    expect.stringContaining(`The ${name} has format 2, and this Muster reads up to format 1`),
  ]);
});
