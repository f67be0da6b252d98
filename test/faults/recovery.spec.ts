import fs from "node:fs";
import path from "node:path";
import { Agent } from "../support/agent";
import { CABLE, cableTo } from "../support/cable";
import { rsaKey } from "../support/chef";
import { Gate, isAlive } from "../support/processes";
import { API, Server } from "../support/server";
import { SpecificationNode } from "../support/specification-node";
import { until } from "../support/until";

const OFFLINE = /heartbeats from \S+ have stopped/;
const names = ["a", "b", "c"];

async function fleet(count: number, settings = {}) {
  const server = await Server.start(settings);
  const agents = await Promise.all(names.slice(0, count).map((name) => Agent.join(server, name)));
  return { server, agents, nodes: names.slice(0, count) };
}

describe("the server", () => {
  test("killed mid-job, carries on: nothing runs twice and no result or output is lost", async () => {
    const { server, agents, nodes } = await fleet(3);
    const gate = new Gate();
    const command = `echo before; ${gate.command}; echo "after $WORD"; exit 3`;
    const cli = server.spawnCli([
      "run",
      "--concurrency",
      "2",
      "--env",
      "WORD=all",
      "--",
      "sh",
      "-c",
      command,
    ]);
    await cli.prints(/before[^]*before/);

    await server.process.kill();
    gate.open();
    // Two commands end while there is no server, and the third node gives its promise up.
    await Promise.all(agents.map((agent) => agent.process.prints(OFFLINE)));
    await server.start();

    const { code, stdout, stderr } = await cli.result();
    expect([code, stderr]).toEqual([1, expect.stringContaining("3 nodes failed (exit code 3)")]);
    expect(stdout.trim().split("\n").sort()).toEqual(
      nodes.flatMap((node) => [`${node}: after all`, `${node}: before`]),
    );
    expect(gate.runs).toEqual(nodes);
  });

  test("killed again and again at any step, runs each command exactly once", async () => {
    const { server, nodes } = await fleet(3);
    for (const step of ["JobCreated", "ready", "running", "succeeded"]) {
      const gate = new Gate();
      gate.open();
      const id = await server.startJob({
        command: `${gate.command}; echo done`,
        nodes,
        concurrency: 1,
      });
      if (step !== "JobCreated") {
        const feed = await server.feed(`${API}/jobs/${id}/feed`);
        await until(() => feed.events.some(({ data }) => data.status === step));
      }
      await server.process.kill();
      await server.start();
      expect((await server.ended(id)).outcomes).toEqual({ succeeded: 3 });
      expect(gate.runs).toEqual(nodes);
      for (const node of nodes) expect(String(await server.output(id, node))).toBe("done\n");
    }
  });

  test("keeps a job's deadline across a restart, and a node that is not ours in its job", async () => {
    const { server } = await fleet(1);
    const plain = await SpecificationNode.join(server, "plain");
    const slow = await server.startJob({ command: "sleep 60", nodes: ["a"], run_timeout: 4 });
    const other = await server.startJob({ command: "ohai", nodes: ["plain"] });
    await plain.accept(other);
    await plain.begin(other);
    await server.jobBecomes(slow, { status: "running" });

    await server.process.kill();
    await server.start();
    await server.available("plain");
    // Two idle heartbeats that are heard before the result is logged would earn it an abort.
    plain.fallSilent();
    await plain.finish(other);
    expect((await server.ended(other)).outcomes).toEqual({ succeeded: 1 });
    expect(plain.inbox.map(({ type }) => type)).not.toContain("abort");
    expect((await server.ended(slow)).status).toBe("timed_out");
  });

  test("paused for longer than the threshold, declares no node down", async () => {
    const { server, agents, nodes } = await fleet(2);
    const gate = new Gate();
    const id = await server.startJob({ command: gate.command, nodes });
    await gate.reachedBy(2);
    const before = await Promise.all(nodes.map((name) => server.node(name)));

    server.process.signal("SIGSTOP");
    await Promise.all(agents.map((agent) => agent.process.prints(OFFLINE)));
    gate.open();
    server.process.signal("SIGCONT");

    expect((await server.ended(id)).outcomes).toEqual({ succeeded: 2 });
    for (const { name, since } of before)
      expect(await server.node(name)).toMatchObject({ status: "up", since });
  });

  test("after an outage, has its agents back though none can fetch its configuration", async () => {
    const { server, agents, nodes } = await fleet(2, { "heartbeat.online_threshold": 100 });
    await server.process.kill();
    await Promise.all(agents.map((agent) => agent.process.prints(OFFLINE)));
    const [{ https }, ports] = [server.endpoints, server.read("ports.json")];
    delete ports["https.port"];
    fs.writeFileSync(path.join(server.dir, "ports.json"), JSON.stringify(ports));
    await server.start();
    expect(server.endpoints.https).not.toBe(https);
    await Promise.all(nodes.map((name) => server.available(name)));
    expect((await server.run({ command: "true", nodes })).outcomes).toEqual({ succeeded: 2 });
  });

  test("after a restart, marks down only the node that has not come back", async () => {
    const { server, agents } = await fleet(2);
    const { since } = await server.node("a");
    await server.process.kill();
    await agents[1].process.kill();
    await server.start();
    await server.nodeBecomes("b", { status: "down", reason: "silence" });
    expect(await server.node("a")).toMatchObject({ status: "up", since });
  });

  test("rebuilds its read models from the log, and sends nothing again", async () => {
    const { server } = await fleet(1);
    const gate = new Gate();
    gate.open();
    const job = await server.run({ command: gate.command, nodes: ["a"] });
    await server.process.stop();
    server.settings["stores.documents"] = "sqlite:empty.db";
    await server.start();
    expect(await server.job(job.id)).toEqual(job);
    await server.run({ command: "true", nodes: ["a"] });
    expect(gate.runs).toEqual(["a"]);
  });
});

describe("an agent", () => {
  test("started before its server joins by itself", async () => {
    const server = await Server.start();
    const agent = await Agent.for(server, "early");
    await server.process.stop();
    await agent.start().prints(/nothing is listening/);
    await server.start();
    await server.available("early");
    expect((await server.node("early")).reason).toBe("joined");
  });

  test("cut off for a moment delivers its result, and cut off for long rejoins", async () => {
    const server = await Server.start({ "https.names": CABLE });
    const cable = await cableTo(server);
    const agent = await Agent.join(server, "far", ["--allow-any-command", "--server", cable.url]);
    const gate = new Gate();
    const id = await server.startJob({
      command: `${gate.command}; echo private-words`,
      nodes: ["far"],
    });
    await gate.reachedBy(1);

    cable.pull();
    gate.open();
    await agent.process.prints(/A command ended/);
    cable.plug();
    expect((await server.ended(id)).outcomes).toEqual({ succeeded: 1 });
    expect(String(await server.output(id, "far"))).toBe("private-words\n");
    const traffic = cable.traffic();
    expect(traffic).toContain("CURVE");
    expect(traffic).not.toMatch(/private-words|job_id/);

    cable.pull();
    await server.nodeBecomes("far", { status: "down", reason: "silence" });
    cable.plug();
    await server.available("far");
    expect((await server.node("far")).reason).toBe("heard_again");
  });

  test("tells a clean restart from a crash, and leaves no process after either", async () => {
    const { server, agents } = await fleet(1);
    const [agent] = agents;
    const { incarnation } = await server.node("a");
    const busy = async () => {
      const command = `echo $$ $CHEF_PUSH_JOB_FILE; ${new Gate().wait}`;
      const id = await server.startJob({ command, nodes: ["a"], file: "raw:secret" });
      const [, pid, file] = await until(async () =>
        /^(\d+) (.+)\n/.exec(String(await server.output(id, "a"))),
      );
      return { id, pid: Number(pid), file };
    };

    const first = await busy();
    expect(await agent.process.stop()).toBe(0);
    expect(isAlive(first.pid)).toBe(false);
    expect((await server.ended(first.id)).nodes.a).toMatchObject({
      status: "aborted",
      reason: "the agent was stopped",
    });
    await server.nodeBecomes("a", { status: "down", reason: "shutdown" });
    agent.flags = ["--allow-any-command"];
    agent.start();
    await server.nodeBecomes("a", { status: "up", reason: "clean_restart", incarnation });

    const second = await busy();
    await agent.process.kill();
    expect(isAlive(second.pid)).toBe(true);
    agent.start();
    const reborn = await server.nodeBecomes("a", { status: "up", reason: "crash" });
    expect(reborn.incarnation).not.toBe(incarnation);
    expect((await server.ended(second.id)).nodes.a.status).toBe("crashed");
    expect([isAlive(second.pid), fs.existsSync(second.file)]).toEqual([false, false]);
  });

  test("stopped while the server is away, delivers its result after both return", async () => {
    const { server, agents } = await fleet(1, { "heartbeat.offline_threshold": 60 });
    const gate = new Gate();
    const id = await server.startJob({ command: `${gate.command}; echo kept`, nodes: ["a"] });
    await gate.reachedBy(1);
    await server.process.kill();
    gate.open();
    await agents[0].process.prints(/A command ended/);
    await agents[0].process.stop();

    await server.start();
    agents[0].start();
    expect((await server.ended(id)).outcomes).toEqual({ succeeded: 1 });
    expect(String(await server.output(id, "a"))).toBe("kept\n");
    expect(gate.runs).toEqual(["a"]);
  });

  test("fetches its configuration again when it expires, without disturbing its job", async () => {
    const { server, agents } = await fleet(1, { "heartbeat.config_lifetime": 1 });
    const gate = new Gate();
    const id = await server.startJob({ command: gate.command, nodes: ["a"] });
    const labels =
      'method="GET",route="/api/v1/organizations/:org/nodes/:name/connection",status="200"';
    await until(
      async () =>
        (await server.metric(`muster_http_request_duration_seconds_count{${labels}}`)) >= 3,
    );
    gate.open();
    expect((await server.ended(id)).outcomes).toEqual({ succeeded: 1 });
    expect(agents[0].process.stderr.match(/Connected to/g)).toHaveLength(1);
  });

  test.each([400, -1200])("whose clock is %i s out says so", async (seconds) => {
    const server = await Server.start();
    const NODE_OPTIONS = `--require ${path.join(__dirname, "../support/shifted-clock.js")}`;
    const agent = await Agent.for(server, "late", [], {
      NODE_OPTIONS,
      CLOCK_SHIFT_SECONDS: seconds,
    });
    const [, direction] = await agent
      .start()
      .prints(/Clock skew: the sender's clock is \d+ s (\w+)/);
    expect(direction).toBe(seconds > 0 ? "ahead" : "behind");
    await server.process.prints(/Clock skew/);
    expect((await server.node("late")).status).toBe("down");
  });

  test("with the wrong key says so", async () => {
    const { server, agents } = await fleet(1);
    await agents[0].process.stop();
    fs.writeFileSync(path.join(agents[0].dir, "node.key"), rsaKey("other").privateKey);
    await agents[0]
      .start()
      .prints(/Wrong key: the signature does not match the key registered for a/);
    expect((await server.node("a")).status).toBe("down");
  });
});
