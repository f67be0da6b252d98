import fc from "fast-check";
import fs from "node:fs";
import path from "node:path";
import { tempFile } from "../../test/support/clean-up";
import { ROOT } from "../../test/support/processes";
import { agentSettings } from "../agent/agent-settings";
import { serverSettings } from "./server-settings";
import { loadSettings, settingsOf } from "./settings";

const load = (content, env = {}, flags = {}, schema = serverSettings) =>
  loadSettings(schema, {
    file: tempFile("muster.yaml", content),
    env,
    envPrefix: "MUSTER_",
    flags,
  });

test("with no settings, everything listens on loopback", async () => {
  expect(await load("")).toMatchObject({
    bind: "127.0.0.1",
    http: { bind: "127.0.0.1" },
    heartbeat: { interval: 10 },
  });
});

test("a flag overrides the environment, which overrides the file", async () => {
  const file = "heartbeat: { interval: 1, offline_threshold: 1, online_threshold: 1 }";
  const env = { MUSTER_HEARTBEAT_INTERVAL: "2m", MUSTER_HEARTBEAT_OFFLINE_THRESHOLD: "2" };
  const { heartbeat } = await load(file, env, { "heartbeat.offline_threshold": "3" });
  expect(heartbeat).toMatchObject({ interval: 120, offline_threshold: 3, online_threshold: 1 });
});

test("a file reads the same however it was typed and saved", async () => {
  const clean = await load("free_ports: true\njobs:\n  run_timeout: 600\nlog:\n  level: warn\n");
  const typed =
    "\ufeff# mine\r\n\r\nFree-Ports: Yes\r\njobs.runTimeout: 10m\r\nhttp:\r\nLOG:\r\n    Level: WARN \r\n";
  expect(await load(Buffer.from(typed, "utf16le"))).toEqual(clean);
});

test("a path in a file is relative to that file", async () => {
  expect((await load("data_dir: data")).data_dir).toMatch(/muster-test-\w+\/data$/);
});

test.each([
  ["htp:\n  port: 1", /htp \(in .*\): is not a known key/],
  ["http: 80", /http \(in .*\): expected object/],
  ["http:\n  port: 70000", /http\.port \(in /],
  ["jobs:\n  retention: soon", /jobs\.retention .*must be a number of seconds/],
  ["data_dir: a\ndataDir: b", /data_dir is set twice/],
  ["http:\n\tport: 1", /Cannot read .*line 2/],
  ["- a list", /key: value/],
  ["__proto__:\n  polluted: 1", /__proto__.*not a known key/],
  [`a: &a [x,x,x,x,x,x,x,x,x]\nb: &b [${"*a,".repeat(20)}]\nc: [${"*b,".repeat(20)}]`, /alias/],
])("%j is refused by name", async (content, message) => {
  await expect(load(content)).rejects.toThrow(message);
});

test("an error never quotes a value, which may be secret", async () => {
  for (const content of ["token: hunter2", 'token: "hunter2', "token: [hunter2]"]) {
    const error = await load(content, {}, {}, agentSettings).catch((it) => it);
    expect(error.message).toMatch(/^(Invalid configuration|Cannot read)/);
    expect(error.message).not.toContain("hunter2");
  }
});

test("any value for any key is accepted, or refused by that key's name", async () => {
  const keys = [...settingsOf(serverSettings).values()].map(([key]) => key);
  await fc.assert(
    fc.asyncProperty(
      fc.constantFrom(...keys),
      fc.jsonValue({ maxDepth: 2 }),
      async (key, value) => {
        const sources = { env: {}, envPrefix: "", flags: { [key]: value } };
        await loadSettings(serverSettings, sources).catch((error) =>
          expect(error.message).toContain(key),
        );
      },
    ),
  );
});

test.each([
  ["server", serverSettings],
  ["agent", agentSettings],
])("the %s's example loads, and the manual has every setting", async (name, schema) => {
  const file = path.join(ROOT, "examples", `${name}.yaml`);
  await loadSettings(schema, { file, env: {}, envPrefix: "", flags: {} });
  const manual = fs.readFileSync(path.join(ROOT, "docs", "configuration.md"), "utf8");
  const keys = [...settingsOf(schema).values()].map(([key]) => key);
  expect(keys.filter((key) => !manual.includes(`\`${key}\``))).toEqual([]);
});
