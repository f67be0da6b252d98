import { Injectable } from "@nestjs/common";
import { CommandBus } from "@nestjs/cqrs";
import { jobs } from "../../../projections/jobs";
import { Settings } from "../../config/server-settings";
import { Lifetime } from "../../core/lifetime";
import { ReadModels } from "../../core/read-models";
import { Refusal } from "../../core/refusal";
import { DeleteJob } from "../commands/delete-job.command";

const LONGEST_PAUSE_MS = 60_000;
const JOBS_AT_ONCE = 50;

/** Deletes jobs that ended longer ago than `jobs.retention`. Without it they stay (5.3.8). */
@Injectable()
export class Retention {
  constructor(
    private readonly settings: Settings,
    private readonly readModels: ReadModels,
    private readonly commands: CommandBus,
    private readonly lifetime: Lifetime,
  ) {}

  start(): void {
    const { retention } = this.settings.jobs;
    if (retention === undefined) return;
    const keepMs = retention * 1000;
    this.lifetime.repeat("delete old jobs", Math.min(keepMs / 2, LONGEST_PAUSE_MS), () =>
      this.deleteEndedBefore(new Date(Date.now() - keepMs).toISOString()),
    );
  }

  private async deleteEndedBefore(time: string): Promise<void> {
    while (!this.lifetime.signal.aborted) {
      const range = { index: "ended", prefix: "", limit: JOBS_AT_ONCE };
      const oldest = (await this.readModels.page(jobs, range)).items;
      const expired = oldest.filter(({ updatedAt }) => updatedAt < time);
      await Promise.all(expired.map(({ org, id }) => this.delete(org, id)));
      if (expired.length < JOBS_AT_ONCE) return;
    }
  }

  private async delete(org: string, id: string): Promise<void> {
    try {
      await this.commands.execute(new DeleteJob(org, id));
    } catch (error) {
      // Its owner was quicker.
      if (!(error instanceof Refusal && error.kind === "not_found")) throw error;
    }
  }
}
