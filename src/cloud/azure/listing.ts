import type { VirtualMachine } from "@azure/arm-compute";
import { inParallel } from "../../core/in-parallel";
import type { Instance } from "../domain/events";
import type { FoundVm } from "../domain/ownership";
import type { Arm } from "./arm";
import { ifThere } from "./errors";

const READS_AT_ONCE = 8;

/**
 * Every VM, or an error: the gridmanager deletes a VM that is missing from a list.
 *
 * @param recent Asked afterwards for our own new VMs, which Azure's lists may not have yet.
 */
export async function everyVm(arm: Arm, recent: () => readonly string[]): Promise<FoundVm[]> {
  const { virtualMachines } = arm.compute;
  // One list has the tags, and the other the states.
  const [plain, states] = await Promise.all([
    byPlace(virtualMachines.listAll()),
    byPlace(virtualMachines.listAll({ statusOnly: "true" })),
  ]);
  const places = new Set([
    ...states.keys(),
    ...recent().map((name) => `${name}/${name}`.toLowerCase()),
  ]);
  await inParallel(
    [...places].filter((place) => !plain.has(place)),
    READS_AT_ONCE,
    async (place) => {
      const [group = "", name = ""] = place.split("/");
      const vm = await ifThere(virtualMachines.get(group, name, { expand: "instanceView" }));
      if (vm) plain.set(place, vm);
    },
  );
  return [...plain].map(([place, vm]) => ({
    group: place.split("/")[0] ?? "",
    name: vm.name ?? "",
    tags: vm.tags ?? {},
    statuses:
      (vm.instanceView ?? states.get(place)?.instanceView)?.statuses?.map(
        ({ code = "" }) => code,
      ) ?? [],
  }));
}

/** By `GROUP/NAME` in lower case, since ids come back in any. */
async function byPlace(list: AsyncIterable<VirtualMachine>): Promise<Map<string, VirtualMachine>> {
  const found = new Map<string, VirtualMachine>();
  for await (const vm of list) {
    const [, , , , group, , , , name] = (vm.id ?? "").toLowerCase().split("/");
    found.set(`${group}/${name}`, vm);
  }
  return found;
}

export async function instancesOf(arm: Arm, scaleSet: string): Promise<Instance[]> {
  const list = async (): Promise<Instance[]> => {
    const found: Instance[] = [];
    for await (const {
      instanceId: id = "",
      osProfile,
      provisioningState,
    } of arm.compute.virtualMachineScaleSetVMs.list(scaleSet, scaleSet)) {
      found.push({
        id,
        computerName: osProfile?.computerName ?? `${scaleSet}_${id}`,
        failed: provisioningState === "Failed",
      });
    }
    return found;
  };
  return (await ifThere(list())) ?? [];
}
