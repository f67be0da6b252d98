import { Injectable } from "@nestjs/common";
import { isShown } from "../../../projections/job-nodes";
import type { JobDoc } from "../../../projections/jobs";
import { scoped } from "../../core/events";
import type { FeedSource } from "../../core/http/feeds";
import { LogTail } from "../../core/log-tail";
import { type JobEvent, jobStreams, movesOf } from "../domain/events";
import { OutputStore } from "../output-store";
import type { JobFeedEvent } from "./views";

type Sent = JobFeedEvent & { id?: string };

/** A job's progress and output as one feed. An event's id holds its place in both. */
@Injectable()
export class JobFeed {
  constructor(
    private readonly tail: LogTail,
    private readonly output: OutputStore,
  ) {}

  of(job: JobDoc, withOutput: boolean): FeedSource {
    return (lastEventId, signal) => this.events(job, withOutput, lastEventId, signal);
  }

  private async *events(
    job: JobDoc,
    withOutput: boolean,
    lastEventId: string | undefined,
    signal: AbortSignal,
  ): AsyncGenerator<Sent[], void, void> {
    const id = scoped(job.org, job.id);
    const place = /^(\d{1,15})-(\d{1,15})$/.exec(lastEventId ?? "");
    let [revision, chunk] = [Number(place?.[1] ?? 0), Number(place?.[2] ?? 0)];

    for await (const page of this.tail.follow(jobStreams.stream(id), revision, signal)) {
      // Read after the events and sent before them, so that all of a node's output precedes its end.
      for await (const chunks of withOutput ? this.output.since(id, chunk) : []) {
        yield chunks.map(({ node, channel, offset, data, number }) => ({
          event: "output",
          id: `${revision}-${(chunk = number)}`,
          data: { node, channel, offset, base64: data.toString("base64") },
        }));
      }

      const sent: Sent[] = [];
      for (const event of page) {
        if (!jobStreams.has(event)) continue;
        // The end has no id, so a client that asks again is told of it again.
        if (event.type === "JobEnded") return yield [...sent, { event: "end", data: event.data }];
        revision = event.revision + 1;
        const translated: Sent[] = translate(event);
        const last = translated.at(-1);
        if (last) last.id = `${revision}-${chunk}`;
        sent.push(...translated);
      }
      yield sent;
      // The reader claims to be beyond the end.
      if (job.endedPosition && page.length === 0) {
        return yield [{ event: "end", data: { status: job.status } }];
      }
    }
  }
}

function translate(event: JobEvent): JobFeedEvent[] {
  if (event.type === "JobQuorumReached") return [{ event: "job", data: { status: "running" } }];
  if (event.type === "JobStopping") return [{ event: "job", data: { status: "stopping" } }];
  return movesOf(event).flatMap(({ nodes, status, reason, exitCode: exit_code, signal }) =>
    isShown(status) && nodes.length > 0
      ? { event: "nodes", data: { nodes, status, reason, exit_code, signal } }
      : [],
  );
}
