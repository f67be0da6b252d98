import { randomUUID } from "node:crypto";
import { Controller, Param, Res, StreamableFile } from "@nestjs/common";
import { CommandBus, QueryBus } from "@nestjs/cqrs";
import type { FastifyReply } from "fastify";
import { z } from "zod";
import type { Caller } from "../../core/caller";
import { type Recorded, scoped } from "../../core/events";
import { Feeds } from "../../core/http/feeds";
import { atQuery, type AtQuery, pageQuery } from "../../core/http/paging";
import { JsonBody, ORG_API, QueryString, Route, Who } from "../../core/http/route";
import { streamFeed } from "../../core/http/stream-feed";
import { LogTail } from "../../core/log-tail";
import { mapPage, type Page, pageOf, type PageRequest } from "../../core/page";
import { Payloads } from "../../core/payloads";
import { Refusal } from "../../core/refusal";
import { OperateWorkflow } from "../commands/operate-workflow.command";
import { Descriptions, logOf } from "../descriptions";
import { isFinal, workflowStreams } from "../domain/events";
import { noSuchTask } from "../domain/workflow";
import { ExplainWaiting } from "../queries/explain-waiting.query";
import { GetTasks } from "../queries/get-tasks.query";
import { GetWorkflow } from "../queries/get-workflow.query";
import { ListWorkflows } from "../queries/list-workflows.query";
import { SummariseUsage } from "../queries/summarise-usage.query";
import { feedEventOf, taskView, type TaskView, workflowView, type WorkflowView } from "./views";

const listQuery = pageQuery.extend({ owner: z.string().max(1024).optional() });
const usageQuery = z.strictObject({
  from: z.iso.date().optional(),
  to: z.iso.date().optional(),
  by: z.enum(["user", "day"]).default("user"),
});
const operation = z.strictObject({ op: z.enum(["start", "pause", "abort"]) });

/** What Pilot's API has no route for. Workflows are created through that one. */
@Controller(ORG_API)
export class WorkflowsController {
  constructor(
    private readonly commands: CommandBus,
    private readonly queries: QueryBus,
    private readonly descriptions: Descriptions,
    private readonly payloads: Payloads,
    private readonly feeds: Feeds,
    private readonly tail: LogTail,
  ) {}

  @Route("GET", "workflows", {
    needs: "reader",
    summary: "List one's own workflows, or others' by owner",
  })
  async list(@Who() caller: Caller, @QueryString(listQuery) query: z.output<typeof listQuery>) {
    return mapPage(
      await this.queries.execute(new ListWorkflows(caller, query, query.owner)),
      workflowView,
    );
  }

  @Route("GET", "workflows/:id", {
    needs: "reader",
    summary: "Show a workflow, and why tasks wait",
  })
  async show(
    @Who() caller: Caller,
    @Param("id") id: string,
    @QueryString(atQuery) { at }: AtQuery,
  ): Promise<WorkflowView> {
    const found = await this.queries.execute(new GetWorkflow(caller, id, "see", at));
    return {
      ...workflowView(found),
      waiting: at ? undefined : await this.queries.execute(new ExplainWaiting(found)),
    };
  }

  @Route("POST", "workflows/:id/operations", {
    needs: "runner",
    summary: "Start, pause or abort a workflow, without the checksum that a browser cannot make",
  })
  async operate(
    @Who() caller: Caller,
    @Param("id") id: string,
    @JsonBody(operation) { op }: z.output<typeof operation>,
  ) {
    await this.commands.execute(new OperateWorkflow(caller, id, { op, id: randomUUID() }));
    return this.show(caller, id, {});
  }

  @Route("GET", "workflows/:id/tasks", {
    needs: "reader",
    summary: "List a workflow's tasks, in their own order",
  })
  async tasks(
    @Who() caller: Caller,
    @Param("id") id: string,
    @QueryString(pageQuery) { limit, after }: PageRequest,
  ): Promise<Page<TaskView>> {
    const found = await this.queries.execute(new GetWorkflow(caller, id));
    const { tasks } = await this.descriptions.outline(scoped(caller.org, id), found.draft);
    const { items, next } = pageOf(
      tasks.slice(tasks.findIndex((it) => it.id === after) + 1),
      limit,
      (it) => it.id,
    );
    const standings = await this.queries.execute(
      new GetTasks(
        found,
        items.map((it) => it.id),
      ),
    );
    return {
      items: standings.map((it, index) => ({ ...taskView(it), children: items[index]?.children })),
      next,
    };
  }

  @Route("GET", "workflows/:id/tasks/:task/:channel", {
    needs: "reader",
    summary: "Get the end of an ended task's stdout or stderr",
  })
  async log(
    @Who() caller: Caller,
    @Param("id") id: string,
    @Param("task") task: string,
    @Param("channel") channel: string,
  ) {
    if (channel !== "stdout" && channel !== "stderr")
      throw new Refusal("not_found", "The channels are stdout and stderr.");
    const found = await this.queries.execute(new GetWorkflow(caller, id));
    const key = scoped(caller.org, id);
    if (!(await this.descriptions.task(key, found.draft, task))) throw noSuchTask(task);
    const [standing] = await this.queries.execute(new GetTasks(found, [task]));
    return new StreamableFile(
      await this.payloads.get(logOf(key, task, standing?.attempt ?? 0, channel)),
    );
  }

  @Route("GET", "workflows/:id/feed", {
    needs: "reader",
    summary: "Follow a workflow from its start to its end",
  })
  async feed(@Who() caller: Caller, @Param("id") id: string, @Res() reply: FastifyReply) {
    const { state } = await this.queries.execute(new GetWorkflow(caller, id));
    const stream = workflowStreams.stream(scoped(caller.org, id));
    const tell = (event: Recorded) => (workflowStreams.has(event) ? feedEventOf(event) : undefined);
    const ended = isFinal(state) ? { event: "end", data: { state } } : undefined;
    await this.feeds.serve(reply, caller, streamFeed(this.tail, stream, tell, ended));
  }

  @Route("GET", "usage", {
    needs: "user or guest",
    summary: "Sum up the usage of each user and VO",
  })
  async usage(@Who() caller: Caller, @QueryString(usageQuery) days: z.output<typeof usageQuery>) {
    return { items: await this.queries.execute(new SummariseUsage(caller, days)) };
  }
}
