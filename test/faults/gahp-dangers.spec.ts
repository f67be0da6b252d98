import fs from "node:fs";
import path from "node:path";
import { ArmError, AzureStandIn, SECRET } from "../stand-ins/azure";
import { Gridmanager, keys, requested } from "../support/gridmanager";
import { until } from "../support/until";

const VM = "Microsoft.Compute/virtualMachines";
const PUT_VM = /^PUT .*\/virtualMachines\//;

let azure: AzureStandIn;
let gahp: Gridmanager;

const create = (name: string, more = {}, by = gahp) =>
  by.ask("AZURE_VM_CREATE", ...keys(name, more));
const made = ["NULL", expect.stringMatching(/^[0-9a-f-]{36}$/), "NULL"];
const failing =
  (pattern: RegExp, error: ArmError, times = Infinity) =>
  (line: string) => {
    if (pattern.test(line) && times-- > 0) throw error;
  };
const writes = () =>
  azure.requests.filter((line) => /^(PUT|DELETE|PATCH|POST \/resource)/.test(line));

beforeAll(async () => {
  azure = await AzureStandIn.start();
});

beforeEach(async () => {
  gahp = await Gridmanager.start(azure);
  azure.resources.clear();
  azure.lagging.clear();
  azure.linkHost = "127.0.0.1";
  azure.requests.length = 0;
  azure.intercept = azure.ending = () => undefined;
});

test("1. someone else's group is neither built in nor deleted, nor a VM's as a scale set's", async () => {
  azure.add("prod", "Microsoft.Sql/servers", "db");
  await create("vm");
  await gahp.ok("AZURE_VMSS_CREATE", ...keys("set", { nodecount: 1 }));
  const before = writes();
  expect(await create("PROD")).toEqual([expect.stringMatching(/not made by Muster/)]);
  for (const [command, name] of [
    ["VM_DELETE", "prod"],
    ["VMSS_DELETE", "prod"],
    ["VMSS_STOP", "prod"],
    ["VM_DELETE", "set"],
    ["VMSS_DELETE", "vm"],
  ])
    expect(await gahp.error(`AZURE_${command}`, name)).toMatch(/left alone/);
  expect(writes()).toEqual(before);
});

test("1. the Python GAHP's VMs are listed by their job's name, and deleted only if nothing else is there", async () => {
  for (const name of ["condorc1p0", "condorc2p0"]) {
    const vm = azure.add(name, VM, `${name}vm`, { power: "running" });
    azure.add(name, "Microsoft.Compute/disks", "disk_1", { managedBy: vm.id });
    azure.add(name, "Microsoft.Network/networkInterfaces", `${name}nic`);
  }
  azure.add("condorc2p0", "Microsoft.Storage/storageAccounts", "precious");
  expect(await gahp.list()).toEqual({ condorc1p0: "running", condorc2p0: "running" });
  await gahp.ok("AZURE_VM_DELETE", "condorc1p0");
  expect(await gahp.error("AZURE_VM_DELETE", "condorc2p0")).toMatch(/left alone/);
  expect(await gahp.list()).toEqual({ condorc2p0: "running" });
});

test("2. a second schedd can neither adopt, replace nor delete the first one's VM", async () => {
  const second = await Gridmanager.start(azure, { MUSTER_CLOUD_ALWAYS_PUBLIC_IP: "true" });
  await create("condorc1p0");
  expect(await second.list()).toEqual({ "condorc1p0/condorc1p0": "running" });
  expect((await create("condorc2p0", {}, second))[2]).toMatch(/^203\./);
  await second.ok("AZURE_VM_DELETE", "condorc2p0");
  expect(await create("condorc1p0", {}, second)).toEqual([expect.stringMatching(/belongs to/)]);
  expect(await second.error("AZURE_VM_DELETE", "condorc1p0")).toMatch(/belongs to/);
  expect(await gahp.list()).toEqual({ condorc1p0: "running" });
});

test("3. a failed create is rolled back or says what is left, and a repeat replaces that", async () => {
  const quota = new ArmError(409, "OperationNotAllowed", "See the details.\r\n", {}, [
    { code: "Quota", message: "No cores left." },
  ]);
  azure.intercept = failing(PUT_VM, quota);
  expect(await create("vm")).toEqual([
    "OperationNotAllowed: See the details. No cores left. Nothing of it is left.",
  ]);
  expect(azure.resources.size).toBe(0);

  azure.intercept = failing(/^DELETE/, new ArmError(409, "ScopeLocked", "It is locked."));
  azure.ending = failing(PUT_VM, new ArmError(200, "AllocationFailed", "No room."));
  expect(await create("vm")).toEqual([
    expect.stringMatching(/AllocationFailed.* vm may be left.*ScopeLocked/),
  ]);
  azure.intercept = azure.ending = () => undefined;
  const first = await create("vm");
  expect(first).toEqual(made);
  expect(await create("vm")).toEqual(first);
  expect(await create("vm", { customData: "other" })).toEqual([
    expect.stringMatching(/other options/),
  ]);
  azure.find("vm", "virtualMachines").properties.provisioningState = "Failed";
  expect(await create("vm")).toEqual([expect.stringMatching(/has failed/)]);
  expect(await gahp.list()).toEqual({ vm: "running" });
});

test("4. a list is whole or fails, and has VMs without a state and those that Azure does not list yet", async () => {
  for (let n = 0; n < 20; n++) azure.add("theirs", VM, `vm${n}`, { power: n > 0 && "stopped" });
  azure.lagging.add("new");
  await create("new");
  await gahp.process.kill();
  gahp = await gahp.again();
  const listed = await gahp.list();
  expect([Object.keys(listed).length, listed.vm0, listed.vm19, listed.new]).toEqual([
    21,
    "succeeded",
    "stopped",
    "running",
  ]);
  for (const pattern of [/statusOnly.*page=3/, /\d&page=3/, /virtualMachines\/new/]) {
    azure.intercept = failing(pattern, new ArmError(403, "AuthorizationFailed", "No."));
    expect(await gahp.error("AZURE_VM_LIST")).toMatch(/AuthorizationFailed/);
  }
  azure.linkHost = "localhost";
  expect(await gahp.error("AZURE_VM_LIST")).toMatch(/another host/);
});

test("5. a delete succeeds only when the group is gone, and no failure says could not be found", async () => {
  await gahp.ok("AZURE_VM_DELETE", "never");
  await create("vm");
  azure.ending = failing(/^DELETE/, new ArmError(409, "Conflict", "A disk could not be found."));
  expect(await gahp.error("AZURE_VM_DELETE", "vm")).not.toContain("could not be found");
  const lost = Object.assign(await gahp.again(), { subscription: "unknown" });
  expect(await lost.error("AZURE_VM_DELETE", "vm")).toBe(
    "SubscriptionNotFound: The subscription is not known.",
  );

  let looks = 0;
  azure.ending = () => ++looks < 20;
  await gahp.ok("AZURE_VM_DELETE", "vm");
  expect(azure.find("vm")).toBeUndefined();
});

test("6. operations on one name run in order, and hold up no other name", async () => {
  azure.ending = (line) => PUT_VM.test(line) && line.includes("/slow?");
  const results = [create("slow"), gahp.ask("AZURE_VM_DELETE", "SLOW"), create("slow")];
  await requested(azure, PUT_VM);
  expect(await create("other")).toEqual(made);
  expect(writes().filter((line) => line.startsWith("DELETE"))).toEqual([]);
  azure.ending = () => undefined;
  const [first, deleted, second] = await Promise.all(results);
  expect([first, deleted, second]).toEqual([made, ["NULL"], made]);
  expect([azure.find("slow", "virtualMachines").properties.vmId, second[1] === first[1]]).toEqual([
    second[1],
    false,
  ]);
});

test("throttling is outlasted, with and without Retry-After, also on a status poll", async () => {
  const throttled = (headers = {}) => new ArmError(429, "TooManyRequests", "Slow down.", headers);
  const faults = [
    failing(/^GET \/operations/, throttled({ "retry-after": "1" }), 5),
    failing(/^PUT .*networkInterfaces/, throttled(), 1),
  ];
  azure.intercept = (line) => faults.forEach((fault) => fault(line));
  expect(await create("vm")).toEqual(made);
});

test("after a kill, the next start finishes what Azure had been given, and cleans up the rest", async () => {
  const first = await Gridmanager.start(azure);
  await create("leaving", {}, first);
  azure.ending = (line) => /^PUT .*(virtualMachines\/nearly|half-nic)/.test(line);
  azure.intercept = (line) => line.startsWith("DELETE") && new Promise(() => undefined);
  for (const name of ["nearly", "half"]) void create(name, { key: "Pa55word-of-mine" }, first);
  void first.ask("AZURE_VM_DELETE", "leaving");
  for (const pattern of [/^PUT .*virtualMachines\/nearly/, /^PUT .*half-nic/, /^DELETE/])
    await requested(azure, pattern);
  await first.process.kill();

  azure.intercept = failing(
    /^GET .resourcegroups/,
    new ArmError(403, "AuthorizationFailed", "No."),
  );
  const unlucky = await first.again();
  await unlucky.process.prints(/(still unfinished[^]*){3}/);
  await unlucky.process.kill();

  azure.intercept = () => undefined;
  const second = await first.again();
  await until(() => !azure.find("half") && !azure.find("leaving"));
  const listed = second.list();
  azure.ending = () => undefined;
  expect(await listed).toEqual({ nearly: "running" });
  const dir = first.env["MUSTER_DATA_DIR"];
  const stored = ["events.db", "events.db-wal"]
    .map((file) => fs.readFileSync(path.join(dir, file), "latin1"))
    .join();
  const found = [
    azure.find("nearly", "virtualMachines").properties.vmId,
    "was interrupted",
    SECRET,
    "Pa55word",
  ].map((it) => stored.includes(it));
  expect(found).toEqual([true, true, false, false]);
});
