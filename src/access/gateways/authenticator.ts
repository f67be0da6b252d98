import { Injectable } from "@nestjs/common";
import type { FastifyRequest } from "fastify";
import { organisations } from "../../../projections/organisations";
import { type PrincipalDoc, principals } from "../../../projections/principals";
import type { Principal } from "../../core/caller";
import { scoped } from "../../core/events";
import { isFromChef, rawBodyOf } from "../../core/http/route";
import { LogTail } from "../../core/log-tail";
import { ReadModels } from "../../core/read-models";
import { Refusal } from "../../core/refusal";
import { isChefSigned, readChefSignature, verifyChefSignature } from "../../wire/chef-signature";
import { DEFAULT_ORG } from "../../wire/names";
import { hashSecret, parseBearerToken, sameText } from "../../wire/tokens";

/** Resolves a request's credential, of whichever kind, to a principal. */
@Injectable()
export class Authenticator {
  private readonly organisations: ReadonlyMap<string, unknown>;
  private readonly principals: ReadonlyMap<string, PrincipalDoc>;

  constructor(
    readModels: ReadModels,
    private readonly tail: LogTail,
  ) {
    this.organisations = readModels.mirror(organisations);
    this.principals = readModels.mirror(principals);
  }

  /** @param org The organisation that the path names, if it names one. */
  async authenticate(request: FastifyRequest, org: string | undefined): Promise<Principal> {
    await this.tail.caughtUp();
    const { headers } = request;
    if (headers.authorization !== undefined && !isChefSigned(headers)) {
      const principal = this.byToken(headers.authorization);
      this.mustExist(org);
      return principal;
    }
    if (isChefSigned(headers) || isFromChef(request)) return this.bySignature(request, org);
    throw new Refusal("unauthenticated", "Send a bearer token, or sign the request as Chef does.");
  }

  private byToken(authorization: string): Principal {
    const given = parseBearerToken(/^Bearer +(\S+)$/i.exec(authorization)?.[1] ?? "");
    if (!given) {
      throw new Refusal("unauthenticated", "Authorization must be `Bearer` and a Muster token.");
    }
    const user = this.principals.get(scoped(given.org, given.user));
    const token = user?.tokens.find(({ id }) => id === given.id);
    if (!user || !token || !sameText(token.hash, hashSecret(given.secret))) {
      throw new Refusal("unauthenticated", "The token is not known here, or was revoked.");
    }
    const { id, expiresAt } = token;
    if (expiresAt !== undefined && Date.parse(expiresAt) <= Date.now()) {
      throw new Refusal("unauthenticated", `The token expired at ${expiresAt}.`);
    }
    return { ...principalOf(user), token: { id, expiresAt } };
  }

  private bySignature(request: FastifyRequest, org = DEFAULT_ORG): Principal {
    const signed = readChefSignature(request.headers);
    this.mustExist(org);
    const signer = this.principals.get(scoped(org, signed.userId));
    if (!signer) {
      const message = `There is no user or node named ${signed.userId} in organisation ${org}.`;
      throw new Refusal("unauthenticated", `${message} It was never added, or was revoked.`);
    }
    const sent = { method: request.method, url: request.originalUrl, body: rawBodyOf(request) };
    const publicKey = verifyChefSignature(sent, signed, signer.publicKeys, Date.now());
    return { ...principalOf(signer), publicKey };
  }

  private mustExist(org: string | undefined): void {
    if (org !== undefined && !this.organisations.has(org)) {
      throw new Refusal("not_found", `There is no organisation named ${org}.`);
    }
  }
}

function principalOf({ org, name, role, runOn, createdAt: since }: PrincipalDoc): Principal {
  return { org, name, role, runOn, since };
}
