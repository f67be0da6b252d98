import {
  ComputeManagementClient,
  type ComputeManagementClientOptionalParams,
} from "@azure/arm-compute";
import { NetworkManagementClient } from "@azure/arm-network";
import { type GenericResource, ResourceManagementClient } from "@azure/arm-resources";
import {
  AzureCliCredential,
  ClientCertificateCredential,
  ClientSecretCredential,
  type TokenCredential,
} from "@azure/identity";
import { execFile } from "node:child_process";
import { promisify } from "node:util";
import { z } from "zod";
import { backOff } from "../../core/back-off";
import { pause } from "../../core/bell";
import { codeOf, messageOf } from "../../core/refusal";
import { endpoint, type ServicePrincipal } from "./credentials";

const REQUEST_TIMEOUT_MS = 100_000;
/** Under the 600 s for which the gridmanager waits. */
const THROTTLED_PATIENCE_MS = 480_000;

type Policy = NonNullable<
  ComputeManagementClientOptionalParams["additionalPolicies"]
>[number]["policy"];

interface Answer {
  readonly headers: { get(name: string): string | undefined };
}

interface Poller<T> {
  isDone(): boolean;
  poll(): Promise<unknown>;
  getResult(): T | undefined;
}

export interface ArmOptions {
  readonly subscription: string;
  /** Without one, the Azure CLI's login is used. */
  readonly principal?: ServicePrincipal;
  readonly ca?: string[];
  readonly pollMs: number;
  readonly signal: AbortSignal;
}

const retryAfterMs = ({ headers }: Answer): number | undefined =>
  1000 * Number(headers.get("retry-after")) || undefined;

/** One subscription, through Azure's own clients. Only this file imports them as values. */
export class Arm {
  readonly compute: ComputeManagementClient;
  readonly network: NetworkManagementClient;
  readonly resources: ResourceManagementClient;
  readonly subscription: string;

  private constructor(
    readonly manager: string,
    private readonly options: ArmOptions,
  ) {
    const credential = credentialOf(options);
    const settings = () => ({
      endpoint: manager,
      tlsOptions: options.ca && { ca: options.ca },
    });
    this.subscription = options.subscription;
    this.compute = new ComputeManagementClient(credential, this.subscription, settings());
    this.network = new NetworkManagementClient(credential, this.subscription, settings());
    this.resources = new ResourceManagementClient(credential, this.subscription, settings());
    // There it sees an answer before that becomes an error, and each repeat gets a fresh token.
    for (const { pipeline } of [this.compute, this.network, this.resources]) {
      pipeline.addPolicy(this.policy, { afterPhase: "Deserialize" });
      pipeline.addPolicy(this.timeLimit, { afterPhase: "Sign" });
    }
  }

  static async open(options: ArmOptions): Promise<Arm> {
    return new Arm(options.principal?.manager ?? (await managerOfCli()), options);
  }

  groupId(name: string): string {
    return `/subscriptions/${this.subscription}/resourceGroups/${name}`;
  }

  /** Sees a long operation to its end. The SDK's own waiting would hold up a stop. */
  async complete<T>(
    begin: (options: { onResponse(answer: Answer): void }) => Promise<Poller<T>>,
  ): Promise<T | undefined> {
    let waitMs: number | undefined;
    const poller = await begin({ onResponse: (answer) => (waitMs = retryAfterMs(answer)) });
    while (!poller.isDone()) {
      await this.wait(waitMs);
      await poller.poll();
    }
    return poller.getResult();
  }

  async wait(ms = this.options.pollMs): Promise<void> {
    await pause(ms, this.options.signal);
    this.options.signal.throwIfAborted();
  }

  /** For the providers that have no client here. */
  put(id: string, version: string, body: GenericResource): Promise<GenericResource | undefined> {
    return this.complete((options) =>
      this.resources.resources.beginCreateOrUpdateById(id.slice(1), version, body, options),
    );
  }

  get(id: string, version: string): Promise<GenericResource> {
    return this.resources.resources.getById(id.slice(1), version);
  }

  /** For each try. The SDK's own timer outlives a request that fails, and would hold up a stop. */
  private get timeLimit(): Policy {
    const { signal } = this.options;
    return {
      name: "muster-time-limit",
      async sendRequest(request, next) {
        signal.throwIfAborted();
        const limit = new AbortController();
        const abort = (): void => limit.abort();
        const timer = setTimeout(abort, REQUEST_TIMEOUT_MS);
        signal.addEventListener("abort", abort);
        return next(Object.assign(request, { abortSignal: limit.signal })).finally(() => {
          clearTimeout(timer);
          signal.removeEventListener("abort", abort);
          request.abortSignal = signal;
        });
      },
    };
  }

  /** The SDK gives up after three 429s, or one without `Retry-After`, even while an operation goes on. */
  private get policy(): Policy {
    return {
      name: "muster",
      sendRequest: async (request, next) => {
        // A link in an answer must not get our token sent elsewhere.
        if (new URL(request.url).origin !== new URL(this.manager).origin)
          throw new Error(`Azure pointed to another host, ${new URL(request.url).host}.`);
        request.abortSignal = this.options.signal;
        const began = Date.now();
        for (let attempt = 0; ; attempt++) {
          const answer = await next(request);
          const waitMs = retryAfterMs(answer) ?? backOff(attempt, 1000, 30_000);
          if (answer.status !== 429 || Date.now() + waitMs - began > THROTTLED_PATIENCE_MS)
            return answer;
          await this.wait(waitMs);
        }
      },
    };
  }
}

/** Never a chain of credentials, which would probe a metadata address. */
function credentialOf({ principal, ca, subscription }: ArmOptions): TokenCredential {
  if (!principal) return new AzureCliCredential({ subscription });
  const { tenant, client, secret, certificate = "", certificatePassword, authority } = principal;
  const options = {
    authorityHost: authority,
    disableInstanceDiscovery: true,
    tlsOptions: ca && { ca },
  };
  return secret === undefined
    ? new ClientCertificateCredential(
        tenant,
        client,
        { certificatePath: certificate, certificatePassword },
        options,
      )
    : new ClientSecretCredential(tenant, client, secret, options);
}

async function managerOfCli(): Promise<string> {
  try {
    const { stdout } = await promisify(execFile)("az", ["cloud", "show", "--output", "json"], {
      timeout: REQUEST_TIMEOUT_MS,
    });
    const { endpoints } = z
      .object({ endpoints: z.object({ resourceManager: z.string() }) })
      .parse(JSON.parse(stdout));
    return endpoint("resourceManager", endpoints.resourceManager);
  } catch (error) {
    const why = codeOf(error) === "ENOENT" ? "az is not on the PATH" : messageOf(error);
    throw new Error(`No credential file was given, and the Azure CLI cannot be used: ${why}`, {
      cause: error,
    });
  }
}
