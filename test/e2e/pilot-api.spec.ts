import fs from "node:fs";
import path from "node:path";
import { gunzipSync } from "node:zlib";
import { chefHeaders } from "../support/chef";
import { request } from "../support/http";
import { jobOf, md5, on, Pilot, shell, states, worker } from "../support/pilot";
import { Gate } from "../support/processes";
import { API, Server } from "../support/server";
import { until } from "../support/until";

const TIME = expect.stringMatching(/^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{6}Z$/);
const trivial = shell("true");

let server: Server;
let admin: Pilot;
let users = 0;

async function user(fields = {}) {
  const name = `user-${++users}`;
  const token = await server.addUser(name, { role: "runner", ...fields });
  return Object.assign(new Pilot(server, token), { name });
}

beforeAll(async () => {
  server = await Server.start();
  admin = new Pilot(server);
  await worker(server, "plain", 2);
  const special = ["tasks.queue=long", "tasks.by_default=false", "tasks.software=gromacs 4.10"];
  await worker(server, "special", 8, ...special.flatMap((it) => ["--set", it]));
});

test("the specification's example runs, and gives its documents", async () => {
  const dn = "/C=RU/O=NanoGrid/OU=users/CN=Test User";
  const pilot = await user({ subjects: [dn] });
  const body = `{"definition": { "version": 2, "description": "тестовое задание",
    "tasks": [ { "id": "a", "description": "задача #1",
      "definition": { "version": 2, "executable": "/usr/bin/whoami", "stdout": "test.txt" } } ] } }`;
  const send = (method, route, text) =>
    server.call(method, route, {
      token: pilot.token,
      body: text,
      headers: { "content-md5": md5(text), "content-type": "application/json" },
    });

  const created = await send("POST", "/jobs/", body);
  const [{ job_id: id }] = created.body;
  const uri = `${server.endpoints.http}/jobs/${id}/`;
  expect(created).toMatchObject({ status: 201, headers: { location: uri } });
  expect(await pilot.get("/jobs/")).toEqual([{ uri, job_id: id }]);

  const start = `{"operation": {"op": "start", "id": "c9deca6c-3208-4146-848b-2b65b0943127"}}`;
  expect(await send("PUT", `/jobs/${id}/`, start)).toMatchObject({ status: 204, body: "" });
  const history = ["new", "pending", "running", "finished"].map((s) => ({ s, ts: TIME }));
  const job = await pilot.becomes(id, "finished");
  expect(job).toEqual({
    created: TIME,
    modified: job.state.at(-1).ts,
    expires: TIME,
    server_time: TIME,
    server_policy_url: `${server.endpoints.http}/policy/job/`,
    server_policy_uri: `${server.endpoints.http}/policy/job/`,
    owner: dn,
    vo: null,
    state: history,
    operation: [{ ...JSON.parse(start).operation, created: TIME, completed: TIME, success: true }],
    definition: {
      version: 2,
      description: "тестовое задание",
      tasks: [{ id: "a", description: "задача #1" }],
    },
    tasks: { a: `${uri}a/` },
    deleted: false,
  });
  expect(Math.round((Date.parse(job.expires) - Date.parse(job.created)) / 60_000)).toBe(7 * 1440);
  expect(await pilot.get(`/jobs/${id}/a/`)).toEqual({
    created: TIME,
    modified: TIME,
    job: uri,
    state: history,
    definition: { version: 2, executable: "/usr/bin/whoami", stdout: "test.txt" },
    exit_code: 0,
    deleted: false,
  });
  expect(await pilot.file("test.txt")).toMatch(/^\S+\n$/);
});

test("routes answer with and without their slash, and serve the policy and the version", async () => {
  const id = await admin.create(jobOf({ resources: trivial }));
  for (const route of ["/jobs", `/jobs/${id}`, `/jobs/${id}/resources`, "/v2/accounting/last/1"]) {
    for (const end of ["", "/"]) expect((await admin.call("GET", route + end)).status).toBe(200);
  }
  expect(await admin.get(`/jobs/${id}/resources`)).toHaveProperty("definition", trivial);
  expect(await admin.get("/policy/job/")).toMatchObject({ job_expiration: 604_800, retries: 2 });
  expect(await admin.get("/version")).toMatch(/^Muster \d/);
  const delegation = await admin.call("PUT", "/delegations/default", {});
  expect(delegation.status).toBe(404);
});

test("a body needs its Content-MD5, and a wrong one gets an empty 412", async () => {
  const pilot = await user();
  const id = await pilot.create(jobOf({ a: trivial }));
  const body = { definition: jobOf({ b: trivial }) };
  for (const [method, route] of [
    ["POST", "/jobs/"],
    ["PUT", `/jobs/${id}/`],
    ["PUT", `/jobs/${id}/a`],
  ]) {
    const wrong = await pilot.call(method, route, body, { "content-md5": md5("other") });
    expect(wrong).toMatchObject({ status: 412, body: "" });
    const missing = await server.call(method, route, { token: pilot.token, body });
    expect(missing).toMatchObject({
      status: 400,
      body: { message: expect.stringMatching(/Content-MD5/) },
    });
  }
  expect(await pilot.get("/jobs/")).toHaveLength(1);
});

test("a proxy key in a submission is kept nowhere, and a description not in the log", async () => {
  // A run of one letter looks the same in base64 wherever it starts.
  const [proxy, script] = ["K".repeat(60), "M".repeat(60)];
  const holds = (text, run) => text.includes(run) || text.includes(btoa(run.slice(12)));
  await admin.ok("POST", "/jobs/", { definition: jobOf({ a: shell(script) }), proxy });
  const refused = await admin.call("POST", "/jobs/", { definition: {}, proxy });
  const files = fs.readdirSync(server.dir, { withFileTypes: true }).filter((it) => it.isFile());
  const stored = files.map(({ name }) => fs.readFileSync(path.join(server.dir, name), "latin1"));
  const everything = [...stored, refused.bytes, server.process.stderr].join();
  expect([holds(everything, script), holds(everything, proxy)]).toEqual([true, false]);
  expect(holds(JSON.stringify(await server.history()), script)).toBe(false);
});

test("another's job is 401, an unknown one 404, and ?owner= matches what one may see", async () => {
  const ann = await user({ subjects: ["/O=Grid/CN=Ann [a.b]"] });
  const bob = await user({ subjects: ["/O=Grid/CN=Bob"] });
  const [hers, his] = [
    await ann.create(jobOf({ a: trivial })),
    await bob.create(jobOf({ a: trivial })),
  ];
  const calls = (id) => [
    ["GET", `/jobs/${id}/`],
    ["GET", `/jobs/${id}/a/`],
    ["GET", `/v2/jobs/${id}/resources`],
    ["PUT", `/jobs/${id}/`, { operation: { op: "start", id: "1" } }],
    ["PUT", `/jobs/${id}/a`, { definition: trivial }],
    ["DELETE", `/jobs/${id}/`],
  ];
  for (const call of calls(hers)) expect((await bob.call(...call)).status).toBe(401);
  for (const call of calls("912832")) expect((await bob.call(...call)).status).toBe(404);
  expect((await ann.call("GET", `/jobs/${hers}/z/`)).headers["x-pilot-error-message"]).toMatch(
    /no task z/,
  );
  expect((await new Pilot(server, null).call("GET", "/jobs/")).status).toBe(401);
  const reader = await user({ role: "reader" });
  expect((await reader.call("POST", "/jobs/", { definition: {} })).status).toBe(401);
  const told = async ({ token }) =>
    (await server.history("", { token })).some(({ stream }) => stream.includes(hers));
  expect([await told(ann), await told(bob)]).toEqual([true, false]);

  const ids = async (pilot, owner) =>
    (await pilot.get(`/jobs/?owner=${encodeURIComponent(owner)}`)).map(({ job_id }) => job_id);
  expect(await ids(admin, "/O=Grid/*")).toEqual([his, hers]);
  expect(await ids(admin, "*=B?b")).toEqual([his]);
  expect(await ids(admin, "*[a.b]")).toEqual([hers]);
  expect(await ids(admin, "/O=Grid")).toEqual([]);
  expect(await bob.get("/jobs/?owner=*")).toEqual([
    { uri: expect.any(String), job_id: his, owner: "/O=Grid/CN=Bob" },
  ]);
});

test("?parts= gives only those parts", async () => {
  const id = await admin.create(jobOf({ a: trivial }));
  const keys = async (parts) => Object.keys(await admin.get(`/jobs/${id}/?parts=${parts}`)).sort();
  expect(await keys("state")).toEqual(["state"]);
  expect(await keys("state;operations")).toEqual(["operation", "operations", "state"]);
  expect(await keys("state%3Boperation")).toEqual(["operation", "state"]);
  expect((await admin.call("GET", `/jobs/${id}/?parts=owner`)).status).toBe(400);
});

test("a new job can be edited, whole or by task, and a started one cannot", async () => {
  const id = await admin.create(jobOf({ kept: shell("echo kept"), gone: trivial }));
  const before = await admin.get(`/jobs/${id}/`);
  await admin.ok("PUT", `/jobs/${id}/`, { definition: before.definition });
  expect((await admin.get(`/jobs/${id}/`)).modified).toBe(before.modified);

  const definition = jobOf({ kept: undefined, added: undefined }, { kept: ["added"] });
  await admin.ok("PUT", `/jobs/${id}/`, { operation: { op: "pause", id: "used" } });
  const refused = await admin.call("PUT", `/jobs/${id}/`, {
    definition,
    operation: { op: "start", id: "used" },
  });
  expect([refused.status, (await admin.call("GET", `/jobs/${id}/gone/`)).status]).toEqual([
    400, 200,
  ]);
  await admin.ok("PUT", `/jobs/${id}/`, { definition });
  expect((await admin.call("GET", `/jobs/${id}/gone/`)).status).toBe(404);
  await admin.operate(id, "start");
  expect(await admin.get(`/jobs/${id}/`)).toMatchObject({
    state: [{ s: "new" }],
    operation: [{}, { success: false, result: { reason: "task added has no definition" } }],
  });

  await admin.ok("PUT", `/jobs/${id}/added`, { definition: shell("echo added") });
  expect((await admin.get(`/jobs/${id}/added/`)).definition).toEqual(shell("echo added"));
  await admin.ok("PUT", `/jobs/${id}/`, {
    definition: { ...definition, description: "again" },
    operation: { op: "start", id: "go" },
  });
  expect(await admin.ended(id)).toMatchObject({ s: "finished" });
  expect([await admin.log(id, "kept"), await admin.log(id, "added")]).toEqual([
    "kept\n",
    "added\n",
  ]);
  expect((await admin.call("PUT", `/jobs/${id}/`, { definition })).status).toBe(403);
  expect((await admin.call("PUT", `/jobs/${id}/kept`, { definition: trivial })).status).toBe(403);
});

test("an operation happens once, keeps its kind, and fails if it makes no sense", async () => {
  const id = await admin.create(jobOf({ a: trivial }));
  const put = async (op, name) =>
    (await admin.call("PUT", `/jobs/${id}/`, { operation: { op, id: name } })).status;
  expect([await put("pause", "1"), await put("abort", "2"), await put("abort", "2")]).toEqual([
    204, 204, 204,
  ]);
  expect([await put("start", "2"), await put("resume", "3"), await put("start", "3")]).toEqual([
    400, 400, 204,
  ]);
  const job = await admin.get(`/jobs/${id}/`);
  expect(job.operation.map(({ op, success }) => [op, success])).toEqual([
    ["pause", false],
    ["abort", true],
    ["start", false],
  ]);
  expect(states(job)).toEqual(["new", "aborted"]);
  expect(states(await admin.get(`/jobs/${id}/a/`))).toEqual(["new", "aborted"]);
});

test.each([
  [jobOf({ a: { ...trivial, argv: [] } }), /Task a: .*argv/],
  [jobOf({ a: { ...trivial, count: "2" } }), /Task a: definition.count/],
  [jobOf({ a: { ...trivial, jobtype: "mpi" } }), /Task a: .*multi-node MPI/],
  [jobOf({ a: { ...trivial, nodes: 4 } }), /Task a: .*nodes: multi-node MPI/],
  [
    jobOf({ a: trivial }, {}, { default_storage_base: "gsiftp://h/jt/" }),
    /gsiftp is not supported/,
  ],
  [jobOf({ a: { ...trivial, stdout: "http://127.0.0.1/x" } }), /Task a: stdout: .*storage_urls/],
  [jobOf({ a: { ...trivial, input_files: { "../x": "x" } } }), /Task a: input_files.\.\.\/x/],
  [jobOf({ a: trivial, b: trivial }, { a: ["b"], b: ["a"] }), /cycle: a -> b -> a/],
  [{ version: 2, tasks: [{ id: "a", filename: "/etc/passwd" }] }, /Task a: filename/],
  [{ version: 1, tasks: [] }, /version: must be 2/],
])("a bad description is a 400 that names the cause (%#)", async (definition, message) => {
  const answer = await admin.call("POST", "/jobs/", { definition });
  expect(answer).toMatchObject({ status: 400, body: { message: expect.stringMatching(message) } });
});

test("resources are matched against the fleet as it is", async () => {
  const needing = (requirements, more = {}) => ({ ...trivial, requirements, ...more });
  const hostsOf = async (pilot, tasks) => {
    const answer = await pilot.get(`/v2/jobs/${await pilot.create(jobOf(tasks))}/resources`);
    const hosts = answer.resources.map((it) => [
      it.task_id,
      it.resources.map(({ host }) => host).sort(),
    ]);
    return { runnable: answer.runnable, ...Object.fromEntries(hosts) };
  };
  expect(
    await hostsOf(admin, {
      usual: trivial,
      any: needing({ fork: true, os_name: "lin*", ram_size: 1 }),
      wide: needing({ lrms: "Fork" }, { count: 3 }),
      software: needing({ fork: true, software: "gromacs >= 4.9" }),
    }),
  ).toEqual({
    runnable: true,
    usual: ["plain"],
    any: ["plain", "special"],
    wide: ["special"],
    software: ["special"],
  });
  expect(await hostsOf(admin, { a: trivial, b: needing({ lrms: "PBS" }) })).toEqual({
    runnable: false,
    a: ["plain"],
    b: [],
  });
  const limited = await user({ run_on: "special" });
  expect(await hostsOf(limited, { a: needing({ fork: true }) })).toMatchObject({ a: ["special"] });

  const id = await admin.create(jobOf({ a: needing({ fork: true, queue: "long" }) }));
  const port = Number(new URL(server.endpoints.https).port);
  expect((await admin.get(`/v2/jobs/${id}/resources`)).resources).toEqual([
    { task_id: "a", resources: [{ host: "special", port, lrms_type: "Fork", queue: "long" }] },
  ]);
});

test("deleting a running job stops it, and its accounting outlives it", async () => {
  const [pilot, gate] = [await user(), new Gate()];
  const id = await pilot.start(jobOf({ a: shell(gate.wait) }));
  await pilot.becomes(id, "running");
  expect((await pilot.call("DELETE", `/jobs/${id}/`)).status).toBe(204);
  expect(await pilot.get("/jobs/")).toEqual([]);
  await until(async () => (await pilot.call("GET", `/jobs/${id}/`)).status === 404);
  expect((await pilot.call("GET", `/jobs/${id}/a/`)).status).toBe(404);
  const records = await pilot.get("/v2/accounting/last/2/");
  expect(records.map(({ event }) => event)).toEqual(["job_aborted", "task_aborted"]);
});

test("a job expires, also across a restart, and a deleted one can be kept to read", async () => {
  const own = await Server.start({ "workflows.lifetime": 2, "workflows.keep_deleted": 3600 });
  const pilot = new Pilot(own);
  const expiring = await pilot.create(jobOf({ a: trivial }));
  await own.process.kill();
  // The next job must not expire before it is deleted. The first keeps the time that it was given.
  own.settings["workflows.lifetime"] = 3600;
  await own.start();
  const deleted = await pilot.create(jobOf({ a: trivial }));
  await pilot.ok("DELETE", `/jobs/${deleted}/`);
  expect(await pilot.get(`/jobs/${deleted}/a/`)).toMatchObject({ deleted: true });
  const start = { operation: { op: "start", id: "1" } };
  expect((await pilot.call("PUT", `/jobs/${deleted}/`, start)).status).toBe(403);
  await until(async () => (await pilot.call("GET", `/jobs/${expiring}/`)).status === 404);
});

describe("accounting", () => {
  const dn = '/O=Grid, "Inc"/CN=Counted';
  let pilot;
  let good;
  let bad;
  let records;

  beforeAll(async () => {
    pilot = await user({ subjects: [dn] });
    good = (await pilot.run(jobOf({ a: shell("sleep 0.1", { count: 2, ...on("plain") }) }))).id;
    bad = (await pilot.run(jobOf({ "-2": shell("exit 3"), b: trivial }, { "-2": ["b"] }))).id;
    records = await pilot.get("/v2/accounting/period/20100703102700-current/");
  });

  test("has one's own records, the oldest first", () => {
    const record = (job_id, event, task_id = null, detail = null, info = null) => ({
      ...{ ts: TIME, user_dn: dn, vo: null },
      ...{ job_id, event, task_id, detail, info },
    });
    const info = {
      hostname: "plain",
      lrms_type: "Fork",
      queue: "default",
      submission_id: expect.any(String),
    };
    expect(records).toEqual([
      record(good, "job_started"),
      record(good, "task_started", "a", "plain/Fork-default", info),
      record(good, "task_finished", "a", "0"),
      record(good, "job_finished"),
      record(bad, "job_started"),
      record(bad, "task_started", "-2", "plain/Fork-default", info),
      record(bad, "task_aborted", "-2", "3"),
      record(bad, "job_aborted", null, "-2", {
        task_uri: `${server.endpoints.http}/jobs/${bad}/-2/`,
      }),
    ]);
  });

  test("a period leaves out its start and takes in its end, and last is newest first", async () => {
    const stamp = ({ ts }) => ts.replace(/[-:TZ]/g, "");
    const period = `/v2/accounting/period/${stamp(records[0])}-${stamp(records[3])}/`;
    expect(await pilot.get(period)).toEqual(records.slice(1, 4));
    expect(await pilot.get("/v2/accounting/last/3/")).toEqual(records.slice(-3).reverse());
    expect(await admin.get("/v2/accounting/last/3/")).toEqual(records.slice(-3).reverse());
    expect(await (await user()).get("/v2/accounting/last/3/")).toEqual([]);
  });

  test.each([
    "period/current-current",
    "period/20200101000000-20200101000000",
    "period/2020-2021",
    "last/0",
    "last/-1",
    "last/1.5",
  ])("%s is a 400", async (rest) =>
    expect((await pilot.call("GET", `/v2/accounting/${rest}/`)).status).toBe(400),
  );

  test("CSV follows RFC 4180, holds no formula, and can be compressed", async () => {
    const headers = { accept: "text/csv", "accept-encoding": "gzip" };
    const answer = await pilot.call("GET", "/v2/accounting/last/1/", undefined, headers);
    expect(answer.headers).toMatchObject({ "content-encoding": "gzip" });
    expect(gunzipSync(answer.bytes).toString()).toBe(
      "ts,user_dn,job_id,task_id,event,detail\r\n" +
        `${records.at(-1).ts},"/O=Grid, ""Inc""/CN=Counted",${bad},,job_aborted,'-2\r\n`,
    );
  });

  test("usage is summed for each user", async () => {
    const usage = (query = "") => server.get(`${API}/usage${query}`, { token: pilot.token });
    const { items } = await usage();
    expect(items).toMatchObject([
      { user: pilot.name, vo: null, workflows: 2, tasks_finished: 1, tasks_aborted: 1 },
    ]);
    expect(items[0].slot_seconds).toBeGreaterThan(0);
    expect(await usage("?to=2020-01-01")).toEqual({ items: [] });
  });
});

test("the storage area is one's own, and a signed upload must match its signature", async () => {
  const [ann, bob] = [await user(), await user()];
  await ann.store("dir/a%20b.txt", "hers");
  expect(await ann.file("dir/a%20b.txt")).toBe("hers");
  await expect(bob.file("dir/a%20b.txt")).rejects.toThrow(/^404/);
  await expect(bob.store("..%2Fx", "")).rejects.toThrow(/^400/);
  await server.ok("DELETE", "/api/v1/storage/files/dir/a%20b.txt", undefined, { token: ann.token });
  expect((await server.get("/api/v1/storage", { token: ann.token })).items).toEqual([]);

  const key = fs.readFileSync(server.admin.keyFile, "utf8");
  const route = "/api/v1/storage/files/signed";
  expect((await server.signed("PUT", route, { name: "admin", key, body: "one" })).status).toBe(204);
  const headers = chefHeaders({ name: "admin", key, method: "PUT", path: route, body: "two" });
  const swapped = await request("PUT", server.endpoints.http + route, { headers, body: "three" });
  expect(swapped.status).toBe(401);
  expect(await admin.file("signed")).toBe("one");
});

test.each([
  ["chain", (ids, index) => ids.slice(index + 1, index + 2)],
  ["fan-out", (ids, index) => (index === 0 ? ids.slice(1) : [])],
])("a %s of 100,000 tasks is accepted, runs, and can be aborted", async (_, childrenOf) => {
  const ids = Array.from({ length: 100_000 }, (_, index) => `task-${index}`);
  const tasks = ids.map((id, index) => ({
    id,
    definition: trivial,
    children: childrenOf(ids, index),
  }));
  const id = await admin.start({ version: 2, tasks });
  await admin.becomes(`${id}/task-5`, "finished");
  await admin.operate(id, "abort");
  await admin.becomes(`${id}/task-99999`, "aborted");
  // An answer this large waits for its checksum in a file.
  expect(Object.keys((await admin.get(`/jobs/${id}/`)).tasks)).toHaveLength(ids.length);
});
