import fs from "node:fs";
import http from "node:http";
import net from "node:net";
import path from "node:path";
import { tempDir, tempFile } from "../support/clean-up";
import { jobOf, on, Pilot, shell, worker } from "../support/pilot";
import { Gate, muster, Process } from "../support/processes";
import {
  application,
  deregister,
  getWeights,
  LB,
  member,
  message,
  PUSH,
  register,
  SaspPeer,
  SELF,
  setLbState,
  setState,
  stated,
  TRUST,
} from "../support/sasp";
import { API, Server } from "../support/server";
import { until } from "../support/until";
import { AUTHORITY, Grid } from "./grid";

/** Has Wireshark decode each message, and gives the fields that it finds in each. */
async function dissect(messages: string[], fields: string[]) {
  const dump = tempFile(
    "dump",
    messages.map((it) => `000000 ${it.replace(/../g, "$& ")}\n`).join(""),
  );
  await new Process("text2pcap", ["-q", "-T", "3860,40000", dump, `${dump}.pcap`]).result();
  const names = ["_ws.malformed", ...["msg.type.invalid", ...fields].map((it) => `sasp.${it}`)];
  const { stdout } = await new Process("tshark", [
    "-n",
    "-r",
    `${dump}.pcap`,
    "-T",
    "json",
    ...names.flatMap((it) => ["-e", it]),
  ]).result();
  return JSON.parse(stdout).map(({ _source }) =>
    Object.fromEntries(
      Object.entries(_source.layers).map(([name, values]) => [
        name.replace("sasp.", ""),
        String(values),
      ]),
    ),
  );
}

const types = (...codes: string[]) => ["2010", ...codes].map((it) => `0x${it}`).join();

test.each([
  ["sasp", "1,0"],
  ["saspDraft", "0,0"],
])("tshark decodes every message that %s sends", async (listener, confident) => {
  const server = await Server.start({ "balancing.interval": 64 });
  const peer = new SaspPeer(server.endpoints[listener]);
  const [a, b] = [
    member("10.10.10.1", 80, { label: "one" }),
    member("20010db8000000000000000000000005", 0),
  ];
  await peer.ok(
    register(LB, ["LB1", "FARM1", a, b]),
    setState(LB, ["LB1", "FARM1", stated(b, 0x0a, 1)]),
  );
  await server.ok("POST", `${API}/lb/groups/FARM1/pin`, { members: ["10.10.10.1:80"], weight: 40 });
  await peer.ok(getWeights(["LB1", "FARM1"]));
  await peer.ask(getWeights(["LB1", "none"]));
  await peer.ok(setLbState("LB1", PUSH));
  await until(() => peer.pushes.length === 1);
  await peer.ask(deregister(LB, ["LB1", "none"]));

  const farm = {
    "grpdatacomp.label.uid": "LB1",
    "grpdatacomp.grpname": "FARM1",
    "grpdatacomp.size": "14",
    "memdatacomp.size": "27,24",
    "memdatacomp.protocol": "0x06,0x00",
    "memdatacomp.port": "80,0",
    "memdatacomp.ip": "::10.10.10.1,::10.10.10.1,2001:db8::5,2001:db8::5",
    "memdatacomp.label": "one,",
    "wtentry.state": "0x00,0x0a",
    "wtentry.size": "8,8",
    "wtentrydatacomp.weight": "40,0",
    "flags.contactsuccess": "1,1",
    "flags.quiesce": "0,1",
    "flags.registration": "1,1",
    "flags.confident": confident,
  };
  const entries = ["4011", "3011", "3010", "3012", "3010", "3012"];
  const reply = (name, type, code) => ({
    "msg.id": "7",
    "msg.type": types(type),
    [`${name}-rep.retcode`]: code,
    [`${name}${name === "getwt" ? "." : "-"}rep.size`]: name === "getwt" ? "9" : "5",
  });
  const weights = (code) => ({
    ...reply("getwt", "1035", code),

    "getwt-rep.interval": "64",
  });
  const expected = [
    reply("reg", "1015", "0x00"),
    reply("setmemstate", "1065", "0x00"),
    { ...weights("0x00"), ...farm, "msg.type": types("1035", ...entries) },
    weights("0x42"),
    reply("setlbstate", "1055", "0x00"),
    { ...farm, "msg.id": "0", "msg.type": types("1040", ...entries) },
    reply("dereg", "1025", "0x42"),
  ].map((fields, at) => ({
    ...fields,
    version: "1",
    "msg.len": `${peer.received[at].length / 2}`,
  }));
  expect(await dissect(peer.received, [...new Set(expected.flatMap(Object.keys))])).toEqual(
    expected,
  );
});

test("tshark decodes what the member's client sends, which takes the reply of the draft's figures", async () => {
  const heard = [];
  const manager = await application(
    net.createServer((socket) =>
      socket.once(
        "data",
        (bytes) => heard.push(bytes.toString("hex")) && socket.end(message("1025000500", 1), "hex"),
      ),
    ),
  );
  for (const [action, ...more] of [["register"], ["quiesce", "--state", "50"], ["deregister"]]) {
    const args = [
      "sasp",
      action,
      "LB1",
      "FARM1",
      "10.0.0.1:80",
      "--server",
      `127.0.0.1:${manager.port}`,
      ...more,
    ];
    expect(await muster(args).result()).toMatchObject({ code: 0 });
  }
  const common = { "grpdatacomp.label.uid": "LB1", "memdatacomp.port": "80" };
  const expected = [
    { ...common, "msg.type": types("1010", "4010", "3011", "3010"), "reg-req.lbflag": "0" },
    {
      ...common,
      "msg.type": types("1060", "4012", "3011", "3010", "3013"),
      "setmemstate-req.lbflag": "0",
      "memstate.state": "0x32",
      "flags.quiesce": "1",
    },
    {
      ...common,
      "msg.type": types("1020", "4010", "3011", "3010"),
      "dereg-req.lbflag": "0",
      "flags.reason": "0x01",
    },
  ];
  expect(await dissect(heard, [...new Set(expected.flatMap(Object.keys))])).toEqual(expected);
});

test("over TLS a certificate is one balancer, or else a member, from any address", async () => {
  const pki = new Grid();
  for (const name of ["ca", "rogue"]) pki.issue(name, `/CN=${name}`, { extensions: AUTHORITY });
  for (const name of ["lb1", "web"]) pki.issue(name, `/O=Example/CN=${name}`, { by: "ca" });
  pki.issue("forged", "/O=Example/CN=lb1", { by: "rogue" });
  const balancing = {
    client_ca: path.join(pki.dir, "ca.crt"),
    allow: ["127.0.0.2"],
    balancers: { LB1: "/O=Example/CN=lb1" },
  };
  const server = await Server.start({}, [
    "server",
    "--config",
    tempFile("s.yaml", JSON.stringify({ balancing })),
  ]);
  const ca = fs.readFileSync(server.admin.caFile);
  const as = (name) =>
    new SaspPeer(server.endpoints.sasp, {
      ca,
      ...(name && { cert: pki.read(`${name}.crt`), key: pki.read(`${name}.key`) }),
    });

  const balancer = as("lb1");
  await balancer.ok(setLbState("LB1", TRUST));
  const plain = new SaspPeer(server.endpoints.sasp, { localAddress: "127.0.0.2" });
  for (const peer of [as("web"), plain])
    expect(await peer.code(getWeights(["LB1", ""]))).toBe(0x11);
  expect(await balancer.code(setLbState("LB2", 0))).toBe(0x11);
  await plain.ok(setLbState("LB2", 0));
  for (const peer of [as("forged"), as(undefined), new SaspPeer(server.endpoints.sasp)])
    expect(await peer.ask(register(SELF, ["LB1", "g"]))).toBeUndefined();

  const tls = [
    "--server",
    server.endpoints.sasp,
    "--ca",
    server.admin.caFile,
    "--cert",
    pki.pem("web"),
  ];
  expect(await server.cli("sasp", "register", "LB1", "g", "10.0.0.1:80", ...tls)).toMatchObject({
    code: 0,
    stderr: "",
  });
  expect(await balancer.ask(getWeights(["LB1", "g"]))).toContain(member("10.0.0.1"));
});

test("HAProxy moves traffic away from a loaded, a quiesced and a dead member, and back", async () => {
  const server = await Server.start({
    "balancing.interval": 0.2,
    "balancing.smoothing": 0.5,
    "balancing.slow_start": 1,
    "balancing.probe_allow": "127.0.0.1",
  });
  const agents = await Promise.all(["a", "b"].map((name) => worker(server, name, 1)));
  const apps = await Promise.all(
    ["a", "b"].map((name) => application(http.createServer((_, response) => response.end(name)))),
  );
  await server.cli(
    "lb",
    "group",
    "create",
    "web",
    ...["a", "b"].flatMap((name, n) => ["--member", `127.0.0.1:${apps[n].port}@${name}`]),
  );
  // Without HAProxy's own check, so that whatever it knows it has from Muster.
  const lines = (await server.cli("lb", "haproxy", "web")).stdout;
  const socketPath = path.join(tempDir(), "front");
  const config = (servers) =>
    tempFile(
      "haproxy.cfg",
      `defaults\nmode http\nretries 0\ntimeout connect 5s\ntimeout client 5s\ntimeout server 5s\nlisten web\nbind ${socketPath}\nbalance roundrobin\n${servers}`,
    );
  expect(
    await new Process("/usr/sbin/haproxy", ["-c", "-f", config(lines)]).result(),
  ).toMatchObject({ code: 0 });
  new Process("/usr/sbin/haproxy", [
    "-db",
    "-f",
    config(lines.replaceAll(" check ", " ").replaceAll("2s", "200ms")),
  ]);

  const get = () =>
    new Promise((resolve, reject) =>
      http.get({ socketPath, agent: false }, (it) => resolve(it.toArray())).on("error", reject),
    );
  /** Until a hundred requests in a row all succeed, and this many of them reach `a`. */
  const aGets = (least: number, most: number) =>
    until(async () => {
      const answers = [];
      while (answers.length < 100) answers.push(String(await get()));
      const share = answers.filter((it) => it === "a").length;
      return answers.every((it) => it === "a" || it === "b") && share >= least && share <= most;
    });
  await aGets(40, 60);

  const gate = new Gate();
  const quiesce = (flag) =>
    new SaspPeer(server.endpoints.sasp).ok(
      setState(LB, ["muster", "web", stated(member("127.0.0.1", apps[0].port), 0, flag)]),
    );
  for (const [away, back, least, most] of [
    [
      () => new Pilot(server).start(jobOf({ busy: shell(gate.wait, on("a")) })),
      () => gate.open(),
      5,
      32,
    ],
    [() => quiesce(1), () => quiesce(0), 0, 0],
    [
      () => server.cli("lb", "drain", "web", "a"),
      () => server.cli("lb", "resume", "web", "a"),
      0,
      0,
    ],
    [apps[0].close, apps[0].open, 0, 0],
    [() => agents[0].process.kill(), () => agents[0].start(), 0, 0],
  ]) {
    await away();
    await aGets(least, most);
    await back();
    await aGets(40, 60);
  }
}, 120_000);
