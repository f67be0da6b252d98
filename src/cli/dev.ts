import path from "node:path";
import { writeFile } from "../config/files";
import { adminProfileIn, devPointerFile } from "../config/locations";
import { createLogger } from "../config/logging";
import { loadServerSettings, LOOPBACK } from "../config/server-settings";
import type { SettingSources } from "../config/settings";
import { aborted } from "../core/bell";
import { messageOf } from "../core/refusal";
import { serve } from "../server/server";
import type { ActiveServer } from "../server/terms";
import { DevAgents } from "./dev-agents";
import { followJob } from "./follow-job";
import { Session } from "./session";
import { startJob } from "./start-job";
import { nameList, printFields } from "./terminal";
import { signInLink } from "./ui-command";

const DEFAULTS = {
  // On one machine, quick news of a node that is down is worth more than saved heartbeats.
  "heartbeat.interval": 2,
  "balancing.interval": 1,
  "balancing.listening": 3,
  "balancing.smoothing": 3,
  "balancing.slow_start": 5,
  "balancing.probe_allow": LOOPBACK,
  "workflows.storage_urls": ["http", "https"].flatMap((scheme) => [
    `${scheme}://127.0.0.1:*`,
    `${scheme}://localhost:*`,
  ]),
};

const FIRST_COMMAND = ["uname", "-sm"];

/** Runs a server and `agentCount` agents until `signal` aborts. */
export async function runDev(
  sources: SettingSources,
  agentCount: number,
  signal: AbortSignal,
): Promise<void> {
  const settings = await loadServerSettings({ ...sources, defaults: DEFAULTS });
  const dataDir = settings.data_dir;
  const logFile = settings.log.file ?? path.join(dataDir, "logs", "server.log");
  await serve(settings, createLogger(settings.log.level, logFile), signal, (server) =>
    withAgents(server, dataDir, agentCount),
  );
}

async function withAgents(
  server: ActiveServer,
  dataDir: string,
  agentCount: number,
): Promise<void> {
  if (!server.profile) throw new Error("The user admin was revoked. Start with --recover-admin.");
  const session = new Session(server.profile);
  const agents = new DevAgents(agentCount, dataDir, session);
  const muster = process.env.npm_lifecycle_event ? "npx muster" : "muster";
  try {
    await agents.start(server.ended);
    if (server.ended.aborted) return;
    // Before the announcement, so that a script that waits for it finds no node busy.
    if (server.firstStart && agentCount > 0) {
      console.log(`$ ${muster} run --on 'node-*' -- ${FIRST_COMMAND.join(" ")}`);
      await followJob(session, await startJob(session, FIRST_COMMAND, { on: "node-*" }), {});
      console.log();
    }
    const link = await signInLink(session);
    leavePointer(adminProfileIn(dataDir));
    server.announce();

    console.log("Muster is running. Ctrl-C stops it.\n");
    printFields({
      "  Dashboard": link,
      "  API": server.endpoints.http,
      "  Nodes": nameList(agents.names),
      "  Data": dataDir,
    });
    console.log(suggestions(muster));
    await aborted(server.ended);
  } finally {
    await agents.stop();
  }
}

/** Lets the CLI find this server from any directory. */
function leavePointer(profile: string): void {
  try {
    writeFile(devPointerFile(), `${profile}\n`);
  } catch (error) {
    console.error(`Set MUSTER_PROFILE=${profile} to use this server. ${messageOf(error)}`);
  }
}

function suggestions(muster: string): string {
  const commands = [
    "run --on 'node-*' -- uptime",
    "run --concurrency 1 -- sh -c 'sleep 1; date'",
    "node list",
    "job list",
    "shell node-1",
    "ui",
    "--help",
  ];
  return `\nIn another terminal, try:\n\n${commands.map((it) => `  ${muster} ${it}\n`).join("")}`;
}
