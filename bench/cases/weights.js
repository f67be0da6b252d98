// SASP's Get Weights for 1,000 members, beside a TCP server that returns the same bytes.
const { once } = require("node:events");
const fs = require("node:fs");
const net = require("node:net");
const path = require("node:path");
const { encodeSasp } = require("../../dist/src/wire/sasp-encode");
const {
  atEnd,
  freePort,
  listening,
  median,
  medians,
  report,
  sleep,
  start,
} = require("../support/harness");
const { API, Server } = require("../support/server");

const REQUEST = encodeSasp(1, { type: "getWeights", groups: [{ lb: "muster", name: "web" }] });
/** Within the server's default limit of requests a second. */
const [REQUESTS, PAUSE_MS] = [1000, 500];

async function connect(port) {
  const socket = net.connect({ port, host: "127.0.0.1", noDelay: true });
  atEnd(() => socket.destroy());
  await once(socket, "connect");
  let [parts, got, answered] = [[], 0];
  socket.on("data", (bytes) => {
    parts.push(bytes);
    if ((got += bytes.length) === parts[0].readInt32BE(5)) answered(parts);
  });
  return () =>
    new Promise((resolve) => {
      [parts, got, answered] = [[], 0, resolve];
      socket.write(REQUEST);
    });
}

const microseconds = (ask) => async () => {
  const times = [];
  await sleep(PAUSE_MS);
  for (let count = 0; count < REQUESTS; count++) {
    const began = performance.now();
    await ask();
    times.push(1000 * (performance.now() - began));
  }
  return median(times);
};

module.exports = async () => {
  const server = await new Server().start();
  const members = Array.from({ length: 1000 }, (_, at) => ({ member: `127.0.0.1:${at + 1}` }));
  await server.call("POST", `${API}/lb/groups`, { name: "web", members });
  const askMuster = await connect(Number(server.endpoints.sasp.split(":")[1]));
  const [file, port] = [path.join(server.dir, "answer"), await freePort()];
  fs.writeFileSync(file, Buffer.concat(await askMuster()));
  start(process.execPath, [path.join(__dirname, "../support/byte-server.js"), `${port}`, file]);
  await listening(port);
  const { muster, bare } = await medians(9, {
    muster: microseconds(askMuster),
    bare: microseconds(await connect(port)),
  });
  report(`Get Weights, ${fs.statSync(file).size} bytes`, muster, "µs", {
    beside: bare,
    name: "bare TCP",
    most: 2,
  });
};
