import type { Decider } from "../../core/decider";
import { Refusal } from "../../core/refusal";
import { type OrganisationEvent, organisationStreams } from "./events";

export const organisation: Decider<{ exists: boolean }, { create: string }, OrganisationEvent> = {
  category: organisationStreams,
  initialState: () => ({ exists: false }),
  evolve: () => ({ exists: true }),
  decide({ create: name }, { exists }) {
    if (exists) throw new Refusal("conflict", `Organisation ${name} already exists.`);
    return [{ type: "OrganisationCreated", data: { name } }];
  },
};
