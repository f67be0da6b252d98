import { Query, QueryHandler, type IQueryHandler, QueryBus } from "@nestjs/cqrs";
import { type TaskDoc, workflowTasks } from "../../../projections/workflow-tasks";
import type { WorkflowDoc } from "../../../projections/workflows";
import { scoped } from "../../core/events";
import { ReadModels } from "../../core/read-models";
import { Runner } from "../../core/runner";
import { ListHosts } from "../../fleet/queries/list-hosts.query";
import { whyWaiting } from "../domain/requirements";
import { type StateEntry, taskHistory } from "../domain/state-history";
import { workflow } from "../domain/workflow";
import { ActiveWorkflows } from "../reactors/active-workflows";

export interface TaskStanding extends Omit<TaskDoc, "steps"> {
  readonly task: string;
  readonly history: readonly StateEntry[];
}

/** How some tasks of a workflow stand. One that is waiting says why, in its last entry. */
export class GetTasks extends Query<TaskStanding[]> {
  constructor(
    readonly of: WorkflowDoc,
    readonly tasks: readonly string[],
  ) {
    super();
  }
}

@QueryHandler(GetTasks)
export class GetTasksHandler implements IQueryHandler<GetTasks> {
  constructor(
    private readonly readModels: ReadModels,
    private readonly runner: Runner,
    private readonly active: ActiveWorkflows,
    private readonly queries: QueryBus,
  ) {}

  async execute({ of, tasks }: GetTasks): Promise<TaskStanding[]> {
    const id = scoped(of.org, of.id);
    const docs = await this.readModels.getMany(
      workflowTasks,
      tasks.map((task) => `${id}/${task}`),
    );
    const reasons = await this.reasons(id, of.org, tasks);
    return tasks.map((task) => {
      const { steps = [], ...doc } = docs.get(`${id}/${task}`) ?? {};
      const history = taskHistory(of.created, steps, of.steps);
      const last = history.at(-1);
      const why = last?.s === "pending" ? reasons.get(task) : undefined;
      if (last && why)
        history[history.length - 1] = {
          ...last,
          info: [last.info, why].filter(Boolean).join("; "),
        };
      return { ...doc, task, history };
    });
  }

  private async reasons(
    id: string,
    org: string,
    tasks: readonly string[],
  ): Promise<Map<string, string>> {
    const backlog = this.active.byId.get(id)?.backlog;
    if (!backlog) return new Map();
    const hosts = await this.queries.execute(new ListHosts(org));
    const known = new Map<string, string>();
    const whyReadyWaits = (task: string): string => {
      const need = backlog.needOf(task);
      const key = JSON.stringify(need);
      known.set(key, known.get(key) ?? whyWaiting(hosts, (host) => backlog.unmet(host, need)));
      return known.get(key) ?? "";
    };
    return this.runner.read(workflow, id, ({ ready, runs }) => {
      const why = (task: string): string =>
        ready.has(task)
          ? whyReadyWaits(task)
          : runs.has(task)
            ? "being launched"
            : "waiting for its parents";
      return new Map(tasks.map((task) => [task, why(task)]));
    });
  }
}
