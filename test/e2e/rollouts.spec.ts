import fs from "node:fs";
import { Agent } from "../support/agent";
import { tempDir } from "../support/clean-up";
import { hosting, Kernel } from "../support/kernels";
import { jobOf, on, Pilot, shell } from "../support/pilot";
import { Gate } from "../support/processes";
import { NODES, WebGroup } from "../support/rollouts";
import { getWeights, member, PUSH, SaspPeer, setLbState } from "../support/sasp";
import { API, Server } from "../support/server";
import { until } from "../support/until";

let server: Server;
let web: WebGroup;

beforeAll(async () => {
  // A balancer that has just asked must still count when a busy machine gets to the rollout.
  server = await Server.start({ ...WebGroup.SETTINGS, "balancing.listening": 4 });
  await Promise.all(
    NODES.map((name) =>
      Agent.join(server, name, ["--allow-any-command", "--allow-tasks", ...hosting({ shell: {} })]),
    ),
  );
});

beforeEach(async () => {
  web = await WebGroup.create(server);
});

const run = (...args: string[]) => server.cli("run", "--drain", web.name, "--grace", "0", ...args);

test("each node runs its command while it is drained, and the history tells it as one story", async () => {
  const gate = new Gate();
  const cli = server.spawnCli([
    "run",
    "--drain",
    web.name,
    "--grace",
    "0",
    "--concurrency",
    "3",
    "--min-healthy",
    "2",
    "--env",
    "WORD=hush",
    "--json",
    "--",
    "sh",
    "-c",
    `${gate.command}; echo $WORD`,
  ]);
  await gate.reachedBy(1);
  expect(await web.weights()).toMatchObject({ a: 0, b: expect.any(Number) });
  gate.open();
  const { code, stdout } = await cli.result();
  const result = JSON.parse(stdout);
  expect([code, result]).toMatchObject([
    0,
    { ok: true, nodes: NODES.map((node) => ({ node, status: "succeeded", stdout: "hush\n" })) },
  ]);

  const story = await server.history(`correlation_id=${result.id}`);
  const each =
    "RolloutNodeDraining MembersDrained RolloutNodeReleased JobCreated JobVoted JobQuorumReached JobNodesReleased JobNodeStarted JobNodeFinished JobEnded RolloutNodeRan RolloutNodeHealthy MembersResumed RolloutNodeEnded";
  expect(story.map(({ type }) => type).join(" ")).toBe(
    `RolloutStarted ${each} ${each} ${each} RolloutEnded`,
  );
  expect(JSON.stringify(story)).not.toContain("hush");
});

test("it waits for the balancer to hear of the drain, and for the port to open again", async () => {
  const gate = new Gate();
  await web.ask();
  const id = await web.start({ command: gate.command, selector: "a" });
  await web.becomes(id, {
    nodes: [{ status: "draining", waiting_for: expect.stringMatching(/^HAProxy at .* to ask/) }],
  });
  // Many looks, during which the balancer asks about every member but the one.
  for (let looks = 0; looks < 30; looks++)
    await Promise.all([web.ask("b"), web.ask("c"), server.get(`${API}/rollouts/${id}`)]);
  expect(gate.runs).toEqual([]);
  await until(async () => (await web.ask("a")) === "drain up\n" && gate.runs.length === 1);

  web.apps.a.close();
  gate.open();
  const closed = `127.0.0.1:${web.apps.a.port} to take connections`;
  await web.becomes(id, { nodes: [{ status: "checking", waiting_for: closed }] });
  await until(async () => (await web.ask("a")).startsWith("drain down"));
  await web.apps.a.open();
  await until(
    async () => (
      await web.ask(),
      (await server.get(`${API}/rollouts/${id}`)).status === "complete"
    ),
  );
});

test("it waits for a SASP balancer to have the drain, whether that asks or is told", async () => {
  const [ports, gate] = [NODES.map((node) => web.apps[node].port), new Gate()];
  const members = NODES.map((node, at) => ({ node, member: `127.0.0.1:${ports[at]}` }));
  await server.ok("POST", `${API}/lb/groups`, { name: "farm", lb: "LB1", members });
  const balancer = new SaspPeer(server.endpoints.sasp);
  const weights = () => balancer.ask(getWeights(["LB1", "farm"]));
  const entry = (at: number) =>
    new RegExp(`${member("127.0.0.1", ports[at]).slice(8, -2)}.*?30120008....(....)`);
  const weightIn = (reply: string, at: number) => parseInt(entry(at).exec(reply)[1], 16);
  await balancer.ok(setLbState("LB1", 0));
  await weights();

  const id = await web.start({ group: "farm", command: gate.command, selector: "a,b" });
  await web.becomes(id, { nodes: [{ waiting_for: "SASP LB1 to ask about it" }, {}] });
  expect(gate.runs).toEqual([]);
  await until(async () => weightIn(await weights(), 0) === 0);
  await gate.reachedBy(1);

  await balancer.ok(setLbState("LB1", PUSH));
  gate.open();
  await web.becomes(id, { status: "complete" });
  const serving = (push: string) => NODES.filter((_, at) => weightIn(push, at) > 0).join("");
  await until(() =>
    balancer.pushes
      .map(serving)
      .join()
      .match(/\bac,.*abc$/),
  );
});

test("a failure stops it and leaves that node drained, and says so", async () => {
  const { code, stderr } = await run("--", "sh", "-c", "test $CHEF_PUSH_NODE_NAME != b");
  expect(code).toBe(1);
  expect(stderr).toMatch(
    /\[b\] failed: exit code 1; left drained by rollout \w+\nLeft drained: b\..*\nRollout \w+ failed, because 1 node has failed: 1 of 3/,
  );
  expect(await web.drained()).toEqual(["b"]);
  expect((await run("--on", "b", "--", "true")).code).toBe(0);
  expect(await web.drained()).toEqual([]);
});

test("failures never take the group below its minimum", async () => {
  const { stdout } = await run(
    "--max-failures",
    "9",
    "--concurrency",
    "3",
    "--patience",
    "0.5",
    "--json",
    "--",
    "false",
  );
  expect(JSON.parse(stdout)).toMatchObject({
    status: "failed",
    reason: expect.stringMatching(/fewer than 1 healthy/),
    nodes: [{ status: "failed" }, { status: "failed" }, { status: "not_started" }],
  });
  expect(await web.drained()).toEqual(["a", "b"]);
});

test("the command line says what it is waiting for", async () => {
  const gate = new Gate();
  const flags = `--drain ${web.name} --on a,b --min-healthy 2 --max-failures 2 --grace 0`;
  const command = `test $CHEF_PUSH_NODE_NAME = b || exit 1; ${gate.command}`;
  const cli = server.spawnCli(["run", ...flags.split(" "), "--", "sh", "-c", command]);
  await cli.prints(/Waiting for room to drain: 2 serving, and 2 must stay\n/);
  await server.cli("lb", "resume", web.name, "a");
  await gate.reachedBy(1);
  web.apps.b.close();
  gate.open();

  const closed = `waiting for 127.0.0.1:${web.apps.b.port} to take connections\n`;
  await cli.prints(new RegExp(`\\[b\\] ${closed}`));
  const [{ id }] = (await server.get(`${API}/rollouts`)).items;
  expect((await server.cli("rollout", "status", id)).stdout).toContain(closed);
  await web.apps.b.open();
  expect((await cli.result()).stderr.match(/room to drain|take connections/g)).toHaveLength(2);
});

test("two rollouts at once keep the minimum between them", async () => {
  const gate = new Gate();
  const ids = await Promise.all(
    ["a", "b"].map((selector) => web.start({ command: gate.command, selector, min_healthy: 2 })),
  );
  await gate.reachedBy(1);
  expect(await web.drained()).toHaveLength(1);
  gate.open();
  for (const id of ids) await web.becomes(id, { status: "complete" });
  const changes = (await server.history("type=MembersDrained,MembersResumed")).slice(-4);
  expect(changes.map(({ type }) => type)).toEqual([
    "MembersDrained",
    "MembersResumed",
    "MembersDrained",
    "MembersResumed",
  ]);
});

test("it ends only its own drains, whenever the others began", async () => {
  const gate = new Gate();
  await server.ok("POST", `${web.path}/drain`, { members: ["a"] });
  const id = await web.start({ command: gate.command, selector: "a OR b", concurrency: 2 });
  await gate.reachedBy(2);
  await server.ok("POST", `${web.path}/drain`, { members: ["b"] });
  gate.open();
  const kept = { status: "succeeded", drained_by: "user:default/admin" };
  await web.becomes(id, { status: "complete", nodes: [kept, kept] });
  expect(await web.drained()).toEqual(["a", "b"]);
});

test("a node that stays unhealthy fails, and a balancer that falls silent stops the command", async () => {
  const gate = new Gate();
  const sick = await web.start({ command: gate.command, selector: "a", patience: 0.3 });
  await gate.reachedBy(1);
  web.apps.a.close();
  gate.open();
  await web.becomes(sick, {
    status: "failed",
    nodes: [{ reason: expect.stringMatching(/not healthy within 0.3 s/) }],
  });

  await web.ask();
  const unheard = await web.start({ command: gate.command, selector: "b", patience: 0.5 });
  await web.becomes(unheard, {
    nodes: [{ status: "failed", reason: expect.stringMatching(/HAProxy at .* did not pick up/) }],
  });
  expect([gate.runs, await web.drained()]).toEqual([["a"], ["a"]]);
});

test("an abort ends the command, and only its owner or an administrator may ask", async () => {
  const gate = new Gate();
  const id = await web.start({ command: gate.command });
  await gate.reachedBy(1);
  const token = await server.addUser("bystander", { role: "runner" });
  expect((await server.call("PUT", `${API}/rollouts/${id}/abort`, { token })).status).toBe(403);
  await server.cli("rollout", "abort", id);
  await web.becomes(id, {
    status: "aborted",
    nodes: [{ status: "failed" }, { status: "not_started" }, { status: "not_started" }],
  });
});

test("--dry-run prints the plan and does nothing, and what cannot work is refused", async () => {
  await server.ok("POST", `${web.path}/drain`, { members: ["c"] });
  const before = (await server.history("category=rollout,job")).length;
  const { stdout } = await run("--dry-run", "--", "./deploy");
  expect(stdout).toMatch(
    /2 serving, and never fewer than 1[^]*\nc .*stays drained by user:default\/admin\na .*\nb /,
  );
  const token = await server.addUser("narrow", { role: "runner", run_on: "a" });
  for (const [fields, cause, options] of [
    [{ min_healthy: "60%" }, /Without a, fewer than 2/],
    [{ selector: "a OR nowhere" }, /no member on nowhere/],
    [{ group: "none" }, /no group none/],
    [{ quorum: 4 }, /Only 3 of 3 nodes are up/],
    [{}, /may not run on b/, { token }],
    [{ selector: "a", min_healthy: 0 }, /Only an administrator/, { token }],
  ]) {
    await expect(web.start({ command: "true", ...fields }, options)).rejects.toThrow(cause);
  }
  expect(await server.history("category=rollout,job")).toHaveLength(before);
});

test("a drained node gets no new traffic, tasks or kernels, but still runs jobs", async () => {
  const [pilot, mark] = [new Pilot(server), `${tempDir()}/ran`];
  expect((await server.cli("node", "drain", "a", "--reason", "new disk", "--wait")).code).toBe(0);
  await until(async () => (await web.ask("a")) === "drain up\n");
  expect((await server.cli("node", "show", "a")).stdout).toMatch(
    /Drained +by user:default\/admin since .*: new disk/,
  );
  const workflow = await pilot.start(jobOf({ there: shell(`touch ${mark}`, on("a")) }));
  const kernel = await Kernel.start(server, "shell", {
    enqueueOnly: true,
    config: { scalingGroup: "a" },
  });
  expect((await server.run({ command: "true", selector: "drained:true" })).nodes).toMatchObject({
    a: { status: "succeeded" },
  });
  expect([fs.existsSync(mark), (await kernel.view()).status]).toEqual([false, "PENDING"]);

  await server.cli("node", "resume", "a");
  await kernel.becomes({ status: "RUNNING", node: "a" });
  expect((await pilot.ended(workflow)).s).toBe("finished");
  await until(async () => (await web.ask("a")).startsWith("ready up"));
});
