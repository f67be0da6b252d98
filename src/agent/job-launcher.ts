import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { messageOf } from "../core/refusal";
import type { Objection, Prepare } from "../wire/node-protocol";
import { accountFor, baseEnvironment, ownAccount, switchTo } from "./accounts";
import type { AgentSettings } from "./agent-settings";
import { type Launch, neverRan, type Output, type Run, type Supervisor } from "./supervisor";
import { resolveCommand } from "./vocabulary";

/** A job that the node has agreed to, or its reason for declining. */
export type Verdict =
  { start(output: Output): Run } | { readonly objection: Objection; readonly reason: string };

/** Decides whether this node will run a job as asked, and if so how. */
export class JobLauncher {
  constructor(
    private readonly settings: AgentSettings,
    private readonly node: string,
    private readonly supervisor: Supervisor,
  ) {}

  consider({ jobId, command, options }: Prepare): Verdict {
    const resolved = resolveCommand(this.settings, command);
    if ("refusal" in resolved) return { objection: "not_allowed", reason: resolved.refusal };
    let launch: Launch;
    try {
      const account = options.user === undefined ? ownAccount() : accountFor("user", options.user);
      const env = {
        ...baseEnvironment(account, this.settings.path),
        ...this.admitted(options.env ?? {}),
        CHEF_PUSH_NODE_NAME: this.node,
        CHEF_PUSH_JOB_ID: jobId,
      };
      launch = {
        argv: resolved.argv,
        cwd: directory(options.dir ?? "/"),
        env,
        account: switchTo(account),
      };
    } catch (error) {
      return { objection: "option", reason: messageOf(error) };
    }
    const { file } = options;
    return {
      start: (output) => {
        try {
          return this.supervisor.start(
            file === undefined ? launch : withFile(file, launch),
            output,
          );
        } catch (error) {
          const reason = `file: it could not be written: ${messageOf(error)}`;
          return neverRan({ reason });
        }
      },
    };
  }

  /** `LD_PRELOAD` or `PATH` would turn any whitelisted command into an arbitrary one. */
  private admitted(env: Readonly<Record<string, string>>): Record<string, string> {
    const { allowed_env: allowed, allow_any_command: allowAny } = this.settings;
    const [first] = Object.keys(env);
    if (allowed === undefined && !allowAny && first !== undefined) {
      throw new Error(
        `env: this node takes no variables such as ${first} until allowed_env is set`,
      );
    }
    // The prefix is the one that Chef's client gives to the variables that are not on its list.
    return Object.fromEntries(
      Object.entries(env).map(([name, value]) => [
        allowed === undefined || allowed.includes(name) ? name : `CHEF_PUSH_ENV_${name}`,
        value,
      ]),
    );
  }
}

function directory(dir: string): string {
  const absolute = path.resolve("/", dir);
  try {
    if (fs.statSync(absolute).isDirectory()) return absolute;
  } catch {
    // Reported below, like a file of that name.
  }
  throw new Error(`dir: this node has no directory ${absolute} that the agent can enter`);
}

/** Only the job's account can read the copy. The directory stays ours, so that removing it is safe. */
function withFile(file: string, launch: Launch): Launch {
  const scratch = fs.mkdtempSync(path.join(os.tmpdir(), "muster-job-"));
  const copy = path.join(scratch, "file");
  try {
    const encoding = file.startsWith("raw:") ? "utf8" : "base64";
    fs.writeFileSync(copy, file.slice(file.indexOf(":") + 1), { mode: 0o600, encoding });
    if (launch.account) {
      fs.chownSync(copy, launch.account.uid, launch.account.gid);
      fs.chmodSync(scratch, 0o711);
    }
  } catch (error) {
    fs.rmSync(scratch, { recursive: true, force: true });
    throw error;
  }
  return { ...launch, scratch, env: { ...launch.env, CHEF_PUSH_JOB_FILE: copy } };
}
