import { AzureStandIn, SUBSCRIPTION } from "../stand-ins/azure";
import { tempFile } from "../support/clean-up";
import { Gridmanager, keys, requested, SSH_KEY } from "../support/gridmanager";
import { API, Server } from "../support/server";
import { until } from "../support/until";

const WHERE = ["--location", "Central US", "--size", "Standard_B1s"];

let azure: AzureStandIn;
let server: Server;

beforeAll(async () => {
  azure = await AzureStandIn.start();
  server = await Server.start({
    "cloud.credentials": azure.credentials(),
    "cloud.ca_file": azure.caFile,
    "cloud.poll_interval": 0.01,
  });
});

const listed = async (...command: string[]) =>
  JSON.parse((await server.cli(...command, "--json")).stdout);

test("an operator creates, lists and deletes a VM", async () => {
  expect((await server.cli("vm", "ping")).stdout).toBe(`${SUBSCRIPTION}\n`);
  const more = [
    "--ssh-key",
    tempFile("key.pub", SSH_KEY),
    "--public-ip",
    "--data-disk",
    "8",
    "--tag",
    "a=b=c",
    "--custom-data",
    tempFile("init", "#cloud-config\r\n"),
  ];
  const { stdout } = await server.cli("vm", "create", "web", ...WHERE, ...more);
  const { tags, properties } = azure.find("web", "virtualMachines");
  const address = azure.find("web", "publicIPAddresses").properties.ipAddress;
  expect([stdout, tags.a, atob(properties.osProfile.customData)]).toEqual([
    `web ${properties.vmId} ${address}\n`,
    "b=c",
    "#cloud-config\n",
  ]);
  expect(await listed("vm", "list")).toMatchObject([
    { name: "web", address, location: "centralus" },
  ]);
  expect(await listed("vm", "list", "--live", "a")).toEqual([{ name: "web", status: "running" }]);
  await server.cli("vm", "delete", "web");
  expect([await listed("vm", "list"), azure.resources.size]).toEqual([[], 0]);
  expect(
    await server.cli("vm", "create", "web", ...WHERE, "--image", "no:such:image:latest"),
  ).toMatchObject({ code: 1, stderr: expect.stringMatching(/PlatformImageNotFound/) });
});

test("an operator steers a scale set", async () => {
  for (const args of [
    ["create", "pool", ...WHERE, "--count", "1", "--delete-at", "2099-01-01T00:00Z"],
    ["scale", "pool", "3"],
    ["stop", "pool"],
  ])
    expect(await server.cli("scaleset", ...args)).toMatchObject({ code: 0 });
  expect(await listed("scaleset", "list")).toMatchObject([
    { node_count: 3, stopped: true, delete_at: "2099-01-01T00:00:00.000Z" },
  ]);
  expect(azure.find("pool", "virtualMachineScaleSets")).toMatchObject({
    sku: { capacity: 3 },
    power: "deallocated",
  });
  await server.cli("scaleset", "delete", "pool");
  expect(await listed("scaleset", "list")).toEqual([]);
});

test("the server opens no file that a caller names, and serves only its own organisation's administrators", async () => {
  const body = {
    name: "x",
    location: "centralus",
    size: "Standard_B1s",
    image: "linux-ubuntu-latest",
  };
  const status = async (more, options = {}, base = API) =>
    (await server.call("POST", `${base}/vms`, { body: { ...body, ...more }, ...options })).status;
  expect([
    await status({ credentials: azure.credentials() }),
    await status({ key: tempFile("k", SSH_KEY) }),
  ]).toEqual([400, 400]);
  expect(await status({}, { token: await server.addUser("runner", { role: "runner" }) })).toBe(403);
  const { token } = JSON.parse((await server.cli("org", "create", "other")).stdout);
  expect(await status({}, { token }, "/api/v1/organizations/other")).toBe(409);
  expect(azure.find("x")).toBeUndefined();
});

test("a GAHP on the server's log shows in its history and its inventory", async () => {
  const { "stores.events": url } = server.settings;
  const gahp = await Gridmanager.start(
    azure,
    url ? { MUSTER_STORES_EVENTS: url } : { MUSTER_DATA_DIR: server.dir },
  );
  const [vmId] = await gahp.ok("AZURE_VM_CREATE", ...keys("condorc1p0"));
  await until(async () => (await server.get(`${API}/vms`)).items[0].vm_id === vmId);
  const [{ actor, correlation_id }] = (await server.history("type=VmCreated")).slice(-1);
  expect(actor).toMatch(/^gahp:default\//);
  expect(await server.history(`correlation_id=${correlation_id}`)).toMatchObject([
    { type: "CloudOperationRequested" },
    { data: { vmId } },
  ]);
  gahp.process.child.stdin.end();
  expect(await gahp.process.exited).toBe(0);
});

test("a server that stops during a create finishes it after its next start", async () => {
  azure.ending = (line) => line.includes("virtualMachines/late");
  const cli = server.spawnCli(["vm", "create", "late", ...WHERE]);
  await requested(azure, /^PUT .*virtualMachines\/late/);
  expect(await server.process.stop()).toBe(0);
  await server.start();
  azure.ending = () => undefined;
  expect(await cli.result()).toMatchObject({
    code: 0,
    stdout: `late ${azure.find("late", "virtualMachines").properties.vmId}\n`,
  });
});
