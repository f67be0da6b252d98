// Many real agents in one process, each with its own sockets. They run no commands and measure no load.
const { randomUUID } = require("node:crypto");
const { setMaxListeners } = require("node:events");
const { context } = require("zeromq");
const { Agent } = require("../../dist/src/agent/agent");
const { agentSettings } = require("../../dist/src/agent/agent-settings");
const { LoadMeter } = require("../../dist/src/agent/facts");
const { Identity } = require("../../dist/src/agent/identity");
const { neverRan } = require("../../dist/src/agent/supervisor");
const { createLogger } = require("../../dist/src/config/logging");

const { names, settings: given } = JSON.parse(process.argv[2]);
const AT_ONCE = 8;

async function main() {
  context.maxSockets = 10 * names.length;
  // Real nodes read their load on their own CPUs, and not on those that the server is measured on.
  const load = new LoadMeter().sample();
  LoadMeter.prototype.sample = () => load;
  const supervisor = { start: () => neverRan({ exitCode: 0 }) };
  const [logger, { signal }] = [createLogger("silent"), new AbortController()];
  setMaxListeners(0, signal);
  const queue = names.values();
  const join = async () => {
    for (const name of queue) {
      const settings = agentSettings.parse({ ...given, name });
      const agent = new Agent(settings, await Identity.load(settings), logger, signal, supervisor, {
        id: randomUUID(),
      });
      void agent.run();
      while (!agent.connection?.usable) await new Promise((resolve) => setTimeout(resolve, 10));
    }
  };
  await Promise.all(Array.from({ length: AT_ONCE }, join));
  process.send("joined");
}

process.on("disconnect", () => process.exit());
void main();
