import { Agent } from "../support/agent";
import { jobOf, on, Pilot, shell, worker } from "../support/pilot";
import { Gate } from "../support/processes";
import {
  agentCheck,
  application,
  getWeights,
  LB,
  member,
  PUSH,
  register,
  SaspPeer,
  SELF,
  setLbState,
  setState,
  stated,
  TRUST,
  weighted,
  weightsReply,
} from "../support/sasp";
import { API, Server } from "../support/server";
import { until } from "../support/until";

const QUICK = {
  "balancing.interval": 0.1,
  "balancing.smoothing": 0.2,
  "balancing.slow_start": 1,
  "balancing.probe_allow": "127.0.0.1",
};
const GROUPS = `${API}/lb/groups`;

const shows = (server: Server, group: string, members) =>
  until(async () => {
    const found = (await server.get(`${GROUPS}/${group}`)).members;
    expect(found).toMatchObject(members);
    return found;
  });

test("weights follow a node's work and its life, whether it was named or found by address", async () => {
  const server = await Server.start(QUICK);
  const [, b] = await Promise.all(
    ["a", "b"].map((name, n) => worker(server, name, 1, "--label", `address=10.0.0.${n + 1}`)),
  );
  const created = await server.cli(
    "lb",
    "group",
    "create",
    "web",
    "--member",
    "10.9.0.1:80@a",
    "--member",
    "10.9.0.2:80@b",
  );
  expect(created.stdout).toMatch(/web +muster +10.9.0.1:80 +a +\d+ +\d+ CPUs/);
  const balancer = new SaspPeer(server.endpoints.sasp);
  await balancer.ok(register(LB, ["LB1", "found", member("10.0.0.1"), member("10.0.0.2", 0)]));
  await shows(
    server,
    "found",
    ["a", "b"].map((node) => ({ node, basis: "load", confident: true })),
  );

  const gate = new Gate();
  await new Pilot(server).start(jobOf({ busy: shell(gate.wait, on("a")) }));
  await until(async () => {
    const [loaded, idle] = await shows(server, "web", [
      { reason: expect.stringMatching(/100% of slots/) },
      {},
    ]);
    return loaded.weight <= idle.weight / 2;
  });

  await b.process.kill();
  await shows(server, "web", [{}, { weight: 0, contact: false, reason: "node b is down" }]);
  expect(await balancer.ask(getWeights(["LB1", "found"]))).toContain(
    weighted(member("10.0.0.2", 0), 0, 0x0c, 0),
  );
  b.start();
  await shows(server, "web", [{}, { basis: "load", contact: true }]);
  const logged = await until(async () => {
    const events = (await server.history("type=WeightsComputed&node=b")).filter(
      ({ data }) => data.group === "web",
    );
    const bases = events.flatMap(({ data }) =>
      data.weights.filter(({ node }) => node === "b").map(({ basis }) => basis),
    );
    return bases.at(-1) === "load" && bases.includes("node down") && bases;
  });
  expect(logged.filter((basis, at) => basis !== logged[at - 1])).toEqual([
    "load",
    "node down",
    "slow start",
    "load",
  ]);
  await server.ok("DELETE", `${API}/nodes/b`);
  await server.process.kill();
  await server.start();
  await shows(server, "found", [{}, { weight: 0, node: "b" }]);
});

test("only allowed addresses are probed, steady weights log nothing, and a restart keeps everything", async () => {
  const server = await Server.start(QUICK);
  const [up, dead, fenced] = [
    await application(),
    await application(),
    await application(undefined, "127.0.0.2"),
  ];
  const [A, B, C] = [
    member("127.0.0.1", up.port),
    member("127.0.0.1", dead.port),
    member("127.0.0.2", fenced.port),
  ];
  const first = new SaspPeer(server.endpoints.sasp);
  await first.ok(
    register(LB, ["LB1", "g", A, B, C]),
    setLbState("LB1", TRUST | PUSH),
    setState(LB, ["LB1", "g", stated(C, 3, 1)]),
  );
  await shows(server, "g", [{ confident: true }, { confident: true }, { confident: false }]);
  dead.close();
  await shows(server, "g", [{ weight: 100 }, { basis: "port closed" }, { basis: "quiesced" }]);
  const logged = await until(async () => {
    const events = await server.history("type=WeightsComputed");
    return events.at(-1).data.weights[0].basis === "port closed" && events;
  });
  // Without No Change, weights are pushed at every interval.
  const pushes = first.pushes.length;
  await until(() => first.pushes.length >= pushes + 2);

  await server.process.kill();
  await server.start();
  expect(await new SaspPeer(server.endpoints.sasp).ask(getWeights(["LB1", ""]))).toBe(
    weightsReply(1, [
      "LB1",
      "g",
      weighted(A, 0, 0x0d, 100),
      weighted(B, 0, 0x0c, 0),
      weighted(C, 3, 0x07, 0),
    ]),
  );
  const probes = up.connections;
  await until(() => up.connections >= probes + 5);
  expect(await server.history("type=WeightsComputed")).toEqual(logged);
  expect(fenced.connections).toBe(0);
  await new SaspPeer(server.endpoints.sasp).ok(setState(SELF, ["LB1", "g", stated(C, 0, 0)]));
});

test("a balancer that stays away is forgotten, but not an operator's group or one that is there", async () => {
  const server = await Server.start({ "balancing.keep_lost": 1 });
  const [stays, goes] = [new SaspPeer(server.endpoints.sasp), new SaspPeer(server.endpoints.sasp)];
  await new SaspPeer(server.endpoints.sasp).ok(register(LB, ["stays", "g", member("10.0.0.1")]));
  expect(await stays.code(register(LB, ["stays", "g", member("10.0.0.1")]))).toBe(0x40);
  await goes.ok(register(LB, ["goes", "g"]), setLbState("goes", TRUST));
  await server.ok("POST", GROUPS, { lb: "goes", name: "own", members: [] });
  expect((await server.call("GET", `${GROUPS}/g`)).status).toBe(409);
  goes.socket.end();
  await until(async () => (await server.get(GROUPS)).items.length === 2);
  expect((await server.get(GROUPS)).items).toMatchObject([{ name: "own" }, { lb: "stays" }]);
  expect(await new SaspPeer(server.endpoints.sasp).code(register(SELF, ["goes", "g"]))).toBe(0x61);
});

describe("an operator", () => {
  let server: Server;
  const lb = (...args) => server.cli("lb", ...args);
  const check = (line: string) => agentCheck(server.endpoints.agentCheck, line);

  beforeAll(async () => {
    server = await Server.start({ ...QUICK, "balancing.allow": "127.0.0.1" });
    await Promise.all(["a", "b"].map((name) => Agent.join(server, name)));
  });

  test("drains, resumes and pins, and the agent check states the whole condition", async () => {
    const closed = await application();
    closed.close();
    await lb(
      "group",
      "create",
      "g",
      "--member",
      "10.0.0.1:80@a",
      "[2001:DB8::1]:80",
      `localhost:${closed.port}`,
    );
    await lb("pin", "g", "a", "80");
    await lb("pin", "g", "[2001:db8::1]:80", "20");
    await shows(server, "g", [{ weight: 80 }, { weight: 20 }, { contact: false }]);
    expect(await check("muster g 10.0.0.1:80\n")).toBe("ready up 100%\n");
    expect(await check("muster  g [2001:db8:0::1]:80\r\n")).toBe("ready up 25%\n");
    expect(await check(`muster g 127.0.0.1:${closed.port}\n`)).toBe("ready down #no contact\n");

    await lb("drain", "g", "a", `localhost:${closed.port}`);
    expect(await check("muster g 10.0.0.1:80\n")).toBe("drain up\n");
    expect(await check(`muster g 127.0.0.1:${closed.port}\n`)).toBe("drain down #no contact\n");
    await new SaspPeer(server.endpoints.sasp).ok(
      setState(LB, ["muster", "g", stated(member("10.0.0.1"), 1, 0)]),
    );
    await lb("group", "set", "g", "--member", "10.0.0.1:80@a");
    expect((await lb("weights")).stdout).toMatch(
      /10.0.0.1:80 +a +0 +drained by user:default\/admin\n$/,
    );
    await lb("resume", "g", "a");
    await lb("unpin", "g", "a");
    await shows(server, "g", [{ basis: "load" }]);

    for (const line of [
      "muster g 10.9.9.9:80\n",
      "\n",
      "muster g 10.0.0.1:80 other\n",
      "x".repeat(5000),
    ])
      expect(await check(line)).toBe("\n");
    expect(
      await agentCheck(server.endpoints.agentCheck, "muster g 10.0.0.1:80\n", "127.0.0.2"),
    ).toBe("");
    await lb("group", "delete", "g");
    expect(await check("muster g 10.0.0.1:80\n")).toBe("\n");
  });

  test("makes a group that follows a selector", async () => {
    const label = (name, labels) => server.ok("PATCH", `${API}/nodes/${name}/labels`, labels);
    await label("a", { role: ["web"], address: ["10.0.0.1"] });
    await label("b", { role: ["web"], address: ["10.0.0.1"] });
    expect(
      (await lb("group", "create", "web", "--on", "role:web", "--port", "8080")).stderr,
    ).toMatch(/Left out of web.*: a, b/);
    await label("b", { address: ["10.0.0.2"] });
    await shows(server, "web", [
      { member: "10.0.0.1:8080", node: "a" },
      { member: "10.0.0.2:8080", node: "b" },
    ]);
    await label("a", { role: ["db"] });
    await shows(server, "web", [{ node: "b" }]);
    expect(await check("muster web 10.0.0.1:8080\n")).toBe("ready down #left the group\n");
    await lb("drain", "web", "b");
    await label("b", { address: ["10.0.0.3"] });
    await shows(server, "web", [{ member: "10.0.0.3:8080", weight: 0 }]);
    await label("b", { address: ["10.0.0.2"] });
    await shows(server, "web", [{ member: "10.0.0.2:8080" }]);
    const [host, port] = server.endpoints.agentCheck.split(":");
    expect((await lb("haproxy", "web")).stdout).toBe(
      `server b 10.0.0.2:8080 weight 100 check agent-check agent-addr ${host} agent-port ${port} agent-inter 2s agent-send "muster web 10.0.0.2:8080\\n"\n`,
    );
  });

  test.each([
    [
      "",
      { name: "x", members: [{ member: "10.0.0.1:80", node: "nobody" }] },
      400,
      /no node named nobody/,
    ],
    ["", { name: "x", members: [{ member: "10.0.0.1:99999" }] }, 400, /members.0.member: must be/],
    ["", { name: "x", members: [{ member: "::1" }, { member: "0::1" }] }, 400, /twice/],
    ["", { name: "x" }, 400, /members or a selector/],
    ["", { name: "web", members: [] }, 409, /exists/],
    ["/web/drain", { members: ["a"] }, 404, /no member a/],
    ["/web/pin", { members: ["b"], weight: 101 }, 400, /at most/],
    ["/none/resume", { members: ["b"] }, 404, /no group none/],
  ])("is told what is wrong (%#)", async (route, body, status, message) => {
    await server.call("POST", GROUPS, { body: { name: "web", selector: "b" } });
    expect(await server.call("POST", GROUPS + route, { body })).toMatchObject({
      status,
      body: { error: [expect.stringMatching(message)] },
    });
  });

  test("must be an administrator, of that organisation", async () => {
    const token = await server.addUser("runner", { role: "runner" });
    expect(
      (await server.call("POST", `${GROUPS}/web/drain`, { token, body: { members: ["b"] } }))
        .status,
    ).toBe(403);
    const other = JSON.parse((await server.cli("org", "create", "other")).stdout);
    expect(
      await server.get("/api/v1/organizations/other/lb/groups", { token: other.token }),
    ).toEqual({ items: [] });
  });
});
