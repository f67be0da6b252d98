import fs from "node:fs";
import path from "node:path";
import { parse } from "yaml";
import { agentSettings } from "../../src/agent/agent-settings";
import { serverSettings } from "../../src/config/server-settings";
import { loadSettings, settingsOf } from "../../src/config/settings";
import { testStores } from "../support/core";
import { ROOT } from "../support/processes";

// What can be checked without a Docker engine.
describe.each(["docker-compose.yml", "docker-compose.cluster.yml"])("%s", (file) => {
  const { services } = parse(fs.readFileSync(path.join(ROOT, file), "utf8"), { merge: true });

  test("publishes ports on loopback only", () => {
    const ports = Object.values(services).flatMap((service) => service["ports"] ?? []);
    expect(ports.filter((port) => !port.startsWith("127.0.0.1:"))).toEqual([]);
  });

  test("has health checks that are lists of words", () => {
    const words = Object.values(services).flatMap((service) => service["healthcheck"]?.test ?? []);
    expect(new Set(words.map((word) => typeof word))).toEqual(new Set(["string"]));
  });

  test("sets only settings that exist, to values that are valid", async () => {
    for (const [env = {}, schema, envPrefix] of [
      [services.server.environment, serverSettings, "MUSTER_"],
      [services.agent?.environment, agentSettings, "MUSTER_AGENT_"],
    ]) {
      const known = [...settingsOf(schema).values()].map(
        ([key]) => envPrefix + key.toUpperCase().replaceAll(".", "_"),
      );
      expect(known).toEqual(expect.arrayContaining(Object.keys(env)));
      const settings = await loadSettings(schema, { env, envPrefix, flags: {} });
      // Opening parses the URLs with the real clients, and connects to nothing.
      if (settings.stores) await testStores(undefined, settings.stores);
    }
  });
});
