// What the programs cost before they do anything.
const { once } = require("node:events");
const {
  medians,
  memory,
  report,
  run,
  sleep,
  start,
  tempDir,
  timed,
} = require("../support/harness");
const { MUSTER, Server } = require("../support/server");

module.exports = async () => {
  const env = { PATH: process.env.PATH, HOME: tempDir() };
  const { node, help, banner } = await medians(31, {
    node: () => timed(() => run(process.execPath, ["-e", "0"], { env })),
    help: () => timed(() => run(process.execPath, [MUSTER, "--help"], { env })),
    async banner() {
      let gahp;
      const ms = await timed(() =>
        once(
          (gahp = start(MUSTER.replace(".js", "-gahp"), [], { env, stdio: "pipe" })).stdout,
          "data",
        ),
      );
      await gahp.stop("SIGKILL");
      return ms;
    },
  });
  report("muster --help", help, "ms", { beside: node, name: "node -e 0", most: 2 });
  report("muster-gahp's banner", banner, "ms", { beside: node, name: "node -e 0", most: 2 });

  const [agent] = await (
    await new Server().start()
  ).agents(1, "--allow-any-command", "--allow-tasks", "--allow-kernels");
  const bare = start(process.execPath, ["-e", "setInterval(() => {}, 1000)"]);
  await sleep(12_000);
  report("an idle agent", memory(agent), "MB", { most: 80 });
  report("an idle node", memory(bare), "MB");
};
