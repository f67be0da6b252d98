import { Injectable } from "@nestjs/common";
import { CloudSettings } from "../config/cloud-settings";
import { Lifetime } from "../core/lifetime";
import { messageOf, Refusal } from "../core/refusal";
import type { Arm } from "./azure/arm";
import { readCredentials, type ServicePrincipal } from "./azure/credentials";
import { explain } from "./azure/errors";

/** Whose credentials to use, and where. Only the GAHP's own user or the configuration may say. */
export interface Account {
  /** Without a file, the Azure CLI's login is used. */
  readonly credentials?: string;
  readonly subscription: string;
}

const MAX_KEPT = 64;
/** So that a change of the CLI's cloud or login, or of a certificate, is noticed. */
const KEEP_MS = 30 * 60_000;

export function accountOf(credentials: string | undefined, given: string | undefined): Account {
  const subscription = given ?? principalIn(credentials)?.subscription;
  if (subscription === undefined)
    throw new Refusal("invalid", "No subscription is given, and the credentials name none.");
  if (!/^\w[\w-]{0,63}$/.test(subscription))
    throw new Refusal("invalid", "The subscription must be given by its id.");
  return { credentials, subscription };
}

function principalIn(file: string | undefined): ServicePrincipal | undefined {
  try {
    return file === undefined ? undefined : readCredentials(file);
  } catch (error) {
    throw new Refusal("unprocessable", messageOf(error));
  }
}

/** Keeps signed-in clients. The file is read for every use, so a new secret counts at once. */
@Injectable()
export class Subscriptions {
  private readonly kept = new Map<string, { arm: Promise<Arm>; at: number }>();

  constructor(
    private readonly settings: CloudSettings,
    private readonly lifetime: Lifetime,
  ) {}

  /** Whatever goes wrong comes out as a refusal that holds none of `secrets`. */
  async use<T>(
    { credentials, subscription }: Account,
    work: (arm: Arm) => Promise<T>,
    secrets: (string | undefined)[] = [],
  ): Promise<T> {
    const principal = principalIn(credentials);
    try {
      return await work(await this.open(subscription, principal));
    } catch (error) {
      throw error instanceof Refusal
        ? error
        : new Refusal("unprocessable", explain(error, [principal?.secret, ...secrets]));
    }
  }

  private open(subscription: string, principal: ServicePrincipal | undefined): Promise<Arm> {
    const key = JSON.stringify([subscription, principal]);
    const kept = this.kept.get(key);
    if (kept && Date.now() - kept.at < KEEP_MS) return kept.arm;
    if (this.kept.size >= MAX_KEPT) this.kept.clear();
    const options = {
      subscription,
      principal,
      ca: this.settings.authorities,
      pollMs: this.settings.poll_interval * 1000,
      signal: this.lifetime.signal,
    };
    // The SDK takes a second and 80 MB, which a server without a cloud does not pay.
    const arm = import("./azure/arm").then(({ Arm }) => Arm.open(options));
    this.kept.set(key, { arm, at: Date.now() });
    arm.catch(() => this.kept.delete(key));
    return arm;
  }
}
