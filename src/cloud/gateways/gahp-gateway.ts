import { Injectable } from "@nestjs/common";
import { CommandBus, QueryBus } from "@nestjs/cqrs";
import { randomUUID } from "node:crypto";
import path from "node:path";
import { z } from "zod";
import { CloudSettings } from "../../config/cloud-settings";
import { scoped } from "../../core/events";
import { Lifetime } from "../../core/lifetime";
import { messageOf } from "../../core/refusal";
import type { AzureCommand, AzureRequest, AzureResult } from "../../wire/gahp-session";
import { OperateCloud, type Order } from "../commands/operate-cloud.command";
import { RecoverOperation } from "../commands/recover-operation.command";
import { instanceCount, machineName, scaleSetSchema, vmSchema } from "../domain/machine";
import { LIST_LAG_MS } from "../operations";
import { ListAzureVms } from "../queries/list-azure-vms.query";
import { PingAzure } from "../queries/ping-azure.query";
import { accountOf } from "../subscriptions";
import { checked, readArguments } from "./gahp-arguments";
import { OpenRequests } from "./open-requests";

const named = z.strictObject({ name: machineName });
const scaling = named.extend({ node_count: instanceCount });
const unlessNull = (text: string | undefined): string | undefined =>
  text === "NULL" ? undefined : text;

const ACTIONS = {
  AZURE_VMSS_DELETE: "delete",
  AZURE_VMSS_START: "start",
  AZURE_VMSS_STOP: "stop",
  AZURE_VMSS_RESTART: "restart",
} as const;

function orderOf(
  command: Exclude<AzureCommand, "AZURE_PING" | "AZURE_VM_LIST">,
  args: readonly string[],
): Order {
  switch (command) {
    case "AZURE_VM_CREATE":
      return { kind: "vm", action: "create", machine: readArguments(vmSchema, args) };
    case "AZURE_VMSS_CREATE":
      return { kind: "scale set", action: "create", machine: readArguments(scaleSetSchema, args) };
    case "AZURE_VM_DELETE":
      return { kind: "vm", action: "delete", ...checked(named, { name: unlessNull(args[0]) }) };
    case "AZURE_VMSS_SCALE": {
      const { name, node_count: count } = readArguments(scaling, args);
      return { kind: "scale set", action: "scale", name, count };
    }
    default:
      return {
        kind: "scale set",
        action: ACTIONS[command],
        ...checked(named, { name: unlessNull(args[0]) }),
      };
  }
}

/** Turns the GAHP's requests into commands and queries, and their outcomes into result fields. */
@Injectable()
export class GahpGateway {
  constructor(
    private readonly settings: CloudSettings,
    private readonly open: OpenRequests,
    private readonly commands: CommandBus,
    private readonly queries: QueryBus,
    private readonly lifetime: Lifetime,
  ) {}

  /** Resolves when what the last process left is in line, ahead of any new request. */
  async start(): Promise<void> {
    for (const [operation, { name, ...account }] of [...this.open.adopt()]) {
      const { made, settled } = await this.commands.execute(
        new RecoverOperation(account, name, operation),
      );
      void this.lifetime.run("forget a request", () =>
        settled.then((done) => done && this.forget(operation, made)),
      );
    }
  }

  /** Nothing is awaited before a command takes its place in line. */
  async answer(request: AzureRequest): Promise<AzureResult> {
    try {
      return { fields: await this.serve(request) };
    } catch (error) {
      // The gridmanager takes these words for a delete's success.
      return { error: messageOf(error).replace(/could\s+not\s+be\s+found/gi, "is not known") };
    }
  }

  private async serve({
    command,
    credentials,
    subscription,
    args,
  }: AzureRequest): Promise<string[]> {
    const file = unlessNull(credentials);
    const account = accountOf(file && path.resolve(file), unlessNull(subscription));
    if (command === "AZURE_PING")
      return this.queries.execute(new PingAzure(account)).then(() => []);
    if (command === "AZURE_VM_LIST") {
      const vms = await this.queries.execute(new ListAzureVms(account, unlessNull(args[0])));
      return [String(vms.length), ...vms.flatMap(({ name, status }) => [name, status])];
    }
    const order = orderOf(command, args);
    const operation = randomUUID();
    this.open.add(operation, {
      ...account,
      name: "machine" in order ? order.machine.name : order.name,
    });
    let made = false;
    try {
      const actor = `gahp:${scoped(this.settings.org, this.settings.owner)}`;
      const outcome = await (
        await this.commands.execute(new OperateCloud(actor, account, order, operation))
      ).outcome;
      if ("error" in outcome) throw new Error(outcome.error);
      made = command === "AZURE_VM_CREATE";
      return made ? [outcome.vmId ?? "", outcome.address ?? "NULL"] : [];
    } finally {
      this.forget(operation, made);
    }
  }

  /** A new VM's note stays for a while, so that a later process too looks for it beside Azure's lists. */
  private forget(operation: string, made: boolean): void {
    if (made) setTimeout(() => this.open.remove(operation), LIST_LAG_MS).unref();
    else this.open.remove(operation);
  }
}
