import fs from "node:fs";
import path from "node:path";
import { Agent } from "../support/agent";
import { tempDir, tempFile } from "../support/clean-up";
import { muster, ROOT } from "../support/processes";
import { loopback, Relay } from "../support/relay";
import { API, Server } from "../support/server";
import { application } from "../support/sasp";

let server: Server;
beforeAll(async () => {
  server = await Server.start({ "https.names": loopback(2) });
});

/** Its exit code, and each check's verdict and words. */
async function doctor(flags: string[], env = {}) {
  const all = { MUSTER_AGENT_SERVER: server.endpoints.https, MUSTER_AGENT_NAME: "new", ...env };
  const { code, stdout } = await muster(["doctor", "--json", ...flags], all).result();
  const findings = JSON.parse(stdout).map((it) => [it.check, `${it.verdict}: ${it.detail}`]);
  return { code, ...Object.fromEntries(findings) };
}

const failed = (pattern: RegExp) =>
  expect.stringMatching(new RegExp(`^failed: .*${pattern.source}`));
const ok = expect.stringMatching(/^ok: /);

test("a node that could join is told so, and nothing is changed or used up", async () => {
  const [token, state] = [await server.enrolmentToken({ uses: 1 }), path.join(tempDir(), "state")];
  const before = await server.history();
  expect(await doctor(["--token", token, "--state-dir", state])).toEqual({
    code: 0,
    settings: ok,
    state: ok,
    server: ok,
    clock: ok,
    admission: ok,
    commands: ok,
    heartbeats: ok,
  });
  expect([fs.existsSync(state), await server.history()]).toEqual([false, before]);
});

test("a running agent is not disturbed, and its revocation is explained", async () => {
  const agent = await Agent.join(server, "old");
  const flags = ["--name", "old", "--state-dir", agent.dir];
  expect(await doctor(flags)).toMatchObject({
    code: 0,
    state: expect.stringContaining(`process ${agent.process.child.pid} is the agent`),
  });
  expect((await server.run({ command: "true", nodes: ["old"] })).outcomes).toEqual({
    succeeded: 1,
  });
  expect(await doctor(["--name", "old", "--token", await server.enrolmentToken()])).toMatchObject({
    code: 1,
    admission: failed(/old/),
  });
  await server.ok("DELETE", `${API}/nodes/old`);
  const { code, stdout } = await muster(["doctor", ...flags]).result();
  expect([code, stdout]).toEqual([
    1,
    expect.stringMatching(/FAILED +admission .*revoked.*\n.*muster token enrol/),
  ]);
});

test("each obstacle is named", async () => {
  const token = ["--token", await server.enrolmentToken()];
  const closed = await application();
  closed.close();
  const ports = server.read("ports.json");
  // Through these, HTTPS is reached and ZeroMQ is not. The certificate names only the first.
  const [named, unnamed] = await Promise.all(
    [2, 3].map((at) => Relay.to(server.host, ports["https.port"], { host: loopback(at), port: 0 })),
  );
  const late = {
    NODE_OPTIONS: `--require ${ROOT}/test/support/shifted-clock.js`,
    CLOCK_SHIFT_SECONDS: "-600",
  };
  const cases = [
    [[], { settings: failed(/has not joined/) }],
    [[...token, "--set", "tasks.slots=many"], { settings: failed(/tasks.slots/) }],
    [[...token, "--state-dir", `${tempFile("file", "")}/state`], { state: failed(/cannot write/) }],
    [
      [...token, "--server", `https://127.0.0.1:${closed.port}`],
      { server: failed(/nothing is listening/) },
    ],
    [
      [...token, "--server", server.endpoints.http.replace("http", "https")],
      { server: failed(/does not speak HTTPS/) },
    ],
    [token, { clock: failed(/behind the server's/) }, late],
    [
      ["--token", await server.enrolmentToken({ names: "db-*" })],
      { admission: failed(/only for nodes named db-\*/) },
    ],
    [[...token, "--server", `https://${unnamed.address}`], { admission: failed(/altnames/) }],
    [
      [...token, "--server", `https://${named.address}`],
      { admission: ok, commands: failed(/nothing is listening/), heartbeats: failed(/tcp:/) },
    ],
  ];
  const found = await Promise.all(cases.map(([flags, , env]) => doctor(flags, env)));
  expect(found).toMatchObject(cases.map(([, expected]) => ({ code: 1, ...expected })));
});
