import fs from "node:fs";
import path from "node:path";
import { tempDir } from "../support/clean-up";
import { jobOf, on, Pilot, shell, states, worker } from "../support/pilot";
import { Gate, isAlive } from "../support/processes";
import { API, Server } from "../support/server";
import { until } from "../support/until";

/** A task that waits at the gate, which counts it under its own id. */
const gated = (gate: Gate, then = "true", more = {}) =>
  shell(`echo "$MUSTER_TASK_ID" >> ${gate.dir}/runs; ${gate.wait}; ${then}`, more);

async function fleet(slots: Record<string, number>, settings = {}) {
  const server = await Server.start(settings);
  const agents = await Promise.all(Object.entries(slots).map((it) => worker(server, ...it)));
  return { server, agents, pilot: new Pilot(server) };
}

test("a diamond passes files between two nodes, through a pause and a server kill", async () => {
  const { server, pilot } = await fleet({ a: 1, b: 1 });
  const [middle, last] = [new Gate(), new Gate()];
  const branch = (node, filter) =>
    gated(middle, `${filter} < in > out`, {
      input_files: { in: "split.txt" },
      output_files: { out: "parts/{taskid}" },
      ...on(node),
    });
  await pilot.store("seed.txt", "diamond\n");
  const tasks = {
    top: shell("cat", { stdin: "seed.txt", stdout: "split.txt", ...on("a") }),
    left: branch("a", "tr a-z A-Z"),
    right: branch("b", "tr d t"),
    bottom: gated(last, "cat p/left p/right", {
      input_files: { "p/": "parts/" },
      stdout: "end.txt",
      ...on("b"),
    }),
  };
  const id = await pilot.start(
    jobOf(tasks, { top: ["left", "right"], left: ["bottom"], right: ["bottom"] }),
  );

  await middle.reachedBy(2);
  for (const task of ["left", "right"]) await pilot.becomes(`${id}/${task}`, "running");
  await pilot.operate(id, "pause");
  await server.process.kill();
  // Both branches end, and want to hand in their files, while there is no server.
  middle.open();
  await server.start();
  for (const task of ["left", "right"]) await pilot.becomes(`${id}/${task}`, "finished");
  expect((await pilot.tasks(id)).bottom.state).toBe("paused");
  expect(await server.history("type=TaskLaunched")).toHaveLength(3);

  await pilot.operate(id, "start");
  await last.reachedBy(1);
  await server.process.kill();
  await server.start();
  last.open();
  const job = await pilot.becomes(id, "finished");
  expect(states(job)).toEqual([
    "new",
    "pending",
    "running",
    "paused",
    "pending",
    "running",
    "finished",
  ]);
  expect(await pilot.file("end.txt")).toBe("DIAMOND\ntiamont\n");
  expect([...middle.runs, ...last.runs]).toEqual(["left", "right", "bottom"]);
});

test("a task that nothing matches says why, and runs when a node that fits joins", async () => {
  const { server, pilot } = await fleet({});
  const id = await pilot.start(jobOf({ wide: shell("true", { count: 4 }) }));
  const says = (reason) => until(async () => (await pilot.waiting(id))[0].reason === reason);
  await says("no node that is up takes tasks");
  await worker(server, "small", 2);
  await says("no node matches: of 1, count rules out 1");
  await worker(server, "large", 4);
  expect(await pilot.ended(id)).toMatchObject({
    s: "finished",
    tasks: { wide: { node: "large" } },
  });
});

test("a lost node's task is tried again elsewhere, as often as is configured", async () => {
  const { agents, pilot } = await fleet({ a: 1, b: 1 }, { "workflows.retries": 1 });
  const gate = new Gate();
  const id = await pilot.start(jobOf({ t: gated(gate), after: shell("true") }, { t: ["after"] }));
  const hosting = async (attempt) => {
    await gate.reachedBy(attempt);
    const { t } = await until(async () => {
      const tasks = await pilot.tasks(id);
      return tasks.t.attempt === attempt && tasks;
    });
    return agents.find(({ name }) => name === t.node);
  };
  const first = await hosting(1);
  await first.process.kill();
  const second = await hosting(2);
  expect(second).not.toBe(first);
  await second.process.kill();
  second.start();
  expect(await pilot.ended(id)).toMatchObject({
    s: "aborted",
    tasks: {
      t: { state: "aborted", reason: expect.stringMatching(/attempt 2 of 2/) },
      after: { state: "aborted", reason: "it never ran: task t failed" },
    },
  });
  expect(gate.runs).toEqual(["t", "t"]);
});

test("stopping an agent costs its task one attempt, and the queued tasks none", async () => {
  const {
    agents: [agent],
    pilot,
  } = await fleet({ a: 1 }, { "workflows.retries": 1 });
  const gate = new Gate();
  const id = await pilot.start(jobOf({ t: gated(gate), u: gated(gate) }));
  await gate.reachedBy(1);
  await agent.process.stop();
  agent.start();
  gate.open();
  expect(await pilot.ended(id)).toMatchObject({
    s: "finished",
    tasks: { t: { attempt: 2 }, u: { attempt: 1 } },
  });
});

test("abort kills whole process trees, also those that ignore SIGTERM or left their group", async () => {
  const { pilot } = await fleet({ a: 1 });
  const pids = path.join(tempDir(), "pids");
  const script = `trap '' TERM; sleep 300 & echo $! >> ${pids}; setsid sleep 300 & echo $! $$ >> ${pids}; wait`;
  const id = await pilot.start(jobOf({ tree: shell(script), queued: shell("true") }));
  const tree = await until(() => {
    const listed = fs.readFileSync(pids, "utf8").trim().split(/\s/).map(Number);
    return listed.length === 3 && listed;
  });
  await pilot.operate(id, "abort");
  expect(await pilot.ended(id)).toMatchObject({
    s: "aborted",
    tasks: { tree: { state: "aborted" }, queued: { state: "aborted" } },
  });
  expect(tree.filter(isAlive)).toEqual([]);
  expect(await pilot.run(jobOf({ next: shell("true") }))).toMatchObject({ s: "finished" });
});

test("slots are never overbooked, and a second user does not wait for the first one's queue", async () => {
  const { server, pilot } = await fleet({ a: 2 });
  const other = new Pilot(server, await server.addUser("other", { role: "runner" }));
  const gate = new Gate();
  const many = (prefix, count) =>
    jobOf(Object.fromEntries(Array.from({ length: count }, (_, n) => [prefix + n, gated(gate)])));
  const first = await pilot.start(many("x", 12));
  await gate.reachedBy(2);
  const second = await other.start(many("y", 3));
  const wide = await other.start(jobOf({ wide: shell("true", { count: 2 }) }));
  await until(async () => (await other.waiting(second))[0].reason === "waiting for a free slot");
  gate.open();
  await Promise.all([pilot.ended(first), other.ended(second), other.ended(wide)]);

  const events = (await server.history()).filter(({ type }) => /^Task(Launched|Ended)/.test(type));
  const held = new Map();
  for (const { type, data } of events) {
    if (type === "TaskEnded") held.delete(data.task);
    else held.set(data.task, data.slots);
    expect([...held.values()].reduce((sum, slots) => sum + slots, 0)).toBeLessThanOrEqual(2);
  }
  const order = events.filter(({ type }) => type === "TaskLaunched").map(({ data }) => data.task);
  expect(order[2]).toBe("y0");
  expect(order.indexOf("wide")).toBeLessThan(order.indexOf("x11"));
});

test("a user's tasks go only where they may run, and end when the user is revoked", async () => {
  const { server } = await fleet({ a: 1, b: 1 });
  const pilot = new Pilot(server, await server.addUser("ann", { role: "runner", run_on: "b" }));
  const gate = new Gate();
  const id = await pilot.start(jobOf({ one: gated(gate), elsewhere: shell("true", on("a")) }));
  await pilot.becomes(id, "running");
  expect((await pilot.tasks(id)).one.node).toBe("b");
  expect((await pilot.waiting(id))[0].reason).toMatch(/permission rules out 1/);
  await server.ok("DELETE", `${API}/users/ann`);
  expect(await new Pilot(server).ended(id)).toMatchObject({
    s: "aborted",
    info: "its owner was revoked",
  });
});
