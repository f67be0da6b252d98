import fs from "node:fs";
import path from "node:path";
import { Agent } from "../support/agent";
import { tempDir, tempFile } from "../support/clean-up";
import { request } from "../support/http";
import { Gate, muster } from "../support/processes";
import { loopback } from "../support/relay";
import { API, PUSHY, Server } from "../support/server";
import { until } from "../support/until";

const failure = async (args, env = {}) => {
  const { code, stderr } = await muster(["server", "--data-dir", tempDir(), ...args], env).result();
  expect(code).toBe(1);
  return stderr;
};

test("a bad setting is named, with where it came from", async () => {
  const file = tempFile("muster.yaml", "heartbeat:\n  intervall: 5\n");
  expect(await failure(["--config", file])).toContain(
    `heartbeat.intervall (in ${file}): is not a known key`,
  );
  expect(await failure([], { MUSTER_HTTP_PORT: "eighty" })).toMatch(
    /http\.port \(from MUSTER_HTTP_PORT\): must be a whole number/,
  );
  expect(await failure(["--bind", "everywhere"])).toMatch(
    /bind \(on the command line\): must be an IP address/,
  );
});

test("health, readiness, metrics and JSON logs", async () => {
  const server = await Server.start({ "log.level": "debug" });
  expect(await server.get("/healthz", { token: null })).toEqual({ status: "ok" });
  expect(await server.get("/readyz", { token: null })).toEqual({ status: "ready" });
  expect(await server.metric("muster_events_appended_total")).toBeGreaterThan(0);
  await server.process.stop();
  const logged = server.process.stderr
    .trim()
    .split("\n")
    .map((line) => JSON.parse(line));
  expect(logged).toContainEqual(
    expect.objectContaining({ level: "debug", route: "/readyz", status: 200 }),
  );
  expect(logged.at(-1)).toMatchObject({ level: "info", msg: "Muster has stopped" });
});

test("it stops cleanly with a feed open and a job running, and the job outlasts it", async () => {
  const server = await Server.start();
  await Agent.join(server, "a");
  const gate = new Gate();
  const id = await server.startJob({ command: gate.command, nodes: ["a"] });
  const feed = await server.feed(`${API}/jobs/${id}/feed`);
  await gate.reachedBy(1);

  expect(await server.process.stop()).toBe(0);
  await feed.all();
  expect(server.process.stderr).not.toContain('"level":"error"');
  expect(fs.existsSync(path.join(server.dir, "endpoints.json"))).toBe(false);
  await server.start();
  gate.open();
  expect((await server.ended(id)).outcomes).toEqual({ succeeded: 1 });
});

test("a second server is kept out of the directory and off the ports", async () => {
  const server = await Server.start();
  expect(await failure(["--data-dir", server.dir])).toContain(
    `in use by process ${server.process.child.pid}`,
  );
  expect(server.read("endpoints.json")).toEqual(server.endpoints);

  const port = new URL(server.endpoints.https).port;
  const clash = ["--free-ports", "--bind", loopback(), "--set", `https.port=${port}`];
  expect(await failure(clash)).toContain(
    `Cannot listen on port ${port}: it is in use. Set https.port`,
  );
});

test("a revoked administrator stays revoked until --recover-admin", async () => {
  const server = await Server.start();
  const token = await server.addUser("usurper", { role: "admin" });
  await server.ok("DELETE", `${API}/users/admin`, undefined, { token });
  await server.process.stop();
  await server.start();
  expect((await server.call("GET", `${API}/users`)).status).toBe(401);

  await server.process.stop();
  server.settings = { recover_admin: true };
  await server.start();
  expect((await server.get(`${API}/users`)).items).toHaveLength(2);
});

test("profiles and enrolment tokens name the advertised host", async () => {
  const server = await Server.start({ advertise: "muster.example" });
  const url = `https://muster.example:${new URL(server.endpoints.https).port}`;
  expect(JSON.parse((await server.cli("user", "add", "dana")).stdout).url).toBe(url);
  expect((await server.cli("token", "enrol")).stderr).toContain(`--server ${url} --token`);
});

test("a supplied certificate is served, and agents pin its authority", async () => {
  const other = await Server.start();
  const [cert, key, ca] = ["https.crt", "https.key", "ca.crt"].map((it) =>
    path.join(other.dir, "keys", it),
  );
  const supplied = ["--set", `https.cert=${cert}`, "--set", `https.key=${key}`];
  expect(await failure(supplied)).toMatch(/https\.ca: must hold the certificate of CN=Muster/);
  expect(await failure([...supplied, "--set", `https.key=${other.admin.keyFile}`])).toMatch(
    /https\.key: does not belong/,
  );

  const server = await Server.start({ "https.cert": cert, "https.key": key, "https.ca": ca });
  const answer = await request("GET", `${server.endpoints.https}/_status`, {
    ca: fs.readFileSync(ca, "utf8"),
  });
  expect(answer.status).toBe(200);
  await Agent.join(server, "a");
  expect((await server.cli("run", "--", "true")).code).toBe(0);
});

test("retention deletes ended jobs and leaves running ones", async () => {
  const server = await Server.start({ "jobs.retention": "1s" });
  await Agent.join(server, "a");
  const running = await server.startJob({ command: new Gate().wait, nodes: ["a"] });
  const ended = await server.startJob({ command: "true", nodes: ["none"] });
  await until(async () => (await server.call("GET", `${API}/jobs/${ended}`)).status === 404);
  expect(await server.get(`${PUSHY}/jobs`)).toEqual([running]);
});

test("past the rate limit one caller is refused, and others are not", async () => {
  const server = await Server.start({ "limits.requests_per_second": 2 });
  const token = await server.addUser("eager");
  const answers = await Promise.all(
    Array.from({ length: 60 }, () => server.call("GET", `${API}/nodes`, { token })),
  );
  expect(answers.find(({ status }) => status !== 200)).toMatchObject({
    status: 429,
    headers: { "retry-after": "1" },
  });
  expect((await server.call("GET", `${API}/nodes`)).status).toBe(200);
});

test("with zeromq.plain off, only encrypted nodes can connect", async () => {
  const server = await Server.start({ "zeromq.plain": "no" });
  await server.addNode("old");
  expect(server.read("ports.json")).not.toHaveProperty(["zeromq.plain_port"]);
  expect((await server.signed("GET", `${PUSHY}/connect/old`, { name: "old" })).status).toBe(403);
});
