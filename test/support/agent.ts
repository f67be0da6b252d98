import fs from "node:fs";
import path from "node:path";
import { rsaKey } from "./chef";
import { cleanUp, tempDir } from "./clean-up";
import { MUSTER, Process } from "./processes";
import type { Server } from "./server";

/** A real `muster agent`. */
export class Agent {
  readonly dir = tempDir();
  process: Process;

  constructor(
    readonly name: string,
    public flags: string[],
    public env = {},
  ) {
    // An agent makes its own key if it finds none, which is slow and is tested once.
    fs.writeFileSync(path.join(this.dir, "node.key"), rsaKey().privateKey);
    cleanUp(() => this.process?.stop());
  }

  /** An agent that has a token for `server`, and has not been started. */
  static async for(server: Server, name: string, flags = ["--allow-any-command"], env = {}) {
    const token = await server.enrolmentToken();
    return new Agent(name, ["--token", token, ...flags], {
      MUSTER_AGENT_SERVER: server.endpoints.https,
      ...env,
    });
  }

  /** Resolves when the agent can take a job. */
  static async join(server: Server, name: string, flags = undefined, env = undefined) {
    const agent = await Agent.for(server, name, flags, env);
    agent.start();
    await server.available(name);
    return agent;
  }

  start() {
    const args = ["agent", "--name", this.name, "--state-dir", this.dir, ...this.flags];
    // Like a careless parent, this leaks a descriptor to the agent.
    const stdio = [...Array(3).fill("pipe"), ...Array(40).fill("ignore"), 0];
    const options = { env: { HOME: this.dir, ...this.env }, stdio };
    return (this.process = new Process(process.execPath, [MUSTER, ...args], options, false));
  }
}
