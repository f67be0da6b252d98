import { type Command, Option } from "commander";
import type { ListedVm } from "../cloud/domain/ownership";
import type { MachineView } from "../cloud/gateways/views";
import { route } from "../wire/paths";
import { count, jsonOption, type JsonOption, repeated } from "./arguments";
import type { MachineFlags, WaitFlags } from "./cloud-actions";
import { Session } from "./session";
import { printList, shortTime } from "./terminal";

const actions = () => import("./cloud-actions");

const waiting = (command: Command): Command =>
  command
    .option("--no-wait", "print the operation's id, and do not wait for its end")
    .addOption(jsonOption());

export function creating(
  parent: Command,
  what: string,
  customData = "such as a cloud-init script",
): Command {
  return waiting(
    parent
      .command("create <name>")
      .description(`create a ${what}, in a new resource group of that name`),
  )
    .requiredOption("--location <region>", "such as centralus")
    .requiredOption("--size <size>", "such as Standard_D2s_v5")
    .option(
      "--image <image>",
      "publisher:offer:sku:version, an image's id, or a VHD's URL",
      "linux-ubuntu-latest",
    )
    .option("--os-type <type>", "Linux or Windows, where the image's name does not say")
    .option("--data-disk <GB>", "an empty disk; may be repeated", repeated)
    .option("--admin-username <name>", "(default: azureuser)")
    .addOption(
      new Option("--ssh-key <file>", "the administrator's public key").conflicts("passwordFile"),
    )
    .option("--password-file <file>", "holds the administrator's password")
    .option("--vnet <network>", "an existing network's id, or its name")
    .option("--vnet-group <group>", "that network's resource group")
    .option("--subnet <name>", "(default: the network's first)")
    .option("--public-ip [id]", "a new public address, or this one")
    .option("--custom-data <file>", customData)
    .option("--tag <name[=value]>", "may be repeated", repeated);
}

export function addCloudCommands(program: Command): void {
  addVmCommands(program);
  addScaleSetCommands(program);
}

function actionsFor(program: Command) {
  const operate = async (
    method: string,
    path: string,
    flags: WaitFlags,
    body?: object,
  ): Promise<void> => (await actions()).operate(Session.of(program), method, path, flags, body);
  const create = (path: string) => async (name: string, flags: MachineFlags) =>
    operate("POST", path, flags, (await actions()).machineOf(name, flags));

  return { operate, create };
}

function addVmCommands(program: Command): void {
  const { operate, create } = actionsFor(program);
  const vm = program.command("vm");
  creating(vm, "VM").action(create("/vms"));
  waiting(vm.command("delete <name>").description("delete a VM with its resource group")).action(
    (name: string, flags: WaitFlags) => operate("DELETE", route`/vms/${name}`, flags),
  );
  vm.command("list")
    .description("list the VMs that the log knows")
    .option("--live [filter]", "ask Azure for every VM and its state, or those of one name or tag")
    .addOption(jsonOption())
    .action((flags: JsonOption & { live?: string | true }) => listVms(Session.of(program), flags));
  vm.command("ping")
    .description("check that Azure accepts the server's credentials")
    .action(async () =>
      console.log(
        (await Session.of(program).call<{ subscription: string }>("GET", "/cloud/ping"))
          .subscription,
      ),
    );
}

function addScaleSetCommands(program: Command): void {
  const { operate, create } = actionsFor(program);
  const set = program.command("scaleset");
  creating(set, "scale set")
    .requiredOption("--count <n>", "the number of VMs", count)
    .option("--delete-at <time>", "have Azure delete it then, such as 2027-03-17T09:30Z")
    .option(
      "--secret <[group/]vault/name>",
      "a Key Vault secret, which each VM saves as /root/VAULT/NAME",
    )
    .action(create("/scale-sets"));
  for (const [action, description] of Object.entries({
    start: "start its VMs",
    stop: "deallocate its VMs",
    restart: "restart its VMs",
  })) {
    waiting(set.command(`${action} <name>`).description(description)).action(
      (name: string, flags: WaitFlags) =>
        operate("POST", route`/scale-sets/${name}/${action}`, flags),
    );
  }
  waiting(
    set
      .command("scale <name>")
      .argument("<count>", "the new number of VMs", count)
      .description("change the number of its VMs"),
  ).action((name: string, node_count: number, flags: WaitFlags) =>
    operate("POST", route`/scale-sets/${name}/scale`, flags, { node_count }),
  );
  waiting(
    set.command("delete <name>").description("delete a scale set with its resource group"),
  ).action((name: string, flags: WaitFlags) =>
    operate("DELETE", route`/scale-sets/${name}`, flags),
  );
  set
    .command("list")
    .description("list the scale sets that the log knows")
    .addOption(jsonOption())
    .action(async ({ json }: JsonOption) =>
      printList(await Session.of(program).all<MachineView>("/scale-sets"), json, {
        ...COLUMNS,
        VMS: (it) => `${it.node_count}${it.stopped ? ", stopped" : ""}`,
        "DELETE AT": (it) => shortTime(it.delete_at),
      }),
    );
}

const COLUMNS = {
  NAME: (it: MachineView) => it.name,
  LOCATION: (it: MachineView) => it.location,
  SIZE: (it: MachineView) => it.size,
  ADDRESS: (it: MachineView) => it.address,
  CREATED: (it: MachineView) => shortTime(it.created_at),
  OWNER: (it: MachineView) => it.owner,
};

async function listVms(
  session: Session,
  { live, json }: JsonOption & { live?: string | true },
): Promise<void> {
  if (live === undefined) return printList(await session.all<MachineView>("/vms"), json, COLUMNS);
  const { items } = await session.call<{ items: ListedVm[] }>("GET", "/cloud/vms", {
    query: { filter: live === true ? undefined : live },
  });
  printList(items, json, { NAME: ({ name }) => name, STATUS: ({ status }) => status });
}
