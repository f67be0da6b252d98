// Does a task cost more in a large workflow than in a small one? Run `npm run build` first.
const { spawn } = require("node:child_process");
const { createHash } = require("node:crypto");
const { once } = require("node:events");
const fs = require("node:fs");
const os = require("node:os");
const path = require("node:path");
const { setTimeout } = require("node:timers/promises");
const { Backlog } = require("../dist/src/workflows/domain/backlog");
const { workflow } = require("../dist/src/workflows/domain/workflow");

const SIZES = [10_000, 100_000];
const MEASURED_TASKS = 500;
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
async function serve({ call, cpu }, shape, size) {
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
      const { finished } = (await call("GET", `/api/v1/organizations/default/workflows/${id}`))
        .tasks;
      if (finished >= count) return { finished, cpu: cpu() };
      await setTimeout(200);
    }
  };
  await operate("start");
  const from = await after(50);
  const to = await after(from.finished + MEASURED_TASKS);
  await operate("abort");
  return { accept, perTask: (to.cpu - from.cpu) / (to.finished - from.finished) };
}

async function main() {
  const dir = fs.mkdtempSync(path.join(os.tmpdir(), "muster-bench-"));
  const args = [path.join(__dirname, "../bin/muster.js"), "dev", "--data-dir", dir, "--free-ports"];
  const server = spawn(process.execPath, args, { stdio: "ignore", env: { HOME: dir } });
  try {
    const read = (file) => JSON.parse(fs.readFileSync(path.join(dir, file), "utf8"));
    while (server.exitCode === null && !fs.existsSync(path.join(dir, "endpoints.json")))
      await setTimeout(100);
    const [{ http }, { token }] = [read("endpoints.json"), read("admin.json")];
    const call = async (method, route, json) => {
      const body = JSON.stringify(json);
      const md5 = body && { "content-md5": createHash("md5").update(body).digest("base64") };
      const response = await fetch(http + route, {
        method,
        body,
        headers: { authorization: `Bearer ${token}`, ...md5 },
      });
      if (!response.ok) throw new Error(await response.text());
      return response.status === 204 ? undefined : response.json();
    };
    const cpu = () => {
      const [user, system] = fs
        .readFileSync(`/proc/${server.pid}/stat`, "utf8")
        .split(" ")
        .slice(13);
      return 10 * (Number(user) + Number(system));
    };

    await serve({ call, cpu }, SHAPES["fan-out"], SIZES[0]);
    for (const [name, shape] of Object.entries(SHAPES)) {
      const rows = [];
      for (const size of SIZES) {
        const best = Math.min(...[1, 2, 3].map(() => schedule(shape, size)));
        rows.push({ schedule: best, ...(await serve({ call, cpu }, shape, size)) });
      }
      for (const key of Object.keys(rows[0])) {
        const [small, large] = rows.map((row) => row[key]);
        console.log(
          `${name} ${key}: ${small.toFixed(1)} ms, ${large.toFixed(1)} ms, x${(large / small).toFixed(2)}`,
        );
      }
    }
  } finally {
    if (server.kill()) await once(server, "exit");
    fs.rmSync(dir, { recursive: true, force: true });
  }
}

void main();
