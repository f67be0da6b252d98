import {
  EXAMPLE,
  deregister,
  getWeights,
  LB,
  member,
  message,
  NO_CHANGE,
  PUSH,
  register,
  SaspPeer,
  SELF,
  sendWeights,
  setLbState,
  setState,
  stated,
  tlv,
  TRUST,
  weighted,
  weightsReply,
} from "../support/sasp";
import { API, Server } from "../support/server";
import { until } from "../support/until";

const [A, B, C] = ["10.10.10.1", "10.10.10.2", "10.10.10.3"].map((ip) => member(ip));
const INTERVAL = 64;

let server: Server;
let count = 0;
let lb: string;

const draft = (options = {}) => new SaspPeer(server.endpoints.saspDraft, options);
const rfc = () => new SaspPeer(server.endpoints.sasp);
const pin = (uid, group, host, weight) =>
  server.ok("POST", `${API}/lb/groups/${group}/pin?lb=${uid}`, {
    members: [`10.10.10.${host}:80`],
    weight,
  });

beforeAll(async () => {
  server = await Server.start({
    "balancing.interval": INTERVAL,
    "balancing.allow": "127.0.0.1",
    "balancing.message_timeout": 2,
  });
});
beforeEach(() => (lb = `lb-${++count}`));

test("the draft's example comes back byte for byte, and the RFC's differs by the confident flag", async () => {
  await draft().ok(register(LB, ["LB1", "FARM1", A, B]));
  await pin("LB1", "FARM1", 1, 40);
  await pin("LB1", "FARM1", 2, 20);
  const request = message(getWeights(["LB1", "FARM1"]), 0x32000000);
  expect(await draft().exchange(request)).toBe(EXAMPLE);
  const confident = Buffer.from(EXAMPLE, "hex");
  confident[71] = confident[103] = 0x0d;
  expect(await rfc().exchange(request)).toBe(confident.toString("hex"));
});

test("flow 7.3: a balancer registers and polls, and a member quiesces itself and resumes", async () => {
  const balancer = draft();
  await balancer.ok(register(LB, [lb, "GRP1", A, B, C]), setLbState(lb, TRUST));
  for (const [host, weight] of [
    [1, 20],
    [2, 40],
    [3, 5],
  ])
    await pin(lb, "GRP1", host, weight);
  const sees = async (stateOfA, ofC) =>
    expect(await balancer.ask(getWeights([lb, "GRP1"]))).toBe(
      weightsReply(INTERVAL, [
        lb,
        "GRP1",
        weighted(A, stateOfA, 5, 20),
        weighted(B, 0, 5, 40),
        ofC,
      ]),
    );
  await sees(0, weighted(C, 0, 5, 5));
  await draft().ok(setState(SELF, [lb, "GRP1", stated(A, 0x32, 0)]));
  await draft().ok(setState(SELF, [lb, "GRP1", stated(C, 0x0a, 1)]));
  await sees(0x32, weighted(C, 0x0a, 7, 0));
  await draft().ok(setState(SELF, [lb, "GRP1", stated(C, 0x0a, 0)]));
  await sees(0x32, weighted(C, 0x0a, 5, 5));
  expect(balancer.pushes).toEqual([]);
});

test("flow 7.4: members register themselves, weights are pushed, and the group is deregistered", async () => {
  const balancer = draft();
  await balancer.ok(setLbState(lb, PUSH | TRUST, 0x7f));
  const joined = [];
  for (const [who, weight] of [
    [A, 20],
    [B, 40],
    [C, 5],
  ] as const) {
    await draft().ok(register(SELF, [lb, "GRP1", who]));
    await pin(lb, "GRP1", joined.push(weighted(who, 0, 1, weight)), weight);
    await balancer.pushed(sendWeights([lb, "GRP1", ...joined]));
  }
  const group = await server.get(`${API}/lb/groups/GRP1?lb=${lb}`);
  expect(group.balancer).toMatchObject({ connected: true, health: 0x7f, push: true });
  await balancer.ok(deregister(LB, [lb, "GRP1"]));
  expect(await balancer.code(getWeights([lb, "GRP1"]))).toBe(0x42);
});

test("No Change sends only what changed, everything after a reconnect, and filters no reply", async () => {
  const [a, b] = [weighted(A, 0, 5, 100), weighted(B, 9, 5, 100)];
  const first = draft();
  await first.ok(register(LB, [lb, "g", A, B]), setLbState(lb, PUSH | NO_CHANGE));
  await first.pushed(sendWeights([lb, "g", a, weighted(B, 0, 5, 100)]));
  await first.ok(setState(LB, [lb, "g", stated(B, 9, 0)]));
  await first.pushed(sendWeights([lb, "g", b]));
  expect(await first.ask(getWeights([lb, ""]))).toBe(weightsReply(INTERVAL, [lb, "g", a, b]));
  expect(first.received.map((it) => it.slice(26, 30))).toEqual([
    "1015",
    "1055",
    "1040",
    "1065",
    "1040",
    "1035",
  ]);

  const second = draft();
  await second.ok(setLbState(lb, PUSH | NO_CHANGE));
  await second.pushed(sendWeights([lb, "g", a, b]));
  await until(() => first.ended);
});

test("systems, IPv6, UDP and any bytes in names and labels come back as they were registered", async () => {
  const [uid, name] = ["\x00\xff/ %41", 'gr\xc3\xbcn "x"'];
  const members = [
    member("10.0.0.1", 0),
    member("10.0.0.1", 53, { protocol: 17, label: "\xfe\n%" }),
    member("1"),
    member("20010db8000000000000000000000005", 443),
    member("ffff0a000001"),
  ];
  const balancer = rfc();
  await balancer.ok(register(LB, [uid, name, ...members]));
  expect(await balancer.ask(getWeights([uid, name]))).toBe(
    weightsReply(INTERVAL, [uid, name, ...members.map((it) => weighted(it, 0, 5, 100))]),
  );
  expect(await balancer.code(register(LB, [uid, name, member("10.0.0.1")]))).toBe(0x40);
  const listed = (await server.cli("lb", "weights", 'grün "x"')).stdout;
  for (const key of ["10.0.0.1 ", "10.0.0.1:53/udp", "[::1]:80", "[2001:db8::5]:443"])
    expect(listed).toContain(key);
});

test("every error of sections 5 and 7.2 has its code, and changes nothing", async () => {
  const [balancer, other] = [draft(), `${lb}-other`];
  await balancer.ok(register(LB, [lb, "g", A]));
  await draft().ok(setLbState(other, 0));
  await server.ok("POST", `${API}/lb/groups`, { lb, name: "own", members: [] });
  const before = [
    await balancer.ask(getWeights([lb, ""])),
    await server.history("category=balancer"),
  ];
  const quiet = (who) => stated(who, 1, 1);
  const cases: [number, string][] = [
    [0x10, `${register(LB, [lb, "g", B])}00`],
    [0x10, register(LB, [lb, "g", B]).slice(0, -2)],
    [0x10, setState(LB, [lb, "g", A])],
    [0x11, getWeights([other, ""])],
    [0x11, setLbState(other, TRUST)],
    [0x11, register(LB, [lb, "g", B], ["fresh", "g", B])],
    [0x11, deregister(LB, [lb, "own"])],
    [0x40, register(LB, [lb, "new", B], [lb, "g", B, A])],
    [0x41, deregister(LB, [lb, "g", A, B])],
    [0x41, deregister(LB, [lb, "g", member("10.10.10.1", 0)])],
    [0x41, setState(LB, [lb, "g", quiet(A), quiet(B)])],
    [0x42, deregister(LB, [lb, "g"], [lb, "none"])],
    [0x42, setState(LB, [lb, "none", quiet(A)])],
    [0x42, getWeights([lb, "none"])],
    [0x43, deregister(LB, ["none", ""])],
    [0x43, setState(LB, ["none", "g", quiet(A)])],
    [0x43, getWeights(["none", "g"])],
    [0x44, register(LB, [lb, "g", B], [lb, "g", B])],
    [0x44, deregister(LB, [lb, "g", A, A])],
    [0x44, setState(LB, [lb, "g", quiet(A), quiet(A)])],
    [0x45, register(LB, [lb, "own", B])],
    [0x46, deregister(LB, [lb, "g"], [lb, "g", A])],
    [0x46, deregister(LB, [lb, ""], [lb, "g"])],
    [0x46, setState(LB, [lb, "g", quiet(A)], [lb, "g"])],
    [0x50, register(LB, [lb, "", B])],
    [0x50, setState(LB, [lb, "", quiet(A)])],
  ];
  for (const uid of ["", "x".repeat(65)]) {
    for (const request of [register, deregister, setState])
      cases.push([0x51, request(LB, [uid, "g"])]);
    cases.push([0x51, getWeights([uid, "g"])], [0x51, setLbState(uid, 0)]);
  }
  for (const request of [register, deregister, setState])
    cases.push([0x60, request(SELF, [lb, "g"])], [0x61, request(SELF, ["none", "g"])]);
  for (const [code, request] of cases)
    expect([request, await balancer.code(request)]).toEqual([request, code]);
  expect([
    await balancer.ask(getWeights([lb, ""])),
    await server.history("category=balancer"),
  ]).toEqual(before);
  expect(await balancer.ask(getWeights([lb, "none"]))).toBe("103500094200400000");

  await balancer.ok(deregister(LB, [lb, "", A]));
  expect(await balancer.ask(getWeights([lb, ""]))).toBe(weightsReply(INTERVAL, [lb, "own"]));
});

test("the dialects differ on an untrusted member and a doubled group, and no member gets weights", async () => {
  await draft().ok(register(LB, [lb, "g", A]));
  const twice = getWeights([lb, "g"], [lb, "g"]);
  expect(await draft().ask(twice)).toBe(weightsReply(INTERVAL, [lb, "g", weighted(A, 0, 5, 100)]));
  expect(await rfc().code(twice)).toBe(0x46);
  const self = rfc();
  for (const request of [
    register(SELF, [lb, "g", B]),
    getWeights([lb, "g"]),
    setLbState(lb, TRUST),
  ])
    expect(await self.code(request)).toBe(0x11);
});

test("the draft's own slips are understood", async () => {
  const balancer = draft();
  await balancer.ok(register(LB, [lb, "g", A], [lb, "h", A]));
  await balancer.ok(setState(LB, [lb, "g", stated(A, 1, 0)]).replace("40120006", "40110006"));
  await balancer.ok(
    `${deregister(LB, [lb, "g"])}30100000`,
    deregister(LB, [lb, "h"]).replace("40100006", "40100000"),
  );
  expect(await balancer.ask(getWeights([lb, ""]))).toBe(weightsReply(INTERVAL));
});

test("another version gets 0x10 in version 1, and the connection goes on", async () => {
  const balancer = rfc();
  expect(await balancer.exchange(message(setLbState(lb, 0), 0xffffffff, 2))).toBe(
    message(tlv("1055", "10"), 0xffffffff),
  );
  await balancer.ok(setLbState(lb, 0));
});

test("messages may come byte by byte, or many at once and just before a FIN", async () => {
  const balancer = draft();
  for (const byte of message(register(LB, [lb, "g", A]), 1).match(/../g))
    await balancer.write(byte);
  balancer.socket.end(
    message(register(LB, [lb, "g", A]), 2) + message(deregister(LB, [lb, "g"]), 3),
    "hex",
  );
  await until(() => balancer.ended);
  expect(balancer.replies).toEqual([
    message(tlv("1015", "00"), 1),
    message(tlv("1015", "40"), 2),
    message(tlv("1025", "00"), 3),
  ]);
});

test.each([
  ["a negative length", "2010000d01ffffffff00000001"],
  ["a huge length", "2010000d017fffffff00000001"],
  ["a length shorter than its header", "2010000d010000000500000001"],
  ["another protocol", Buffer.from("GET / HTTP/1.1\r\n\r\n").toString("hex")],
  ["an unknown type", message(tlv("1070", ""))],
  ["a reply", message(tlv("1015", "00"))],
  ["a message that stalls", message(setLbState("x", 0)).slice(0, -2)],
])("%s closes its own connection with a FIN, and no other", async (_, bytes) => {
  const [good, bad] = [draft(), draft()];
  await good.ok(setLbState(lb, 0));
  await bad.write(bytes);
  await until(() => bad.ended);
  expect(bad.received).toEqual([]);
  await good.ok(getWeights([lb, ""]));
});

test("a peer that never reads delays nobody, and gets every reply when it does", async () => {
  const members = Array.from({ length: 5000 }, (_, n) => member(`10.1.${n >> 8}.${n & 255}`));
  const deaf = draft();
  await deaf.ok(register(LB, [lb, "g", ...members]));
  deaf.socket.pause();
  await deaf.write(message(getWeights([lb, "g"])).repeat(80) + message(deregister(LB, [lb, "g"])));
  const other = draft();
  await other.ok(register(LB, [`${lb}-other`, "g", A]), getWeights([`${lb}-other`, "g"]));
  expect((await server.get(`${API}/lb/groups/g?lb=${lb}`)).member_count).toBe(5000);
  deaf.socket.resume();
  await until(() => deaf.replies.length === 81);
});

test("an address outside the allow-list is not heard", async () => {
  expect(await draft({ localAddress: "127.0.0.2" }).ask(setLbState(lb, 0))).toBeUndefined();
  expect(await draft().code(getWeights([lb, ""]))).toBe(0x43);
});

test("a script registers, quiesces, resumes and deregisters a member, and may do each twice", async () => {
  const sasp = (...args) =>
    server.cli(
      "sasp",
      args[0],
      lb,
      "g",
      "10.10.10.1:80",
      "--server",
      server.endpoints.sasp,
      ...args.slice(1),
    );
  expect(await sasp("register")).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/not connected yet \(0x61\)/),
  });
  const balancer = rfc();
  await balancer.ok(setLbState(lb, TRUST));
  const me = member("10.10.10.1", 80, { label: "v2" });
  for (const [args, ...entries] of [
    [["register", "--label", "v2"], weighted(me, 0, 1, 100)],
    [["register"], weighted(me, 0, 1, 100)],
    [["quiesce", "--state", "10"], weighted(me, 10, 3, 0)],
    [["resume"], weighted(me, 0, 1, 100)],
    [["deregister"]],
    [["deregister"]],
  ]) {
    expect(await sasp(...args)).toMatchObject({ code: 0 });
    expect(await balancer.ask(getWeights([lb, "g"]))).toBe(
      weightsReply(INTERVAL, [lb, "g", ...entries]),
    );
  }
});
