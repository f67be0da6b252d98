import { Controller, Param, Req, Res, UseFilters } from "@nestjs/common";
import { CommandBus, QueryBus } from "@nestjs/cqrs";
import type { FastifyReply, FastifyRequest } from "fastify";
import { z } from "zod";
import { Ports } from "../../config/ports";
import { Settings } from "../../config/server-settings";
import { VERSION } from "../../config/version";
import type { Caller } from "../../core/caller";
import { scoped } from "../../core/events";
import { jsonArray } from "../../core/http/paging";
import { QueryString, Route, Who } from "../../core/http/route";
import { everyPage, mapPage } from "../../core/page";
import { isRecord } from "../../wire/text";
import { DefineTask } from "../commands/define-task.command";
import { DefineWorkflow } from "../commands/define-workflow.command";
import { DeleteWorkflow } from "../commands/delete-workflow.command";
import { OperateWorkflow } from "../commands/operate-workflow.command";
import { Descriptions } from "../descriptions";
import { MAX_EDGES, MAX_TASK_BYTES, MAX_TASKS } from "../domain/description";
import { BY_THE_SERVER } from "../domain/events";
import { LRMS, queueOf } from "../domain/requirements";
import { DEFAULT_TRANSFER_ATTEMPTS, OWN_STORAGE } from "../domain/run-spec";
import { sixDigits } from "../domain/state-history";
import { MAX_OPERATIONS, noSuchTask } from "../domain/workflow";
import { GetTasks } from "../queries/get-tasks.query";
import { GetWorkflow } from "../queries/get-workflow.query";
import { ListWorkflows } from "../queries/list-workflows.query";
import { MatchResources } from "../queries/match-resources.query";
import { jobDocument, jobParts, taskDocument } from "./pilot-documents";
import {
  baseUrl,
  checkedBody,
  jobUri,
  MAX_SUBMISSION_BYTES,
  PilotRefusals,
  sendChecked,
} from "./pilot-http";

const definition = z.custom<object>(isRecord, "must be an object");
/** The original client sends its user's private key here. It is read by nothing. */
const proxy = z.unknown().optional();
const newDefinition = z.strictObject({ definition, proxy });
const change = z.strictObject({
  definition: definition.optional(),
  operation: z
    .strictObject({
      op: z.enum(["start", "pause", "abort"]),
      id: z
        .string()
        .min(1)
        .max(128)
        .refine((id) => !id.endsWith(BY_THE_SERVER), "is reserved"),
    })
    .optional(),
  proxy,
});
const listQuery = z.object({ owner: z.string().max(1024).optional() });
const partsQuery = z.object({ parts: z.string().optional() });

/** In all, so that a large job on a large fleet gets an answer that can be read. */
const MAX_RESOURCES_LISTED = 1_000_000;

const JOB = ["jobs/:id", "v2/jobs/:id"];
const TASK = "jobs/:id/:task";

@Controller()
@UseFilters(new PilotRefusals())
export class PilotJobsController {
  constructor(
    private readonly settings: Settings,
    private readonly ports: Ports,
    private readonly descriptions: Descriptions,
    private readonly commands: CommandBus,
    private readonly queries: QueryBus,
  ) {}

  @Route("POST", ["jobs", "v2/jobs"], {
    needs: "runner",
    status: 201,
    streamed: true,
    summary: "Create a workflow",
  })
  async create(@Who() caller: Caller, @Res() reply: FastifyReply) {
    const body = await checkedBody(reply.request, newDefinition);
    const id = await this.commands.execute(new DefineWorkflow(caller, body.definition));
    const uri = jobUri(reply.request, id);
    await this.send(reply.status(201).header("location", uri), [{ uri, job_id: id }]);
  }

  @Route("GET", ["jobs", "v2/jobs"], {
    needs: "reader",
    summary: "List one's own workflows, or others' by owner",
  })
  list(
    @Who() caller: Caller,
    @QueryString(listQuery) { owner }: z.output<typeof listQuery>,
    @Res() reply: FastifyReply,
  ) {
    const pages = everyPage(async (after) =>
      mapPage(
        await this.queries.execute(new ListWorkflows(caller, { limit: 500, after }, owner)),
        ({ id, account }) => ({
          uri: jobUri(reply.request, id),
          job_id: id,
          owner: owner === undefined ? undefined : account.dn,
        }),
      ),
    );
    return sendChecked(reply, this.settings.data_dir, jsonArray(pages));
  }

  @Route("GET", JOB, { needs: "reader", summary: "Get a workflow's document, or parts of it" })
  async show(
    @Who() caller: Caller,
    @Param("id") id: string,
    @QueryString(partsQuery) { parts }: z.output<typeof partsQuery>,
    @Res() reply: FastifyReply,
  ) {
    const found = await this.queries.execute(new GetWorkflow(caller, id));
    if (parts) return this.send(reply, jobParts(found, parts));
    const outline = await this.descriptions.outline(scoped(caller.org, id), found.draft);
    await this.send(
      reply,
      jobDocument(found, outline, baseUrl(reply.request), new Date().toISOString()),
    );
  }

  @Route("PUT", JOB, {
    needs: "runner",
    status: 204,
    streamed: true,
    summary: "Change, start, pause or abort a workflow",
  })
  async change(@Who() caller: Caller, @Param("id") id: string, @Req() request: FastifyRequest) {
    await this.queries.execute(new GetWorkflow(caller, id, "change"));
    const body = await checkedBody(request, change);
    if (body.definition && body.operation)
      await this.commands.execute(new OperateWorkflow(caller, id, body.operation, true));
    if (body.definition)
      await this.commands.execute(new DefineWorkflow(caller, body.definition, id));
    if (body.operation)
      await this.commands.execute(new OperateWorkflow(caller, id, body.operation));
  }

  @Route("DELETE", JOB, { needs: "runner", status: 204, summary: "Stop and delete a workflow" })
  delete(@Who() caller: Caller, @Param("id") id: string) {
    return this.commands.execute(new DeleteWorkflow(caller, id));
  }

  @Route("GET", TASK, { needs: "reader", summary: "Get a task's document" })
  async showTask(
    @Who() caller: Caller,
    @Param("id") id: string,
    @Param("task") task: string,
    @Res() reply: FastifyReply,
  ) {
    const found = await this.queries.execute(new GetWorkflow(caller, id));
    const [standing] = await this.queries.execute(new GetTasks(found, [task]));
    const stored = await this.descriptions.task(
      scoped(caller.org, id),
      found.draft,
      task,
      standing?.edit?.id,
    );
    if (!stored || !standing) throw noSuchTask(task);
    await this.send(reply, taskDocument(found, stored, standing, jobUri(reply.request, id)));
  }

  @Route("PUT", TASK, {
    needs: "runner",
    status: 204,
    streamed: true,
    summary: "Define a task of a new workflow",
  })
  async changeTask(
    @Who() caller: Caller,
    @Param("id") id: string,
    @Param("task") task: string,
    @Req() request: FastifyRequest,
  ) {
    const body = await checkedBody(request, newDefinition);
    await this.commands.execute(new DefineTask(caller, id, task, body.definition));
  }

  @Route("GET", "v2/jobs/:id/resources", {
    needs: "reader",
    summary: "Match a workflow's tasks against the fleet",
  })
  async resources(@Who() caller: Caller, @Param("id") id: string, @Res() reply: FastifyReply) {
    const matches = await this.queries.execute(
      new MatchResources(await this.queries.execute(new GetWorkflow(caller, id))),
    );
    const port = this.ports.of("https.port");
    const most = Math.floor(MAX_RESOURCES_LISTED / matches.size);
    function* entries() {
      for (const [task_id, hosts] of matches) {
        const resources = hosts
          .slice(0, most)
          .map((host) => ({ host: host.name, port, lrms_type: LRMS, queue: queueOf(host) }));
        yield [{ task_id, resources }];
      }
    }
    async function* text(): AsyncGenerator<string> {
      yield `{"runnable":${[...matches.values()].every((hosts) => hosts.length > 0)},"resources":`;
      yield* jsonArray(entries());
      yield "}";
    }
    await sendChecked(reply, this.settings.data_dir, text());
  }

  @Route("GET", "policy/job", {
    needs: "user or guest",
    summary: "Get the defaults and limits for workflows",
  })
  policy(@Res() reply: FastifyReply) {
    const { lifetime, keep_deleted, retries, storage_urls } = this.settings.workflows;
    return this.send(reply, {
      server_time: sixDigits(new Date().toISOString()),
      job_expiration: lifetime,
      keep_deleted,
      retries,
      default_storage_base: OWN_STORAGE,
      storage_urls,
      max_transfer_attempts: DEFAULT_TRANSFER_ATTEMPTS,
      max_file_bytes: this.settings.storage.file_limit,
      max_request_bytes: MAX_SUBMISSION_BYTES,
      max_task_bytes: MAX_TASK_BYTES,
      max_tasks: MAX_TASKS,
      max_edges: MAX_EDGES,
      max_operations: MAX_OPERATIONS,
    });
  }

  @Route("GET", "version", { needs: "user or guest", summary: "Get the server's version, as text" })
  version(@Res() reply: FastifyReply) {
    return sendChecked(reply, this.settings.data_dir, [`Muster ${VERSION}\n`], "text/plain");
  }

  private send(reply: FastifyReply, document: object): Promise<void> {
    return sendChecked(reply, this.settings.data_dir, [JSON.stringify(document)]);
  }
}
