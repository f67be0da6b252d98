import { randomUUID } from "node:crypto";
import { Controller, Param } from "@nestjs/common";
import { CommandBus, QueryBus } from "@nestjs/cqrs";
import { z } from "zod";
import type { Caller } from "../../core/caller";
import { pageQuery } from "../../core/http/paging";
import { JsonBody, ORG_API, QueryString, Route, Who } from "../../core/http/route";
import { mapPage, type PageRequest } from "../../core/page";
import { Refusal } from "../../core/refusal";
import { OperateCloud, type Order } from "../commands/operate-cloud.command";
import {
  instanceCount,
  type Machine,
  machineName,
  scaleSetSchema,
  vmSchema,
} from "../domain/machine";
import { GetAccount } from "../queries/get-account.query";
import { GetOperation } from "../queries/get-operation.query";
import { ListAzureVms } from "../queries/list-azure-vms.query";
import { ListInventory } from "../queries/list-inventory.query";
import { ListOperations } from "../queries/list-operations.query";
import { PingAzure } from "../queries/ping-azure.query";
import type { Account } from "../subscriptions";
import { machineView, operationView, type OperationView } from "./views";

const scaling = z.strictObject({ node_count: instanceCount });
const filterQuery = z.object({ filter: z.string().max(1024).optional() });
const CHANGES = { needs: "admin", status: 202 } as const;

/** A change is answered with its operation as soon as that is logged, since Azure takes minutes. */
@Controller(ORG_API)
export class CloudController {
  constructor(
    private readonly commands: CommandBus,
    private readonly queries: QueryBus,
  ) {}

  @Route("GET", "cloud/ping", {
    needs: "reader",
    summary: "Check that Azure accepts the server's credentials",
  })
  async ping(@Who() caller: Caller) {
    const account = await this.accountFor(caller);
    await this.queries.execute(new PingAzure(account));
    return { subscription: account.subscription };
  }

  @Route("GET", "cloud/vms", {
    needs: "reader",
    summary: "Ask Azure for every VM and its power state",
  })
  async live(
    @Who() caller: Caller,
    @QueryString(filterQuery) { filter }: z.output<typeof filterQuery>,
  ) {
    return {
      items: await this.queries.execute(new ListAzureVms(await this.accountFor(caller), filter)),
    };
  }

  @Route("GET", "cloud/operations", {
    needs: "reader",
    summary: "List the operations, the newest first",
  })
  async operations(@Who() { org }: Caller, @QueryString(pageQuery) page: PageRequest) {
    return mapPage(await this.queries.execute(new ListOperations(org, page)), operationView);
  }

  @Route("GET", "cloud/operations/:id", {
    needs: "reader",
    summary: "Show how an operation stands",
  })
  async operation(@Who() { org }: Caller, @Param("id") id: string): Promise<OperationView> {
    return operationView(await this.queries.execute(new GetOperation(org, id)));
  }

  @Route("GET", "vms", { needs: "reader", summary: "List the VMs that the log knows" })
  async vms(@Who() { org }: Caller, @QueryString(pageQuery) page: PageRequest) {
    return mapPage(await this.queries.execute(new ListInventory(org, "vm", page)), machineView);
  }

  @Route("POST", "vms", { ...CHANGES, summary: "Create a VM" })
  createVm(@Who() caller: Caller, @JsonBody(vmSchema) machine: Machine) {
    return this.submit(caller, { kind: "vm", action: "create", machine });
  }

  @Route("DELETE", "vms/:vm", { ...CHANGES, summary: "Delete a VM" })
  deleteVm(@Who() caller: Caller, @Param("vm") name: string) {
    return this.submit(caller, { kind: "vm", action: "delete", name });
  }

  @Route("GET", "scale-sets", {
    needs: "reader",
    summary: "List the scale sets that the log knows",
  })
  async scaleSets(@Who() { org }: Caller, @QueryString(pageQuery) page: PageRequest) {
    return mapPage(
      await this.queries.execute(new ListInventory(org, "scale set", page)),
      machineView,
    );
  }

  @Route("POST", "scale-sets", { ...CHANGES, summary: "Create a scale set" })
  createSet(@Who() caller: Caller, @JsonBody(scaleSetSchema) machine: Machine) {
    return this.submit(caller, { kind: "scale set", action: "create", machine });
  }

  @Route("DELETE", "scale-sets/:set", { ...CHANGES, summary: "Delete a scale set" })
  deleteSet(@Who() caller: Caller, @Param("set") name: string) {
    return this.submit(caller, { kind: "scale set", action: "delete", name });
  }

  @Route("POST", "scale-sets/:set/scale", {
    ...CHANGES,
    summary: "Change the number of a scale set's VMs",
  })
  scale(
    @Who() caller: Caller,
    @Param("set") name: string,
    @JsonBody(scaling) body: z.output<typeof scaling>,
  ) {
    return this.submit(caller, {
      kind: "scale set",
      action: "scale",
      name,
      count: body.node_count,
    });
  }

  @Route("POST", "scale-sets/:set/:action", {
    ...CHANGES,
    summary: "Start, stop or restart a scale set",
  })
  steer(@Who() caller: Caller, @Param("set") name: string, @Param("action") action: string) {
    if (action !== "start" && action !== "stop" && action !== "restart")
      throw new Refusal("not_found", "The actions are start, stop, restart and scale.");
    return this.submit(caller, { kind: "scale set", action, name });
  }

  private async submit(caller: Caller, order: Order): Promise<OperationView> {
    if ("name" in order && !machineName.safeParse(order.name).success)
      throw new Refusal("invalid", `That is not the name of a ${order.kind}.`);
    const operation = randomUUID();
    await this.commands.execute(
      new OperateCloud(caller.actor, await this.accountFor(caller), order, operation),
    );
    return this.operation(caller, operation);
  }

  private accountFor({ org }: Caller): Promise<Account> {
    return this.queries.execute(new GetAccount(org));
  }
}
