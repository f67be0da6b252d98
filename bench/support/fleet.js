const path = require("node:path");
const { helper } = require("./harness");
const { Server } = require("./server");

/** A node takes six descriptors here, and a process may have 20,000. */
const PER_PROCESS = 2000;

/** A server with that many simulated nodes, all of which can take a job. */
async function simulatedFleet(size) {
  const server = await new Server().start();
  const names = Array.from({ length: size }, (_, at) => `node-${at + 1}`);
  await server.addNodes(names);
  const settings = {
    server: server.endpoints.https,
    key: server.keyFile,
    ca: server.admin.caFile,
    state_dir: path.join(server.dir, "none"),
    allow_any_command: true,
  };
  const hosts = [];
  for (let at = 0; at < size; at += PER_PROCESS)
    hosts.push(
      helper("simulated-nodes.js", { names: names.slice(at, at + PER_PROCESS), settings }),
    );
  await Promise.all(hosts.map((host) => host.next()));
  await server.available(size, 500);
  return { server, hosts };
}

module.exports = { simulatedFleet };
