import { execFileSync } from "node:child_process";
import { setTimeout as sleep } from "node:timers/promises";
import fc from "fast-check";
import { Agent } from "../../support/agent";
import { CABLE, cableTo } from "../../support/cable";
import { cleanUp } from "../../support/clean-up";
import { readModelsIn } from "../../support/documents";
import { hosting } from "../../support/kernels";
import type { Process } from "../../support/processes";
import { Server } from "../../support/server";
import { until } from "../../support/until";
import { Balancer, Files, Jobs, Kernels, Witness, Workflows } from "./workloads";

// SEED picks the faults, their victims and their lengths. Where they strike the work is left to chance.
const COUNT = Number(process.env.FAULTS ?? 20);
/** Some faults outlast the three seconds after which a node is called down, and some do not. */
const LENGTHS_MS = [0, 100, 300, 1000, 4000];
const PACE_MS = 200;

async function whileGone(victim: Server | Agent, how: "kill" | "stop", ms: number) {
  await victim.process[how]();
  await sleep(ms);
  await victim.start();
}

async function whilePaused(victim: Process, ms: number) {
  victim.signal("SIGSTOP");
  await sleep(ms);
  victim.signal("SIGCONT");
}

/** No file of that process can grow, as on a full disk, and no privilege is needed. */
async function whileFull({ child }: Process, ms: number) {
  const limit = (bytes) => execFileSync("prlimit", [`--pid=${child.pid}`, `--fsize=${bytes}:`]);
  limit(0);
  await sleep(ms + 500);
  limit("unlimited");
}

const FAULTS = {
  "kill the server": ({ server, ms }) => whileGone(server, "kill", ms),
  "stop the server": ({ server, ms }) => whileGone(server, "stop", ms),
  "pause the server": ({ server, ms }) => whilePaused(server.process, ms),
  "fill the server's disk": ({ server, ms }) => whileFull(server.process, ms),
  "kill an agent": ({ agent, ms }) => whileGone(agent, "kill", ms),
  "stop an agent": ({ agent, ms }) => whileGone(agent, "stop", ms),
  "pause an agent": ({ agent, ms }) => whilePaused(agent.process, ms),
  "fill an agent's disk": ({ agent, ms }) => whileFull(agent.process, ms),
  "cut the agents off": async ({ cable, ms }) => (cable.pull(), await sleep(ms), cable.plug()),
  "kill the server and an agent": ({ server, agent, ms }) =>
    Promise.all([whileGone(server, "kill", ms), whileGone(agent, "kill", 0)]),
};

/** Every kind comes once in each round, in any order. */
function schedule() {
  const kinds = Object.keys(FAULTS);
  const round = fc.shuffledSubarray(kinds, { minLength: kinds.length });
  const order = fc.sample(round, Math.ceil(COUNT / kinds.length)).flat();
  const details = fc.sample(fc.noBias(fc.tuple(fc.nat(2), fc.constantFrom(...LENGTHS_MS))), COUNT);
  return details.map(([victim, ms], at) => ({ kind: order[at], victim, ms }));
}

async function fleet() {
  const server = await Server.start({ "https.names": CABLE });
  const cable = await cableTo(server);
  const flags = [
    "--server",
    cable.url,
    "--allow-any-command",
    "--allow-tasks",
    ...hosting({ shell: {} }, 2),
  ];
  const agents = await Promise.all(["a", "b", "c"].map((name) => Agent.join(server, name, flags)));
  return { server, cable, agents };
}

test(
  `through ${COUNT} faults nothing is lost, runs twice, hangs or is left behind`,
  async () => {
    const { server, cable, agents } = await fleet();
    const witness = new Witness();
    const workloads = [Jobs, Workflows, Kernels, Balancer, Files].map(
      (kind) => new kind(server, witness),
    );
    let working = true;
    const loops = workloads.map(async (it) => {
      while (working) await Promise.allSettled([it.step(++it.steps), sleep(PACE_MS)]);
    });
    cleanUp(() => (working = false));
    const progress = () => workloads.slice(0, 3).reduce((sum, it) => sum + it.acknowledged.size, 0);

    await until(() => witness.processes().length > 0);
    for (const [at, { kind, victim, ms }] of schedule().entries()) {
      const before = progress();
      await until(() => progress() > before, 60_000).catch((cause) => {
        throw new Error(`No work got through before fault ${at}.`, { cause });
      });
      const processes = () => [server, ...agents].map((it) => it.process);
      expect(processes().flatMap((it) => (it.running ? [] : it.stderr))).toEqual([]);
      await FAULTS[kind]({ server, cable, agent: agents[victim], ms });
    }
    working = false;
    await Promise.all(loops);
    await server.available("a", "b", "c");
    for (const it of workloads) await it.windUp();

    for (const it of workloads) {
      expect(it.acknowledged.size).toBeGreaterThan(COUNT / 5);
      await until(async () => (await it.check(await server.history()), true)).catch((error) =>
        Promise.reject(error.cause),
      );
    }
    await until(() => witness.processes().length === 0).catch(() =>
      expect(witness.processes()).toEqual([]),
    );

    // With the agents gone and the weights at rest, the log stands still.
    await Promise.all(agents.map((agent) => agent.process.stop()));
    // A start brings every read model to the end of it.
    await whileGone(server, "stop", 0);
    const live = readModelsIn(server.dir);
    expect((await server.cli("projections", "rebuild")).code).toBe(0);
    expect(readModelsIn(server.dir)).toEqual(live);
    const counts = workloads.map(
      (it) => `${it.constructor.name} ${it.acknowledged.size}/${it.steps}`,
    );
    if (process.env.FAULTS)
      console.log(
        `Acknowledged: ${counts.join(", ")}. Events: ${(await server.history()).length}.`,
      );
  },
  120_000 + COUNT * 20_000,
);
