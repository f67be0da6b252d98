import Database from "better-sqlite3";
import fs from "node:fs";
import path from "node:path";
import { Agent } from "../support/agent";
import { tempDir, tempFile } from "../support/clean-up";
import { request } from "../support/http";
import { Gate, muster } from "../support/processes";
import { API, Server } from "../support/server";
import { realStores, standIns } from "../support/stores";
import { until } from "../support/until";

const nodes = ["a", "b"];
const QUICK = {
  "stores.lease": 3,
  "heartbeat.offline_threshold": 8,
  "heartbeat.online_threshold": 16,
};

const sharedSqlite = async () => {
  const dir = tempDir();
  return {
    "stores.events": `sqlite:${dir}/events.db`,
    "stores.documents": `sqlite:${dir}/documents.db`,
  };
};
const productionStores = async () => ({ ...(await standIns()).settings, ...realStores() });

/** An active server, a standby, and agents that have been given both addresses. */
async function pair(stores) {
  const first = await Server.start({ ...QUICK, ...(await stores()) });
  const second = first.sibling();
  await second.launch().prints(/standing by/);
  second.endpoints = await until(() => second.read("endpoints.json"));
  const urls = [second, first].map(({ endpoints }) => endpoints.https);
  const flags = ["--allow-any-command", ...urls.flatMap((url) => ["--server", url])];
  const agents = await Promise.all(nodes.map((name) => Agent.join(first, name, flags)));
  const MUSTER_PROFILE = tempFile(
    "both.json",
    JSON.stringify({ ...first.admin, url: urls.join(", ") }),
  );
  return { first, second, agents, cli: (...args) => muster(args, { MUSTER_PROFILE }) };
}

test("the active server is killed mid-job, and the standby completes the job exactly once", async () => {
  const { first, second, cli } = await pair(productionStores);
  const standby = (route) => request("GET", second.endpoints.http + route);
  expect((await standby("/healthz")).status).toBe(200);
  expect(await standby("/readyz")).toMatchObject({
    status: 503,
    body: { error: [expect.stringMatching(/standing by/)] },
  });

  const gate = new Gate();
  const run = cli(
    "run",
    "--concurrency",
    "1",
    "--",
    "sh",
    "-c",
    `echo before; ${gate.command}; echo after`,
  );
  await run.prints(/before/);
  await first.process.kill();
  gate.open();
  await second.active();

  const { code, stdout } = await run.result();
  expect([code, stdout.trim().split("\n").sort()]).toEqual([
    0,
    ["a: after", "a: before", "b: after", "b: before"],
  ]);
  expect(gate.runs).toEqual(nodes);
  expect(await second.history("type=NodeDown", { token: first.admin.token })).toEqual([]);
});

/** One that is paused while it holds SQLite's lock keeps every other server out. */
async function pauseBetweenWrites({ process, settings }: Server) {
  await until(async () => {
    process.signal("SIGSTOP");
    await until(() => /\) T /.test(fs.readFileSync(`/proc/${process.child.pid}/stat`, "latin1")));
    for (const url of [settings["stores.events"], settings["stores.documents"]]) {
      const database = new Database(url.replace("sqlite:", ""), { timeout: 0 });
      try {
        database.exec("BEGIN IMMEDIATE; ROLLBACK");
      } catch {
        return void process.signal("SIGCONT");
      } finally {
        database.close();
      }
    }
    return true;
  });
}

test("a server that was paused and wakes up does no harm, and takes over again later", async () => {
  const { first, second } = await pair(sharedSqlite);
  const gate = new Gate();
  const token = await first.addUser("leaver", { role: "runner" });
  const id = await first.startJob({ command: gate.command, nodes, concurrency: 1 });
  await gate.reachedBy(1);

  await pauseBetweenWrites(first);
  await second.active();
  await second.available(...nodes);
  await second.ok("DELETE", `${API}/users/leaver`);
  // These wait in the paused server's sockets, and it still believes in the user and the job.
  const stale = [
    first.call("POST", `${API}/jobs`, { token, body: { command: "true", nodes } }),
    first.call("PUT", `${API}/jobs/${id}/abort`),
    first.call("GET", `${API}/nodes`, { token }),
  ];
  const logged = await second.history();
  first.process.signal("SIGCONT");

  expect((await Promise.all(stale)).map(({ status }) => status)).toEqual([503, 503, 503]);
  await first.process.prints(/taken over[^]*standing by/);
  expect(await second.history()).toEqual(logged);
  gate.open();
  expect((await second.ended(id)).outcomes).toEqual({ succeeded: 2 });
  expect(gate.runs).toEqual(nodes);

  await second.process.stop();
  await first.available(...nodes);
  expect((await first.run({ command: "true", nodes })).outcomes).toEqual({ succeeded: 2 });
});

test("a server with other keys is refused, and deposes nobody", async () => {
  const first = await Server.start(await sharedSqlite());
  const stranger = first.sibling();
  fs.rmSync(path.join(stranger.dir, "keys", "secrets.json"));
  expect(await stranger.launch().result()).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/other keys/),
  });
  expect(await first.history("type=LeaseTaken")).toHaveLength(1);
});
