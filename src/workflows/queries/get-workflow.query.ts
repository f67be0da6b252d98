import { type IQueryHandler, Query, QueryHandler } from "@nestjs/cqrs";
import { goneAt, type WorkflowDoc, workflows } from "../../../projections/workflows";
import { mayChange } from "../../core/account";
import type { Principal } from "../../core/caller";
import { scoped } from "../../core/events";
import { Past } from "../../core/past";
import { ReadModels } from "../../core/read-models";
import { Refusal } from "../../core/refusal";
import { workflowStreams } from "../domain/events";
import { maySee } from "../domain/visibility";
import { noSuchWorkflow } from "../domain/workflow";

/** A workflow, if the principal may see or change it. `at` asks how it stood at a past time. */
export class GetWorkflow extends Query<WorkflowDoc> {
  constructor(
    readonly principal: Principal,
    readonly workflowId: string,
    readonly purpose: "see" | "change" = "see",
    readonly at?: string,
  ) {
    super();
  }
}

@QueryHandler(GetWorkflow)
export class GetWorkflowHandler implements IQueryHandler<GetWorkflow> {
  constructor(
    private readonly readModels: ReadModels,
    private readonly past: Past,
  ) {}

  async execute({ principal, workflowId, purpose, at }: GetWorkflow): Promise<WorkflowDoc> {
    const id = scoped(principal.org, workflowId);
    const found = at
      ? (await this.past.ofStream(workflows, workflowStreams.stream(id), at)).get(id)
      : await this.readModels.get(workflows, id);
    const gone = found && goneAt(found);
    if (!found || (gone && gone <= (at ?? new Date().toISOString()))) throw noSuchWorkflow();
    if (!(purpose === "see" ? maySee : mayChange)(principal, found.account)) {
      throw new Refusal("forbidden", "Permission denied: the job is someone else's.");
    }
    return found;
  }
}
