import { randomBytes } from "node:crypto";
import { Command, CommandHandler, type ICommandHandler, QueryBus } from "@nestjs/cqrs";
import type { KernelDoc } from "../../../projections/kernels";
import { Settings } from "../../config/server-settings";
import { accountOf, owns } from "../../core/account";
import type { Caller } from "../../core/caller";
import { scoped } from "../../core/events";
import { Runner } from "../../core/runner";
import { ListHosts } from "../../fleet/queries/list-hosts.query";
import { streamIdOf } from "../domain/events";
import { kernel } from "../domain/kernel";
import { type KernelNeed, mustBePlaceable } from "../domain/placement";
import { Problem } from "../domain/problem";
import { type KernelInputs, KernelPayloads } from "../kernel-payloads";
import { LiveKernels } from "../live-kernels";
import { GetKernel } from "../queries/get-kernel.query";

export interface KernelRequest extends KernelNeed, KernelInputs {
  readonly name?: string;
  readonly group: string;
  readonly tag?: string;
}

/** Resolves once the wish is in the log. The kernel then waits for a node. */
export class StartKernel extends Command<KernelDoc> {
  constructor(
    readonly caller: Caller,
    readonly request: KernelRequest,
  ) {
    super();
  }
}

@CommandHandler(StartKernel)
export class StartKernelHandler implements ICommandHandler<StartKernel> {
  /** The actors of requests that are not in the log yet, which count against the quota too. */
  private readonly underWay = new Map<string, string>();

  constructor(
    private readonly settings: Settings,
    private readonly runner: Runner,
    private readonly live: LiveKernels,
    private readonly payloads: KernelPayloads,
    private readonly queries: QueryBus,
  ) {}

  async execute({ caller, request }: StartKernel): Promise<KernelDoc> {
    const { org, accessKey } = caller;
    const id = randomBytes(16).toString("hex");
    const { name = id.slice(0, 8), group, env, command, ...need } = request;
    const { idle_timeout: idleTimeout, per_user: most } = this.settings.kernels;
    mustBePlaceable(
      need,
      caller.runOn,
      await this.queries.execute(new ListHosts(org, "kernels", "possible")),
    );

    const held = this.live.in(org).filter(({ account }) => owns(caller, account));
    const others = [...this.underWay].filter(
      ([key, actor]) => actor === caller.actor && !this.live.docs.has(key),
    );
    if (held.length + others.length >= most && !held.some((doc) => doc.name === name)) {
      throw new Problem("quota-exceeded", `A user may have ${most} kernels. Stop one first.`);
    }

    const identity = { id, name, account: accountOf(caller), accessKey, group };
    const terms = {
      ...need,
      type: command === undefined ? "interactive" : "batch",
      idleTimeout,
    } as const;
    const key = scoped(org, id);
    this.underWay.set(key, caller.actor);
    try {
      await this.payloads.putInputs(key, { env, command });
      const cause = { actor: caller.actor, correlationId: id };
      await this.runner.execute(
        kernel,
        streamIdOf(org, identity),
        { type: "Request", kernel: identity, terms },
        cause,
      );
      return await this.queries.execute(new GetKernel(caller, id, { ended: true }));
    } catch (error) {
      // After a store's failure the kernel may yet appear.
      if (error instanceof Problem) await this.payloads.dropInputs(key);
      throw error;
    } finally {
      this.underWay.delete(key);
    }
  }
}
