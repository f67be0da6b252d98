import { Agent } from "../support/agent";
import { Gate } from "../support/processes";
import { API, PUSHY, Server } from "../support/server";
import { SpecificationNode } from "../support/specification-node";
import { until } from "../support/until";

let server: Server;
let runner: string;
let job;
beforeAll(async () => {
  server = await Server.start();
  await Promise.all(["a", "b"].map((name) => Agent.join(server, name)));
  runner = await server.addUser("pat", { role: "runner" });
  job = await server.run({ command: '=HYPERLINK("x"),\n2', nodes: ["a", "b"] }, { token: runner });
});

const lines = (text) =>
  text
    .split("\n")
    .filter(Boolean)
    .map((line) => JSON.parse(line));
const typesOf = async (query, options = {}) =>
  (await server.history(query, options)).map(({ type }) => type);

/** A moment after all that has happened, and before all that will. */
async function now() {
  const time = Date.now();
  await until(() => Date.now() > time);
  return new Date(time).toISOString();
}

describe("searching", () => {
  test("muster history --json prints one event a line", async () => {
    const events = lines((await server.cli("history", "--json")).stdout);
    expect(events[0].type).toBe("InstallationCreated");
    expect(events.find(({ type }) => type === "JobCreated")).toMatchObject({
      stream: `job-default/${job.id}`,
      time: job.created_at,
      actor: "user:default/pat",
      data: { nodes: ["a", "b"] },
    });
    expect(lines((await server.cli("history", "--json", "--last", "3")).stdout)).toEqual(
      events.slice(-3),
    );
    expect((await server.cli("history", "--job", job.id, "--type", "JobEnded")).stdout).toMatch(
      /^\S+ \S+ +JobEnded +system .*\n$/,
    );
  });

  test("each filter, and several at once", async () => {
    expect(await typesOf("stream=node-default/a")).toEqual(["NodeDescribed", "NodeUp"]);
    expect(await typesOf("type=NodeUp,JobEnded")).toEqual(["NodeUp", "NodeUp", "JobEnded"]);
    expect(await typesOf("actor=pat")).toEqual(["JobCreated"]);
    expect(await typesOf("node=b")).toEqual([
      "EnrolmentTokenUsed",
      "NodeRegistered",
      "NodeDescribed",
      "NodeUp",
      "JobCreated",
      "JobVoted",
      "JobNodesReleased",
      "JobNodeStarted",
      "JobNodeFinished",
    ]);
    expect(await typesOf(`correlation_id=${job.id}`)).toEqual(
      await typesOf(`stream=job-default/${job.id}`),
    );
    expect(
      await typesOf(
        `since=${job.created_at}&actor=node:default/a&type=JobVoted&type=NodeDescribed`,
      ),
    ).toEqual(["JobVoted"]);
    expect(await typesOf(`until=${job.created_at}&category=job&type=JobCreated,JobEnded`)).toEqual([
      "JobCreated",
    ]);
  });

  test("a request's id is the correlation id of its events", async () => {
    const { headers } = await server.call("PATCH", `${API}/nodes/a/labels`, {
      body: { rack: "7" },
    });
    expect(await typesOf(`correlation_id=${headers["x-request-id"]}`)).toEqual(["NodeLabelled"]);
  });

  test.each(["oldest", "newest"])(
    "pages with the %s first cover every event once",
    async (order) => {
      const paged = [];
      for (let page = { items: [], next: "" }; page.next !== undefined; paged.push(...page.items)) {
        page = await server.get(
          `${API}/history?limit=7&order=${order}${page.next && `&after=${page.next}`}`,
        );
      }
      expect(order === "newest" ? paged.reverse() : paged).toEqual(await server.history());
    },
  );

  test.each(["typ=JobEnded", "since=tuesday", "after=1;2", "format=xls"])(
    "%s is refused by name",
    async (query) => {
      const { status, body } = await server.call("GET", `${API}/history/export?${query}`);
      expect([status, body.error[0]]).toEqual([400, expect.stringContaining(query.split("=")[0])]);
    },
  );

  test("CSV quotes what users typed, and no cell starts a formula", async () => {
    const { stdout } = await server.cli("history", "--csv", "--actor", "pat");
    const [header, row, end] = stdout.split("\r\n");
    expect([header, end]).toEqual([
      "position,time,type,stream,revision,actor,correlation_id,data",
      "",
    ]);
    const cells = [...row.matchAll(/(?:^|,)(?:"((?:[^"]|"")*)"|([^,]*))/g)].map(
      ([, quoted, plain]) => quoted?.replaceAll('""', '"') ?? plain,
    );
    expect(JSON.parse(cells[7]).command).toBe(job.command);
    expect(cells.filter((cell) => /^[=+\-@]/.test(cell))).toEqual([]);
  });
});

describe("who sees what", () => {
  test("a reader sees nodes, jobs and their own account, and no token's hash", async () => {
    const seen = await server.history("", { token: await server.addUser("rea") });
    const others = seen.filter(({ stream }) => !/^(job|node)-default\//.test(stream));
    expect(others.map(({ stream, type }) => `${stream} ${type}`)).toEqual([
      "principal-default/rea UserRegistered",
      "principal-default/rea TokenIssued",
    ]);
    expect(JSON.stringify(await server.history())).not.toContain('"hash"');
  });

  test("another organisation sees only its own, whatever it asks for", async () => {
    const { token } = await server.ok("POST", "/api/v1/organizations", { name: "acme" });
    const theirs = async (query) =>
      (await server.get(`/api/v1/organizations/acme/history?${query}`, { token })).items;
    expect(new Set((await theirs("")).map(({ stream }) => stream))).toEqual(
      new Set(["principal-acme/admin", "organisation-acme"]),
    );
    expect(await theirs(`stream=job-default/${job.id}`)).toEqual([]);
    expect(JSON.stringify(await server.history())).not.toContain("acme/admin");
  });

  test("refused commands are logged with who, what and why, but not their bodies", async () => {
    const token = await server.addUser("nosy");
    await server.call("POST", `${PUSHY}/jobs?x=query-secret`, {
      token,
      body: { env: { A: "body-secret" } },
    });
    await server.call("GET", `${API}/users`, { token });
    await server.call("GET", `${API}/nodes/missing`, { token });
    await server.call("POST", `${API}/jobs`, { token: null });
    await server.call("POST", `${API}/jobs`, {
      token: runner,
      body: { command: 7, env: { A: "body-secret" } },
    });

    const refused = await server.history("type=CommandRefused");
    expect(refused).toMatchObject([
      {
        actor: "user:default/nosy",
        data: {
          method: "POST",
          path: `${PUSHY}/jobs`,
          status: 403,
          reason: expect.stringMatching(/runner/),
        },
      },
      { actor: "user:default/nosy", data: { method: "GET", status: 403 } },
      {
        actor: "user:default/pat",
        data: { status: 400, reason: expect.stringMatching(/command/) },
      },
    ]);
    expect(JSON.stringify(refused)).not.toContain("secret");
    expect(await server.history("type=CommandRefused", { token })).toEqual(refused.slice(0, 2));
  });
});

describe("following", () => {
  test("the feed sends new matching events, and resumes from the last", async () => {
    const route = `${API}/history/feed?type=NodeLabelled,UserRegistered`;
    const feed = await server.feed(route, { token: runner });
    await feed.next("position");
    await server.addUser("unseen");
    for (const rack of ["1", "2"]) await server.ok("PATCH", `${API}/nodes/b/labels`, { rack });
    await until(() => feed.events.length === 3);
    expect(feed.events.slice(1).map(({ data }) => data.data.labels.rack)).toEqual([["1"], ["2"]]);

    const resumed = await server.feed(route, {
      token: runner,
      headers: { "last-event-id": feed.events[1].id },
    });
    expect(await resumed.next("event")).toEqual(feed.events[2]);
    expect(
      (await server.feed(route, { headers: { "last-event-id": "9".repeat(16) } })).status,
    ).toBe(400);
  });

  test("muster history --follow goes on across a restart, without a gap or a repeat", async () => {
    const cli = server.spawnCli(["history", "--json", "--follow", "--type", "NodeLabelled"]);
    await cli.prints(/NodeLabelled/);
    await server.process.stop();
    await server.start();
    await server.ok("PATCH", `${API}/nodes/b/labels`, { rack: "after-restart" });
    await cli.prints(/after-restart.*\n/);
    expect(lines(cli.stdout)).toEqual(await server.history("type=NodeLabelled"));
    await server.available("a", "b");
  });
});

describe("as things stood", () => {
  test("nodes, with their status and labels, including one that has since been removed", async () => {
    const before = await now();
    const agent = await Agent.join(server, "brief", ["--label", "role=old"]);
    const whileUp = await now();
    await agent.process.stop();
    await server.ok("PATCH", `${API}/nodes/brief/labels`, { role: "new" });
    await server.nodeBecomes("brief", { status: "down" });
    const whileDown = await now();
    await server.ok("DELETE", `${API}/nodes/brief`);

    const show = async (at) => server.cli("node", "show", "brief", "--json", "--at", at);
    expect((await show(before)).stderr).toMatch(/no node named/);
    expect(JSON.parse((await show(whileUp)).stdout)).toMatchObject({
      status: "up",
      labels: { role: ["old"] },
    });
    expect(JSON.parse((await show(whileDown)).stdout)).toMatchObject({
      status: "down",
      reason: "shutdown",
      labels: { role: ["new"] },
    });
    expect((await server.cli("node", "list", "role:old", "--at", whileUp)).stdout).toMatch(
      /\nbrief +up/,
    );
    const names = async (at) =>
      (await server.get(`${API}/nodes?at=${at}`)).items.map(({ name }) => name);
    expect([await names(whileUp), await names(await now()), await names("2001-01-01")]).toEqual([
      ["a", "b", "brief"],
      ["a", "b"],
      [],
    ]);
  });

  test("jobs, half-way and after they have been deleted", async () => {
    const gate = new Gate();
    const id = await server.startJob({
      command: `[ $CHEF_PUSH_NODE_NAME = a ] || { ${gate.wait}; }`,
      nodes: ["a", "b"],
    });
    const { nodes, ...halfWay } = await server.jobBecomes(id, {
      nodes: { a: { status: "succeeded" }, b: { status: "running" } },
    });
    const at = await now();
    gate.open();
    await server.ended(id);
    await server.ok("DELETE", `${API}/jobs/${id}`);

    const status = await server.cli("job", "status", id, "--json", "--at", at);
    expect(JSON.parse(status.stdout)).toEqual({ ...halfWay, nodes: [nodes.a, nodes.b] });
    expect((await server.cli("job", "list", "--node", "b", "--at", at)).stdout).toMatch(
      new RegExp(`\n${id} .* running`),
    );
    const first = await server.get(`${API}/jobs?at=${at}&limit=1`);
    const second = await server.get(`${API}/jobs?at=${at}&after=${first.next}`);
    expect([first.items, second.items.map((it) => it.id)]).toEqual([[halfWay], [job.id]]);
    expect((await server.get(`${API}/jobs?at=${await now()}`)).items).toEqual(
      (await server.get(`${API}/jobs`)).items,
    );
  });
});

test("rebuilt read models equal the live ones, and a rebuild sends nothing to any node", async () => {
  const witness = await SpecificationNode.join(server, "witness");
  const done = await server.startJob({ command: "ohai", nodes: ["witness"] });
  for (const step of ["accept", "begin", "finish"]) await witness[step](done);
  await server.ended(done);
  const open = await server.startJob({ command: "ohai", nodes: ["witness"] });
  for (const step of ["accept", "begin"]) await witness[step](open);
  await server.jobBecomes(open, { nodes: { witness: { status: "running" } } });

  const routes = [
    "jobs",
    `jobs/${job.id}/nodes`,
    `jobs/${open}/nodes`,
    "nodes",
    "nodes/a/jobs",
    "users",
    "enrolment-tokens",
    "history/export?node=a",
  ];
  const withoutSamples = (key, value) => (["heard_at", "load"].includes(key) ? undefined : value);
  const everything = async () =>
    JSON.stringify(
      await Promise.all(routes.map((it) => server.get(`${API}/${it}`))),
      withoutSamples,
    );
  const [live, logged] = [await everything(), await server.history()];

  // The start is sent again if two heartbeats crossed it.
  witness.inbox.length = 0;
  const rebuild = server.spawnCli(["projections", "rebuild"]);
  while (rebuild.running) expect(await everything()).toBe(live);
  expect(await rebuild.result()).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/^Rebuilt \d+ read models/),
  });
  expect([await everything(), await server.history()]).toEqual([live, logged]);

  // Messages to a node arrive in order, so any that the rebuild had sent would precede this one.
  await server.ok("PUT", `${API}/jobs/${open}/abort`);
  await until(() => witness.inbox.length > 0);
  expect(witness.inbox[0]).toMatchObject({ type: "abort", job_id: open });
});
