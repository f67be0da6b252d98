import { Injectable } from "@nestjs/common";
import type { FastifyRequest } from "fastify";
import { organisations } from "../../../projections/organisations";
import { type PrincipalDoc, principals } from "../../../projections/principals";
import { ServerKeys } from "../../config/server-keys";
import { Settings } from "../../config/server-settings";
import type { Principal } from "../../core/caller";
import { scoped } from "../../core/events";
import { bodyOf, rawBodyOf } from "../../core/http/body";
import { isFromChef } from "../../core/http/route";
import { LogTail } from "../../core/log-tail";
import { ReadModels } from "../../core/read-models";
import { Refusal } from "../../core/refusal";
import {
  isKernelSigned,
  readKernelSignature,
  verifyKernelSignature,
} from "../../wire/backendai-signature";
import {
  bodyCheck,
  isChefSigned,
  readChefSignature,
  verifyChefSignature,
} from "../../wire/chef-signature";
import { DEFAULT_ORG } from "../../wire/names";
import { hashSecret, parseBearerToken, sameText } from "../../wire/tokens";
import { accessKeyPair } from "../commands/issue-access-key.command";
import { BrowserSessions } from "./browser-sessions";
import { ClientCertificates, type ClientIdentity } from "./client-certificates";

/** Resolves a request's credential, of whichever kind, to a principal. */
@Injectable()
export class Authenticator {
  private readonly organisations: ReadonlyMap<string, unknown>;
  private readonly principals: ReadonlyMap<string, PrincipalDoc>;

  constructor(
    readModels: ReadModels,
    private readonly tail: LogTail,
    private readonly settings: Settings,
    private readonly certificates: ClientCertificates,
    private readonly browsers: BrowserSessions,
    private readonly keys: ServerKeys,
  ) {
    this.organisations = readModels.mirror(organisations);
    this.principals = readModels.mirror(principals);
  }

  /** @param org The organisation that the path names, if it names one. */
  async authenticate(request: FastifyRequest, org: string | undefined): Promise<Principal> {
    await this.tail.caughtUp();
    const { headers } = request;
    if (isKernelSigned(headers)) return this.byAccessKey(request);
    const token = isChefSigned(headers) ? undefined : this.tokenIn(request);
    if (token !== undefined) {
      const principal = this.byToken(token);
      this.mustExist(org);
      return principal;
    }
    if (isChefSigned(headers) || isFromChef(request)) return this.bySignature(request, org);
    // A browser would show its certificate on any other site's behalf.
    const identity = headers.origin ? undefined : this.certificates.identify(request.raw.socket);
    if (identity) return this.byCertificate(identity);
    throw new Refusal(
      "unauthenticated",
      "Send a bearer token or a client certificate, or sign the request as Chef does.",
    );
  }

  private byCertificate({ limited, ownKey, ...identity }: ClientIdentity): Principal {
    const { org } = this.settings.grid;
    const { subject } = identity;
    const [user, another] = this.usersOf(subject, ownKey);
    if (another) throw new Refusal("unauthenticated", `Several users have the subject ${subject}.`);
    if (!user) return { org, name: subject, role: "guest", ...identity };
    return {
      ...principalOf(user),
      ...identity,
      ...(limited && { role: "reader", readsOnly: true }),
    };
  }

  /** Our own authority names the user, and the certificate lasts only as long as they have its key. */
  private usersOf(subject: string, ownKey: string | undefined): PrincipalDoc[] {
    if (ownKey === undefined) {
      const { org } = this.settings.grid;
      return [...this.principals.values()].filter(
        (it) => it.org === org && it.subjects?.includes(subject),
      );
    }
    const user = this.principals.get(subject.replace(/^\/O=(.*)\/CN=/, "$1/"));
    return user?.publicKeys.includes(ownKey) ? [user] : [];
  }

  private async byAccessKey(request: FastifyRequest): Promise<Principal> {
    if (!request.routeOptions.config.hmac) {
      throw new Refusal("unauthenticated", "An access key is good only for the kernel routes.");
    }
    const signed = readKernelSignature(request.headers, Date.now());
    const { accessKey } = signed;
    const body = signed.coversBody ? await bodyOf(request) : Buffer.alloc(0);
    const sent = { method: request.method, target: request.originalUrl, body };
    // The secret is derived, so a forgery is found out before any user is looked for.
    const genuine = verifyKernelSignature(
      sent,
      signed,
      accessKeyPair(this.keys, accessKey).secretKey,
    );
    const user = genuine && [...this.principals.values()].find((it) => it.accessKey === accessKey);
    if (user) return principalOf(user);
    throw new Refusal(
      "unauthenticated",
      "The access key is not known here, or the signature is wrong.",
    );
  }

  private tokenIn(request: FastifyRequest): string | undefined {
    const { authorization } = request.headers;
    if (authorization === undefined) return this.browsers.tokenIn(request);
    return /^Bearer +(\S+)$/i.exec(authorization)?.[1] ?? "";
  }

  private byToken(text: string): Principal {
    const given = parseBearerToken(text);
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
    const { streamed } = request.routeOptions.config;
    if (streamed) request.checkBody = () => bodyCheck(signed);
    const sent = {
      method: request.method,
      url: request.originalUrl,
      body: streamed ? undefined : rawBodyOf(request),
    };
    const publicKey = verifyChefSignature(sent, signed, signer.publicKeys, Date.now());
    return { ...principalOf(signer), publicKey };
  }

  private mustExist(org: string | undefined): void {
    if (org !== undefined && !this.organisations.has(org)) {
      throw new Refusal("not_found", `There is no organisation named ${org}.`);
    }
  }
}

function principalOf({
  org,
  name,
  role,
  runOn,
  subjects,
  accessKey,
  createdAt: since,
}: PrincipalDoc): Principal {
  return { org, name, role, runOn, since, accessKey, subject: subjects?.[0] };
}
