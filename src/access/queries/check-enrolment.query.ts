import { type IQueryHandler, Query, QueryHandler } from "@nestjs/cqrs";
import { scoped } from "../../core/events";
import { Runner } from "../../core/runner";
import { type EnrolmentToken, hashSecret } from "../../wire/tokens";
import { admittingTerms, enrolment } from "../domain/enrolment";
import type { EnrolmentTerms } from "../domain/events";
import { principal } from "../domain/principal";

export interface Applicant {
  readonly token: EnrolmentToken;
  readonly name: string;
  readonly publicKey: string;
}

/** Refuses just as enrolling would, and otherwise gives the token's terms. It changes nothing. */
export class CheckEnrolment extends Query<EnrolmentTerms> {
  constructor(readonly applicant: Applicant) {
    super();
  }
}

export const useOf = ({ token, name }: Applicant) =>
  ({ type: "Use", hash: hashSecret(token.secret), node: name }) as const;

export const enrolmentOf = (
  { token, name, publicKey }: Applicant,
  { issuedAt, labels }: EnrolmentTerms,
) => ({ type: "EnrolNode", name, publicKey, token: { id: token.id, issuedAt, labels } }) as const;

@QueryHandler(CheckEnrolment)
export class CheckEnrolmentHandler implements IQueryHandler<CheckEnrolment> {
  constructor(private readonly runner: Runner) {}

  async execute({ applicant }: CheckEnrolment): Promise<EnrolmentTerms> {
    const { token, name } = applicant;
    const terms = await this.runner.read(enrolment, scoped(token.org, token.id), (state) =>
      admittingTerms(state, useOf(applicant), Date.now()),
    );
    await this.runner.read(principal, scoped(token.org, name), (state) =>
      principal.decide(enrolmentOf(applicant, terms), state, Date.now()),
    );
    return terms;
  }
}
