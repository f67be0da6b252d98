import fs from "node:fs";
import http from "node:http";
import path from "node:path";
import { Agent } from "../support/agent";
import { cleanUp, tempDir, tempFile } from "../support/clean-up";
import { isAlive, Process } from "../support/processes";
import { NODES, WebGroup } from "../support/rollouts";
import { application } from "../support/sasp";
import { Server } from "../support/server";
import { until } from "../support/until";

test("three web servers restart behind HAProxy without losing a request, but only when drained", async () => {
  const server = await Server.start(WebGroup.SETTINGS);
  await Promise.all(NODES.map((name) => Agent.join(server, name)));
  const [dir, ports] = [tempDir(), {}];
  const pidOf = (node) => Number(fs.readFileSync(`${dir}/${node}/pid`, "utf8"));
  for (const node of NODES) {
    const placeholder = await application();
    placeholder.close();
    fs.mkdirSync(`${dir}/${node}`);
    fs.writeFileSync(`${dir}/${node}/port`, String((ports[node] = placeholder.port)));
    fs.writeFileSync(`${dir}/${node}/index.html`, node);
    cleanUp(() => isAlive(pidOf(node)) && process.kill(pidOf(node), "SIGKILL"));
  }
  // It returns before the new server listens, as a service manager would.
  const restart = tempFile(
    "restart",
    `cd ${dir}/$CHEF_PUSH_NODE_NAME
     [ ! -e pid ] || kill -9 $(cat pid)
     setsid sh -c 'sleep 0.5; exec python3 -m http.server $(cat port) --bind 127.0.0.1' >/dev/null 2>&1 &
     echo $! >pid`,
  );
  await server.cli("run", "--", "sh", restart);
  const web = await WebGroup.create(server, ports);

  const socketPath = path.join(tempDir(), "front");
  const lines = (await server.cli("lb", "haproxy", web.name)).stdout.replaceAll("2s", "300ms");
  const config = `defaults\nmode http\nretries 0\ntimeout connect 5s\ntimeout client 5s\ntimeout server 5s\nlisten web\nbind ${socketPath}\nbalance roundrobin\ndefault-server inter 200ms\n${lines}`;
  new Process("/usr/sbin/haproxy", ["-db", "-f", tempFile("haproxy.cfg", config)]);
  const get = () =>
    new Promise((resolve) =>
      http
        .get({ socketPath, agent: false }, (it) => resolve(it.toArray().then(String, () => "lost")))
        .on("error", () => resolve("lost")),
    );
  const allServe = () =>
    until(async () => [await get(), await get(), await get()].sort().join() === NODES.join());

  /** Four clients, each asking again as soon as it has its answer. */
  async function underLoad(...flags: string[]) {
    await allServe();
    const [before, answers] = [NODES.map(pidOf), []];
    const cli = server.spawnCli(["run", ...flags, "--", "sh", restart]);
    await Promise.all(
      [1, 2, 3, 4].map(async () => {
        while (cli.running) answers.push(await get());
      }),
    );
    expect(await cli.result()).toMatchObject({ code: 0 });
    expect(before.filter(isAlive)).toEqual([]);
    return { sent: answers.length, lost: answers.filter((it) => !NODES.includes(it)).length };
  }

  const drained = await underLoad("--drain", web.name, "--concurrency", "2", "--grace", "1");
  expect(drained.lost).toBe(0);
  expect(drained.sent).toBeGreaterThan(200);
  expect((await underLoad("--concurrency", "2")).lost).toBeGreaterThan(0);
}, 180_000);
