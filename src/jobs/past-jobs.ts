import { Injectable } from "@nestjs/common";
import { type JobNodeDoc, jobNodes } from "../../projections/job-nodes";
import { type JobDoc, jobs } from "../../projections/jobs";
import { scoped } from "../core/events";
import { LogSearch, type Search } from "../core/log-search";
import { type Page, pageOf, type PageRequest } from "../core/page";
import { Past } from "../core/past";
import { compareText } from "../wire/text";
import { jobStreams } from "./domain/events";

/** Jobs as they stood at a past time, including those that have been deleted since. `id` is `ORG/ID`. */
@Injectable()
export class PastJobs {
  constructor(
    private readonly past: Past,
    private readonly search: LogSearch,
  ) {}

  async job(id: string, at: string): Promise<JobDoc | undefined> {
    return (await this.past.ofStream(jobs, jobStreams.stream(id), at)).get(id);
  }

  /** In order of name. */
  async parts(id: string, at: string): Promise<JobNodeDoc[]> {
    const docs = await this.past.ofStream(jobNodes, jobStreams.stream(id), at);
    return [...docs.values()].sort((a, b) => compareText(a.node, b.node));
  }

  /** The newest first, among the jobs whose creation the search finds. */
  async list(
    search: Search & { until: string },
    { limit, after }: PageRequest,
  ): Promise<Page<JobDoc>> {
    const found: JobDoc[] = [];
    const creations = this.search.find(
      { ...search, type: ["JobCreated"] },
      { after, descending: true },
    );
    walk: for await (const { events } of creations) {
      for (const event of events) {
        const job = await this.job(jobStreams.idOf(event), search.until);
        if (job && found.push(job) > limit) break walk;
      }
    }
    return pageOf(found, limit, ({ createdPosition }) => createdPosition);
  }

  async ofNode(
    org: string,
    node: string,
    at: string,
    page: PageRequest,
  ): Promise<Page<{ job: JobDoc; part: JobNodeDoc }>> {
    const { items: found, next } = await this.list({ org, node: [node], until: at }, page);
    const items = [];
    for (const job of found) {
      const part = (await this.parts(scoped(org, job.id), at)).find((it) => it.node === node);
      if (part) items.push({ job, part });
    }
    return { items, next };
  }
}
