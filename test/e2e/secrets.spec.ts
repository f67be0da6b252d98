import fs from "node:fs";
import path from "node:path";
import { AzureStandIn } from "../stand-ins/azure";
import { Agent } from "../support/agent";
import { rsaKey } from "../support/chef";
import { documentsIn } from "../support/documents";
import { hosting, Kernel, service } from "../support/kernels";
import { jobOf, Pilot, shell } from "../support/pilot";
import { WebGroup } from "../support/rollouts";
import { application } from "../support/sasp";
import { API, PUSHY, Server } from "../support/server";
import { until } from "../support/until";

let server: Server;
let azure: AzureStandIn;
let agent: Agent;
let closed;
const secrets = new Map<string, string>();

/** Notes a secret under the name of its input, and makes one up if none is given. */
function secret(input: string, value = `S3cret_${secrets.size}_qZx7wKp9vLm2`) {
  expect([secrets.has(input), value.length >= 16]).toEqual([false, true]);
  secrets.set(input, value);
  return value;
}

/** A token also holds names, which are no secret. */
const token = (input: string, text: string) =>
  secret(input, text.split(".")[text.startsWith("enrol") ? 3 : 4]);

/** As it is, in hexadecimal, and in Base64 at each of the three alignments. */
const spellings = (text: string) => [
  text,
  Buffer.from(text).toString("hex"),
  ...[0, 1, 2].map((skip) => btoa(text.slice(skip)).slice(0, -4)),
];

const foundIn = (text: string) =>
  [...secrets].flatMap(([input, value]) =>
    spellings(value).some((it) => text.includes(it)) ? input : [],
  );

async function credentials() {
  token("the administrator's token", server.admin.token);
  secret("the administrator's secret key", server.admin.secretKey);
  token("a user's token", await server.addUser("dana"));
  secret(
    "a user's secret key",
    (await server.ok("POST", `${API}/users/dana/access-key`)).secret_key,
  );
  token(
    "an organisation's token",
    (await server.ok("POST", "/api/v1/organizations", { name: "acme" })).token,
  );
  token("an enrolment token", agent.flags[1]);
  const code = secret("a sign-in code", (await server.ok("POST", "/api/v1/sign-in-links")).code);
  const origin = { origin: server.endpoints.http };
  const { headers, body } = await server.call("POST", "/api/v1/session", {
    token: null,
    body: { code },
    headers: origin,
  });
  token("a cookie", /=([^;]*)/.exec(headers["set-cookie"][0])[1]);
  secret("the page's half of it", body.csrf);
  await server.call("DELETE", `${API}/users/admin/tokens/${server.admin.token}`);
  secret("a node's private key", rsaKey().privateKey.split("\n")[20]);
  secret("the server's private key", rsaKey("signing").privateKey.split("\n")[20]);
}

async function jobs() {
  const inputs = (kind: string) => ({
    command: 'echo "$KEY"; cat "$CHEF_PUSH_JOB_FILE" >&2',
    env: { KEY: secret(`${kind}'s variable`) },
    file: `raw:${secret(`${kind}'s file`)}`,
  });
  expect((await server.run({ ...inputs("a job"), nodes: ["a"] })).outcomes).toEqual({
    succeeded: 1,
  });
  const { uri } = await server.ok("POST", `${PUSHY}/jobs`, { ...inputs("knife"), nodes: ["a"] });
  await server.ended(uri.split("/").at(-1));
  const group = await WebGroup.create(server);
  await group.becomes(
    await group.start({ ...inputs("a rollout"), selector: "a", min_healthy: 0 }),
    { status: "complete" },
  );
}

async function workflows() {
  const pilot = new Pilot(server);
  await pilot.store("in", secret("a stored file"));
  const url = (kind: string) => `http://127.0.0.1:${closed.port}/in?sig=${secret(kind)}`;
  const fetching = (remote: string) =>
    shell("true", { input_files: { in: remote }, max_transfer_attempts: 1 });
  const { tasks } = await pilot.run(
    jobOf({
      fine: shell(`cat in; echo $KEY ${secret("a task's argument")} >&2`, {
        environment: { KEY: secret("a task's variable") },
        meta: { key: secret("a task's meta") },
        input_files: { in: "muster:///in" },
      }),
      signed: fetching(url("a signed URL")),
    }),
  );
  expect([tasks.fine.state, tasks.signed.state]).toEqual(["finished", "aborted"]);
  const password = `http://me:${secret("a URL's password")}@127.0.0.1:${closed.port}/in`;
  const answer = await pilot.call("POST", "/jobs/", {
    definition: jobOf({ t: fetching(password) }),
  });
  if (answer.status === 201)
    await pilot
      .operate(answer.body[0].job_id, "start")
      .then(() => pilot.ended(answer.body[0].job_id));
}

async function kernels() {
  const kernel = await Kernel.start(server, "shell", {
    config: { environ: { KEY: secret("a kernel's variable") } },
  });
  await kernel.upload({ file: secret("an upload") });
  expect((await kernel.run(`cat file; echo $KEY ${secret("code")}`)).stdout).toContain(
    secrets.get("an upload"),
  );
  const terminal = await kernel.stream("pty");
  terminal.type(`echo ${secret("keys typed")} $((6*7))\n`);
  await terminal.shows(/ 42/);
  const tunnel = await kernel.stream("tcpproxy?app=echo");
  tunnel.socket.send(Buffer.from(secret("a tunnel's bytes")));
  await until(() => tunnel.bytes.length > 0);
  await kernel.stop();
  const startupCommand = `echo ${secret("a batch kernel's command")}; false`;
  const batch = await Kernel.start(server, "shell", {
    type: "batch",
    startupCommand,
    enqueueOnly: true,
  });
  await batch.becomes({ result: "FAILURE" });
}

async function cloud() {
  const machine = (kind: string) => ({
    location: "centralus",
    size: "Standard_B1s",
    image: "linux-ubuntu-latest",
    key: secret(`${kind}'s password`),
    custom_data_base64: btoa(secret(`${kind}'s custom data`)),
  });
  await server.ok("POST", `${API}/vms`, { name: "vm", ...machine("a VM") });
  await server.ok("POST", `${API}/vms`, {
    name: "bad",
    ...machine("a failed VM"),
    image: "no:such:image:latest",
  });
  await server.ok("POST", `${API}/scale-sets`, {
    name: "set",
    node_count: 1,
    ...machine("a scale set"),
  });
  await server.ok("POST", `${API}/pools`, {
    name: "pool",
    max: 1,
    slots: 1,
    machine: { ...machine("a pool"), custom_data_base64: undefined },
    setup_base64: btoa(secret("a pool's script")),
  });
  const ends = ["VmCreated", "CloudOperationFailed", "ScaleSetCreated", "PoolReady"];
  await until(
    async () =>
      expect((await server.history()).map(({ type }) => type)).toEqual(
        expect.arrayContaining(ends),
      ) ?? true,
  );
}

/** A refusal is logged too, with its reason. */
async function mistakes() {
  const requests = [
    [`${API}/jobs`, `{"command": "true", "env": {"KEY": ${secret("broken JSON")}}}`],
    [`${API}/jobs`, { command: "true", nodes: ["a"], env: [secret("a wrong type")] }],
    [
      `${API}/jobs`,
      { command: "true", nodes: ["a"], env: { [`KEY=${secret("a wrong variable")}`]: "" } },
    ],
    [
      `${API}/jobs?token=${secret("a query")}`,
      { command: "true", nodes: ["a"], file: secret("a wrong file") },
    ],
    [
      `${API}/kernels`,
      { image: "shell", env: { [`KEY=${secret("a kernel's wrong variable")}`]: "" } },
    ],
    [`${API}/nodes`, { name: "n", public_keys: [rsaKey().privateKey] }],
    [
      `${API}/vms`,
      { name: "v", location: "centralus", size: "s", key: `ssh-rsa ${secret("a wrong SSH key")}` },
    ],
    [
      "/api/v1/enrol",
      { token: secret("a wrong enrolment token"), name: "n", public_key: rsaKey().publicKey },
    ],
    [`${API}/jobs`, {}, secret("a wrong token")],
  ];
  for (const [route, body, token] of requests)
    expect((await server.call("POST", route, { body, token })).status).toBeGreaterThanOrEqual(400);
  const description = jobOf({
    t: shell("true", { stdin: `ftp://me:${secret("a wrong URL")}@example.org/in` }),
  });
  expect((await new Pilot(server).call("POST", "/jobs/", { definition: description })).status).toBe(
    400,
  );
}

test("a secret in any input reaches neither the event log, nor a log, nor a read model", async () => {
  azure = await AzureStandIn.start();
  const file = azure.credentials();
  closed = await application();
  closed.close();
  secret("Azure's client secret", JSON.parse(fs.readFileSync(file, "utf8")).clientSecret);
  server = await Server.start({
    ...WebGroup.SETTINGS,
    "log.level": "debug",
    "workflows.storage_urls": `http://127.0.0.1:${closed.port}/`,
    "cloud.credentials": file,
    "cloud.ca_file": azure.caFile,
    "cloud.poll_interval": 0.01,
  });
  const images = { shell: { services: { echo: service("echo") } } };
  const flags = [
    "--allow-any-command",
    "--allow-tasks",
    "--set",
    "log.level=debug",
    ...hosting(images),
  ];
  agent = await Agent.join(server, "a", flags);
  await Promise.all(["b", "c"].map((name) => server.addNode(name)));
  for (const plant of [credentials, jobs, workflows, kernels, cloud, mistakes]) await plant();

  const metrics = await server.get("/metrics");
  expect((await server.cli("projections", "rebuild")).code).toBe(0);
  await agent.process.stop();
  await server.process.stop();
  const { payloads, ...documents } = documentsIn(server.dir);
  const logFiles = fs.readdirSync(server.dir).filter((name) => name.startsWith("events.db"));
  expect({
    events: foundIn(
      logFiles.map((name) => fs.readFileSync(path.join(server.dir, name), "latin1")).join(),
    ),
    documents: foundIn(JSON.stringify(documents)),
    server: foundIn(server.process.stdout + server.process.stderr),
    agent: foundIn(agent.process.stdout + agent.process.stderr),
    metrics: foundIn(metrics),
  }).toEqual({ events: [], documents: [], server: [], agent: [], metrics: [] });
  // The same search does find those that are meant to be kept.
  expect(foundIn(JSON.stringify(payloads))).toEqual(
    expect.arrayContaining(["a job's variable", "a task's variable", "a stored file"]),
  );
});
