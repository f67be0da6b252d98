import { enrolmentStreams, type EnrolmentTerms } from "../src/access/domain/events";
import { unscoped } from "../src/core/events";
import { patch, type Projection, put, remove } from "../src/core/projection";

export interface EnrolmentTokenDoc extends Omit<EnrolmentTerms, "hash"> {
  readonly org: string;
  readonly id: string;
  readonly used: number;
}

/** By `ORG/ID`. */
export const enrolmentTokens: Projection<EnrolmentTokenDoc> = {
  name: "enrolment_tokens",
  version: 1,
  indexes: { expiry: ({ org, id, expiresAt }) => `${org}/${expiresAt}/${id}` },
  project(event) {
    if (!enrolmentStreams.has(event)) return [];
    const key = enrolmentStreams.idOf(event);
    switch (event.type) {
      case "EnrolmentTokenIssued": {
        const { org, name: id } = unscoped(key);
        const { issuedAt, expiresAt, uses, names, labels } = event.data;
        return [put(key, { org, id, issuedAt, expiresAt, uses, names, labels, used: 0 })];
      }
      case "EnrolmentTokenUsed":
        return [patch<EnrolmentTokenDoc>(key, ({ used }) => ({ used: used + 1 }))];
      case "EnrolmentTokenRevoked":
        return [remove(key)];
    }
  },
};
