import path from "node:path";
import { tempFile } from "../support/clean-up";
import { jobOf, md5, shell, worker } from "../support/pilot";
import { Process } from "../support/processes";
import { API, Server } from "../support/server";
import { until } from "../support/until";
import { AUTHORITY, Grid, USER } from "./grid";

const dn = (name: string) => `/C=XX/O=Example Grid/OU=users/CN=${name}`;
const PROXY = `${USER}\nproxyCertInfo=critical,language:id-ppl-inheritAll`;

let grid: Grid;
let server: Server;

async function curl(
  credential: string | undefined,
  route: string,
  method = "GET",
  json = undefined,
  ...more
) {
  const body = JSON.stringify(json);
  const { stdout, stderr } = await new Process(
    "curl",
    [
      ...[
        "-q",
        "-sS",
        "--noproxy",
        "*",
        "--cacert",
        server.admin.caFile,
        "-X",
        method,
        "-w",
        "\n%{http_code}",
      ],
      ...(credential ? ["--cert", grid.pem(credential)] : []),
      ...(body ? ["-H", `Content-MD5: ${md5(body)}`, "--data-binary", body] : []),
      ...more,
      server.endpoints.https + route,
    ],
    { env: { OPENSSL_CONF: path.join(grid.dir, "lax.conf") } },
  ).result();
  if (stderr) throw new Error(stderr);
  const [, text, status] = /^([^]*)\n(\d+)$/.exec(stdout);
  return { status: Number(status), text, body: /^[[{]/.test(text) ? JSON.parse(text) : text };
}

async function submit(credential: string) {
  const definition = jobOf({ a: shell("true") });
  const created = await curl(credential, "/jobs/", "POST", { definition });
  expect(created).toMatchObject({ status: 201 });
  return (await curl(credential, `/jobs/${created.body[0].job_id}/`)).body;
}

const idOf = (job) => job.tasks.a.split("/").at(-3);

const refused = (message: RegExp) => ({
  status: 401,
  body: { message: expect.stringMatching(message) },
});

beforeAll(async () => {
  grid = new Grid();
  // So that curl will show weak credentials, and the server is the one to refuse them.
  grid.write(
    "lax.conf",
    "openssl_conf=a\n[a]\nssl_conf=b\n[b]\nsystem_default=c\n[c]\nCipherString=DEFAULT@SECLEVEL=0",
  );
  grid.install(grid.issue("root", "/C=XX/O=Example Grid/CN=Root", { extensions: AUTHORITY }));
  grid.issue("rogue", "/C=XX/O=Elsewhere/CN=Root", { extensions: AUTHORITY });
  for (const name of ["ann", "bob", "stranger"]) grid.issue(name, dn(name), { by: "root" });
  for (const host of ["voms", "accountant", "other-host"])
    grid.issue(host, `/C=XX/O=Example Grid/OU=hosts/CN=${host}.example.org`, { by: "root" });

  const config = {
    grid: {
      ca_dir: grid.trusted,
      accounting_readers: ["/C=XX/O=Example Grid/OU=hosts/CN=accountant.*"],
      vos: { testvo: { signers: [path.join(grid.dir, "voms.crt")] } },
    },
  };
  server = await Server.start({}, [
    "server",
    "--config",
    tempFile("server.yaml", JSON.stringify(config)),
  ]);
  for (const name of ["ann", "bob"])
    await server.addUser(name, { role: "runner", subjects: [dn(name)] });
  await worker(server, "node");
});

test("curl with a proxy creates a job, starts it, and reads its task and its accounting", async () => {
  const proxy = grid.proxy("p1", "ann");
  const job = await submit(proxy);
  expect(job).toMatchObject({
    owner: grid.tool("grid-proxy-info", "-f", "p1.pem", "-identity").trim(),
    vo: null,
  });
  const operation = { op: "start", id: "1" };
  expect(await curl(proxy, `/jobs/${idOf(job)}/`, "PUT", { operation })).toMatchObject({
    status: 204,
  });
  await until(async () => (await curl(proxy, `/jobs/${idOf(job)}/a/`)).body.exit_code === 0);

  const csv = ["--compressed", "-H", "Accept: text/csv"];
  const accounting = async (who) =>
    (await curl(who, "/v2/accounting/last/10/", "GET", undefined, ...csv)).text;
  for (const who of [proxy, "ann", "accountant"])
    expect(await accounting(who)).toContain(`,${dn("ann")},${idOf(job)},a,task_finished,0\r\n`);
  for (const who of ["bob", "other-host"])
    expect(await accounting(who)).toBe("ts,user_dn,job_id,task_id,event,detail\r\n");
  expect(await curl("accountant", "/jobs/")).toMatchObject(refused(/no user has/));
  expect(await curl("bob", `/jobs/${idOf(job)}/`)).toMatchObject({ status: 401 });
});

test("a user's certificate, and proxies three deep, are that user", async () => {
  const deep = grid.proxy(
    "d3",
    grid.proxy("d2", grid.proxy("d1", "bob"), "-valid", "6:00"),
    "-valid",
    "3:00",
  );
  for (const credential of ["bob", "d2", deep])
    expect((await submit(credential)).owner).toBe(dn("bob"));
});

test("the administrator's own certificate works, and so does a proxy of it", async () => {
  const { certFile, keyFile, caFile } = server.admin;
  grid.write("admin.pem", grid.tool("cat", certFile, keyFile));
  grid.tool("cp", caFile, "own.crt");
  grid.install("own", grid.known);
  for (const credential of ["admin", grid.proxy("admin-proxy", "admin")])
    expect((await submit(credential)).owner).toBe("/O=default/CN=admin");
});

test("a name is written as Globus writes it", async () => {
  grid.issue("odd", "/DC=org/O=a\\/b, c/CN=Иван/emailAddress=i@example.org", { by: "root" });
  const subject = grid
    .tool("grid-proxy-info", "-f", `${grid.proxy("odd-proxy", "odd")}.pem`, "-identity")
    .trim();
  await server.addUser("odd", { role: "runner", subjects: [subject] });
  expect((await submit("odd-proxy")).owner).toBe(subject);
});

test("a limited proxy, and one made from it, only read", async () => {
  grid.proxy(
    "below-limited",
    grid.proxy("limited", "ann", "-limited"),
    "-limited",
    "-valid",
    "1:00",
  );
  for (const credential of ["limited", "below-limited"]) {
    expect((await curl(credential, "/jobs/")).status).toBe(200);
    expect((await curl(credential, "/jobs/", "POST", { definition: {} })).status).toBe(401);
    expect((await curl(credential, `${API}/users/ann/tokens`, "POST", {})).status).toBe(403);
  }
  expect((await curl("ann", `${API}/users/ann/tokens`, "POST", {})).status).toBe(201);
});

const forged = (options = {}, subject = `${dn("ann")}/CN=1`) =>
  grid.issue("bad", subject, { by: "ann", extensions: PROXY, ...options });
const certified = (options) => grid.issue("bad", dn("ann"), { by: "root", ...options });

test.each<[string, () => string, RegExp]>([
  ["no certificate", () => undefined, /client certificate/],
  ["a subject that no user has", () => grid.proxy("bad", "stranger"), /no user has/],
  ["an unknown authority", () => grid.proxy("bad-proxy", certified({ by: "rogue" })), /trusts/],
  ["an independent proxy", () => grid.proxy("bad", "ann", "-independent"), /does not inherit/],
  ["a legacy proxy", () => grid.proxy("bad", "ann", "-old"), /RFC 3820/],
  ["a draft proxy", () => grid.proxy("bad", "ann", "-draft"), /RFC 3820|critical/],
  ["an expired proxy", () => forged({ days: -1 }), /expired/],
  ["a proxy with another's name", () => forged({}, `${dn("bob")}/CN=1`), /whose name/],
  ["a proxy with two more names", () => forged({}, `${dn("ann")}/CN=1/CN=2`), /whose name/],
  [
    "a user's certificate signed by a user",
    () => forged({ extensions: USER }, dn("bob")),
    /RFC 3820/,
  ],
  [
    "a proxy below its path length",
    () =>
      grid.issue("below", `${dn("ann")}/CN=1/CN=2`, {
        by: forged({ extensions: `${PROXY},pathlen:0` }),
        extensions: PROXY,
      }),
    /fewer proxies/,
  ],
  ["a short key", () => forged({ bits: 1024 }), /2048 bits/],
  ["a weak digest", () => certified({ digest: "sha1" }), /weak/],
  [
    "a server's certificate",
    () => certified({ extensions: `${USER}\nextendedKeyUsage=serverAuth` }),
    /not for clients/,
  ],
  [
    "an unknown critical extension",
    () => certified({ extensions: `${USER}\n1.2.3.4=critical,DER:0500` }),
    /1\.2\.3\.4/,
  ],
  ["an authority's own certificate", () => "root", /authority's/],
])("%s is refused", async (_, make, message) => {
  expect(await curl(make(), "/jobs/")).toMatchObject(refused(message));
});

describe("intermediate authorities", () => {
  test("count when the client sends them, within their constraints", async () => {
    const constraints =
      "nameConstraints=critical,permitted;dirName:it\n[it]\nC=XX\nO=Example Grid\nOU=users";
    const extensions = `${AUTHORITY.replace("true", "true,pathlen:0")}\n${constraints}`;
    const by = grid.issue("middle", "/C=XX/O=Example Grid/CN=Middle", { by: "root", extensions });
    const good = grid.proxy("via-proxy", grid.issue("via", dn("ann"), { by }));
    expect((await submit(good)).owner).toBe(dn("ann"));

    const outside = grid.issue("bad", "/C=XX/O=Example Grid/OU=hosts/CN=accountant.x", { by });
    expect(await curl(outside, "/v2/accounting/last/1")).toMatchObject(refused(/may not give/));
    const deeper = grid.issue("deeper", dn("Deeper"), { by, extensions: AUTHORITY });
    expect(await curl(grid.issue("bad", dn("ann"), { by: deeper }), "/jobs/")).toMatchObject(
      refused(/fewer authorities/),
    );
  });

  test("and users are revoked by their issuer's list, without a restart", async () => {
    const by = grid.issue("branch", "/C=XX/O=Example Grid/CN=Branch", {
      by: "root",
      extensions: AUTHORITY,
    });
    const [lost, kept] = ["lost", "kept"].map((name) =>
      grid.proxy(`${name}-proxy`, grid.issue(name, dn("ann"), { by })),
    );
    const becomes = (who, answer) =>
      until(async () => expect(await curl(who, "/jobs/")).toMatchObject(answer) ?? true);
    await becomes(lost, { status: 200 });
    grid.revoke(by, ["lost"]);
    await becomes(lost, refused(/CN=ann has been revoked/));
    await becomes(kept, { status: 200 });
    grid.revoke(by, [], "-crl_lastupdate", "20200101000000Z", "-crl_nextupdate", "20200102000000Z");
    await becomes(kept, refused(/out of date/));
    grid.revoke(by, []);
    grid.revoke("root", [by]);
    await becomes(kept, refused(/CN=Branch has been revoked/));
    await becomes("ann", { status: 200 });
  });
});

describe("VOMS attributes", () => {
  test("give the VO, also from further down the chain", async () => {
    const member = grid.voms("member", "ann");
    for (const credential of [member, grid.proxy("delegated", member, "-valid", "1:00")])
      expect((await submit(credential)).vo).toBe("testvo");
  });

  test.each([
    ["signed by the user", { signer: "ann" }],
    ["signed by another host", { signer: "other-host" }],
    ["of an unknown VO", { vo: "othervo" }],
    ["that have expired", { flags: ["-pastac", "24:00"] }],
  ])("%s count for nothing", async (_, options) => {
    expect((await submit(grid.voms("claim", "ann", options))).vo).toBeNull();
  });

  test("that were made for another user count for nothing", async () => {
    grid.voms("hers", "ann");
    const parsed = grid.tool("openssl", "asn1parse", "-in", "hers.pem");
    const [, hex] = /1\.3\.6\.1\.4\.1\.8005\.100\.100\.5\n.*HEX DUMP\]:(\w+)/.exec(parsed);
    const extensions = `${PROXY}\n1.3.6.1.4.1.8005.100.100.5=DER:${hex}`;
    const copy = async (by) =>
      (await submit(grid.issue("copy", `${dn(by)}/CN=1`, { by, extensions }))).vo;
    expect([await copy("ann"), await copy("bob")]).toEqual(["testvo", null]);
  });

  test("let a VO's administrator see the VO's jobs, and change none", async () => {
    const [inside, outside] = [await submit(grid.voms("member", "ann")), await submit("ann")].map(
      idOf,
    );
    const fqan = "/testvo/Role=admin/Capability=NULL";
    const seen = async (who) =>
      (await curl(who, "/jobs/?owner=*CN=ann")).body.map(({ job_id }) => job_id);
    const chief = grid.voms("chief", "bob", { fqan });
    expect(await seen(chief)).toContain(inside);
    expect(await seen(chief)).not.toContain(outside);
    expect((await curl(chief, `/jobs/${inside}/a/`)).status).toBe(200);
    expect((await curl(chief, `/jobs/${inside}/`, "DELETE")).status).toBe(401);
    expect(await seen(grid.voms("plain", "bob"))).toEqual([]);
    expect(await seen(grid.voms("pretender", "bob", { fqan, signer: "bob" }))).toEqual([]);
  });
});

test("a TLS session cannot be resumed, so none goes on without its certificates", async () => {
  const { host } = new URL(server.endpoints.https);
  const args = ["s_client", "-connect", host, "-tls1_2", "-cert", grid.pem("ann"), "-reconnect"];
  const client = new Process("openssl", args, { stdio: ["ignore", "pipe", "pipe"] });
  const sessions = (await client.result()).stdout.match(/^(New|Reused),/gm);
  expect(sessions).toEqual(Array(6).fill("New,"));
});
