import { Injectable } from "@nestjs/common";
import type { Socket } from "node:net";
import { type DetailedPeerCertificate, TLSSocket } from "node:tls";
import { Settings } from "../../config/server-settings";
import type { GridIdentity } from "../../core/caller";
import { messageOf, Refusal } from "../../core/refusal";
import { Certificate } from "../../wire/certificate";
import { publicPem } from "../../wire/rsa";
import { MAX_CHAIN, verifyChain } from "../domain/certificate-chain";
import { plainFqan, verifyMembership } from "../domain/voms";
import { type LoadedTrust, TrustStore } from "./trust-store";

export interface ClientIdentity extends GridIdentity {
  readonly limited: boolean;
  /** Set if the installation's own authority issued the certificate. */
  readonly ownKey?: string;
}

/** Verifies a connection's client certificate once, and again when that verdict may have changed. */
@Injectable()
export class ClientCertificates {
  private readonly verdicts = new WeakMap<
    Socket,
    { identity: ClientIdentity; trust: LoadedTrust; until: number }
  >();

  constructor(
    private readonly settings: Settings,
    private readonly trustStore: TrustStore,
  ) {}

  /** Nothing, if the client showed no certificate. `socket.authorized` is never to be believed. */
  identify(socket: Socket): ClientIdentity | undefined {
    if (!(socket instanceof TLSSocket)) return undefined;
    const now = Date.now();
    const known = this.verdicts.get(socket);
    if (known && now < known.until && known.trust === this.trustStore.current)
      return known.identity;

    const presented = presentedBy(socket);
    if (presented.length === 0) return undefined;
    const trust = this.trustStore.current;
    try {
      const chain = verifyChain(
        presented.map((raw) => new Certificate(raw)),
        trust,
        now,
      );
      const member = verifyMembership(chain, (vo) => trust.signersOf(vo), now);
      const admins =
        member && (this.settings.grid.vos[member.vo]?.admins ?? [`/${member.vo}/Role=admin`]);
      const identity = {
        subject: chain.identity.name,
        vo: member?.vo,
        voAdmin: admins?.some((fqan) => member?.fqans.includes(plainFqan(fqan))),
        limited: chain.limited,
        ownKey: chain.anchor === trust.own ? publicPem(chain.identity.x509.publicKey) : undefined,
      };
      this.verdicts.set(socket, {
        identity,
        trust,
        until: Math.min(chain.until, member?.until ?? Infinity),
      });
      return identity;
    } catch (error) {
      if (error instanceof Refusal) throw error;
      throw new Refusal("unauthenticated", `A certificate cannot be read: ${messageOf(error)}.`);
    }
  }
}

function presentedBy(socket: TLSSocket): Buffer[] {
  const chain: Buffer[] = [];
  let next: Partial<DetailedPeerCertificate> | null | undefined = socket.getPeerCertificate(true);
  // A root points to itself.
  for (
    ;
    next?.raw && chain.length < MAX_CHAIN && !chain.at(-1)?.equals(next.raw);
    next = next.issuerCertificate
  ) {
    chain.push(next.raw);
  }
  return chain;
}
