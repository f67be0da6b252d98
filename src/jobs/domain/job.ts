import { mayChange } from "../../core/account";
import type { Principal } from "../../core/caller";
import type { Decider } from "../../core/decider";
import { Refusal } from "../../core/refusal";
import type { NodeReport } from "../../wire/node-protocol";
import { type JobEvent, jobStreams, type JobTerms, type Loss } from "./events";
import { createJob, type CreateJob } from "./job-creation";
import { advanceJob, expireJob, jobDeadline } from "./job-progress";
import { onLoss, onReport } from "./job-reports";
import { evolveJob, initialJobState, type JobState, termsIfOpen } from "./job-state";

export type NodeNews =
  | { type: "Report"; node: string; report: NodeReport; incarnation?: string }
  | { type: "Lose"; node: string; loss: Loss };

type Asker = Pick<Principal, "name" | "role" | "since">;

/** A command without `by` is the server's own. */
export type JobCommand = CreateJob | NodeNews | { type: "Abort" | "Delete"; by?: Asker };

export const job: Decider<JobState, JobCommand, JobEvent> = {
  category: jobStreams,
  initialState: initialJobState,
  evolve: evolveJob,
  advance: advanceJob,
  deadline: jobDeadline,
  expire: expireJob,

  decide(command, state, now) {
    switch (command.type) {
      case "Create":
        return state.stage === "absent" ? createJob(command, now) : [];
      case "Report":
        return onReport(state, command.node, command.report, command.incarnation);
      case "Lose":
        return onLoss(state, command.node, command.loss);
      case "Abort":
        mustControl(state, command.by);
        if (!termsIfOpen(state) || state.stopping) return [];
        return [{ type: "JobStopping", data: { outcome: "aborted" } }];
      case "Delete":
        mustControl(state, command.by);
        if (termsIfOpen(state))
          throw new Refusal("conflict", "The job has not ended. Abort it first.");
        return [{ type: "JobDeleted", data: {} }];
    }
  },
};

export const noSuchJob = (): Refusal => new Refusal("not_found", "There is no such job.");

export function controls(asker: Asker, { owner, ownerSince }: JobTerms): boolean {
  return mayChange(asker, { name: owner, since: ownerSince });
}

function mustControl({ stage, terms }: JobState, by: Asker | undefined): void {
  if (!terms || stage === "deleted") throw noSuchJob();
  if (by && !controls(by, terms)) {
    throw new Refusal("forbidden", `Permission denied: the job belongs to ${terms.owner}.`);
  }
}
