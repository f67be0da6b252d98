import {
  type ArgumentsHost,
  Catch,
  Controller,
  type ExceptionFilter,
  Param,
  Req,
  Res,
  UseFilters,
} from "@nestjs/common";
import { CommandBus, QueryBus } from "@nestjs/cqrs";
import type { FastifyReply, FastifyRequest } from "fastify";
import { z } from "zod";
import type { Caller } from "../../core/caller";
import { sendError, STATUS_OF } from "../../core/http/errors";
import { optionalPageQuery, sendArray } from "../../core/http/paging";
import {
  InvalidInput,
  isFromChef,
  JsonBody,
  PUSHY_API,
  QueryString,
  Route,
  Who,
} from "../../core/http/route";
import { mapPage, type PageRequest } from "../../core/page";
import { Refusal } from "../../core/refusal";
import { onOrOff } from "../../wire/schemas";
import { AbortJob } from "../commands/abort-job.command";
import { DeleteJob } from "../commands/delete-job.command";
import { jobOptions } from "../commands/job-options";
import { StartJob } from "../commands/start-job.command";
import { GetJob } from "../queries/get-job.query";
import { ListJobs } from "../queries/list-jobs.query";
import { PushyJobView } from "./pushy-job-view";
import { jobRequest, newJob, type NewJob } from "./requests";

const showQuery = z.object({ include_file: onOrOff.default(false) });

/** How Chef's tools must be told that a job's body is wrong. */
@Catch(Refusal)
class ShippedRefusals implements ExceptionFilter<Refusal> {
  catch(refusal: Refusal, host: ArgumentsHost): void {
    const reply = host.switchToHttp().getResponse<FastifyReply>();
    const { kind, message } = refusal;
    if (kind !== "invalid" || !isFromChef(reply.request) || !reply.request.caller) {
      return sendError(reply, STATUS_OF[kind], message);
    }
    // After a 400, knife posts the job again without its options, and says nothing of it.
    const aboutOptions =
      refusal instanceof InvalidInput &&
      refusal.problems.issues.some(({ path: [key] }) => String(key) in jobOptions.shape);
    if (aboutOptions) sendError(reply, STATUS_OF.unprocessable, message);
    else void reply.status(STATUS_OF.invalid).send({ error: message });
  }
}

/** Sections 6.2 to 6.4. */
@Controller(`${PUSHY_API}/jobs`)
export class PushyJobsController {
  constructor(
    private readonly commands: CommandBus,
    private readonly queries: QueryBus,
    private readonly view: PushyJobView,
  ) {}

  @Route("POST", "", { needs: "runner", status: 201, summary: "Start a job" })
  @UseFilters(new ShippedRefusals())
  async start(
    @Who() caller: Caller,
    @JsonBody(newJob) body: NewJob,
    @Res({ passthrough: true }) reply: FastifyReply,
  ) {
    const { request } = reply;
    const wanted = jobRequest(body, isFromChef(request) ? "none" : "if_possible");
    // Nothing that can fail may follow this: after a 5xx, knife would post the job again.
    const id = await this.commands.execute(new StartJob(caller, wanted));
    const uri = `${request.protocol}://${request.host}/organizations/${caller.org}/pushy/jobs/${id}`;
    reply.header("location", uri);
    return { id, uri };
  }

  @Route("GET", "", { needs: "reader", summary: "List the jobs, the newest first" })
  list(
    @Who() caller: Caller,
    @QueryString(optionalPageQuery) wanted: Partial<PageRequest>,
    @Res() reply: FastifyReply,
  ) {
    return sendArray<unknown>(reply, wanted, async (page) => {
      const found = await this.queries.execute(new ListJobs(caller.org, page));
      if (!isFromChef(reply.request)) return mapPage(found, ({ id }) => id);
      const views = found.items.map((job) => this.view.withoutNodes(job, caller));
      return { ...found, items: await Promise.all(views) };
    });
  }

  @Route("GET", ":id", { needs: "reader", summary: "Show a job and its nodes" })
  async show(
    @Who() caller: Caller,
    @Param("id") id: string,
    @Req() request: FastifyRequest,
    @QueryString(showQuery) query?: z.output<typeof showQuery>,
  ) {
    const job = await this.queries.execute(new GetJob(caller.org, id));
    const wording = isFromChef(request) ? "shipped" : "specification";
    return this.view.withNodes(job, caller, wording, query?.include_file);
  }

  @Route("PUT", ":id/abort", { needs: "runner", summary: "Abort a job" })
  async abort(@Who() caller: Caller, @Param("id") id: string, @Req() request: FastifyRequest) {
    await this.commands.execute(new AbortJob(caller, id));
    return this.show(caller, id, request);
  }

  @Route("DELETE", ":id", { needs: "runner", status: 204, summary: "Delete an ended job" })
  delete(@Who() caller: Caller, @Param("id") id: string) {
    return this.commands.execute(new DeleteJob(caller.org, id, caller));
  }
}
