// One job on 8,000 nodes, those nodes at rest, and their return after a restart of the server.
const { simulatedFleet } = require("../support/fleet");
const { cpuMs, helper, median, memory, report, sleep, timed } = require("../support/harness");
const { API } = require("../support/server");

const SIZE = Number(process.env.NODES ?? 8000);
const ROUNDS = 3;
const IDLE_MS = 20_000;
/** Long enough for every node to take the server for offline, and ask for its configuration again. */
const OUTAGE_MS = 45_000;
/** Long enough for a node that came back, and then fell silent, to be called down. */
const SILENCE_MS = 45_000;

/** The time of each job, and the CPU time that `server` gave it. */
async function rounds(server, job) {
  const found = [];
  for (let round = 0; round < ROUNDS; round++) {
    const before = cpuMs(server);
    const ms = await timed(job);
    await sleep(1000);
    found.push({ ms, cpu: cpuMs(server) - before });
  }
  return { ms: median(found.map(({ ms }) => ms)), cpu: median(found.map(({ cpu }) => cpu)) };
}

function jobs(server, size) {
  return rounds(server.process, async () => {
    const { id } = await server.call("POST", `${API}/jobs`, { command: "true", selector: "*" });
    let job;
    do job = await sleep(Math.ceil(size / 100)).then(() => server.call("GET", `${API}/jobs/${id}`));
    while (job.status === "voting" || job.status === "running");
    if (job.outcomes.succeeded !== size)
      throw new Error(`The job came to ${JSON.stringify(job.outcomes)}`);
  });
}

async function idleShare(server) {
  const before = cpuMs(server);
  await sleep(IDLE_MS);
  return (100 * (cpuMs(server) - before)) / IDLE_MS;
}

async function bareJobs(server) {
  const { items } = await server.call("GET", `${API}/history?type=NodeRegistered&limit=10000`);
  await server.process.stop();
  const floor = helper("bare-dispatcher.js", { dir: server.dir, ports: server.read("ports.json") });
  await floor.ask(
    items.map(({ stream, time, data }) => [stream.split("/")[1], time, ...data.publicKeys]),
  );
  // Until every node has had its heartbeats, since it repeats nothing that a node drops.
  await sleep(SILENCE_MS);
  const found = { ...(await rounds(floor, () => floor.ask())), idle: await idleShare(floor) };
  await floor.stop();
  return found;
}

async function restart(server, what, outageMs) {
  await server.process.stop("SIGKILL");
  await sleep(outageMs);
  const ms = await timed(async () => (await server.start()).available(SIZE, 1000));
  report(`all back after ${what}`, ms / 1000, "s", { most: 60 });
  await sleep(SILENCE_MS);
  const { items } = await server.call("GET", `${API}/history?type=NodeDown&limit=10000`);
  report(`wrongly down so far, after ${what}`, items.length, "nodes", { most: 0 });
}

module.exports = async () => {
  const small = await simulatedFleet(SIZE / 10);
  const tenth = {
    ...(await jobs(small.server, SIZE / 10)),
    memory: memory(small.server.process, "VmHWM"),
  };
  const floorOfTenth = await bareJobs(small.server);
  await Promise.all(small.hosts.map((it) => it.stop()));

  const { server } = await simulatedFleet(SIZE);
  const whole = { ...(await jobs(server, SIZE)), memory: memory(server.process, "VmHWM") };
  await sleep(5000);
  const idle = await idleShare(server.process);
  report(`${SIZE} nodes idle`, idle, "% of a core", { most: 10 });
  report("server's peak memory", whole.memory, "MB", { most: 1000 });
  report("its growth", whole.memory, "MB", {
    beside: tenth.memory,
    name: "a tenth of the nodes",
    most: 10,
  });
  report("the job's growth", whole.ms, "ms", {
    beside: tenth.ms,
    name: "a tenth of the nodes",
    most: 10,
  });

  const floor = await bareJobs(server);
  report(`a job on ${SIZE} nodes`, whole.ms, "ms", {
    beside: floor.ms,
    name: "bare ZeroMQ",
    most: 2,
  });
  report("the floor's growth", floor.ms, "ms", {
    beside: floorOfTenth.ms,
    name: "a tenth of the nodes",
  });
  report("the growth of the server's CPU", whole.cpu, "ms", {
    beside: tenth.cpu,
    name: "a tenth of the nodes",
  });
  report("the server's CPU for it", whole.cpu, "ms", { beside: floor.cpu, name: "bare ZeroMQ" });
  report("idle", idle, "% of a core", { beside: floor.idle, name: "bare ZeroMQ" });

  await restart(server, "the floor's turn", 0);
  await restart(server, "a kill", 0);
  await restart(server, `an outage of ${OUTAGE_MS / 1000} s`, OUTAGE_MS);
};
