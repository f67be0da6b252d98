// Does a task cost more in a large workflow than in a small one?
const { Backlog } = require("../../dist/src/workflows/domain/backlog");
const { workflow } = require("../../dist/src/workflows/domain/workflow");
const { cpuMs, median, memory, report, sleep } = require("../support/harness");
const { API, Server } = require("../support/server");

const SIZES = [10_000, 100_000];
const MEASURED_TASKS = 1000;
const SHAPES = {
  chain: (size, task) => (task + 1 < size ? [task + 1] : []),
  "fan-out": (size, task) => (task === 0 ? [...Array(size).keys()].slice(1) : []),
};

/** Milliseconds for the decider and the backlog to take a whole workflow to its end. */
function schedule(shape, size) {
  const tasks = [...Array(size).keys()].map(String);
  const edges = tasks.flatMap((_, task) => shape(size, task).flatMap((child) => [task, child]));
  const state = workflow.initialState();
  const apply = (events) => events.forEach((event) => workflow.evolve(state, event));
  const run = (command) => apply(workflow.decide(command, state, 0));
  const backlog = new Backlog({ job: {}, tasks: new Map() });
  const began = performance.now();
  apply([
    { type: "WorkflowTasksDrafted", data: { draft: "d", tasks, undefinedTasks: [] } },
    { type: "WorkflowEdgesDrafted", data: { draft: "d", edges } },
  ]);
  run({ type: "Create", definition: { draft: "d", taskCount: size }, account: {} });
  run({ type: "Operate", op: "start", id: "1" });
  for (let cursor = 0; state.finishedOn.size < size;) {
    while (cursor < state.becameReady.length) backlog.add(state.becameReady[cursor++]);
    const [line] = backlog.open();
    const attempt = line.first;
    line.shift();
    run({ type: "Launch", launch: { ...attempt, node: "n", slots: 1 } });
    run({ type: "Ended", ...attempt, result: { succeeded: true } });
  }
  return performance.now() - began;
}

/** Milliseconds for a real server to accept a workflow, and of its CPU for each task that it then runs. */
async function serve(shape, size) {
  const server = await new Server().start();
  const [agent] = await server.agents(1, "--allow-tasks");
  const [call, cpu] = [server.call.bind(server), () => cpuMs(server.process)];
  const definition = { version: 2, executable: "/bin/true" };
  const tasks = [...Array(size).keys()].map((id) => ({
    id: `${id}`,
    definition,
    children: shape(size, id).map(String),
  }));
  const began = performance.now();
  const [{ job_id: id }] = await call("POST", "/jobs/", { definition: { version: 2, tasks } });
  const accept = performance.now() - began;
  const operate = (op) => call("PUT", `/jobs/${id}/`, { operation: { op, id: op } });
  const after = async (count) => {
    for (;;) {
      const { finished } = (await call("GET", `${API}/workflows/${id}`)).tasks;
      if (finished >= count) return { finished, cpu: cpu() };
      await sleep(200);
    }
  };
  await operate("start");
  const from = await after(500);
  const to = await after(from.finished + MEASURED_TASKS);
  const peak = memory(server.process, "VmHWM");
  await Promise.all([agent.stop(), server.process.stop()]);
  return { accept, peak, perTask: (to.cpu - from.cpu) / (to.finished - from.finished) };
}

module.exports = async () => {
  for (const [name, shape] of Object.entries(SHAPES)) {
    const rows = [];
    for (const size of SIZES)
      rows.push({
        schedule: median([1, 2, 3].map(() => schedule(shape, size))),
        ...(await serve(shape, size)),
      });
    const [small, large] = rows;
    const compare = (what, key, unit, most) =>
      report(`${name} of 100,000, ${what}`, large[key], unit, {
        beside: small[key],
        name: "10,000",
        most,
      });
    compare("accepting it", "accept", "ms", 10);
    compare("the server's peak memory", "peak", "MB", 10);
    compare("the server's CPU for each task", "perTask", "ms");
    compare("scheduling all of it without I/O", "schedule", "ms");
  }
};
