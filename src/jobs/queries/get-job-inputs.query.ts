import { Query, QueryHandler, type IQueryHandler } from "@nestjs/cqrs";
import { Payloads } from "../../core/payloads";
import type { JobOptions } from "../../wire/node-protocol";
import type { JobTerms } from "../domain/events";

/** A job's environment and file, which may hold secrets. Nothing, once they have been deleted. */
export class GetJobInputs extends Query<JobOptions | undefined> {
  constructor(readonly terms: Pick<JobTerms, "inputs">) {
    super();
  }
}

@QueryHandler(GetJobInputs)
export class GetJobInputsHandler implements IQueryHandler<GetJobInputs> {
  constructor(private readonly payloads: Payloads) {}

  async execute({ terms: { inputs } }: GetJobInputs): Promise<JobOptions | undefined> {
    return inputs ? await this.payloads.getJson<JobOptions>(inputs.payload) : {};
  }
}
