import { Controller, Param, Res } from "@nestjs/common";
import { CommandBus, QueryBus } from "@nestjs/cqrs";
import type { FastifyReply } from "fastify";
import { z } from "zod";
import type { Caller } from "../../core/caller";
import { Feeds } from "../../core/http/feeds";
import { atQuery, type AtQuery, pageAtQuery, type PageAtQuery } from "../../core/http/paging";
import { JsonBody, ORG_API, QueryString, Route, Who } from "../../core/http/route";
import { mapPage, type Page } from "../../core/page";
import { GetNode } from "../../fleet/queries/get-node.query";
import { onOrOff } from "../../wire/schemas";
import { AbortJob } from "../commands/abort-job.command";
import { DeleteJob } from "../commands/delete-job.command";
import { StartJob } from "../commands/start-job.command";
import { GetJobNode } from "../queries/get-job-node.query";
import { GetJob } from "../queries/get-job.query";
import { ListJobNodes } from "../queries/list-job-nodes.query";
import { ListJobs } from "../queries/list-jobs.query";
import { ListNodeJobs } from "../queries/list-node-jobs.query";
import { JobFeed } from "./job-feed";
import { jobRequest, newJob, type NewJob } from "./requests";
import { jobNodeView, jobView, type NodeJobView } from "./views";

const feedQuery = z.object({ output: onOrOff.default(true) });

@Controller(ORG_API)
export class JobsController {
  constructor(
    private readonly commands: CommandBus,
    private readonly queries: QueryBus,
    private readonly feeds: Feeds,
    private readonly jobFeed: JobFeed,
  ) {}

  @Route("POST", "jobs", { needs: "runner", status: 201, summary: "Start a job" })
  async start(@Who() caller: Caller, @JsonBody(newJob) body: NewJob) {
    return {
      id: await this.commands.execute(new StartJob(caller, jobRequest(body, "if_possible"))),
    };
  }

  @Route("GET", "jobs", { needs: "reader", summary: "List the jobs, the newest first" })
  async list(@Who() { org }: Caller, @QueryString(pageAtQuery) { at, ...page }: PageAtQuery) {
    return mapPage(await this.queries.execute(new ListJobs(org, page, at)), jobView);
  }

  @Route("GET", "jobs/:id", { needs: "reader", summary: "Show a job" })
  async show(
    @Who() { org }: Caller,
    @Param("id") id: string,
    @QueryString(atQuery) query?: AtQuery,
  ) {
    return jobView(await this.queries.execute(new GetJob(org, id, query?.at)));
  }

  @Route("PUT", "jobs/:id/abort", { needs: "runner", summary: "Abort a job" })
  async abort(@Who() caller: Caller, @Param("id") id: string) {
    await this.commands.execute(new AbortJob(caller, id));
    return this.show(caller, id);
  }

  @Route("DELETE", "jobs/:id", { needs: "runner", status: 204, summary: "Delete an ended job" })
  delete(@Who() caller: Caller, @Param("id") id: string) {
    return this.commands.execute(new DeleteJob(caller.org, id, caller));
  }

  @Route("GET", "jobs/:id/nodes", { needs: "reader", summary: "List how a job's nodes have done" })
  async nodes(
    @Who() { org }: Caller,
    @Param("id") id: string,
    @QueryString(pageAtQuery) { at, ...page }: PageAtQuery,
  ) {
    return mapPage(await this.queries.execute(new ListJobNodes(org, id, page, at)), jobNodeView);
  }

  @Route("GET", "jobs/:id/nodes/:node", { needs: "reader", summary: "Show how one node has done" })
  async node(
    @Who() { org }: Caller,
    @Param("id") id: string,
    @Param("node") node: string,
    @QueryString(atQuery) { at }: AtQuery,
  ) {
    return jobNodeView(await this.queries.execute(new GetJobNode(org, id, node, at)));
  }

  @Route("GET", "jobs/:id/feed", { needs: "reader", summary: "Follow a job's progress and output" })
  async feed(
    @Who() caller: Caller,
    @Param("id") id: string,
    @QueryString(feedQuery) { output }: z.output<typeof feedQuery>,
    @Res() reply: FastifyReply,
  ) {
    const job = await this.queries.execute(new GetJob(caller.org, id));
    await this.feeds.serve(reply, caller, this.jobFeed.of(job, output));
  }

  @Route("GET", "nodes/:name/jobs", { needs: "reader", summary: "List the jobs of one node" })
  async ofNode(
    @Who() { org }: Caller,
    @Param("name") name: string,
    @QueryString(pageAtQuery) { at, ...page }: PageAtQuery,
  ): Promise<Page<NodeJobView>> {
    const found = await this.queries.execute(new ListNodeJobs(org, name, page, at));
    // With no jobs to show, a name that no node has is more likely a mistake.
    if (found.items.length === 0 && !page.after)
      await this.queries.execute(new GetNode(org, name, at));
    return mapPage(found, ({ job, part }) => ({ ...jobNodeView(part), job: jobView(job) }));
  }
}
