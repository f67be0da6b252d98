import { organisationStreams } from "../src/access/domain/events";
import { type Projection, put } from "../src/core/projection";

export interface OrganisationDoc {
  readonly name: string;
  readonly createdAt: string;
}

/** By name. */
export const organisations: Projection<OrganisationDoc> = {
  name: "organisations",
  version: 1,
  project(event) {
    if (!organisationStreams.has(event)) return [];
    const { name } = event.data;
    return [put(name, { name, createdAt: event.metadata.time })];
  },
};
