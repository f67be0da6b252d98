import fs from "node:fs";
import path from "node:path";
import { Agent } from "../support/agent";
import { AS_KNIFE, rsaKey } from "../support/chef";
import { tempDir, tempFile } from "../support/clean-up";
import { Gate } from "../support/processes";
import { API, PUSHY, Server } from "../support/server";
import { until } from "../support/until";

const knife = { headers: AS_KNIFE };
const FEED = `${PUSHY}/job_status_feed`;
const from = (id) => ({ headers: { "Last-Event-ID": id } });
const told = (events) =>
  events.map(({ event, data }) => [event, data.node, data.status].filter(Boolean).join(" "));

let server: Server;
beforeAll(async () => {
  server = await Server.start();
  await Agent.join(server, "web1");
  await server.addNode("asleep");
});

describe("pushy/config", () => {
  const config = (query, name = "asleep") =>
    server.signed("GET", `${PUSHY}/config/asleep${query}`, { name });
  const ccpk = `?ccpk=${encodeURIComponent("MQA%*-YW3@/A4mZiROe:WK>ayLyzWKFOQp8kBLg-")}&version=2.0`;

  test("gives 1.x the plain socket, and 2.x the CURVE socket and its key", async () => {
    const [old, current] = [(await config("")).body, (await config(ccpk)).body];
    expect(old).toMatchObject({
      type: "config",
      node: "asleep",
      organization: "default",
      encoded_session_key: { method: "hmac_sha256" },
      max_message_skew: 300,
      incarnation_id: (await server.get("/pushy/_status", { token: null })).incarnation_id,
    });
    expect(old).not.toHaveProperty("curve_public_key");
    expect(current).toMatchObject({
      curve_public_key: expect.stringMatching(/^.{40}$/),
      max_body_size: 65536,
    });
    const portOf = (it) => Number(new URL(it.push_jobs.heartbeat.command_addr).port);
    expect(server.read("ports.json")).toMatchObject({
      "zeromq.plain_port": portOf(old),
      "zeromq.curve_port": portOf(current),
    });
  });

  test("is refused for a bad ccpk and to another node", async () => {
    expect((await config("?ccpk=short")).status).toBe(401);
    expect((await config(ccpk, "web1")).status).toBe(403);
  });
});

describe("wording", () => {
  test("X-Chef-Version selects the shipped words, and its absence the specification's", async () => {
    const { id } = await server.run({ command: "true", nodes: ["web1"] });
    const both = (route) =>
      Promise.all([server.get(PUSHY + route, knife), server.get(PUSHY + route)]);
    expect((await both(`/jobs/${id}`)).map((it) => it.nodes)).toEqual([
      { succeeded: ["web1"] },
      { complete: ["web1"] },
    ]);
    const [objects, ids] = await both("/jobs/");
    expect([Object.keys(objects[0]).sort(), ids[0]]).toEqual([
      ["command", "created_at", "id", "run_timeout", "status", "updated_at"],
      id,
    ]);
    expect((await both("/node_states")).map((list) => list.map((it) => it.status))).toEqual([
      ["online"],
      ["down", "up"],
    ]);
    expect(await server.get(`${PUSHY}/node_states/ghost`, knife)).toMatchObject({
      status: "offline",
      availability: "unavailable",
    });
    expect((await server.call("GET", `${PUSHY}/jobs`, { ...knife, token: null })).status).toBe(400);
  });

  test("a bad option is not a 400, after which knife would run the job without it", async () => {
    const post = (fields) =>
      server.call("POST", `${PUSHY}/jobs`, {
        ...knife,
        body: { command: "x", nodes: ["web1"], ...fields },
      });
    for (const option of [
      { user: "" },
      { dir: 1 },
      { env: { A: 1 } },
      { file: "text" },
      { file: `raw:${"x".repeat(100_001)}` },
    ]) {
      expect(await post(option)).toMatchObject({
        status: 422,
        body: { error: [expect.stringContaining(Object.keys(option)[0])] },
      });
    }
    expect(await post({ colour: "red" })).toMatchObject({
      status: 400,
      body: { error: expect.stringMatching(/colour/) },
    });
  });

  test("search pages by start and rows", async () => {
    const search = (query) =>
      server.call("GET", `/organizations/default/search/node?${query}`, knife);
    expect((await search("q=*:*&start=1&rows=5")).body).toMatchObject({
      total: 2,
      start: 1,
      rows: [{ name: "web1" }],
    });
    expect(await search("q=role:web%2520AND")).toMatchObject({
      status: 400,
      body: { error: [expect.stringMatching(/missing/)] },
    });
  });
});

describe("feeds", () => {
  test("a job's feed tells its story, closes, and later gives a summary", async () => {
    const id = await server.startJob({
      command: "false",
      nodes: ["web1", "asleep"],
      quorum: 1,
      dir: "/",
      env: { A: "b" },
    });
    const feed = await server.feed(`${FEED}/${id}`);
    const events = await feed.all();
    expect(feed.headers["content-type"]).toBe("text/event-stream");
    expect(told(events)).toEqual([
      "start",
      "quorum_vote asleep down",
      "quorum_vote web1 success",
      "quorum_succeeded",
      "run_start web1",
      "run_complete web1 failure",
      "job_complete complete",
    ]);
    expect(events.map((it) => it.id)).toEqual([1, 2, 3, 4, 5, 6, 7].map((n) => `job-${n}`));
    expect(events[0].data).toEqual({
      command: "false",
      run_timeout: 3600,
      quorum: 1,
      node_count: 2,
      user: "admin",
      capture: false,
      dir: "/",
      env: { A: "b" },
      timestamp: expect.stringMatching(/^\d{4}-\d\d-\d\d \d\d:\d\d:\d\d\.\d{6}Z$/),
    });

    const summary = await until(async () => {
      const again = await (await server.feed(`${FEED}/${id}`)).all();
      return again.length === 1 && again[0];
    });
    expect(summary).toMatchObject({ event: "summary", data: { id, nodes: { failed: ["web1"] } } });
    expect(await (await server.feed(`${FEED}/${id}`, from("job-5"))).all()).toEqual(
      events.slice(5),
    );
  });

  test("both feeds resume from Last-Event-ID across a restart", async () => {
    const ofOrg = await server.feed(FEED);
    const gate = new Gate();
    const id = await server.startJob({ command: gate.command, nodes: ["web1"] });
    const seen = [
      await ofOrg.next("start"),
      await (await server.feed(`${FEED}/${id}`)).next("run_start"),
    ];
    expect(ofOrg.events).toMatchObject([
      { id: expect.stringMatching(/^org-\d+$/), data: { job: id } },
    ]);

    await server.process.kill();
    gate.open();
    await server.start();
    await server.ended(id);
    const resumed = await server.feed(FEED, from(seen[0].id));
    await resumed.next("job_complete");
    expect(resumed.events).toMatchObject([{ data: { job: id, status: "complete" } }]);
    const rest = await (await server.feed(`${FEED}/${id}`, from(seen[1].id))).all();
    expect(told(rest)).toEqual(["run_complete web1 success", "job_complete complete"]);
  });

  test("an unknown Last-Event-ID gives recent history, of one's own organisation only", async () => {
    const { token } = await server.ok("POST", "/api/v1/organizations", { name: "acme" });
    const acme = "/organizations/acme/pushy";
    const post = async () =>
      (await server.ok("POST", `${acme}/jobs`, { command: "x", nodes: ["n"] }, { token })).id;
    const earlier = await post();
    const feed = await server.feed(`${acme}/job_status_feed`, { token, ...from("org-7") });
    await server.run({ command: "true", nodes: ["web1"] });
    const later = await post();
    await until(() => feed.events.length >= 5);
    expect(feed.events.map(({ event, data }) => [event, data.job])).toEqual([
      ["start_of_history", undefined],
      ["start", earlier],
      ["job_complete", earlier],
      ["start", later],
      ["job_complete", later],
    ]);
  });
});

describe("muster import", () => {
  const public_key = rsaKey().publicKey;

  test("reads a downloaded repository, so that old keys work, and can be repeated", async () => {
    const repo = tempDir();
    for (const [file, json] of Object.entries({
      "clients/app1.json": { name: "app1", validator: false, public_key },
      "clients/acme-validator.json": { name: "acme-validator", validator: true, public_key },
      "nodes/app1.json": {
        name: "app1",
        run_list: ["role[app]", "recipe[ntp]"],
        normal: { tags: ["blue"] },
      },
      "users/pat.json": { username: "pat", public_key },
      "roles/app.json": { name: "app", chef_type: "role", run_list: [] },
    })) {
      fs.mkdirSync(path.dirname(path.join(repo, file)), { recursive: true });
      fs.writeFileSync(
        path.join(repo, file),
        Buffer.from(`\ufeff${JSON.stringify(json)}\r\n`, "utf16le"),
      );
    }
    const imported = {
      code: 0,
      stdout: "Imported 1 node and 1 user.\n",
      stderr: expect.stringMatching(/validator skipped/),
    };
    expect(await server.cli("import", "--role", "runner", repo)).toMatchObject(imported);
    const appended = await server.metric("muster_events_appended_total");
    expect(await server.cli("import", repo)).toMatchObject(imported);
    expect(await server.metric("muster_events_appended_total")).toBe(appended);

    expect((await server.signed("GET", `${PUSHY}/config/app1`, { name: "app1" })).status).toBe(200);
    expect((await server.signed("GET", "/api/v1/me", { name: "pat" })).body.role).toBe("runner");
    expect((await server.node("app1")).labels).toEqual({
      role: ["app"],
      recipe: ["ntp"],
      run_list: ["role[app]", "recipe[ntp]"],
      tag: ["blue"],
      chef_environment: ["_default"],
    });
  });

  test("reports what it could not import, and replaces a key only when told to", async () => {
    const rows = [
      {
        client: "asleep",
        name: "default",
        public_key: rsaKey("other").publicKey,
        expiration_date: "infinity",
      },
      { name: "keyless", chef_environment: "prod" },
      { name: "fine", chef_type: "client", public_key },
    ];
    const file = tempFile("search.json", JSON.stringify({ results: 3, rows }));
    const { code, stderr } = await server.cli("import", file);
    expect([code, stderr.trim().split("\n").sort()]).toEqual([
      1,
      [
        expect.stringMatching(/asleep failed: .*another key/),
        expect.stringMatching(/keyless failed: .*no public key/),
      ],
    ]);
    await server.cli("import", "--replace-keys", file);
    expect((await server.signed("GET", "/api/v1/me", { name: "asleep" })).status).toBe(401);
    expect(
      (
        await server.signed("GET", "/api/v1/me", {
          name: "asleep",
          key: rsaKey("other").privateKey,
        })
      ).status,
    ).toBe(200);
  });

  test("neither takes over a user of the same name nor undoes a revocation", async () => {
    await server.addUser("boss", { role: "admin" });
    const rows = [
      { username: "boss", public_key },
      { username: "left", public_key },
      { name: "sold", public_key },
    ];
    const file = tempFile("export.json", JSON.stringify(rows));
    expect((await server.cli("import", file)).stderr).toMatch(
      /^user boss failed: .*without this key.\n$/,
    );
    await server.ok("DELETE", `${API}/users/left`);
    await server.ok("DELETE", `${API}/nodes/sold`);
    expect(
      (await server.cli("import", file)).stderr.match(/was revoked with this key/g),
    ).toHaveLength(2);
    for (const name of ["boss", "left", "sold"]) {
      expect((await server.signed("GET", "/api/v1/me", { name })).status).toBe(401);
    }
  });

  test("changes nothing if any file cannot be read", async () => {
    const good = tempFile("good.json", JSON.stringify({ name: "untouched", public_key }));
    const { code, stderr } = await server.cli(
      "import",
      good,
      tempFile("bad.json", "WARN: no config\n{}"),
    );
    expect([code, stderr]).toEqual([1, expect.stringMatching(/bad\.json: it is not valid JSON/)]);
    expect((await server.call("GET", `${API}/nodes/untouched`)).status).toBe(404);
  });
});
