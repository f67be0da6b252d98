import fs from "node:fs";
import { AS_KNIFE, chefHeaders, rsaKey } from "../support/chef";
import { request } from "../support/http";
import { API, PUSHY, Server } from "../support/server";
import { SpecificationNode } from "../support/specification-node";

const RFC_1123 = /^\w{3}, \d\d \w{3} \d{4} \d\d:\d\d:\d\d GMT$/;
const NO_JOB = "aaaaaaaaaaaa25fd67fa8715fd547d3d";

/** The body of section 6.2.1. */
const EXAMPLE = `{
  "command": "chef-client",
  "run_timeout": 300,
  "nodes": ["NODE1", "NODE2", "NODE3", "NODE4", "NODE5", "NODE6"]
}`;

let server: Server;
beforeAll(async () => {
  server = await Server.start();
  const public_keys = [rsaKey().publicKey];
  await server.addUser("alice", { role: "runner", public_keys });
  await server.addUser("reader", { role: "reader", public_keys });
  await server.addNode("FIONA");
  await server.addNode("DONKEY");
});

const asAlice = (method, route, body = "") => server.signed(method, route, { name: "alice", body });

test("6.1: the status needs no signature, on either listener", async () => {
  const ca = fs.readFileSync(server.admin.caFile, "utf8");
  for (const base of [server.endpoints.http, server.endpoints.https]) {
    const { status, body } = await request("GET", `${base}/_status`, { ca });
    expect([status, body]).toEqual([200, { status: "it's alive" }]);
  }
});

test("6.2 to 6.4: the specification's example is created, listed, shown and aborted", async () => {
  const nodes = await Promise.all(
    [1, 2, 3, 4, 5, 6].map((n) => SpecificationNode.join(server, `NODE${n}`)),
  );
  const created = await asAlice("POST", `${PUSHY}/jobs`, EXAMPLE);
  expect(created.status).toBe(201);
  const { id } = created.body;
  expect(id).toMatch(/^[0-9a-f]{32}$/);
  expect((await asAlice("GET", `${PUSHY}/jobs`)).body).toContain(id);
  expect((await asAlice("GET", `${PUSHY}/jobs/${id}`)).body).toMatchObject({
    status: "voting",
    nodes: { new: nodes.map(({ name }) => name) },
  });

  await Promise.all(nodes.map((node) => node.accept(id)));
  await Promise.all(nodes.map((node) => node.begin(id)));
  const { updated_at: running } = await server.jobBecomes(id, { status: "running" });
  for (const node of nodes.slice(1, 4)) await node.finish(id);
  nodes[5].fallSilent();
  await server.jobBecomes(id, { outcomes: { succeeded: 3, crashed: 1 }, updated_at: running });
  expect((await asAlice("GET", `${PUSHY}/jobs/${id}`)).body).toEqual({
    id,
    command: "chef-client",
    run_timeout: 300,
    status: "running",
    created_at: expect.stringMatching(RFC_1123),
    updated_at: new Date(running).toUTCString(),
    nodes: {
      running: ["NODE1", "NODE5"],
      complete: ["NODE2", "NODE3", "NODE4"],
      crashed: ["NODE6"],
    },
    reasons: { NODE6: "crashed while executing" },
  });

  expect((await asAlice("PUT", `${PUSHY}/jobs/${id}/abort`)).status).toBe(200);
  for (const node of [nodes[0], nodes[4]]) {
    expect(await node.next("abort")).toMatchObject({ job_id: id });
    await node.send({ type: "aborted", job_id: id });
  }
  await server.ended(id);
  const again = await asAlice("PUT", `${PUSHY}/jobs/${id}/abort`);
  expect(again).toMatchObject({ status: 200, body: { status: "aborted" } });
  expect(again.body.nodes.aborted).toEqual(["NODE1", "NODE5"]);
});

test("6.5 and 6.6: nodes are up or down", async () => {
  await SpecificationNode.join(server, "FARQUAD");
  const updated_at = expect.stringMatching(RFC_1123);
  const { body } = await asAlice("GET", `${PUSHY}/node_states`);
  expect(body).toContainEqual(
    expect.objectContaining({ node_name: "FARQUAD", status: "up", updated_at }),
  );
  expect((await asAlice("GET", `${PUSHY}/node_states/FIONA`)).body).toMatchObject({
    node_name: "FIONA",
    status: "down",
    updated_at,
  });
});

test("6.7: a node, and only that node, learns how to connect", async () => {
  const { body } = await server.signed("GET", `${PUSHY}/connect/FIONA`, { name: "FIONA" });
  const address = expect.stringMatching(/^tcp:\/\/127[\d.]+:\d+$/);
  expect(body).toMatchObject({
    host: expect.any(String),
    push_jobs: {
      heartbeat: { out_addr: address, interval: 0.25, offline_threshold: 12, online_threshold: 2 },
      command_addr: address,
    },
    public_key: expect.stringMatching(/^-----BEGIN PUBLIC KEY-----/),
    lifetime: 3600,
  });
  for (const name of ["DONKEY", "alice"]) {
    expect((await server.signed("GET", `${PUSHY}/connect/FIONA`, { name })).status).toBe(403);
  }
  expect((await server.signed("GET", `${PUSHY}/connect/NOBODY`, { name: "FIONA" })).status).toBe(
    404,
  );
});

describe.each([
  ["POST", "jobs"],
  ["GET", "jobs"],
  ["GET", `jobs/${NO_JOB}`],
  ["PUT", `jobs/${NO_JOB}/abort`],
  ["GET", "node_states"],
  ["GET", "node_states/FIONA"],
  ["GET", "connect/FIONA"],
])("the error codes of %s %s", (method, rest) => {
  const path = `${PUSHY}/${rest}`;
  const refused = (status, text) => ({ status, body: { error: [expect.stringMatching(text)] } });

  test("400 for bad signature headers", async () => {
    const headers = chefHeaders({ name: "alice", key: rsaKey().privateKey, method, path });
    const send = (changes) =>
      server.call(method, path, { token: null, headers: { ...headers, ...changes } });
    expect(await send({ "X-Ops-Timestamp": "" })).toMatchObject(refused(400, /X-Ops-Timestamp/));
    expect(await send({ "X-Ops-Sign": "version=9.9" })).toMatchObject(refused(400, /version/));
  });

  test("401 for nobody, an unknown user, a wrong key and a wrong clock", async () => {
    const as = (signer) => server.signed(method, path, { name: "alice", ...signer });
    expect(await server.call(method, path, { token: null })).toMatchObject(refused(401, /token/));
    expect(await as({ name: "mallory" })).toMatchObject(refused(401, /no user or node named/));
    expect(await as({ key: rsaKey("other").privateKey })).toMatchObject(refused(401, /Wrong key/));
    expect(await as({ time: Date.now() - 1_000_000 })).toMatchObject(
      refused(401, /Clock skew.*behind/),
    );
  });

  test("403 for a principal without the right", async () => {
    const name = method === "GET" ? "DONKEY" : "reader";
    expect(await server.signed(method, path, { name })).toMatchObject(refused(403, /denied/));
  });

  test("404 for an organisation that does not exist", async () => {
    const answer = await asAlice(method, path.replace("default", "nowhere"));
    expect(answer).toMatchObject(refused(404, /no organisation/));
  });
});

test("404 for a job or a node that does not exist, and 405 for a wrong method", async () => {
  expect((await asAlice("GET", `${PUSHY}/jobs/${NO_JOB}`)).status).toBe(404);
  expect((await asAlice("PUT", `${PUSHY}/jobs/${NO_JOB}/abort`)).status).toBe(404);
  expect((await asAlice("GET", `${PUSHY}/node_states/NOBODY`)).status).toBe(404);
  expect(await asAlice("PUT", `${PUSHY}/jobs`)).toMatchObject({
    status: 405,
    headers: { allow: "GET, POST" },
  });
});

test.each([
  ["{not json", /not valid JSON/],
  ["[]", /expected object/],
  ['{"nodes":["a"]}', /command: is required/],
  ['{"command":"x"}', /one of nodes, selector and from_job/],
  ['{"command":"x","nodes":[]}', /nodes: must name at least one/],
  ['{"command":"x","nodes":["a/b"]}', /nodes\.0: must be/],
  ['{"command":"x","nodes":["a"],"quorum":1.5}', /quorum: must be a count/],
  ['{"command":"x","nodes":["a"],"run_timeout":-1}', /run_timeout: must be at least/],
  ['{"command":"x","nodes":["a"],"colour":1}', /colour: is not a known key/],
  ['{"command":"a\\u0000b","nodes":["a"]}', /NUL/],
  ['{"command":"x","selector":"role:web AND"}', /character 13/],
  ['{"command":"x","selector":"nothing-*"}', /No node matches/],
  ["[".repeat(400_000) + "]".repeat(400_000), /expected object/],
])("400 with the cause for body %#", async (body, cause) => {
  const answer = await asAlice("POST", `${PUSHY}/jobs`, body);
  expect([answer.status, answer.body.error[0]]).toEqual([400, expect.stringMatching(cause)]);
});

test("a body that was changed after signing, or is too large, is refused", async () => {
  const path = `${PUSHY}/jobs`;
  const headers = chefHeaders({
    name: "alice",
    key: rsaKey().privateKey,
    method: "POST",
    path,
    body: EXAMPLE,
  });
  const body = EXAMPLE.replace("chef-client", "rm -rf /srv");
  expect((await server.call("POST", path, { token: null, headers, body })).status).toBe(401);

  const announced = { "content-length": "1000001", ...AS_KNIFE };
  const large = await server.call("POST", path, { headers: announced, body: "{" });
  expect(large).toMatchObject({ status: 413, body: { error: [expect.stringMatching(/1000000/)] } });
});

test("a body is read whatever its encoding and declared type", async () => {
  const body = Buffer.from(`\ufeff${EXAMPLE.replaceAll("\n", "\r\n")}`, "utf16le");
  const headers = { "content-type": "application/x-www-form-urlencoded" };
  const { id } = await server.ok("POST", `${PUSHY}/jobs`, body, { headers });
  expect((await server.get(`${API}/jobs/${id}`)).command).toBe("chef-client");
});

test("the list of jobs is whole without a limit, and paged with one", async () => {
  const { token } = await server.ok("POST", "/api/v1/organizations", { name: "many" });
  const jobs = "/organizations/many/pushy/jobs";
  const ids = [];
  for (let round = 0; round < 11; round++) {
    const post = () => server.ok("POST", jobs, { command: "x", nodes: ["none"] }, { token });
    ids.push(...(await Promise.all(Array.from({ length: 50 }, post))).map(({ id }) => id));
  }
  const whole = await server.get(jobs, { token });
  expect([...whole].sort()).toEqual([...ids].sort());
  expect(ids.slice(-50)).toContain(whole[0]);

  const paged = [];
  for (let query = "?limit=200"; query;) {
    const { body, headers } = await server.call("GET", jobs + query, { token });
    paged.push(...body);
    query = /^<(.*)>; rel="next"$/.exec(String(headers.link))?.[1];
  }
  expect(paged).toEqual(whole);
});
