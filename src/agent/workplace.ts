import fs from "node:fs";
import path from "node:path";
import { type Account, accountFor, ownAccount } from "./accounts";
import type { AgentSettings } from "./agent-settings";

/** The account and the directory for tasks or kernels, cleared of what an earlier agent left. */
export function workplaceFor(
  kind: "tasks" | "kernels",
  settings: AgentSettings,
  prefix: string,
): { account: Account; workDir: string } {
  const { user, work_dir: given } = settings[kind];
  if (user !== undefined && given === undefined) {
    throw new Error(
      `Invalid configuration: ${kind}.work_dir: is required with ${kind}.user, who must be able to enter it`,
    );
  }
  const account = user === undefined ? ownAccount() : accountFor(`${kind}.user`, user);
  const workDir = given ?? path.join(settings.state_dir, kind);
  fs.mkdirSync(workDir, { recursive: true, mode: 0o711 });
  for (const name of fs.readdirSync(workDir).filter((it) => it.startsWith(prefix))) {
    fs.rmSync(path.join(workDir, name), { recursive: true, force: true });
  }
  return { account, workDir: fs.realpathSync(workDir) };
}
