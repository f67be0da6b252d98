import type { EnrolmentTokenDoc } from "../../../projections/enrolment-tokens";
import type { PrincipalDoc } from "../../../projections/principals";
import type { IssuedToken } from "../commands/issue-token.command";

export const userView = ({
  name,
  role,
  runOn,
  publicKeys,
  subjects = [],
  accessKey,
  createdAt,
}: PrincipalDoc) => ({
  name,
  role,
  run_on: runOn,
  public_keys: publicKeys,
  subjects,
  access_key: accessKey,
  created_at: createdAt,
});

export const tokenView = (token: PrincipalDoc["tokens"][number]) => ({
  id: token.id,
  description: token.description,
  created_at: token.createdAt,
  expires_at: token.expiresAt,
});

export const issuedTokenView = ({ id, token, expiresAt }: IssuedToken) => ({
  id,
  token,
  expires_at: expiresAt,
});

export const enrolmentTokenView = (token: EnrolmentTokenDoc) => ({
  id: token.id,
  created_at: token.issuedAt,
  expires_at: token.expiresAt,
  uses: token.uses,
  used: token.used,
  names: token.names,
  labels: token.labels,
});

export type UserView = ReturnType<typeof userView>;
export type TokenView = ReturnType<typeof tokenView>;
export type IssuedTokenView = ReturnType<typeof issuedTokenView>;
export type EnrolmentTokenView = ReturnType<typeof enrolmentTokenView>;
