import { execFileSync } from "node:child_process";
import fs from "node:fs";
import { Agent } from "../support/agent";
import { ROOT } from "../support/processes";
import { API, Server } from "../support/server";

const STORES = `${ROOT}/test/fixtures/stores`;
const archives = fs.readdirSync(STORES).filter((name) => name.endsWith(".tgz"));

test.each(archives)(
  "the store in %s opens whole, rebuilds, and takes new work",
  async (archive) => {
    const server = new Server({ "stores.lease": 1 });
    execFileSync("tar", ["-xzf", `${STORES}/${archive}`, "--no-same-owner", "-C", server.dir]);
    const { at, token, group, unfinished, answers, history } = server.read("answers.json");
    // On the day that it was written, or its workflows would have expired.
    server.env = {
      NODE_OPTIONS: `--require ${ROOT}/test/support/shifted-clock.js`,
      CLOCK_SHIFT_SECONDS: `${(at - Date.now()) / 1000}`,
    };
    await server.start();
    expect(await server.ended(unfinished)).toMatchObject({ nodes: { a: { status: "crashed" } } });

    for (const rebuilt of [false, true]) {
      if (rebuilt) expect((await server.cli("projections", "rebuild")).code).toBe(0);
      for (const [route, before] of Object.entries(answers)) {
        const now = await server.get(route, { token });
        if (route === `${API}/jobs`) now.items = now.items.filter(({ id }) => id !== unfinished);
        expect({ [route]: now }).toMatchObject({ [route]: before });
      }
      expect((await server.history()).slice(0, history.length)).toMatchObject(history);
      expect((await server.get(`${API}/lb/groups/${group}`)).members).toHaveLength(3);
      expect(await server.node("a")).toMatchObject({ labels: { role: ["web"] } });
    }

    await server.process.stop();
    server.env = {};
    await server.start();
    await Agent.join(server, "new");
    expect((await server.run({ command: "true", nodes: ["new"] })).outcomes).toEqual({
      succeeded: 1,
    });
  },
);
