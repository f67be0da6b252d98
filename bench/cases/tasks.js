// 500 tasks that each touch a file, in 25 layers, on two slots. Each waits for two of the layer before.
const fs = require("node:fs");
const { medians, report, run, tempDir, timed } = require("../support/harness");
const { API, Server } = require("../support/server");

const [LAYERS, WIDTH] = [25, 20];
const name = (layer, at) => `t${layer}_${at % WIDTH}`;
const TASKS = Array.from({ length: LAYERS * WIDTH }, (_, index) => {
  const [layer, at] = [Math.floor(index / WIDTH), index % WIDTH];
  return {
    id: name(layer, at),
    parents: layer === 0 ? [] : [name(layer - 1, at), name(layer - 1, at + 1)],
  };
});
const LAST = TASKS.slice(-WIDTH).map(({ id }) => id);
const RULES = TASKS.map(({ id, parents }) => `${id}: ${parents.join(" ")}\n\ttouch ${id}\n`).join(
  "\n",
);

/** What Node itself takes to start them, two at a time. */
const SPAWNING = `const ids = ${JSON.stringify(TASKS.map(({ id }) => id))};
const next = () => ids.length > 0 && require("child_process").spawn("touch", [ids.pop()], { stdio: "ignore" }).on("exit", next);
next(); next();`;

/** Times `work` in a new directory, and checks that it has made every file there. */
async function making(file, text, work) {
  const dir = tempDir();
  fs.writeFileSync(`${dir}/${file}`, text);
  const ms = await timed(() => work(dir));
  if (!TASKS.every(({ id }) => fs.existsSync(`${dir}/${id}`)))
    throw new Error(`A file is missing after ${file}.`);
  return ms;
}

module.exports = async () => {
  const server = await new Server().start();
  await server.agents(1, "--allow-tasks", "--set", "tasks.slots=2");
  const peer =
    (file, text, program, ...args) =>
    () =>
      making(file, text, (cwd) =>
        run(program, args, {
          cwd,
          env: { ...process.env, HOME: cwd, OMPI_MCA_ess_singleton_isolated: "1" },
        }),
      );
  const snakefile = [
    `rule all:\n  input: ${JSON.stringify(LAST)}\n`,
    ...TASKS.map(
      ({ id, parents }) =>
        `rule ${id}:\n  input: ${JSON.stringify(parents)}\n  output: "${id}"\n  shell: "touch ${id}"\n`,
    ),
  ];

  const { muster, make, makeflow, spawning } = await medians(5, {
    muster: () =>
      making("workflow", "", async (dir) => {
        const tasks = TASKS.map(({ id }) => ({
          id,
          definition: { version: 2, executable: "touch", arguments: [`${dir}/${id}`] },
          children: TASKS.filter(({ parents }) => parents.includes(id)).map((child) => child.id),
        }));
        const [{ job_id: id }] = await server.call("POST", "/jobs/", {
          definition: { version: 2, tasks },
        });
        await server.call("POST", `${API}/workflows/${id}/operations`, { op: "start" });
        await server.endOf(`${API}/workflows/${id}/feed`);
      }),
    spawning: peer("spawn.js", SPAWNING, process.execPath, "spawn.js"),
    make: peer("Makefile", `all: ${LAST.join(" ")}\n${RULES}`, "make", "-s", "-j2"),
    makeflow: peer("Makeflow", RULES, "makeflow", "-j", "2"),
  });
  const { snakemake } = await medians(1, {
    snakemake: peer("Snakefile", snakefile.join(""), "snakemake", "--cores", "2", "--quiet"),
  });
  report("500 tasks", muster, "ms", { beside: makeflow, name: "Makeflow", most: 1 });
  report("500 tasks", muster, "ms", { beside: make, name: "make -j2" });
  report("500 tasks", muster, "ms", { beside: snakemake, name: "Snakemake" });
  report("500 tasks", muster, "ms", { beside: spawning, name: "a bare Node loop" });
};
