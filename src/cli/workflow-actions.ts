import { randomBytes, randomUUID } from "node:crypto";
import fs from "node:fs/promises";
import path from "node:path";
import { followFeed } from "../client/follow-feed";
import { save, upload } from "../client/transfers";
import { inParallel } from "../core/in-parallel";
import { everyItem, type Page } from "../core/page";
import { messageOf } from "../core/refusal";
import { containedPath, encodePath, isEmptyMark, route } from "../wire/paths";
import { counted } from "../wire/words";
import type { OperationName } from "../workflows/domain/events";
import type { WorkflowFeedEvent, WorkflowView } from "../workflows/gateways/views";
import type { Session } from "./session";
import { printable, StatusLine } from "./terminal";
import { readWorkflowFile } from "./workflow-file";

const STORAGE = "/api/v1/storage";
const FILES_AT_ONCE = 8;
const PATIENCE_MS = 10 * 60_000;
/** After this long without news, `watch` asks why. */
const QUIET_MS = 3000;
/** Above this many tasks, `watch` prints only those that do not succeed. */
const EVERY_TASK_UP_TO = 200;

/** Each submission gets a directory of its own in the storage area. */
const OWN_DIRECTORY = /^workflows\/[0-9a-f]{16}\//;

export async function submit(session: Session, file: string): Promise<string> {
  const { definition, uploads } = await readWorkflowFile(file);
  const directory = `workflows/${randomBytes(8).toString("hex")}/`;
  definition.default_storage_base ??= `muster:///${directory}`;
  const [created] = await session.api.json<[{ job_id: string }]>("POST", "/jobs/", {
    body: { definition },
  });
  try {
    await inParallel([...uploads], FILES_AT_ONCE, async ([reference, local]) => {
      const target = `${STORAGE}/files/${encodePath(directory + reference)}`;
      if (isEmptyMark(local)) return void (await session.api.bytes("PUT", target));
      const handle = await fs.open(local);
      await upload(session.api, target, handle).finally(() => handle.close());
    });
  } catch (error) {
    await session.api.json("DELETE", route`/jobs/${created.job_id}/`).catch(() => undefined);
    throw new Error(`Cannot upload the inputs: ${messageOf(error)}`, { cause: error });
  }
  return created.job_id;
}

/** Pilot records an operation that makes no sense as one that failed; here that is an error. */
export async function operate({ api }: Session, id: string, op: OperationName): Promise<void> {
  const operation = { op, id: randomUUID() };
  await api.json("PUT", route`/jobs/${id}/`, { body: { operation } });
  type Parts = { operation: { id: string; result?: { reason: string } }[] };
  const parts = await api.json<Parts>("GET", route`/jobs/${id}/`, {
    query: { parts: "operations" },
  });
  const reason = parts.operation.find((it) => it.id === operation.id)?.result?.reason;
  if (reason) throw new Error(`Cannot ${op} workflow ${id}: ${reason}.`);
}

/** Resolves with whether the workflow finished. */
export async function watch(session: Session, id: string): Promise<boolean> {
  const own = route`/workflows/${id}`;
  const { total } = (await session.call<WorkflowView>("GET", own)).tasks;
  const line = new StatusLine(process.stderr);
  const say = (text: string): void => {
    line.clear();
    console.error(printable(text));
  };
  const explained = new Set(["waiting for a free slot"]);
  const explain = async (): Promise<void> => {
    for (const { reason, tasks, example } of (await session.call<WorkflowView>("GET", own))
      .waiting ?? []) {
      if (!explained.has(reason))
        say(`${counted(tasks, "task")} waiting, such as ${example}: ${reason}`);
      explained.add(reason);
    }
  };
  const quiet = setInterval(() => void explain().catch(() => undefined), QUIET_MS);
  const running = new Set<string>();
  let done = 0;
  try {
    const lost = (error: unknown): void =>
      say(`${messageOf(error)} The workflow goes on; waiting for the server.`);
    for await (const events of followFeed<WorkflowFeedEvent>(
      session.api,
      `${session.base}${own}/feed`,
      { patienceMs: PATIENCE_MS, lost },
    )) {
      for (const { event, data } of events) {
        if (event === "task") {
          if (data.state === "running") running.add(data.id);
          else running.delete(data.id);
          if (data.state === "finished") done++;
          const usual = data.state === "running" || data.state === "finished";
          if (!usual || total <= EVERY_TASK_UP_TO)
            say(
              `${data.id}: ${data.state} on ${data.node}${data.reason ? `: ${data.reason}` : ""}`,
            );
        } else if (event === "end") {
          say(
            `Workflow ${id} ${data.state}${data.reason ? ` (${data.reason})` : ""}: ${done} of ${total} tasks finished.`,
          );
          return data.state === "finished";
        } else if (data.state === "paused") {
          say("Paused: running tasks finish, and no more start.");
        }
      }
      line.show(`${done} of ${total} finished, ${running.size} running`);
    }
    throw new Error("The workflow's feed ended early.");
  } finally {
    clearInterval(quiet);
    line.clear();
  }
}

/** Copies what the workflow's tasks wrote to the storage area into a local directory. */
export async function fetchOutputs({ api }: Session, id: string, into: string): Promise<void> {
  const files = await everyItem((after) =>
    api.json<Page<{ path: string }>>("GET", STORAGE, {
      query: { workflow: id, after, limit: 5000 },
    }),
  );
  await inParallel(files, FILES_AT_ONCE, async (file) => {
    const local = path.join(into, containedPath(file.path.replace(OWN_DIRECTORY, "")));
    await save(await api.open("GET", `${STORAGE}/files/${encodePath(file.path)}`), local);
  });
  if (files.length > 0) console.error(`Fetched ${counted(files.length, "file")} into ${into}.`);
}
