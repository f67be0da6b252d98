import { type Command, Option } from "commander";
import { route } from "../wire/paths";
import { counted } from "../wire/words";
import type { TaskView, WorkflowView } from "../workflows/gateways/views";
import { atOption, type AtOption, jsonOption, type JsonOption } from "./arguments";
import { LinePrinter } from "./job-output";
import { Session } from "./session";
import { forStream, printable, printFields, printJson, printList, shortTime } from "./terminal";

const actions = () => import("./workflow-actions");
const outOption = (): Option =>
  new Option("--out <directory>", "where to put its output files (default: workflow-ID)");

interface SubmitFlags extends JsonOption {
  readonly start: boolean;
  readonly watch?: boolean;
  readonly out?: string;
}

export function addWorkflowCommands(program: Command): void {
  const workflow = program.command("workflow");
  workflow
    .command("submit <file>")
    .description(
      "send a description in JSON or YAML with its local inputs, start it, and print its id",
    )
    .option("--no-start", "leave it new; `resume` starts it")
    .addOption(new Option("-w, --watch", "then do as `watch` does").conflicts("start"))
    .addOption(outOption().implies({ watch: true }))
    .addOption(jsonOption())
    .action(async (file: string, flags: SubmitFlags) => {
      const [session, { submit, operate }] = [Session.of(program), await actions()];
      const id = await submit(session, file);
      if (flags.json) printJson({ id });
      else console.log(id);
      if (flags.start) await operate(session, id, "start");
      if (flags.watch) await watchAndFetch(session, id, flags.out);
    });
  workflow
    .command("watch <id>")
    .description("show progress until it ends, then fetch its output files")
    .addOption(outOption())
    .action((id: string, { out }: SubmitFlags) => watchAndFetch(Session.of(program), id, out));
  workflow
    .command("status <id>")
    .description("show a workflow and its tasks")
    .addOption(atOption())
    .addOption(jsonOption())
    .action((id: string, flags: JsonOption & AtOption) =>
      showStatus(Session.of(program), id, flags),
    );
  workflow
    .command("logs <id> [task]")
    .description("print the end of what one ended task, or all, wrote to stdout and stderr")
    .action((id: string, task: string | undefined) => showLogs(Session.of(program), id, task));
  for (const [name, op, description] of [
    ["pause", "pause", "let running tasks finish, and start no more"],
    ["resume", "start", "go on after a pause, or start a new workflow"],
    ["abort", "abort", "end all of its tasks"],
  ] as const) {
    const command = workflow.command(`${name} <id>`).description(description);
    command.action(async (id: string) => (await actions()).operate(Session.of(program), id, op));
  }
  workflow
    .command("delete <id>")
    .description("stop a workflow and delete it; its files and accounting stay")
    .action((id: string) => Session.of(program).api.json<void>("DELETE", route`/jobs/${id}/`));
  workflow
    .command("list")
    .description("list your workflows, the newest first")
    .option("--owner <pattern>", "others' too, by their DN; '*' for all that you may see")
    .addOption(jsonOption())
    .action((flags: JsonOption & { owner?: string }) => listWorkflows(Session.of(program), flags));
}

async function watchAndFetch(
  session: Session,
  id: string,
  out = `workflow-${id.slice(0, 8)}`,
): Promise<void> {
  const { watch, fetchOutputs } = await actions();
  process.exitCode = (await watch(session, id)) ? 0 : 1;
  await fetchOutputs(session, id, out);
}

const progress = ({ tasks }: WorkflowView): string =>
  `${tasks.finished} of ${tasks.total} finished, ${tasks.running} running`;

async function listWorkflows(
  session: Session,
  { owner, json }: JsonOption & { owner?: string },
): Promise<void> {
  printList(await session.all<WorkflowView>("/workflows", { owner }), json, {
    ID: ({ id }) => id,
    CREATED: (it) => shortTime(it.created_at),
    BY: (it) => it.owner,
    STATE: ({ state }) => state,
    TASKS: progress,
    DESCRIPTION: ({ description }) => description?.slice(0, 60),
  });
}

async function showStatus(
  session: Session,
  id: string,
  { json, at }: JsonOption & AtOption,
): Promise<void> {
  const found = await session.call<WorkflowView>("GET", route`/workflows/${id}`, { query: { at } });
  const tasks = at ? undefined : await session.all<TaskView>(route`/workflows/${id}/tasks`);
  if (json) return printJson({ ...found, task_list: tasks });
  printFields({
    Workflow: found.id,
    Description: found.description,
    State: found.state + (found.reason ? ` (${found.reason})` : ""),
    Tasks: progress(found),
    Created: `${shortTime(found.created_at)} by ${found.owner}`,
  });
  for (const { tasks, reason } of found.waiting ?? [])
    console.log(printable(`${counted(tasks, "task")}: ${reason}`));
  if (!tasks) return;
  console.log();
  printList(tasks, false, {
    TASK: (it) => it.id,
    STATE: (it) => it.state,
    NODE: (it) => it.node,
    EXIT: (it) => it.exit_code,
    DETAIL: (it) => it.reason ?? "",
  });
}

async function showLogs(session: Session, id: string, only: string | undefined): Promise<void> {
  const ran = async () =>
    (await session.all<TaskView>(route`/workflows/${id}/tasks`))
      .filter(({ node }) => node)
      .map((it) => it.id);
  const printer = new LinePrinter();
  for (const task of only === undefined ? await ran() : [only]) {
    for (const channel of ["stdout", "stderr"] as const) {
      const bytes = await session.api.bytes(
        "GET",
        session.base + route`/workflows/${id}/tasks/${task}/${channel}`,
      );
      if (only === undefined) printer.write(task, channel, bytes);
      else process[channel].write(forStream(process[channel], bytes));
    }
    printer.end(task);
  }
}
