import http from "node:http";
import { Agent } from "../support/agent";
import { chefHeaders, rsaKey } from "../support/chef";
import { hosting, Kernel, kernelHeaders, service } from "../support/kernels";
import { jobOf, md5, Pilot, shell } from "../support/pilot";
import { Gate, Process, ROOT } from "../support/processes";
import { WebGroup } from "../support/rollouts";
import { API, Server } from "../support/server";

// Every route of the router is tried by every kind of outsider, on things that `owner` has made.
// Whatever these lists do not name must be refused, so a new route starts out closed to all of them.
// `~` stands for /api/v1/organizations/:org, and `^` for /organizations/:org/pushy.

const list = (text: string) => text.trim().split(/\s*[,\n]\s*/);

const ANYONE = list(`
  GET /, GET /_status, GET /pushy/_status, GET /healthz, GET /readyz, GET /metrics, GET /openapi.json
  GET /ui, GET /ui/*, GET /manager/announcement, GET /api/v1/ca
  POST /api/v1/enrol, POST /api/v1/enrol/check, POST /api/v1/session`);

const ANY_NODE = [...ANYONE, "GET /api/v1/me"];

/** They answer with what is the caller's own. */
const ANY_USER = [
  ...ANY_NODE,
  ...list(`
  POST /api/v1/sign-in-links, DELETE /api/v1/session, GET /api/v1/storage
  GET /jobs, GET /v2/jobs, GET /policy/job, GET /version
  GET /v2/accounting/period/:period, GET /v2/accounting/last/:count
  POST /admin/graphql, GET /stream/kernel/_/events`),
];

const MAKES_OWN = list(`
  POST /jobs, POST /v2/jobs, POST /kernel, POST /kernel/create, PUT /api/v1/storage/files/*`);

const ORG_READER = [
  ...ANY_USER,
  ...list(`
  GET ~/nodes, GET ~/nodes/:name, GET ~/nodes/:name/jobs, GET ~/fleet/feed, GET /organizations/:org/search/node
  GET ~/jobs, GET ~/jobs/:id, GET ~/jobs/:id/nodes, GET ~/jobs/:id/nodes/:node, GET ~/jobs/:id/feed
  GET ~/jobs/:id/output/:node/:channel, GET ^/jobs/:id/output/:node/:channel
  GET ^/jobs, GET ^/jobs/:id, GET ^/job_status_feed, GET ^/job_status_feed/:id
  GET ^/node_states, GET ^/node_states/:name, GET ^/config/:name
  GET ~/history, GET ~/history/export, GET ~/history/feed
  GET ~/workflows, GET ~/usage, GET ~/kernels, GET ~/images
  GET ~/lb/groups, GET ~/lb/groups/:group, GET ~/lb/groups/:group/haproxy
  GET ~/rollouts, GET ~/rollouts/:id, GET ~/rollouts/:id/feed, GET ~/pools, GET ~/pools/:pool
  GET ~/cloud/ping, GET ~/cloud/vms, GET ~/cloud/operations, GET ~/cloud/operations/:id
  GET ~/vms, GET ~/scale-sets`),
];

const ORG_RUNNER = [
  ...ORG_READER,
  ...MAKES_OWN,
  ...list("POST ~/jobs, POST ^/jobs, POST ~/kernels, POST ~/rollouts, POST ~/rollouts/plan"),
];

/** So that a refusal is not merely for want of a body. */
const BODIES = [
  [/^POST ~\/workflows\/:id\/operations/, { op: "abort" }],
  [/^PUT (\/v2)?\/jobs\/:id$/, { operation: { op: "abort", id: "1" } }],
  [/^PUT (\/v2)?\/jobs\/:id\/./, { definition: shell("true") }],
  [/^POST \/kernel\/:id(\/complete)?$/, { mode: "query", code: "true" }],
  [/^GET \/kernel\/:id\/download/, { files: ["kept"] }],
  [/^POST \/admin\/graphql/, { query: "{ __typename }" }],
];
const UPLOAD =
  '--b\r\nContent-Disposition: form-data; name="src"; filename="x"\r\n\r\nx\r\n--b--\r\n';
const SOCKETS = /\/(execute|pty|httpproxy|tcpproxy|link)$/;

let server: Server;
let routes: string[];
let ids;
let owner: string;

const short = (route: string) =>
  route.replace(" /api/v1/organizations/:org", " ~").replace(" /organizations/:org/pushy", " ^");

beforeAll(async () => {
  server = await Server.start(WebGroup.SETTINGS);
  const listing = new Process(process.execPath, [
    `${ROOT}/test/support/list-routes.js`,
    server.sibling().dir,
  ]);
  const images = { shell: { services: { web: service("echo") } } };
  await Promise.all([
    Agent.join(server, "a", ["--allow-any-command", "--allow-tasks", ...hosting(images)]),
    Agent.join(server, "b"),
    server.addNode("c"),
  ]);
  const token = (owner = await server.addUser("owner", { role: "runner" }));
  const [pilot, gate, group] = [
    new Pilot(server, token),
    new Gate(),
    await WebGroup.create(server),
  ];
  const kernel = await Kernel.start(server, "shell", { token });
  await kernel.upload({ kept: "private" });
  await pilot.store("kept", "private");
  ids = {
    job: await server.startJob({ command: gate.command, nodes: ["a"] }, { token }),
    workflow: await pilot.start(jobOf({ t: shell(`echo task >> ${gate.dir}/runs; ${gate.wait}`) })),
    kernel: kernel.created.kernelId,
    group: group.name,
    rollout: await group.start({ command: "true", selector: "a", grace: 600 }, { token }),
    token: (await server.get(`${API}/users/owner/tokens`)).items[0].id,
    enrolment: (await server.get(`${API}/enrolment-tokens`)).items[0]?.id ?? "none",
  };
  await gate.reachedBy(2);
  // The router adds a HEAD with the same guard to each GET.
  routes = JSON.parse((await listing.result()).stdout).filter((it) => !it.startsWith("HEAD "));
});

function pathOf(route: string) {
  const kinds = {
    kernel: /kernel/,
    rollout: /rollouts/,
    token: /\/tokens/,
    enrolment: /enrolment/,
    job: /organizations.*job/,
  };
  const kind = Object.keys(kinds).find((it) => kinds[it].test(route)) ?? "workflow";
  const values = {
    org: "default",
    id: ids[kind],
    name: route.includes("/users/") ? "owner" : "a",
    node: "a",
    task: "t",
    channel: "stdout",
    group: ids.group,
    run: `${ids.workflow}.t.1`,
    period: "19700101000000-current",
    count: "5",
    action: "stop",
  };
  const path = route
    .split(" ")[1]
    .replace(/:(\w+)/g, (_, name) => values[name] ?? "some")
    .replace("*", "kept");
  if (path.endsWith("/download_single")) return `${path}?file=kept`;
  return /proxy$/.test(path) ? `${path}?app=web` : path;
}

/** As soon as the headers have come, since a feed has no end. */
function statusOf(route: string, credentials) {
  const [[method], path] = [route.split(" "), pathOf(route)];
  const json =
    BODIES.find(([pattern]) => pattern.test(short(route)))?.[1] ?? (/^P/.test(method) && {});
  const uploads = route.endsWith("/upload");
  const body = uploads ? UPLOAD : json ? JSON.stringify(json) : "";
  const plain = {
    "content-length": body.length,
    "content-type": uploads ? "multipart/form-data; boundary=b" : "application/json",
    ...(body && { "content-md5": md5(body) }),
  };
  const handshake = {
    connection: "upgrade",
    upgrade: "websocket",
    "sec-websocket-version": 13,
    "sec-websocket-key": md5(""),
  };
  const headers = {
    ...(SOCKETS.test(route) ? handshake : plain),
    ...credentials({ method, path, body }),
  };
  return new Promise<number>((resolve, reject) => {
    const answered = ({ statusCode, socket }) => (resolve(statusCode), socket.destroy());
    const request = http.request(server.endpoints.http + path, { method, headers, agent: false });
    request.on("response", answered).on("upgrade", answered).on("error", reject).end(body);
  });
}

const bearer = (token: string) => () => ({ authorization: `Bearer ${token}` });
const signedBy = (name: string) => (request) =>
  chefHeaders({ name, key: rsaKey().privateKey, ...request });

async function revoked(kind: "token" | "node" | "access key") {
  if (kind === "node") {
    await server.addNode("gone");
    await server.ok("DELETE", `${API}/nodes/gone`);
    return signedBy("gone");
  }
  const token = await server.addUser("leaver", { role: "admin" });
  const pair = await server.ok("POST", `${API}/users/leaver/access-key`);
  await server.ok("DELETE", `${API}/users/leaver`);
  const keys = { accessKey: pair.access_key, secretKey: pair.secret_key };
  return kind === "token"
    ? bearer(token)
    : ({ method, path }) =>
        kernelHeaders(keys, method, server.endpoints.http + path, {
          "content-type": "application/json",
        });
}

const OUTSIDERS = {
  nobody: [ANYONE, async () => () => ({})],
  "a revoked token": [ANYONE, () => revoked("token")],
  "a revoked access key": [ANYONE, () => revoked("access key")],
  "a revoked node": [ANYONE, () => revoked("node")],
  "another node": [ANY_NODE, async () => signedBy("b")],
  "a reader": [ORG_READER, async () => bearer(await server.addUser("reader", { role: "reader" }))],
  "another user": [
    ORG_RUNNER,
    async () => bearer(await server.addUser("other", { role: "runner" })),
  ],
  "another organisation's administrator": [
    [...ANY_USER, ...MAKES_OWN],
    async () => bearer((await server.ok("POST", "/api/v1/organizations", { name: "acme" })).token),
  ],
};

test("the OpenAPI document has exactly the router's routes", async () => {
  const { paths } = await server.get("/openapi.json", { token: null });
  const described = Object.entries(paths).flatMap(([path, operations]) =>
    Object.keys(operations).map(
      (method) => `${method.toUpperCase()} ${path.replace(/{(\w+)}/g, ":$1")}`,
    ),
  );
  expect(described.sort()).toEqual(routes.toSorted());
  expect(ORG_RUNNER.filter((listed) => !routes.map(short).includes(listed))).toEqual([]);
});

test("the things that the others are refused are there for their owner", async () => {
  const hidden = routes.filter((it) =>
    /^GET (\S*(workflows|kernels?)\/:id|(\/v2)?\/jobs\/:id|\S*storage\/files)/.test(it),
  );
  const statuses = await Promise.all(hidden.map((route) => statusOf(route, bearer(owner))));
  expect(hidden.length).toBeGreaterThan(15);
  expect(hidden.filter((_, at) => statuses[at] >= 300)).toEqual([]);
});

test.each(Object.keys(OUTSIDERS))("%s gets into no route but those listed", async (who) => {
  const [allowed, make] = OUTSIDERS[who];
  const credentials = await make();
  const before = (await server.history()).at(-1).position;
  const wrong = [];
  // What is refused comes first, and signing out last.
  const rank = (route) =>
    Number(allowed.includes(short(route))) + Number(route === "DELETE /api/v1/session");
  for (const route of routes.toSorted((a, b) => rank(a) - rank(b))) {
    const status = await statusOf(route, credentials);
    const refusals = allowed === ANYONE ? [401] : [401, 403, 404];
    const right = allowed.includes(short(route))
      ? ![401, 403].includes(status)
      : refusals.includes(status);
    if (!right || status >= 500) wrong.push(`${short(route)}: ${status}`);
  }
  expect(wrong).toEqual([]);

  const caused = (await server.history()).filter(
    (it) => it.position > before && it.actor.startsWith("user:"),
  );
  const theirOwn = /^(refusal-|(principal|file)-default\/(reader|other)\b)/;
  expect(caused.filter(({ stream }) => !theirOwn.test(stream))).toEqual([]);
});
