import { createHash, scryptSync } from "node:crypto";
import { Logger } from "@nestjs/common";
import { Refusal } from "../../core/refusal";
import type { Requested } from "../domain/events";
import { isPublicKey, type Machine } from "../domain/machine";
import { hasPythonLayout, MARK, mustBeOwn, type Tags } from "../domain/ownership";
import type { Achieved } from "../domain/resource";
import type { Arm } from "./arm";
import { makeScaleSet, makeVm } from "./compute";
import { scheduleDeletion } from "./deletion-job";
import { explain, ifThere } from "./errors";
import { instancesOf } from "./listing";
import { addressAt, findSubnet, publicIpIdOf, wire } from "./network";
import { findVault, grantAccess, revokeAccess } from "./vault";

/** HTCondor keeps 1,023 bytes of an error, which must have room to say what is left. */
const MAX_CAUSE = 700;

/**
 * Carries out one operation. A machine and all that is made for it lie in one resource group of its
 * name, which is marked as it is made. The machine is made last, so if it is there, all is.
 */
export class Provisioner {
  private readonly name: string;

  constructor(
    private readonly arm: Arm,
    private readonly request: Requested,
    /** Taken out of an error before it is cut, since half of one would not be found. */
    private readonly secrets: readonly (string | undefined)[],
  ) {
    this.name = request.name;
  }

  /** @param wasMade An earlier create succeeded, so a machine that has failed since is no mere remains. */
  async create(machine: Machine, wasMade: boolean): Promise<Achieved> {
    const { arm, name } = this;
    const { owner, kind, operation } = this.request;
    const fingerprint = fingerprintOf(machine, owner);
    const subnet = await findSubnet(arm, machine);
    const vault = machine.key_vault && (await findVault(arm, machine.key_vault));
    const earlier = await this.group();
    if (earlier) {
      mustBeOwn(name, earlier.tags, owner, kind);
      const made = earlier.deleting ? undefined : await this.settled();
      if (made && earlier.tags[MARK.fingerprint] === fingerprint)
        return { ...made, address: await addressAt(arm, publicIpIdOf(arm, machine)) };
      if (made)
        throw new Refusal(
          "conflict",
          `The ${kind} ${name} exists with other options. Delete it first.`,
        );
      if (wasMade && !earlier.deleting && (await this.machine()))
        throw new Refusal(
          "conflict",
          `The ${kind} ${name} exists, and has failed. Delete it first.`,
        );
      await this.removeGroup(earlier.tags);
    }

    const left = (error: unknown): string =>
      `The resource group ${name} may be left, and billed; delete or create it again. ${explain(error, this.secrets)}`;
    const tags = { ...machine.tags, [MARK.owner]: owner, [MARK.kind]: kind };
    const marks = {
      [MARK.operation]: operation,
      [MARK.fingerprint]: fingerprint,
      ...(vault && { [MARK.vault]: vault.place }),
    };
    try {
      await arm.resources.resourceGroups.createOrUpdate(name, {
        location: machine.location,
        tags: { ...tags, ...marks },
      });
      if (machine.delete_at !== undefined) await scheduleDeletion(arm, machine, machine.delete_at);
      const wiring = await wire(arm, machine, subnet);
      const access = vault && (await grantAccess(arm, machine, vault, operation));
      const vmId =
        kind === "vm"
          ? await makeVm(arm, machine, tags, wiring)
          : void (await makeScaleSet(arm, machine, tags, wiring, access));
      if (kind === "vm" && !vmId) throw new Error("Azure gave the VM no vmId.");
      return { vmId, address: await addressAt(arm, wiring.publicIp?.id) };
    } catch (error) {
      throw new Error(
        `${explain(error, this.secrets).slice(0, MAX_CAUSE)} ${await this.rollBack().catch(left)}`,
        { cause: error },
      );
    }
  }

  /** After a kill. The key and the custom data were never stored, so it can wait, but not go on. */
  async recoverCreate(): Promise<Achieved> {
    const group = await this.group();
    const mine = group?.tags[MARK.operation] === this.request.operation && !group.deleting;
    const made = mine ? await this.settled() : undefined;
    if (!made)
      throw new Refusal("conflict", `The create was interrupted. ${await this.rollBack()}`);
    return {
      ...made,
      address: (await ifThere(this.arm.network.publicIPAddresses.get(this.name, `${this.name}-ip`)))
        ?.ipAddress,
    };
  }

  /** Resolves only when the group is gone, since its name may be used again at once. */
  async delete(pythonLayout: boolean): Promise<Achieved> {
    const { name, request } = this;
    const group = await this.group();
    if (!group) return {};
    const unmarked = group.tags[MARK.owner] === undefined && request.kind === "vm" && pythonLayout;
    if (!unmarked || !(await this.isPythons()))
      mustBeOwn(name, group.tags, request.owner, request.kind);
    await this.removeGroup(group.tags);
    return {};
  }

  async steer(customData?: string): Promise<Achieved> {
    const { arm, name, request } = this;
    const group = await this.group();
    if (!group) throw new Refusal("not_found", `There is no scale set ${name}.`);
    mustBeOwn(name, group.tags, request.owner, request.kind);
    const sets = arm.compute.virtualMachineScaleSets;
    if (request.action === "scale") {
      const { sku } = await sets.get(name, name);
      const virtualMachineProfile =
        customData === undefined ? undefined : { osProfile: { customData } };
      const body = { sku: { ...sku, capacity: request.count }, virtualMachineProfile };
      await arm.complete((options) => sets.beginUpdate(name, name, body, options));
    } else if (request.action === "remove") {
      // Azure refuses the whole request if one of them has gone already.
      const present = (await instancesOf(arm, name)).map(({ id }) => id);
      const instanceIds = present.filter((id) => request.instances?.includes(id));
      if (instanceIds.length > 0)
        await arm.complete((options) =>
          sets.beginDeleteInstances(name, name, { instanceIds }, options),
        );
      return { left: present.length - instanceIds.length };
    } else {
      // Merely powered off, instances would still be billed.
      const begin =
        request.action === "stop"
          ? "beginDeallocate"
          : request.action === "start"
            ? "beginStart"
            : "beginRestart";
      await arm.complete((options) => sets[begin](name, name, options));
    }
    return {};
  }

  private async group(): Promise<{ tags: Tags; deleting: boolean } | undefined> {
    const found = await ifThere(this.arm.resources.resourceGroups.get(this.name));
    return (
      found && {
        tags: found.tags ?? {},
        deleting: found.properties?.provisioningState === "Deleting",
      }
    );
  }

  /** Waits while the machine is being made, and gives it if that went well. */
  private async settled(): Promise<Achieved | undefined> {
    for (; ; await this.arm.wait()) {
      const found = await this.machine();
      if (found?.provisioningState === "Succeeded") return { vmId: found.vmId };
      if (!/^(Creating|Updating)$/.test(found?.provisioningState ?? "")) return undefined;
    }
  }

  private machine(): Promise<{ provisioningState?: string; vmId?: string } | undefined> {
    const { virtualMachines, virtualMachineScaleSets } = this.arm.compute;
    const machines = this.request.kind === "vm" ? virtualMachines : virtualMachineScaleSets;
    return ifThere<object>(machines.get(this.name, this.name));
  }

  private async isPythons(): Promise<boolean> {
    const contents = [];
    for await (const item of this.arm.resources.resources.listByResourceGroup(this.name))
      contents.push(item);
    return hasPythonLayout(this.name, contents);
  }

  /** The marks are read again, since another may have taken the name meanwhile. */
  private async rollBack(): Promise<string> {
    const group = await this.group();
    if (group?.tags[MARK.operation] === this.request.operation) await this.removeGroup(group.tags);
    return "Nothing of it is left.";
  }

  /** As a whole, because its parts lock one another and lists of them lag. */
  private async removeGroup(tags: Tags): Promise<void> {
    const { arm, name } = this;
    const place = tags[MARK.vault];
    // The grant is useless once its identity has gone, so it must not keep the machines running.
    if (place !== undefined)
      await revokeAccess(arm, name, place, tags[MARK.operation] ?? "").catch((error: unknown) =>
        new Logger("cloud").warn(`The grant on ${place} for ${name} is left: ${explain(error)}`),
      );
    await ifThere(
      arm.complete((options) => arm.resources.resourceGroups.beginDelete(name, options)),
    );
    for (let group; (group = await this.group()); await arm.wait()) {
      if (!group.deleting) throw new Error(`The resource group ${name} is still there.`);
    }
  }
}

/** Whoever can read tags sees it, so a password goes through a slow hash. */
function fingerprintOf({ key = "", ...machine }: Machine, owner: string): string {
  const login =
    key === "" || isPublicKey(key)
      ? key
      : scryptSync(key, `${owner}/${machine.name}`, 32).toString("hex");
  return createHash("sha256")
    .update(JSON.stringify([machine, login]))
    .digest("hex")
    .slice(0, 32);
}
