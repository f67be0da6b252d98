import type { Decider } from "../../core/decider";
import { Refusal } from "../../core/refusal";
import { compileGlob } from "../../wire/glob";
import { sameText } from "../../wire/tokens";
import { type EnrolmentEvent, enrolmentStreams, type EnrolmentTerms } from "./events";

export type EnrolmentCommand =
  | { type: "Issue"; terms: EnrolmentTerms }
  | { type: "Use"; hash: string; node: string }
  | { type: "Revoke" };

export interface EnrolmentState {
  terms?: EnrolmentTerms;
  revoked: boolean;
  nodes: Set<string>;
}

export const enrolment: Decider<EnrolmentState, EnrolmentCommand, EnrolmentEvent> = {
  category: enrolmentStreams,
  initialState: () => ({ revoked: false, nodes: new Set() }),

  decide(command, state, now) {
    switch (command.type) {
      case "Issue":
        return [{ type: "EnrolmentTokenIssued", data: command.terms }];
      case "Use":
        admittingTerms(state, command, now);
        return state.nodes.has(command.node)
          ? []
          : [{ type: "EnrolmentTokenUsed", data: { node: command.node } }];
      case "Revoke":
        if (!state.terms) throw new Refusal("not_found", "There is no such enrolment token.");
        return state.revoked ? [] : [{ type: "EnrolmentTokenRevoked", data: {} }];
    }
  },

  evolve(state, { type, data }) {
    if (type === "EnrolmentTokenIssued") state.terms = data;
    if (type === "EnrolmentTokenUsed") state.nodes.add(data.node);
    if (type === "EnrolmentTokenRevoked") state.revoked = true;
    return state;
  },
};

const refuse = (why: string): Refusal =>
  new Refusal("unauthenticated", `The enrolment token ${why}.`);

export function validTerms(
  { terms, revoked }: EnrolmentState,
  hash: string,
  now: number,
): EnrolmentTerms {
  if (!terms || !sameText(terms.hash, hash)) throw refuse("is not known to this server");
  if (revoked) throw refuse("was revoked");
  if (Date.parse(terms.expiresAt) <= now) throw refuse(`expired at ${terms.expiresAt}`);
  return terms;
}

/** The token's terms if they admit this node now, and otherwise a refusal that says why not. */
export function admittingTerms(
  state: EnrolmentState,
  { hash, node }: { hash: string; node: string },
  now: number,
): EnrolmentTerms {
  const { nodes } = state;
  const terms = validTerms(state, hash, now);
  if (!compileGlob(terms.names)(node)) throw refuse(`is only for nodes named ${terms.names}`);
  if (!nodes.has(node) && nodes.size >= terms.uses) throw refuse("has been used up");
  return terms;
}
