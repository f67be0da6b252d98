// The floor of a job: it takes the server's place and keys, and exchanges the same signed messages
// with the same nodes, but stores nothing and has no rules.
const { randomBytes, randomUUID } = require("node:crypto");
const { Publisher, Router } = require("zeromq");
const { ServerKeys } = require("../../dist/src/config/server-keys");
const { SendQueue } = require("../../dist/src/core/send-queue");
const {
  httpDate,
  readMessage,
  signWithRsa,
  signWithSession,
  verifyMessage,
} = require("../../dist/src/wire/frames");

const { dir, ports } = JSON.parse(process.argv[2]);

async function main([nodes]) {
  const keys = await ServerKeys.load(dir);
  const peers = new Map(
    nodes.map(([name, ...parts]) => [
      name,
      { session: keys.derive("session", "default", name, ...parts), sequence: 0 },
    ]),
  );
  const router = new Router({
    curveServer: true,
    curveSecretKey: keys.curve.secretKey,
    backlog: 4096,
  });
  const publisher = new Publisher({ backlog: 4096 });
  await router.bind(`tcp://127.0.0.1:${ports["zeromq.curve_port"]}`);
  await publisher.bind(`tcp://127.0.0.1:${ports["zeromq.heartbeat_port"]}`);
  const beat = { type: "heartbeat", incarnation_id: randomUUID(), sequence: 0 };
  setInterval(
    () =>
      publisher.send(
        signWithRsa(
          { ...beat, sequence: ++beat.sequence, timestamp: httpDate(Date.now()) },
          keys.signingKey,
          1,
        ),
      ),
    10_000,
  );

  const outbox = new SendQueue(router, console.error);
  const send = (node, fields) => {
    const peer = peers.get(node);
    const body = {
      server: "floor",
      ...fields,
      node,
      sequence: ++peer.sequence,
      timestamp: httpDate(Date.now()),
    };
    outbox.push([peer.routingId, ...signWithSession(body, peer.session)]);
  };
  let [job_id, unheard, replies] = [undefined, peers.size, {}];
  process.on("message", () => {
    job_id = randomBytes(16).toString("hex");
    replies = { ack: new Set(), finished: new Set() };
    for (const node of peers.keys())
      send(node, { type: "prepare", job_id, command: "true", output_limit: 4_194_304, hold: 3660 });
  });

  for await (const [routingId, ...frames] of router) {
    const message = readMessage(frames);
    const { node, type, part, answer, job_id: about } = message.body;
    const peer = peers.get(node);
    if (!verifyMessage(message, peer)) throw new Error("A signature is wrong.");
    if (!peer.routingId && --unheard === 0) process.send("all heard");
    peer.routingId = routingId;
    if (answer) send(node, { type: "answer" });
    if (type === "finished") send(node, { type: "receipt", job_id: about, part });
    if (type === "nack" || type === "error") throw new Error(JSON.stringify(message.body));
    // A node sends a result again if its receipt is slow.
    const from = about === job_id && replies[type];
    if (!from || from.has(node) || from.add(node).size < peers.size) continue;
    if (type === "finished") process.send("done");
    else for (const name of peers.keys()) send(name, { type: "start", job_id, timeout: 3602 });
  }
}

process.on("disconnect", () => process.exit());
process.once("message", (nodes) => main([nodes]));
