import type { WorkflowDoc } from "../../../projections/workflows";
import { Refusal } from "../../core/refusal";
import type { StoredTask } from "../descriptions";
import type { JobDescription } from "../domain/description";
import { sixDigits, strictlyTimed } from "../domain/state-history";
import type { TaskStanding } from "../queries/get-tasks.query";

const operationsOf = ({ operations }: WorkflowDoc) =>
  operations.map(({ op, id, created, completed, success, reason }) => ({
    op,
    id,
    created: sixDigits(created),
    completed: completed && sixDigits(completed),
    success,
    result: reason === undefined ? undefined : { reason },
  }));

const latest = (...times: (string | undefined)[]): string | undefined =>
  times.filter(Boolean).sort().at(-1);

/** `base` is the server's URL. */
export function jobDocument(
  found: WorkflowDoc,
  definition: JobDescription,
  base: string,
  now: string,
) {
  const state = strictlyTimed(found.steps);
  return {
    created: sixDigits(found.created),
    modified: latest(sixDigits(found.modified), state.at(-1)?.ts),
    expires: sixDigits(found.expires),
    server_time: sixDigits(now),
    // The specification's text has one name for it, and its example and its client the other.
    server_policy_url: `${base}/policy/job/`,
    server_policy_uri: `${base}/policy/job/`,
    owner: found.account.dn,
    vo: found.account.vo ?? null,
    state,
    operation: operationsOf(found),
    definition,
    tasks: Object.fromEntries(
      definition.tasks.map(({ id }) => [id, `${base}/jobs/${found.id}/${id}/`]),
    ),
    deleted: found.deleted !== undefined,
  };
}

export function jobParts(found: WorkflowDoc, parts: string): object {
  const document: Record<string, unknown> = {};
  for (const part of parts
    .split(";")
    .map((name) => name.trim())
    .filter(Boolean)) {
    if (part === "state") document.state = strictlyTimed(found.steps);
    else if (part === "operation" || part === "operations")
      document[part] = document.operation = operationsOf(found);
    else
      throw new Refusal(
        "invalid",
        `There is no part "${part.slice(0, 40)}"; there are state and operations.`,
      );
  }
  return document;
}

export function taskDocument(
  of: WorkflowDoc,
  stored: StoredTask,
  { history, exitCode }: TaskStanding,
  job: string,
) {
  const { created = of.created, modified = created, definition = null } = stored;
  const state = strictlyTimed([{ s: "new", ts: created }, ...history.slice(1)]);
  return {
    created: sixDigits(created),
    modified: latest(sixDigits(modified), state.at(-1)?.ts),
    job,
    state,
    definition,
    exit_code: exitCode,
    deleted: of.deleted !== undefined,
  };
}
