import fs from "node:fs";
import path from "node:path";
import { type Account, accountFor, ownAccount } from "./accounts";
import type { AgentSettings } from "./agent-settings";
import { removeTreeSync } from "./remove-tree";

/** The account and the directory for tasks or kernels, cleared of what an earlier agent left. */
export function workplaceFor(
  kind: "tasks" | "kernels",
  settings: AgentSettings,
  prefix: string,
): { account: Account; workDir: string } {
  const account = accountOf(kind, settings);
  const workDir = settings[kind].work_dir ?? path.join(settings.state_dir, kind);
  fs.mkdirSync(workDir, { recursive: true, mode: 0o711 });
  for (const name of fs.readdirSync(workDir).filter((it) => it.startsWith(prefix))) {
    removeTreeSync(path.join(workDir, name));
  }
  return { account, workDir: fs.realpathSync(workDir) };
}

export function accountOf(kind: "tasks" | "kernels", settings: AgentSettings): Account {
  const { user, work_dir: workDir } = settings[kind];
  if (user === undefined) return ownAccount();
  if (workDir !== undefined) return accountFor(`${kind}.user`, user);
  throw new Error(
    `Invalid configuration: ${kind}.work_dir: is required with ${kind}.user, who must be able to enter it`,
  );
}
