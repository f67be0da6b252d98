import { createPublicKey } from "node:crypto";
import fs from "node:fs";
import os from "node:os";
import { cleanUp, tempDir } from "../support/clean-up";
import { Process } from "../support/processes";

/**
 * A stand-in for a VM: a directory in which the real boot script runs, with stand-ins for `hostname`, `useradd`
 * and for systemd, which runs the unit's own command with the unit's own variables.
 */
export class StandInVm {
  readonly root = tempDir();
  private process: Process;
  private destroyed = false;

  constructor({ hostname, customData }) {
    const { root } = this;
    const program = (name, text) => fs.writeFileSync(`${root}/${name}`, text, { mode: 0o755 });
    program("hostname", `#!/bin/sh\necho ${hostname}`);
    program("systemctl", `#!/bin/sh\necho "$*" >>${root}/asked`);
    program("useradd", "#!/bin/sh");
    program("user-data", customData);
    // The account that the script asks for is not really made.
    const { username } = os.userInfo();
    const env = {
      MUSTER_AGENT_TASKS_USER: username,
      MUSTER_AGENT_KERNELS_USER: username,
      DESTDIR: root,
      HOME: root,
      PATH: `${root}:/usr/bin:/bin`,
    };
    this.process = new Process(`${root}/user-data`, [], { env }, false);
    cleanUp(() => this.destroy());
    void this.process.result().then(({ code, stderr }) => {
      if (this.destroyed) return;
      if (
        code !== 0 ||
        !fs.readFileSync(`${root}/asked`, "utf8").includes("enable --now muster-agent")
      )
        throw new Error(`The boot script failed:\n${stderr}`);
      const unit = fs.readFileSync(`${root}/etc/systemd/system/muster-agent.service`, "utf8");
      const setting = (key) => new RegExp(`^${key}=(.*)`, "m").exec(unit)[1];
      this.process = new Process(
        "/bin/sh",
        ["-ac", `. ${setting("EnvironmentFile")}; exec ${setting("ExecStart")}`],
        { env, cwd: root },
        false,
      );
    });
  }

  get token() {
    return /TOKEN="(.*)"/.exec(fs.readFileSync(`${this.root}/etc/muster/agent.env`, "utf8"))[1];
  }

  get publicKey() {
    return createPublicKey(fs.readFileSync(`${this.root}/var/lib/muster-agent/node.key`)).export({
      type: "spki",
      format: "pem",
    });
  }

  destroy() {
    this.destroyed = true;
    return this.process.stop();
  }
}
