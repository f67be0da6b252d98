import { type Account, ownerKey } from "../src/core/account";
import { type Position, type Recorded, unscoped } from "../src/core/events";
import { patch, type Projection, put, remove } from "../src/core/projection";
import {
  isFinal,
  type OperationName,
  type State,
  type WorkflowEvent,
  workflowStreams,
} from "../src/workflows/domain/events";
import type { Step } from "../src/workflows/domain/state-history";

export interface Operation {
  readonly op: OperationName;
  readonly id: string;
  readonly created: string;
  readonly completed?: string;
  readonly success?: boolean;
  readonly reason?: string;
}

/** Its lists are bounded by the limit on operations. */
export interface WorkflowDoc {
  readonly org: string;
  readonly id: string;
  readonly account: Account;
  readonly position: Position;
  readonly created: string;
  readonly modified: string;
  readonly expires: string;
  readonly draft: string;
  readonly description?: string;
  readonly state: State;
  readonly steps: readonly Step[];
  readonly operations: readonly Operation[];
  readonly tasks: { total: number; running: number; finished: number; aborted: number };
  readonly deleted?: { readonly keepSeconds: number };
}

/** When a deleted workflow stops being readable. Nothing, while its tasks are being stopped. */
export function goneAt({ deleted, state, modified }: WorkflowDoc): string | undefined {
  if (!deleted || !isFinal(state)) return undefined;
  return new Date(Date.parse(modified) + deleted.keepSeconds * 1000).toISOString();
}

/** By `ORG/ID`. */
export const workflows: Projection<WorkflowDoc> = {
  name: "workflows",
  version: 1,
  indexes: {
    created: ({ org, position, deleted }) => (deleted ? undefined : `${org}/${position}`),
    owner: ({ org, account, position, deleted }) =>
      deleted ? undefined : ownerKey(org, account) + position,
    open: ({ org, id, state }) => (isFinal(state) || state === "new" ? undefined : `${org}/${id}`),
    due(doc) {
      const at = doc.deleted ? goneAt(doc) : doc.expires;
      return at && `${at}/${doc.org}/${doc.id}`;
    },
  },
  project(event) {
    if (!workflowStreams.has(event) || event.type.endsWith("Drafted")) return [];
    const key = workflowStreams.idOf(event);
    if (event.type === "WorkflowPurged") return [remove(key)];
    if (event.type === "TaskLaunched") return [];
    if (event.type !== "WorkflowCreated")
      return [patch<WorkflowDoc>(key, (doc) => changes(doc, event))];

    const { org, name: id } = unscoped(key);
    const { account, expires } = event.data;
    const {
      position,
      revision,
      metadata: { time },
    } = event;
    const tasks = { total: 0, running: 0, finished: 0, aborted: 0 };
    const begun = {
      state: "new",
      steps: [{ s: "new", ts: time, revision }],
      operations: [],
    } as const;
    return [
      put(key, {
        org,
        id,
        account,
        position,
        created: time,
        modified: time,
        expires,
        draft: "",
        tasks,
        ...begun,
      }),
    ];
  },
};

function changes(doc: WorkflowDoc, event: Recorded<WorkflowEvent>): Partial<WorkflowDoc> {
  const { type, data, revision } = event;
  const { time: modified } = event.metadata;
  const enter = (state: State, info?: string): Partial<WorkflowDoc> => ({
    state,
    modified,
    steps: [...doc.steps, { s: state, ts: modified, info, revision }],
  });
  const { tasks, operations } = doc;
  switch (type) {
    case "WorkflowDefined":
      return {
        modified,
        draft: data.draft,
        description: data.description,
        tasks: { ...tasks, total: data.taskCount },
      };
    case "TaskDefined":
      return { modified };
    case "OperationRequested":
      return { operations: [...operations, { ...data, created: modified }] };
    case "OperationCompleted":
      return {
        operations: operations.map((it) =>
          it.id === data.id ? { ...it, ...data, completed: modified } : it,
        ),
      };
    case "WorkflowStarted":
      return enter("pending");
    case "WorkflowPaused":
      return enter("paused");
    case "WorkflowResumed":
      return enter(data.state);
    case "WorkflowEnded":
      return enter(data.state, data.reason);
    case "TaskStarted":
      return {
        ...(doc.state === "pending" && enter("running")),
        tasks: { ...tasks, running: tasks.running + 1 },
      };
    case "TaskEnded": {
      const running = tasks.running - (data.slotSeconds === undefined ? 0 : 1);
      return {
        tasks: {
          ...tasks,
          running,
          ...(data.state !== "pending" && { [data.state]: tasks[data.state] + 1 }),
        },
      };
    }
    case "WorkflowDeleted":
      return { modified, deleted: { keepSeconds: data.keepSeconds } };
    default:
      return {};
  }
}
