import { Injectable } from "@nestjs/common";
import { Payloads } from "../core/payloads";
import { Refusal } from "../core/refusal";
import type { JobRequest } from "../jobs/commands/start-job.command";

export type RolloutInputs = Omit<JobRequest, "command" | "on" | "quorum" | "partOf">;

const keyOf = (rollout: string): string => `rollout/${rollout}`;

/** What each node's job is started with. It may hold secrets, and is deleted at the rollout's end. */
@Injectable()
export class Inputs {
  constructor(private readonly payloads: Payloads) {}

  put(rollout: string, inputs: RolloutInputs): Promise<void> {
    return this.payloads.putJson(keyOf(rollout), inputs);
  }

  async get(rollout: string): Promise<RolloutInputs> {
    const inputs = await this.payloads.getJson<RolloutInputs>(keyOf(rollout));
    if (!inputs) throw new Refusal("not_found", "The rollout's options have been lost.");
    return inputs;
  }

  keepOnly(rollouts: readonly string[]): Promise<void> {
    return this.payloads.sweep("rollout", (key) => rollouts.includes(key));
  }

  drop(rollout: string): Promise<void> {
    return this.payloads.remove(keyOf(rollout));
  }
}
