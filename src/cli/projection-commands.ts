import type { Command } from "commander";
import { pause } from "../core/bell";
import type { RebuildStatus } from "../history/rebuilds";
import { type JsonOption, jsonOption } from "./arguments";
import { Session } from "./session";
import { printList, shortTime, StatusLine } from "./terminal";

const PATH = "/api/v1/projections";
const POLL_MS = 100;
/** Without a terminal, progress is a line this often. */
const LINE_EVERY_MS = 5000;

export function addProjectionCommands(program: Command): void {
  const projections = program.command("projections");
  projections
    .command("list")
    .description("list the read models")
    .addOption(jsonOption())
    .action(async ({ json }: JsonOption) => {
      const status = await Session.of(program).api.json<RebuildStatus>("GET", PATH);
      printList(status.projections, json, {
        NAME: ({ name }) => name,
        VERSION: ({ version }) => version,
        STATE: ({ healthy, building }) =>
          building ? "rebuilding" : healthy ? "current" : "stopped",
      });
    });
  projections
    .command("rebuild")
    .description("build the read models anew from the log, beside the live ones, and switch")
    .action(() => rebuild(Session.of(program)));
}

async function rebuild({ api }: Session): Promise<void> {
  const line = new StatusLine(process.stderr);
  let status = await api.json<RebuildStatus>("POST", `${PATH}/rebuild`);
  const id = status.rebuild?.id;
  for (let waited = POLL_MS; status.rebuild?.state === "running"; waited += POLL_MS) {
    const building = status.projections.flatMap(({ building }) => building ?? []);
    const [slowest] = building.sort((a, b) => a.events - b.events);
    const text = `Rebuilding: ${slowest?.events ?? 0} events, up to ${shortTime(slowest?.reached) ?? "the start"}`;
    line.show(text);
    if (!process.stderr.isTTY && waited % LINE_EVERY_MS === 0) console.error(text);
    await pause(POLL_MS);
    status = await api.json<RebuildStatus>("GET", PATH);
  }
  line.clear();
  if (status.rebuild?.id !== id)
    throw new Error("The server restarted during the rebuild. Run it again.");
  if (status.rebuild?.error) throw new Error(`The rebuild failed. ${status.rebuild.error}`);
  console.log(`Rebuilt ${status.projections.length} read models.`);
}
