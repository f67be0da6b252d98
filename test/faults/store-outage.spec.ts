import { Agent } from "../support/agent";
import { request } from "../support/http";
import { Gate } from "../support/processes";
import { API, Server } from "../support/server";
import { SpecificationNode } from "../support/specification-node";
import { standIns } from "../support/stores";
import { until } from "../support/until";

// These run on the stand-ins, whose absence can be switched on and off.
const QUICK = { "stores.timeout": 1, "stores.lease": 2 };

test.each([
  ["event log", "fallSilent"],
  ["document store", "goAway"],
])(
  "while the %s is away (%s), commands go on, and nothing is lost when it returns",
  async (name, how) => {
    const { events, documents, settings } = await standIns();
    const relay = name === "event log" ? events.members[0] : documents.relay;
    const server = await Server.start({ ...settings, ...QUICK });
    const [agent] = await Promise.all(["a", "b"].map((node) => Agent.join(server, node)));
    const plain = await SpecificationNode.join(server, "plain");
    const gate = new Gate();
    const ours = await server.startJob({
      command: `${gate.command}; echo kept`,
      nodes: ["a", "b"],
    });
    const theirs = await server.startJob({ command: "ohai", nodes: ["plain"] });
    await plain.accept(theirs);
    await plain.begin(theirs);
    await gate.reachedBy(2);

    relay[how]();
    await until(async () => (await server.call("GET", "/readyz")).status === 503);
    gate.open();
    // This node says it once, and never again.
    await plain.finish(theirs);
    await agent.process.prints(/A command ended/);
    const refused = await until(async () => {
      const answer = await server.call("PATCH", `${API}/nodes/a/labels`, {
        body: { at: `${Date.now()}` },
      });
      return answer.status !== 200 && answer;
    });
    expect(refused).toMatchObject({
      status: 503,
      headers: { "retry-after": "1" },
      body: { error: [expect.stringMatching(new RegExp(`${name} is unavailable.*Try again`))] },
    });
    expect((await server.call("GET", "/healthz")).status).toBe(200);

    relay.comeBack();
    expect((await server.ended(ours)).outcomes).toEqual({ succeeded: 2 });
    expect((await server.ended(theirs)).outcomes).toEqual({ succeeded: 1 });
    // Each read model comes back at its own next try, and refuses queries until then.
    await until(async () => (await server.call("GET", "/readyz")).status === 200);
    expect(String(await server.output(ours, "b"))).toBe("kept\n");
    expect(gate.runs).toEqual(["a", "b"]);
    expect(await server.history("type=NodeDown")).toEqual([]);
  },
);

test("a server that starts before its stores waits for them", async () => {
  const { events, documents, settings } = await standIns();
  const relays = [events.members[0], documents.relay];
  for (const relay of relays) relay.goAway();
  const server = new Server({ ...settings, ...QUICK });
  await server.launch().prints(/event log is unavailable/);
  const url = `http://${server.host}:${server.read("ports.json")["http.port"]}`;
  expect((await request("GET", `${url}/readyz`)).body.error[0]).toMatch(/event log is unavailable/);

  relays[0].comeBack();
  await server.process.prints(/document store is unavailable/);
  relays[1].comeBack();
  await server.active();
  expect((await server.get(`${API}/users`)).items).toHaveLength(1);
});

test("a job whose append is stored but never answered is reported as started, and runs once", async () => {
  const { events, settings } = await standIns();
  const server = await Server.start({ ...settings, "stores.timeout": 1 });
  await Agent.join(server, "a");
  const gate = new Gate();
  gate.open();
  events.appendFaults = ["hang", "hang"];
  expect((await server.run({ command: gate.command, nodes: ["a"] })).outcomes).toEqual({
    succeeded: 1,
  });
  expect([events.appendFaults, gate.runs]).toEqual([[], ["a"]]);
});
