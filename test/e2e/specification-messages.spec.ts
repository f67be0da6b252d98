import { rsaKey } from "../support/chef";
import { API, PUSHY, Server } from "../support/server";
import { SpecificationNode } from "../support/specification-node";
import { until } from "../support/until";

let server: Server;
beforeAll(async () => {
  server = await Server.start({ "jobs.abort_timeout": 1 });
});

const refusals = (reason) =>
  server.metric(`muster_node_messages_refused_total{reason="${reason}"}`);

async function expectRefused(reason: string, send: () => Promise<unknown>) {
  const before = await refusals(reason);
  await send();
  await until(async () => (await refusals(reason)) > before);
}

async function running(name: string, fields = {}) {
  const node = await SpecificationNode.join(server, name);
  const id = await server.startJob({ command: "chef-client", nodes: [name], ...fields });
  await node.accept(id);
  await node.begin(id);
  await server.jobBecomes(id, { nodes: { [name]: { status: "running" } } });
  return { node, id };
}

test("7.2: the server's heartbeats are signed and numbered", async () => {
  const node = await SpecificationNode.connect(server, "listener");
  const [first, second] = await until(() => node.heartbeats.length >= 2 && node.heartbeats);
  expect(first).toMatchObject({
    type: "heartbeat",
    server: expect.any(String),
    timestamp: expect.stringMatching(/ GMT$/),
    incarnation_id: node.config.incarnation_id,
  });
  expect(second.sequence).toBe(first.sequence + 1);
});

test("7.3: the heartbeat as printed, with no type and a host name for its node, brings it up", async () => {
  const node = await SpecificationNode.connect(server, "clientname");
  await node.send({ node: "node123.foo.com", timestamp: new Date().toUTCString(), state: "idle" });
  await server.nodeBecomes("clientname", { status: "up", dialect: "specification" });
});

test("7.4: prepare, ack, start, started and finished", async () => {
  const [ok, bad] = await Promise.all(
    ["ok", "bad"].map((it) => SpecificationNode.join(server, it)),
  );
  const id = await server.startJob({ command: "chef-client", nodes: ["ok", "bad"] });
  const common = { job_id: id, server: expect.any(String), timestamp: expect.any(String) };
  expect(await ok.next("prepare")).toMatchObject({ ...common, command: "chef-client" });
  ok.status = { state: "waiting" };
  await ok.send({ type: "ACK", job_id: id });
  await server.jobBecomes(id, { status: "voting", nodes: { ok: { status: "ready" } } });
  expect(ok.inbox.map(({ type }) => type)).not.toContain("start");

  await bad.accept(id);
  await Promise.all([ok.begin(id), bad.begin(id)]);
  await Promise.all([ok.finish(id, "OK"), bad.finish(id, "FAILED")]);
  await server.ended(id);
  expect(await server.get(`${PUSHY}/jobs/${id}`)).toMatchObject({
    status: "complete",
    nodes: { complete: ["ok"], failed: ["bad"] },
  });
});

test("5.3.3: a nack fails the quorum, and those that agreed are released", async () => {
  const [busy, free] = await Promise.all(
    ["busy", "free"].map((it) => SpecificationNode.join(server, it)),
  );
  const id = await server.startJob({ command: "ohai", nodes: ["busy", "free"] });
  await free.accept(id);
  await busy.next("prepare");
  await busy.send({ type: "nack", job_id: id, reason: "running", currently_executing: "1234" });
  expect(await server.ended(id)).toMatchObject({
    status: "quorum_failed",
    nodes: {
      busy: { status: "nacked", reason: "busy with job 1234" },
      free: { status: "not_started" },
    },
  });
  await free.next("abort");
});

test("5.3.4: a late ack joins a running job, and silence ends at the voting timeout", async () => {
  const names = ["early", "late", "mute"];
  const [early, late] = await Promise.all(names.map((it) => SpecificationNode.join(server, it)));
  const id = await server.startJob({
    command: "ohai",
    nodes: names,
    quorum: 0.3,
    voting_timeout: 4,
  });
  for (const node of [early, late]) {
    await node.accept(id);
    await node.begin(id);
    await node.finish(id);
  }
  expect(await server.ended(id)).toMatchObject({
    status: "complete",
    outcomes: { succeeded: 2 },
    nodes: { mute: { status: "unavailable", reason: "it did not answer" } },
  });
});

test("5.6.1: an abort that is never confirmed ends at the aborting timeout", async () => {
  const { node, id } = await running("stubborn", { run_timeout: 3 });
  await node.next("abort");
  expect(await server.ended(id)).toMatchObject({
    status: "timed_out",
    nodes: { stubborn: { status: "timed_out", reason: expect.stringMatching(/did not confirm/) } },
  });
  expect((await server.get(`${PUSHY}/jobs/${id}`)).nodes).toEqual({ aborted: ["stubborn"] });
});

test("5.2.2: a node that runs an unknown job is in rehab until it confirms an abort", async () => {
  const node = await SpecificationNode.join(server, "stray");
  node.status = { state: "running", job_id: "long-gone" };
  await node.next("abort");
  await node.next("abort");
  expect(await server.get(`${PUSHY}/node_states/stray`)).toMatchObject({
    status: "up",
    availability: "unavailable",
  });
  node.fallSilent();
  await node.send({ type: "aborted" });
  await server.available("stray");
});

test("5.5: a node that ignores an abort when idle leaves rehab by saying that it is idle", async () => {
  const node = await SpecificationNode.connect(server, "literal");
  await node.send({ type: "ready" });
  await node.next("abort");
  await server.available("literal");
  await server.startJob({ command: "ohai", nodes: ["literal"] });
  expect(await node.next("prepare")).toMatchObject({ command: "ohai" });
});

test("5.2.4: a message that does not fit the job fails the node and sends it to rehab", async () => {
  const node = await SpecificationNode.join(server, "hasty");
  const id = await server.startJob({ command: "ohai", nodes: ["hasty"] });
  await node.next("prepare");
  await node.finish(id);
  expect((await server.ended(id)).nodes.hasty).toMatchObject({
    status: "failed",
    reason: expect.stringMatching(/not fit/),
  });
  await node.next("abort");
});

test("5.3.6: a silent node crashes out of its job, and is aborted when it returns", async () => {
  const { node, id } = await running("flaky");
  node.fallSilent();
  await server.nodeBecomes("flaky", { status: "down", reason: "silence" });
  expect((await server.ended(id)).nodes.flaky.status).toBe("crashed");

  const heard = await server.metric("muster_node_messages_total");
  await node.send(node.status);
  await until(async () => (await server.metric("muster_node_messages_total")) > heard);
  expect((await server.node("flaky")).status).toBe("down");
  node.keepBeating();
  await server.nodeBecomes("flaky", { status: "up", reason: "heard_again" });
  await node.next("abort");
});

test("4.5: a new incarnation ends the job at once, without a missed heartbeat", async () => {
  const node = await SpecificationNode.join(server, "reborn");
  node.fallSilent();
  await node.send({ state: "idle", incarnation_id: "one" });
  const id = await server.startJob({ command: "ohai", nodes: ["reborn"] });
  await node.accept(id);
  await node.begin(id);
  await node.send({ state: "idle", incarnation_id: "two" });
  expect((await server.ended(id)).nodes.reborn).toMatchObject({
    status: "crashed",
    reason: expect.stringMatching(/restarted/),
  });
  await server.nodeBecomes("reborn", { status: "up", reason: "crash", incarnation: "two" });
});

test("5.6.3: a node that comes back on a new connection is asked again", async () => {
  const node = await SpecificationNode.join(server, "roamer");
  const id = await server.startJob({ command: "ohai", nodes: ["roamer"] });
  await node.next("prepare");
  node.reconnect();
  await node.accept(id);
  await node.begin(id);
  await node.finish(id);
  expect((await server.ended(id)).outcomes).toEqual({ succeeded: 1 });
});

test("a node cannot speak for another, forge, or be replayed from elsewhere", async () => {
  const { node, id } = await running("victim");
  const rogue = await SpecificationNode.join(server, "rogue", rsaKey("other"));
  const result = { type: "finished", job_id: id, state: "OK" };

  await expectRefused("forged", () => rogue.send({ ...result, node: "victim" }));
  await expectRefused("forged", () => rogue.send({ ...result, node: "victim", client: "victim" }));
  await expectRefused("unknown_node", () => rogue.send({ ...result, org: "other" }));
  const [header, json] = node.frames({ ...result, state: "FAILED" });
  await expectRefused("forged", () => rogue.sendFrames([header, json.replace("FAILED", "OK")]));
  await rogue.send(result);
  await rogue.next("abort");

  const heartbeat = node.frames({ ...node.status, marker: "seen" });
  await node.sendFrames(heartbeat);
  await expectRefused("malformed", () => node.sendFrames(["to know that the heartbeat is in"]));
  await expectRefused("replayed", () => rogue.sendFrames(heartbeat));
  await expectRefused("replayed", () =>
    rogue.sendFrames([heartbeat[0].replace(/=+$/, ""), heartbeat[1]]),
  );

  expect((await server.job(id)).nodes.victim.status).toBe("running");
  await server.ok("PUT", `${API}/jobs/${id}/abort`);
  expect(await node.next("abort")).toMatchObject({ job_id: id });
  expect(rogue.inbox.filter(({ job_id }) => job_id === id)).toEqual([]);
});

test.each([-600, 600])(
  "a message that is %i s off is refused, and the skew is shown",
  async (seconds) => {
    const node = await SpecificationNode.connect(server, `skewed${seconds}`);
    const timestamp = new Date(Date.now() + seconds * 1000).toUTCString();
    await expectRefused("stale", () => node.send({ type: "ready", timestamp }));
    expect(await server.node(node.name)).toMatchObject({
      status: "down",
      problem: expect.stringMatching(seconds < 0 ? /Clock skew.*behind/ : /Clock skew.*ahead/),
    });
  },
);

test("malformed messages are refused one by one, and the connection goes on", async () => {
  const node = await SpecificationNode.connect(server, "sloppy");
  const [header, json] = node.frames({ type: "ready" });
  for (const frames of [
    [json],
    ["", header, json],
    [header, "{"],
    [header, "null"],
    ["Version:3.0;Checksum:AAAA", json],
    [`${header};Padding:${"x".repeat(2048)}`, json],
    node.frames({ type: "ready", padding: "x".repeat(300_000) }),
    node.frames({ type: "ready", timestamp: "soon" }),
    node.frames({ type: "dance" }),
  ]) {
    await expectRefused("malformed", () => node.sendFrames(frames));
  }
  await node.sendFrames([header, json]);
  await server.nodeBecomes("sloppy", { status: "up" });
});

test("a revoked node is cut off on its open connection, and leaves its job", async () => {
  const { node, id } = await running("doomed");
  await server.ok("DELETE", `${API}/nodes/doomed`);
  await node.next("abort");
  await expectRefused("unknown_node", () => node.finish(id));
  expect((await server.ended(id)).nodes.doomed.status).toBe("crashed");
  expect((await server.signed("GET", `${PUSHY}/connect/doomed`, { name: "doomed" })).status).toBe(
    401,
  );
});
