import { Agent } from "../support/agent";
import { rsaKey } from "../support/chef";
import { tempDir, tempFile } from "../support/clean-up";
import { Gate } from "../support/processes";
import { API, Server } from "../support/server";
import { until } from "../support/until";
import { keyFile, knife, pythonNode } from "./clients";

const DIALECTS = { old: "pushy-1", new: "pushy-2", spec: "specification" };
const ALL = ["new", "old", "ours", "spec"];

let server: Server;
const clients = {};
beforeAll(async () => {
  server = await Server.start();
  const exported = Object.keys(DIALECTS).flatMap((name) => [
    { name, chef_type: "client", validator: false, public_key: rsaKey().publicKey },
    { name, chef_environment: "prod", run_list: ["role[web]"], normal: { tags: [DIALECTS[name]] } },
  ]);
  await server.cli("import", tempFile("export.json", JSON.stringify(exported)));
  await Agent.join(server, "ours");
  for (const [name, dialect] of Object.entries(DIALECTS))
    clients[name] = await pythonNode(server, dialect, name);
});

// A node that has seen anything that the real client would choke on has exited.
afterEach(() => expect(Object.values(clients).map((it) => it["stderr"])).toEqual(["", "", ""]));

/** What `knife job start` does. */
async function knifeJob(command: string, nodes: string[], options = {}) {
  const body = { command, nodes, quorum: nodes.length, capture_output: false, env: {}, ...options };
  const created = await knife(server, "POST", "pushy/jobs", { body });
  expect(created).toMatchObject({ status: 201, location: created.body.uri });
  await server.ended(created.body.uri.slice(-32));
  return (await knife(server, "GET", created.body.uri)).body;
}

const outputOf = async (job, node, channel = "stdout") =>
  knife(server, "GET", `pushy/jobs/${job.id}/output/${node}/${channel}`);

test.each(["1.0", "1.1", "1.3"])("Chef's library signs with version %s", async (version) => {
  const body = { command: "greet Zoë ☃", nodes: ["none"] };
  expect((await knife(server, "POST", "pushy//jobs/", { version, body })).status).toBe(201);
  expect((await knife(server, "GET", "pushy/jobs?limit=1", { version })).body[0].command).toBe(
    body.command,
  );
  expect((await knife(server, "GET", "pushy/jobs", { version, key: keyFile() })).status).toBe(401);
});

test("one job spans our agent, both shipped clients and the specification's", async () => {
  const gate = new Gate();
  gate.open();
  const job = await knifeJob(gate.command, ALL);
  expect(job).toMatchObject({ status: "complete", run_timeout: 3600 });
  expect(job.nodes).toEqual({ succeeded: ALL });
  expect(gate.runs).toEqual(ALL);
  expect((await knifeJob("exit 2", ALL)).nodes).toEqual({ failed: ALL });
});

test("a shipped client is greeted with an abort, and gets each order once in its own words", async () => {
  const { id } = await knifeJob("true", ["old", "new"]);
  for (const name of ["old", "new"]) {
    const orders = clients[name].orders();
    expect(orders[0].type).toBe("abort");
    expect(orders.filter(({ job_id }) => job_id === id)).toMatchObject([
      { type: "commit", command: "true" },
      { type: "run" },
    ]);
  }
});

test("knife finds nodes by their imported roles, with its query encoded twice", async () => {
  const query = encodeURIComponent(encodeURIComponent("role:web AND NOT tags:pushy-1"));
  const { body } = await knife(server, "GET", `search/node?q=${query}&start=0&rows=1000`);
  expect(body).toMatchObject({ total: 2, start: 0, rows: [{ name: "new" }, { name: "spec" }] });
});

test("options are honoured where they can be, and fail with the reason where they cannot", async () => {
  const dir = tempDir();
  const options = { quorum: 1, dir, env: { WHO: "Zoë" }, file: "raw:text", capture_output: true };
  const job = await knifeJob(
    'echo "$(pwd) $WHO $(cat $CHEF_PUSH_JOB_FILE)"; echo e >&2',
    ALL,
    options,
  );
  expect(job).toMatchObject({
    dir,
    env: { WHO: "Zoë" },
    capture_output: true,
    file_specified: true,
  });
  expect(job.nodes).toEqual({ succeeded: ["new", "ours"], failed: ["old", "spec"] });
  expect(job.reasons.old).toBe(
    "its client (pushy-1) cannot honour: dir, env, file, capture_output",
  );
  for (const node of ["new", "ours"]) {
    expect(await outputOf(job, node)).toMatchObject({
      type: "application/octet-stream",
      body: `${dir} Zoë text\n`,
    });
    expect((await outputOf(job, node, "stderr")).body).toBe("e\n");
  }
  expect(clients["old"].orders().filter(({ job_id }) => job_id === job.id)).toEqual([]);
});

test("output is absent unless captured, empty if there was none, and marked if the client dropped it", async () => {
  const nodes = ["new", "ours"];
  const uncaptured = await knifeJob("echo x", nodes);
  const silent = await knifeJob("true", nodes, { capture_output: true });
  for (const node of nodes) {
    expect((await outputOf(uncaptured, node)).status).toBe(404);
    expect(await outputOf(silent, node)).toMatchObject({ status: 200, body: "" });
  }
  const large = await knifeJob("yes | head -c 70000", ["new"], { capture_output: true });
  expect((await outputOf(large, "new")).body).toMatch(/returned no output/);
});

test("a client that gives up on output that is not UTF-8 has crashed, and can go on", async () => {
  const job = await knifeJob("printf '\\377'", ["new"], { capture_output: true });
  expect(job.nodes).toEqual({ crashed: ["new"] });
  expect((await knifeJob("true", ["new"])).nodes).toEqual({ succeeded: ["new"] });
});

test("a failed quorum and a timeout have the shipped names, and free every node", async () => {
  const refused = await knifeJob("true", [...ALL, "ghost"]);
  expect([refused.status, refused.nodes]).toEqual([
    "quorum_failed",
    { was_ready: ALL, unavailable: ["ghost"] },
  ]);
  expect((await knifeJob("true", ["new"], { dir: "/no/such/place" })).nodes).toEqual({
    nacked: ["new"],
  });
  const slow = await knifeJob("sleep 60", ALL, { run_timeout: 1 });
  expect([slow.status, slow.nodes]).toEqual(["timed_out", { timed_out: ALL }]);
  expect((await knifeJob("true", ALL)).nodes).toEqual({ succeeded: ALL });
});

test("knife's node status", async () => {
  const { body } = await knife(server, "GET", "pushy/node_states");
  expect(body.map((it) => `${it.node_name} ${it.availability}`)).toEqual(
    ALL.map((name) => `${name} available`),
  );
  expect((await knife(server, "GET", "pushy/node_states/old")).body.status).toBe("online");
});

test("a job in every dialect outlasts a killed server, with no new configuration and no repeat", async () => {
  const gate = new Gate();
  const id = await server.startJob({ command: gate.command, nodes: ALL, concurrency: 3 });
  await until(
    async () =>
      Object.values((await server.job(id)).nodes).filter((it) => it["started_at"]).length === 3,
  );
  await server.process.kill();
  await server.start();
  await server.available(...ALL);
  gate.open();
  expect((await server.ended(id)).outcomes).toEqual({ succeeded: 4 });
  expect(gate.runs).toEqual(ALL);
  expect(clients["new"].orders().map(({ type }) => type)).toContain("ack");
});

test("a result that a shipped client sends while the server is down is not lost", async () => {
  const gate = new Gate();
  const id = await server.startJob({ command: `${gate.command}; echo late`, nodes: ["new"] });
  await server.jobBecomes(id, { nodes: { new: { status: "running" } } });
  await server.process.kill();
  gate.open();
  await clients["new"].prints(new RegExp(`"finished": "${id}"`));
  await server.start();
  expect((await server.ended(id)).outcomes).toEqual({ succeeded: 1 });
  expect(String(await server.output(id, "new"))).toBe("late\n");
});

test("a restarted shipped client crashes out of its job, and then moves to our agent with its key", async () => {
  await server.addNode("mover");
  const first = await pythonNode(server, "pushy-2", "mover");
  const id = await server.startJob({ command: new Gate().wait, nodes: ["mover"] });
  await server.jobBecomes(id, { nodes: { mover: { status: "running" } } });
  await first.stop();
  const second = await pythonNode(server, "pushy-2", "mover");
  expect((await server.ended(id)).nodes.mover.status).toBe("crashed");
  await second.stop();

  const trust = ["--server", server.endpoints.https, "--ca", server.admin.caFile];
  new Agent("mover", [...trust, "--key", keyFile()]).start();
  await server.nodeBecomes("mover", { status: "up", dialect: "muster", reason: "restart" });
  expect((await knifeJob("sleep 0", ["mover"])).nodes).toEqual({ succeeded: ["mover"] });
  await server.ok("DELETE", `${API}/nodes/mover`);
});
