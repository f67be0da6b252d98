import fs from "node:fs";
import { AzureStandIn, ArmError } from "../stand-ins/azure";
import { cleanUp, tempFile } from "../support/clean-up";
import { Kernel } from "../support/kernels";
import { jobOf, Pilot, shell, worker } from "../support/pilot";
import { Gate } from "../support/processes";
import { API, Server } from "../support/server";
import { until } from "../support/until";
import { StandInVm } from "../stand-ins/vm";

const MACHINE = ["--location", "centralus", "--size", "Standard_D2s_v5"];
const QUICK = ["--idle", "0.5", "--cooldown", "0.2", "--slots", "2"];
let azure: AzureStandIn;
let server: Server;
let pilot: Pilot;
let vms: StandInVm[];

beforeAll(async () => {
  azure = await AzureStandIn.start();
  server = await Server.start({
    "cloud.credentials": azure.credentials(),
    "cloud.ca_file": azure.caFile,
    "cloud.poll_interval": 0.01,
    "pools.interval": 0.1,
  });
  pilot = new Pilot(server);
});

beforeEach(() => {
  vms = [];
  azure.ending = () => undefined;
  azure.booted = (given) => {
    const vm = new StandInVm(given);
    vms.push(vm);
    return () => vm.destroy();
  };
});

const create = async (name: string, ...flags: string[]) => {
  const { stdout, stderr } = await server.cli(
    "pool",
    "create",
    name,
    ...MACHINE,
    ...QUICK,
    "--queue",
    name,
    "--json",
    ...flags,
  );
  return JSON.parse(stdout || JSON.stringify(stderr));
};
const becomes = (name: string, fields) =>
  until(async () => {
    expect(await server.get(`${API}/pools/${name}`)).toMatchObject(fields);
    return true;
  }, 90_000);
const on = (queue: string) => ({ requirements: { queue } });
const scalings = (name: string) =>
  azure.requests.filter((it) => it.startsWith("PATCH") && it.includes(`/${name}?`)).length;

test("a pool goes from no node through a finished workflow back to none, and deletes only what is idle", async () => {
  const setup = tempFile("setup", "\ufeff#!/bin/sh\r\ntouch $DESTDIR/prepared\r\n");
  const { id } = await create(
    "burst",
    "--max",
    "2",
    "--label",
    "role=batch",
    "--custom-data",
    setup,
  );
  const [quick, slow] = [new Gate(), new Gate()];
  const tasks = Object.fromEntries(
    [1, 2, 3, 4, 5].map((n) => [`t${n}`, shell(quick.command, on("burst"))]),
  );
  const workflow = await pilot.start(
    jobOf({
      slow: shell(`echo $MUSTER_NODE_NAME >${slow.dir}/node; ${slow.wait}`, on("burst")),
      ...tasks,
    }),
  );
  await becomes("burst", {
    instances: [
      { node: "burst00000a", state: "busy" },
      { node: "burst00000b", state: "busy" },
    ],
  });
  expect((await server.node("burst00000a")).labels).toEqual({ role: ["batch"], pool: ["burst"] });
  expect(vms.map(({ root }) => fs.existsSync(`${root}/prepared`))).toEqual([true, true]);
  const thief = await server.call("POST", "/api/v1/enrol", {
    token: null,
    body: { token: vms[0].token, name: "web-1", public_key: vms[0].publicKey },
  });
  expect(thief.body.error[0]).toMatch(/only for nodes named burst/);

  await server.process.kill();
  await server.start();
  quick.open();
  // A node is busy from a task's launch, which is before the task has written anything.
  const busy = await until(() => fs.readFileSync(`${slow.dir}/node`, "utf8").trim());
  await becomes("burst", { status: "ready", instances: [{ node: busy, state: "busy" }] });
  expect(
    azure.instancesOf("burst").map((it) => it.properties.osProfile.computerName.toLowerCase()),
  ).toEqual([busy]);
  slow.open();
  const ended = await pilot.ended(workflow);
  expect([ended.s, ...Object.values(ended.tasks).map((task) => task["attempt"])]).toEqual([
    "finished",
    1,
    1,
    1,
    1,
    1,
    1,
  ]);
  await becomes("burst", { status: "ready", instances: [] });
  expect([(await server.get(`${API}/nodes`)).items, scalings("burst")]).toEqual([[], 1]);

  await server.cli("pool", "delete", "burst");
  await until(async () => (await server.get(`${API}/pools`)).items.length === 0);
  expect(azure.resources.size).toBe(0);
  const story = (await server.history(`correlation_id=${id}`)).map(({ type }) => type).join(" ");
  expect(story).toMatch(
    /^PoolCreated.*ScaleSetCreated PoolReady PoolGrowing EnrolmentTokenIssued.*NodeRegistered.*PoolNodeJoined.*NodeDrained PoolShrinking PrincipalRevoked.*ScaleSetInstancesDeleted.*ScaleSetDeleted PoolDeleted$/,
  );
  expect(JSON.stringify(await server.history())).not.toContain(vms[0].token.split(".")[3]);
}, 240_000);

test("a waiting kernel grows it too, and deleting it waits for the kernel", async () => {
  await create("labs", "--max", "3", "--kernel-image", "python");
  const starting = Kernel.start(server, "python");
  // The kernel is placed while Azure is being asked, and must not be counted twice for that.
  const { intercept } = azure;
  cleanUp(() => (azure.intercept = intercept));
  azure.intercept = async (line) => {
    if (vms.length > 0 && /^GET .*\/labs\/virtualMachines\?/.test(line)) await starting;
  };
  const kernel = await starting;
  expect((await kernel.run("6 * 7")).stdout).toBe("42\n");
  await becomes("labs", { instances: [{ state: "busy" }] });
  await server.cli("pool", "delete", "labs");
  await until(async () => (await server.node((await kernel.view()).node)).drain);
  await becomes("labs", { status: "deleting", instances: [{ state: "busy" }] });
  await kernel.stop();
  await until(() => azure.resources.size === 0);
  expect(vms).toHaveLength(1);
}, 120_000);

test("a node that a group of tasks awaits is kept, whatever its label says", async () => {
  await create("tied", "--max", "1");
  await worker(server, "elsewhere");
  const gate = new Gate();
  const tasks = {
    one: shell("true", on("tied")),
    between: shell(gate.wait, on("default")),
    two: shell("true", on("tied")),
  };
  const workflow = await pilot.start(
    jobOf(tasks, { one: ["between"], between: ["two"] }, { groups: [["one", "two"]] }),
  );
  await pilot.becomes(`${workflow}/between`, "running");
  const { node } = (await pilot.tasks(workflow)).one;
  await until(async () => (await server.history(`type=PoolNodeJoined&node=${node}`)).length);
  await server.cli("node", "label", node, "pool=other");
  await server.cli("pool", "delete", "tied");
  await becomes("tied", { status: "deleting", instances: [{ state: "awaited" }] });
  gate.open();
  expect((await pilot.ended(workflow)).s).toBe("finished");
  await until(() => azure.resources.size === 0);
  expect((await server.call("GET", `${API}/nodes/${node}`)).status).toBe(404);
}, 120_000);

test("an instance that never enrols is removed and reported, and not replaced at once", async () => {
  azure.booted = () => undefined;
  await create("mute", "--min", "1", "--max", "1", "--enrol-timeout", "1");
  await becomes("mute", {
    status: "paused",
    instances: [],
    problem: expect.stringMatching(/^mute\w{6} did not enrol within 1 s/),
  });
  expect([azure.instancesOf("mute"), scalings("mute")]).toEqual([[], 1]);
});

test("a quota error is shown and not retried until an administrator says so", async () => {
  azure.ending = (line) => {
    if (line.startsWith("PATCH"))
      throw new ArmError(
        409,
        "OperationNotAllowed",
        "Operation could not be completed as it results in exceeding approved Total Regional Cores quota.",
      );
  };
  azure.booted = () => undefined;
  await create("full", "--min", "1", "--max", "1");
  await becomes("full", { status: "paused" });
  expect((await server.cli("pool", "list")).stdout).toMatch(/full +paused .*Regional Cores quota/);
  // Another pool's whole creation is many looks and several cool-downs.
  await create("other", "--max", "1");
  expect(scalings("full")).toBe(1);

  azure.ending = () => undefined;
  await server.cli("pool", "update", "full");
  await becomes("full", { status: "ready", instances: [{ state: "joining" }] });
});

test("a pool never takes over, or deletes, a scale set that has its name", async () => {
  await server.cli("scaleset", "create", "taken", ...MACHINE, "--count", "0");
  expect(await create("taken", "--max", "1")).toMatch(/exists with other options/);
  await server.cli("pool", "delete", "taken");
  expect((await server.call("GET", `${API}/pools/taken`)).status).toBe(404);
  expect(azure.find("taken", "virtualMachineScaleSets")).toBeDefined();
  expect((await server.call("GET", "/api/v1/agent.tgz")).status).toBe(401);
});
