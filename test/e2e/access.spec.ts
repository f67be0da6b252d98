import fs from "node:fs";
import path from "node:path";
import { Agent } from "../support/agent";
import { rsaKey } from "../support/chef";
import { tempFile } from "../support/clean-up";
import { Gate, isAlive } from "../support/processes";
import { API, PUSHY, Server } from "../support/server";
import { until } from "../support/until";

let server: Server;
beforeAll(async () => {
  server = await Server.start();
  await Agent.join(server, "web", ["--allow-any-command", "--label", "role=web"]);
  await Agent.join(server, "db", ["--allow-any-command", "--label", "role=db"]);
});

const statusAs = async (token, method, route, body = undefined) =>
  (await server.call(method, route, { token, body })).status;

const enrol = (token, name) =>
  server.call("POST", "/api/v1/enrol", {
    token: null,
    body: { token, name, public_key: rsaKey().publicKey },
  });

describe("roles", () => {
  test("a reader reads, a runner also runs, and only an administrator administers", async () => {
    const tokens = [
      await server.addUser("rea"),
      await server.addUser("run", { role: "runner" }),
      server.admin.token,
    ];
    const each = (method, route, body = undefined) =>
      Promise.all(tokens.map((token) => statusAs(token, method, route, body)));
    expect(await each("GET", `${API}/nodes`)).toEqual([200, 200, 200]);
    expect(await each("POST", `${API}/jobs`, { command: "true", nodes: ["none"] })).toEqual([
      403, 201, 201,
    ]);
    expect(await each("POST", `${API}/enrolment-tokens`)).toEqual([403, 403, 201]);
    expect(await each("PATCH", `${API}/nodes/web/labels`, { rack: "1" })).toEqual([403, 403, 200]);
    expect(await each("POST", `${API}/users/rea/tokens`)).toEqual([201, 403, 201]);
  });

  test("a node outside a user's selector fails with permission denied, and runs nothing", async () => {
    const token = await server.addUser("webmaster", { role: "runner", run_on: "role:web" });
    const gate = new Gate();
    gate.open();
    const job = await server.run(
      { command: gate.command, nodes: ["web", "db"], quorum: 1 },
      { token },
    );
    expect(job.nodes).toMatchObject({
      web: { status: "succeeded" },
      db: { status: "failed", reason: "permission denied" },
    });
    expect(gate.runs).toEqual(["web"]);
  });

  test("a job is aborted and deleted by its owner or an administrator only", async () => {
    const [owner, other] = await Promise.all(
      ["own", "oth"].map((it) => server.addUser(it, { role: "runner" })),
    );
    const { id } = await server.run({ command: "true", nodes: ["none"] }, { token: owner });
    expect(await statusAs(other, "PUT", `${API}/jobs/${id}/abort`)).toBe(403);
    expect(await statusAs(other, "DELETE", `${API}/jobs/${id}`)).toBe(403);
    expect(await statusAs(owner, "DELETE", `${API}/jobs/${id}`)).toBe(204);
  });

  test("organisations cannot see one another", async () => {
    const { token } = await server.ok("POST", "/api/v1/organizations", { name: "acme" });
    const acme = "/api/v1/organizations/acme";
    const { id } = await server.run({ command: "echo ours", nodes: ["web"] });
    expect(await statusAs(token, "GET", `${API}/jobs/${id}`)).toBe(403);
    expect(await statusAs(server.admin.token, "GET", `${acme}/nodes`)).toBe(403);
    expect(await statusAs(token, "GET", "/api/v1/organizations")).toBe(403);
    for (const route of [
      `jobs/${id}`,
      `jobs/${id}/output/web/stdout`,
      `jobs/..%2Fdefault%2F${id}`,
      "nodes/web",
    ]) {
      expect(await statusAs(token, "GET", `${acme}/${route}`)).toBe(404);
    }
    expect(await server.get(`${acme}/jobs?after=zzz`, { token })).toEqual({ items: [] });

    const theirs = await server.ok(
      "POST",
      `${acme}/jobs`,
      { command: "true", nodes: ["web"] },
      { token },
    );
    const { items } = await server.get(`${acme}/jobs/${theirs.id}/nodes`, { token });
    expect(items).toMatchObject([{ node: "web", reason: "no such node" }]);
    expect(
      await statusAs(server.admin.token, "POST", "/api/v1/organizations", { name: "acme" }),
    ).toBe(409);
  });
});

describe("revocation", () => {
  test("a leaked token is revoked by its own text, and its user's successor sees none of that", async () => {
    const token = await server.addUser("reused", { role: "runner" });
    await server.ok("PUT", "/api/v1/storage/files/private", "text", { token });
    expect((await server.cli("token", "revoke", token)).code).toBe(0);
    expect(await statusAs(token, "GET", `${API}/nodes`)).toBe(401);

    await server.ok("DELETE", `${API}/users/reused`);
    const successor = await server.addUser("reused");
    const seen = await server.history("category=file,principal", { token: successor });
    expect(seen.map(({ type }) => type)).toEqual(["UserRegistered", "TokenIssued"]);
  });

  test("revoking a user ends their token, their key and their open feed", async () => {
    const token = await server.addUser("leaver", { public_keys: [rsaKey().publicKey] });
    const feed = await server.feed(`${PUSHY}/job_status_feed`, { token });
    expect((await server.signed("GET", `${API}/nodes`, { name: "leaver" })).status).toBe(200);

    await server.ok("DELETE", `${API}/users/leaver`);
    expect(await statusAs(token, "GET", `${API}/nodes`)).toBe(401);
    expect((await server.signed("GET", `${API}/nodes`, { name: "leaver" })).status).toBe(401);
    await feed.all();
    await server.addUser("leaver");
    expect(await statusAs(token, "GET", `${API}/nodes`)).toBe(401);
  });

  test("revoking a user aborts their job, which a later user of that name does not own", async () => {
    const token = await server.addUser("temp", { role: "runner" });
    const gate = new Gate();
    const job = {
      command: gate.command,
      nodes: ["web", "db"],
      concurrency: 1,
      env: { A: "secret" },
    };
    const id = await server.startJob(job, { token });
    await gate.reachedBy(1);
    await server.ok("DELETE", `${API}/users/temp`);
    expect((await server.ended(id)).outcomes).toEqual({ aborted: 1, not_started: 1 });
    const successor = await server.addUser("temp", { role: "runner" });
    expect((await server.get(`${PUSHY}/jobs/${id}`, { token: successor })).env).toEqual({
      A: "(hidden)",
    });
  });

  test("revoking one token, or its expiry, closes only its own feeds", async () => {
    const kept = await server.addUser("holder");
    const issue = (body) => server.ok("POST", `${API}/users/holder/tokens`, body);
    const [revoked, brief] = [await issue({}), await issue({ expires_in: "3s" })];
    const [stays, cut, expires] = await Promise.all(
      [kept, revoked.token, brief.token].map((token) =>
        server.feed(`${PUSHY}/job_status_feed`, { token }),
      ),
    );
    const child = await server.ok("POST", `${API}/users/holder/tokens`, {}, { token: brief.token });
    expect(child.expires_at).toBe(brief.expires_at);

    await server.ok("DELETE", `${API}/users/holder/tokens/${revoked.id}`);
    await Promise.all([cut.all(), expires.all()]);
    expect(stays.ended).toBe(false);
    expect(
      (await server.call("GET", `${API}/nodes`, { token: brief.token })).body.error[0],
    ).toMatch(/expired/);
  });

  test("revoking a node ends its command, and only a newer token lets it back in", async () => {
    const token = await server.enrolmentToken({ uses: 5 });
    const agent = await Agent.join(server, "gone", ["--allow-any-command", "--token", token]);
    const id = await server.startJob({ command: `echo $$; ${new Gate().wait}`, nodes: ["gone"] });
    const pid = await until(async () => Number(await server.output(id, "gone")));

    expect((await server.cli("node", "remove", "gone")).code).toBe(0);
    await agent.process.prints(/revoked/);
    await until(() => !isAlive(pid));
    expect((await server.ended(id)).nodes.gone.status).toBe("crashed");
    expect((await enrol(token, "gone")).body.error[0]).toMatch(/newer enrolment token/);

    await agent.process.stop();
    agent.flags = ["--token", await server.enrolmentToken()];
    agent.start();
    await server.available("gone");
    expect((await server.node("gone")).facts.os).toBe("linux");
  });

  test("no secret is stored or logged", async () => {
    const secrets = [
      server.admin.token.split(".")[4],
      (await server.enrolmentToken()).split(".")[3],
      server.admin.secretKey,
    ];
    const stores = fs.readdirSync(server.dir).filter((file) => /\.db/.test(file));
    const stored = stores
      .map((file) => fs.readFileSync(path.join(server.dir, file), "latin1"))
      .join();
    expect(stored).toContain("EnrolmentTokenIssued");
    for (const secret of secrets)
      expect((stored + server.process.stderr).includes(secret)).toBe(false);
  });
});

describe("enrolment", () => {
  test("an agent makes its own key, and the token's labels outrank its own", async () => {
    const { stdout: token } = await server.cli("token", "enrol", "--label", "role=guest");
    const agent = new Agent("fresh", [
      "--server",
      server.endpoints.https,
      "--token",
      token,
      "--label",
      "role=db",
    ]);
    const keyFile = path.join(agent.dir, "node.key");
    fs.rmSync(keyFile);
    agent.start();
    await server.nodeBecomes("fresh", { status: "up", labels: { role: ["guest"] } });
    expect(fs.statSync(keyFile).mode & 0o777).toBe(0o600);
  });

  test("an agent gives its token to no server but the one that it pins", async () => {
    const impostor = await Server.start();
    const agent = await Agent.for(server, "careful", ["--server", impostor.endpoints.https]);
    const { code, stderr } = await agent.start().result();
    expect([code, stderr]).toEqual([
      1,
      expect.stringMatching(/not the server that issued this token/),
    ]);
    expect(await impostor.get("/metrics")).not.toContain("/api/v1/enrol");
  });

  test("a token is refused when it is used up, expired, revoked or for other names", async () => {
    const cause = async (token, name) => (await enrol(token, name)).body.error?.[0];
    const once = await server.enrolmentToken();
    const answers = await Promise.all(["r1", "r2", "r3"].map((name) => enrol(once, name)));
    expect(answers.map(({ status }) => status).sort()).toEqual([201, 401, 401]);
    expect(await cause(once, "r4")).toMatch(/used up/);
    expect(await cause(await server.enrolmentToken({ names: "web-*" }), "db-1")).toMatch(
      /only for nodes named/,
    );

    const revoked = await server.ok("POST", `${API}/enrolment-tokens`);
    expect((await server.cli("token", "list", "--enrolment")).stdout).toContain(revoked.id);
    await server.cli("token", "revoke", "--enrolment", revoked.id);
    expect(await cause(revoked.token, "r5")).toMatch(/revoked/);

    const brief = await server.ok("POST", `${API}/enrolment-tokens`, { expires_in: 1 });
    await until(() => Date.now() > Date.parse(brief.expires_at));
    const { code, stderr } = await (
      await Agent.for(server, "r6", ["--token", brief.token])
    )
      .start()
      .result();
    expect([code, stderr]).toEqual([1, expect.stringMatching(/token expired/)]);
  });

  test("a token cannot take over a name, and is not spent by trying", async () => {
    const token = await server.enrolmentToken();
    await server.addNode("taken", rsaKey("other").publicKey);
    expect((await enrol(token, "taken")).status).toBe(409);
    expect((await enrol(token, "admin")).status).toBe(409);
    expect((await enrol(token, "untaken")).status).toBe(201);
  });
});

describe("a node's whitelist", () => {
  const part = async (node, command, fields = {}) => {
    const job = await server.run({ command, nodes: [node], ...fields });
    return { ...job.nodes[node], output: String(await server.output(job.id, node)) };
  };

  test("by default holds the vocabulary of 5.4 and nothing else", async () => {
    // A stand-in, because the real ohai probes the network.
    const ohai = tempFile("ohai", "#!/bin/sh\necho stand-in\n");
    fs.chmodSync(ohai, 0o755);
    const bin = path.dirname(ohai);
    fs.symlinkSync("/bin/sleep", path.join(bin, "sleep"));
    await Agent.join(server, "closed", ["--set", `path=${bin}`]);

    expect(await part("closed", "sleep 0.01")).toMatchObject({ status: "succeeded" });
    expect(await part("closed", "dummy_job 0 0")).toMatchObject({ status: "succeeded" });
    expect(await part("closed", "dummy_job 1 0.01")).toMatchObject({
      status: "failed",
      exit_code: 1,
    });
    expect(await part("closed", "ohai")).toMatchObject({
      status: "succeeded",
      output: "stand-in\n",
    });
    expect(await part("closed", "chef-client")).toMatchObject({
      exit_code: 127,
      reason: "chef-client: command not found",
    });
    for (const command of ["id", "sleep 0; id", "ohai --help"]) {
      expect(await part("closed", command)).toMatchObject({
        status: "nacked",
        reason: expect.stringMatching(/whitelist/),
      });
    }
    expect(await part("closed", "ohai", { env: { LD_PRELOAD: "/tmp/x.so" } })).toMatchObject({
      status: "failed",
      reason: expect.stringMatching(/^env: .*allowed_env/),
    });
  });

  test("passes arguments as text, and renames variables that are not allowed", async () => {
    const config = tempFile(
      "agent.yaml",
      `allowed_env: [COLOUR]
commands:
  greet: { run: 'echo "hello $1"', arguments: [".*"] }
  show: echo "$COLOUR/$CHEF_PUSH_ENV_PATH"
`,
    );
    await Agent.join(server, "listed", ["--config", config]);
    expect((await part("listed", "greet '$(id); `id` | x'")).output).toBe(
      "hello $(id); `id` | x\n",
    );
    expect((await part("listed", "show", { env: { COLOUR: "red", PATH: "evil" } })).output).toBe(
      "red/evil\n",
    );
    expect((await part("listed", "sleep 0")).status).toBe("nacked");
  });
});
