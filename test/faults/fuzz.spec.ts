import fs from "node:fs";
import { verifyChain } from "../../src/access/domain/certificate-chain";
import { verifyMembership } from "../../src/access/domain/voms";
import { Refusal } from "../../src/core/refusal";
import { dialectOf, DIALECTS } from "../../src/fleet/gateways/link";
import { readKernelSignature, verifyKernelSignature } from "../../src/wire/backendai-signature";
import { Certificate } from "../../src/wire/certificate";
import { readChefSignature, verifyChefSignature } from "../../src/wire/chef-signature";
import {
  MalformedMessage,
  MAX_BODY_BYTES,
  readMessage,
  signWithSession,
  verifyMessage,
} from "../../src/wire/frames";
import { LineReader, MAX_LINE_BYTES } from "../../src/wire/gahp-lines";
import { GahpSession } from "../../src/wire/gahp-session";
import { writeReport } from "../../src/wire/muster-dialect";
import { decodeAnswer, decodeRequest, Framer, MalformedSasp } from "../../src/wire/sasp-decode";
import { compileSelector, parseSelector } from "../../src/wire/selector";
import { fuzz, type Target } from "../support/fuzz";
import * as sasp from "../support/sasp";

const fixture = (name: string) => fs.readFileSync(`${__dirname}/../fixtures/${name}`, "utf8");
const isRefusal = (error) => error instanceof Refusal;
/** As opposed to a `TypeError` or a `RangeError`, which would be a slip. */
const isDeliberate = (error) => error.name === "Error";
/** Node takes no more of headers. */
const HEADER_BYTES = 16 * 1024;

const asLines = (headers) =>
  Object.entries(headers)
    .map(([name, value]) => `${name.toLowerCase()}:${value}`)
    .join("\n");
const asHeaders = (input: Buffer) =>
  Object.fromEntries(
    input
      .toString("latin1")
      .split("\n")
      .map((line) => line.split(/:(.*)/s)),
  );

function saspTarget(): Target {
  const who = sasp.member("10.0.0.1", 80, { label: "web" });
  const bodies = [
    sasp.register(sasp.LB, ["LB1", "farm", who, who]),
    sasp.deregister(sasp.LB, ["LB1", "farm", who]),
    sasp.setState(sasp.SELF, ["LB1", "farm", sasp.stated(who, 1, 1)]),
    sasp.setLbState("LB1", sasp.PUSH),
    sasp.getWeights(["LB1", "farm"], ["LB1", ""]),
  ];
  return {
    samples: [...bodies.map((it) => sasp.message(it)), sasp.EXAMPLE].map((it) =>
      Buffer.from(it, "hex"),
    ),
    mostBytes: 2 ** 20,
    parse(input) {
      // The second has its length put right, so that the damage gets past the framing.
      const mended = Buffer.from(input);
      if (mended.length >= 9) mended.writeUInt32BE(mended.length, 5);
      for (const bytes of [mended, input])
        for (const frame of new Framer(2 ** 20).push(bytes))
          (frame.type === 0x1035 ? decodeAnswer : decodeRequest)(frame);
    },
    refuses: (error) => error instanceof MalformedSasp,
  };
}

const gahpTarget = (): Target => ({
  samples: [
    "ASYNC_MODE_ON\r\nRESPONSE_PREFIX GAHP:\nAZURE_PING 1 /a\\ b.json sub\nRESULTS\n",
    "AZURE_VM_CREATE 2 c s name=a location=b size=c image=d tag=e=f\\\\ NULL\nazure_vm_list -3 c s\n",
  ],
  words: ["\\", " ", "\n", "\r", "=", "\\\n", "a ", "__proto__", "QUIT\n"],
  mostBytes: MAX_LINE_BYTES + 100,
  parse(input) {
    let answers = 0;
    const submit = ({ id, args }) => session.complete(id, { error: args.join("\n") });
    const write = (text: string) => (answers += Number(!/R\n$/.test(text)));
    const session = new GahpSession({ write, submit, quit: () => undefined });
    const lines = [...new LineReader().push(input)];
    for (const line of lines) session.obey(line);
    if (answers > lines.length) throw new TypeError("A line got two answers.");
  },
  refuses: () => false,
});

function zeromqTarget(): Target {
  const session = Buffer.alloc(32);
  const common = { org: "o", node: "n", timestamp: "Mon, 15 Jan 2024 12:00:00 GMT", sequence: 1 };
  const jobId = "0".repeat(32);
  const output = [{ channel: "stdout", offset: 0, data: Buffer.from("hello") }];
  const reports = [
    {
      kind: "status",
      activity: "running",
      jobId,
      load: { cpu: 0.5, average: 1, memory: 0.1 },
      runs: ["a.b.1"],
      kernels: [],
    },
    { kind: "progress", jobId, part: 0, output, result: { outcome: "failed", exitCode: 1 } },
    { kind: "run", run: "a.b.1", result: { succeeded: true, stdout: "aGk=" } },
  ];
  const bodies = [
    ...reports.map((it) => ({ ...writeReport(it), protocol_version: "muster/1" })),
    { type: "succeeded", job_id: jobId, stdout: "hi", protocol_version: "2.0" },
    { type: "heartbeat", job_state: "idle" },
  ];
  const frames = bodies.map((body) => signWithSession({ ...common, ...body }, session));
  const ofSpecification = `Version:1.0;Checksum:AAAA\n${JSON.stringify({ ...common, type: "ack", job_id: jobId })}`;
  return {
    samples: [...frames.map((it) => it.join("\n")), ofSpecification],
    words: [";", ":", "[", '{"a":', "null", "1e999", "-1", '"', '"__proto__":0,', "\n", "\\ud800"],
    mostBytes: MAX_BODY_BYTES,
    parse(input) {
      const message = readMessage(
        input
          .toString("latin1")
          .split("\n")
          .map((it) => Buffer.from(it, "latin1")),
      );
      verifyMessage(message, { session, rsa: [] });
      DIALECTS[dialectOf(message)].readReport(message.body);
    },
    refuses: (error) => error instanceof MalformedMessage,
  };
}

function chefTarget(): Target {
  const { public_key: key, requests } = JSON.parse(fixture("chef-signing.json"));
  const [{ method, path: url }] = requests;
  const same = requests.filter((it) => it.path === url && it.method === method && it.body === "");
  return {
    samples: same.map(({ headers }) => asLines(headers)),
    words: [";", " ", "=", "version=1.3;", "algorithm=", "\nx-ops-authorization-7:", "9", "T"],
    mostBytes: HEADER_BYTES,
    parse(input) {
      const request = { method, url, body: Buffer.alloc(0) };
      verifyChefSignature(
        request,
        readChefSignature(asHeaders(input)),
        [key],
        Date.parse("2024-01-15T12:00:00Z"),
      );
    },
    refuses: isRefusal,
  };
}

function backendAiTarget(): Target {
  const [{ headers, method, target }] = JSON.parse(fixture("kernel-signing.json")).cases;
  return {
    samples: [headers, { ...headers, Date: "Mon, 07 Oct 2019 09:30:15 GMT" }].map(asLines),
    words: [" ", ",", ":", ";", "9", "HMAC-SHA512", "+99:99", "\nx-sorna-version:v1.20160915\n"],
    mostBytes: HEADER_BYTES,
    parse(input) {
      const signed = readKernelSignature(asHeaders(input), Date.parse(headers.Date));
      verifyKernelSignature({ method, target, body: Buffer.alloc(0) }, signed, "secret");
    },
    refuses: isRefusal,
  };
}

const selectorTarget = (): Target => ({
  samples: ['role:web AND NOT (zone:b || name:"a b")', "web-*, db-? a\\:b", "cpus:[2 TO *] && *:*"],
  words: [
    "(",
    ")",
    "NOT ",
    " OR ",
    "*",
    "*a",
    "?",
    '"',
    "\\",
    "[",
    " TO ",
    " ",
    "a,",
    "a:",
    "-",
    "!",
  ],
  mostBytes: 400_000,
  parse: (input) => compileSelector(parseSelector(input.toString()))(() => ["a".repeat(255)]),
  refuses: isDeliberate,
});

function proxyTarget(): Target {
  const ders = [...fixture("voms-chain.pem").matchAll(/CERTIFICATE-----\n([^-]+)-----END/g)].map(
    ([, it]) => Buffer.from(it, "base64"),
  );
  const [proxy, user, root, signer] = ders.map((der) => new Certificate(der));
  const now = proxy.notAfter - 3_600_000;
  const genuine = verifyChain([proxy, user], { authorities: [root], revocations: [] }, now);
  return {
    samples: ders.slice(0, 2),
    words: ["\x30\x00", "\x06\x01\x01", "\x17\x00"],
    mostBytes: 100_000,
    parse(input) {
      const damaged = new Certificate(input);
      // Its holder signs a proxy, and so can put anything into its attributes.
      verifyMembership({ ...genuine, proxies: [damaged] }, () => [signer], now);
      const chain = damaged.name === user.name ? [proxy, damaged] : [damaged, user];
      verifyChain(chain, { authorities: [root], revocations: [] }, now);
      if (!ders.some((der) => new Certificate(der).der.at(0).raw.equals(damaged.der.at(0).raw)))
        throw new TypeError("A damaged certificate was accepted.");
    },
    refuses: (error) => isRefusal(error) || isDeliberate(error),
  };
}

test.each([
  ["SASP", saspTarget],
  ["GAHP lines", gahpTarget],
  ["ZeroMQ frames", zeromqTarget],
  ["Chef's signatures", chefTarget],
  ["Backend.AI's signatures", backendAiTarget],
  ["selectors", selectorTarget],
  ["proxy chains", proxyTarget],
])(
  "%s: damaged input is read or refused, with no slip, hang or great allocation",
  (name, target) => {
    const { read, refused } = fuzz(target());
    expect(read).toBeGreaterThan(0);
    expect(refused > 0).toBe(name !== "GAHP lines");
  },
  3_600_000,
);
