// A tunnel through the server and the agent, beside websockify; and a terminal while a tunnel is saturated.
const { once } = require("node:events");
const path = require("node:path");
const { WebSocket } = require("ws");
const {
  freePort,
  helper,
  listening,
  medians,
  memory,
  quantile,
  report,
  sleep,
  start,
  timed,
} = require("../support/harness");
const { API, Server } = require("../support/server");

const SIZE = 2 ** 30;
const KEYS = 1000;
const SOURCE = path.join(__dirname, "../support/byte-server.js");

async function echoTimes(url, headers) {
  const socket = new WebSocket(url, { headers });
  await once(socket, "open");
  await sleep(500);
  const times = [];
  for (let key = 0; key < KEYS; key++) {
    times.push(
      await timed(() => (socket.send('{"type":"stdin","chars":"Cg=="}'), once(socket, "message"))),
    );
    await sleep(5);
  }
  socket.terminate();
  return quantile(times, 0.99);
}

module.exports = async () => {
  const [servicePort, peerPort] = [await freePort(), await freePort()];
  start(process.execPath, [SOURCE, `${servicePort}`]);
  start("websockify", [`127.0.0.1:${peerPort}`, `127.0.0.1:${servicePort}`]);
  const server = await new Server().start();
  const images = {
    bench: { terminal: "exec cat >/dev/null", services: { source: { port: servicePort } } },
  };
  await server.agents(1, "--allow-kernels", "--set", `kernels.images=${JSON.stringify(images)}`);
  await server.call("POST", `${API}/kernels`, { name: "bench", image: "bench" });
  await Promise.all([server.call("GET", `${API}/kernels/bench?wait=30`), listening(peerPort)]);

  const [base, headers] = [
    `${server.endpoints.http}/stream/kernel/bench`,
    { authorization: `Bearer ${server.admin.token}` },
  ];
  const tunnel = { url: `${base}/tcpproxy?app=source`, headers };
  const reader = helper("tunnel-reader.js");
  const rate = (through) => async () =>
    SIZE / 1000 / (await reader.ask({ ...through, size: SIZE }));
  await reader.ask({ ...tunnel, size: SIZE / 4 });
  const before = memory(server.process, "VmHWM");
  const { muster, websockify } = await medians(5, {
    muster: rate(tunnel),
    websockify: rate({ url: `ws://127.0.0.1:${peerPort}` }),
  });
  report("a tunnel", muster, "MB/s", { beside: websockify, name: "websockify", least: 0.5 });
  report("server's peak memory after 5 GiB", memory(server.process, "VmHWM"), "MB", {
    beside: before,
    name: "after 0.25 GiB",
    most: 1.2,
  });

  const idle = await echoTimes(`${base}/pty`, headers);
  reader.send({ ...tunnel, size: 1000 * SIZE });
  report(
    "p99 of a key's echo beside a saturated tunnel",
    await echoTimes(`${base}/pty`, headers),
    "ms",
    { most: 20 },
  );
  report("the same when idle", idle, "ms");
  await reader.stop();
};
