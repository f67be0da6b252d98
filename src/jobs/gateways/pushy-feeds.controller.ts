import { Controller, Param, Res } from "@nestjs/common";
import { QueryBus } from "@nestjs/cqrs";
import type { FastifyReply } from "fastify";
import { createdJob, type JobDoc } from "../../../projections/jobs";
import type { Caller } from "../../core/caller";
import { EventLog } from "../../core/event-log";
import { type Position, scoped, unscoped } from "../../core/events";
import { type FeedEvent, Feeds } from "../../core/http/feeds";
import { PUSHY_API, Route, Who } from "../../core/http/route";
import { LogTail } from "../../core/log-tail";
import { compareText } from "../../wire/text";
import { jobStreams } from "../domain/events";
import { GetJob } from "../queries/get-job.query";
import { ListRecentJobs } from "../queries/list-recent-jobs.query";
import { ShippedJobEvents, stamped, startFields } from "./pushy-feed-events";
import { PushyJobView } from "./pushy-job-view";

/** From this long after its end, a job's feed gives a new reader only a summary. */
const SUMMARY_AFTER_MS = 5000;

/** How far back the organisation's feed goes for a reader whose place it does not know. */
const HISTORY_MS = 60_000;

/** Both feeds are read from the log, so `Last-Event-ID` still holds after a restart. */
@Controller(`${PUSHY_API}/job_status_feed`)
export class PushyFeedsController {
  constructor(
    private readonly queries: QueryBus,
    private readonly feeds: Feeds,
    private readonly tail: LogTail,
    private readonly log: EventLog,
    private readonly view: PushyJobView,
  ) {}

  @Route("GET", "", { needs: "reader", summary: "Follow the starts and ends of all jobs" })
  async ofOrganisation(@Who() caller: Caller, @Res() reply: FastifyReply) {
    // Taken before the reader hears from us, so that nothing it then does can be missed.
    const head = await this.log.head();
    await this.feeds.serve(reply, caller, (lastEventId, signal) =>
      this.organisationEvents(caller, head, lastEventId, signal),
    );
  }

  @Route("GET", ":id", { needs: "reader", summary: "Follow one job" })
  async ofJob(@Who() caller: Caller, @Param("id") id: string, @Res() reply: FastifyReply) {
    const job = await this.queries.execute(new GetJob(caller.org, id));
    await this.feeds.serve(reply, caller, (lastEventId, signal) =>
      this.jobEvents(caller, job, lastEventId, signal),
    );
  }

  private async *jobEvents(
    caller: Caller,
    job: JobDoc,
    lastEventId: string | undefined,
    signal: AbortSignal,
  ): AsyncGenerator<FeedEvent[], void, void> {
    const seen = Number(/^job-(\d{1,15})$/.exec(lastEventId ?? "")?.[1] ?? 0);
    const old = job.endedPosition && Date.now() - Date.parse(job.updatedAt) >= SUMMARY_AFTER_MS;
    if (old && seen === 0) return yield [await this.summary(caller, job.id)];

    const translator = new ShippedJobEvents((await this.view.withoutNodes(job, caller)).env);
    let count = 0;
    for await (const page of this.tail.follow(
      jobStreams.stream(scoped(job.org, job.id)),
      0,
      signal,
    )) {
      const events = page.flatMap((event) => (jobStreams.has(event) ? translator.of(event) : []));
      yield events.flatMap((event) => (++count > seen ? { ...event, id: `job-${count}` } : []));
      if (events.at(-1)?.event !== "job_complete") continue;
      if (count <= seen) yield [await this.summary(caller, job.id)];
      return;
    }
  }

  private async summary(caller: Caller, id: string): Promise<FeedEvent> {
    const job = await this.queries.execute(new GetJob(caller.org, id));
    return stamped("summary", job.updatedAt, await this.view.withNodes(job, caller, "shipped"));
  }

  private async *organisationEvents(
    caller: Caller,
    head: Position,
    lastEventId: string | undefined,
    signal: AbortSignal,
  ): AsyncGenerator<FeedEvent[]> {
    const given = /^org-(\d+)$/.exec(lastEventId ?? "")?.[1];
    const known = given?.length === head.length && given <= head ? given : undefined;
    if (lastEventId !== undefined && known === undefined) yield await this.history(caller, head);

    for await (const { events } of this.log.subscribe(known ?? head, signal)) {
      const sent: FeedEvent[] = [];
      for (const event of events) {
        if (!jobStreams.has(event)) continue;
        const { org, name: id } = unscoped(jobStreams.idOf(event));
        if (org !== caller.org) continue;
        if (event.type === "JobCreated") sent.push(await this.started(caller, createdJob(event)));
        if (event.type === "JobEnded") {
          sent.push(completed(id, event.data.status, event.metadata.time, event.position));
        }
      }
      yield sent;
    }
  }

  private async history(caller: Caller, head: Position): Promise<FeedEvent[]> {
    const since = new Date(Date.now() - HISTORY_MS).toISOString();
    const events: FeedEvent[] = [];
    for (const job of await this.queries.execute(new ListRecentJobs(caller.org, since))) {
      const { id, status, createdAt, updatedAt, createdPosition, endedPosition } = job;
      if (createdAt >= since && createdPosition <= head)
        events.push(await this.started(caller, job));
      if (endedPosition && endedPosition <= head) {
        events.push(completed(id, status, updatedAt, endedPosition));
      }
    }
    events.sort((a, b) => compareText(a.id ?? "", b.id ?? ""));
    return [stamped("start_of_history", since), ...events];
  }

  private async started(caller: Caller, job: JobDoc): Promise<FeedEvent> {
    const { env } = await this.view.withoutNodes(job, caller);
    const event = stamped("start", job.createdAt, { job: job.id, ...startFields(job), env });
    return { ...event, id: `org-${job.createdPosition}` };
  }
}

function completed(job: string, status: string, time: string, position: Position): FeedEvent {
  return { ...stamped("job_complete", time, { job, status }), id: `org-${position}` };
}
