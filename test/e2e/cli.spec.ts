import { createPrivateKey, X509Certificate } from "node:crypto";
import fs from "node:fs";
import path from "node:path";
import { tempFile } from "../support/clean-up";
import { Gate, isAlive, muster, MUSTER, Process } from "../support/processes";
import { API, Server } from "../support/server";
import { until } from "../support/until";

let dev: Server;
beforeAll(async () => {
  dev = await Server.start({}, ["dev"]);
});

const lines = (text) => text.trim().split("\n").sort();
const sh = (script, ...flags) => dev.cli("run", ...flags, "--", "sh", "-c", script);

describe("muster dev", () => {
  test("runs a first job and says what to try", async () => {
    await dev.process.prints(/muster run --on 'node-\*' -- uptime/);
    expect(dev.process.stdout.match(/^node-[123]: Linux/gm)).toHaveLength(3);
  });

  test("writes its endpoints and the administrator's profile", async () => {
    expect(dev.endpoints).toMatchObject({
      http: expect.stringMatching(/^http:/),
      https: expect.stringMatching(/^https:/),
    });
    expect(fs.statSync(path.join(dev.dir, "admin.json")).mode & 0o777).toBe(0o600);
    expect(Object.keys(dev.admin).sort()).toEqual([
      "accessKey",
      "caFile",
      "certFile",
      "keyFile",
      "org",
      "secretKey",
      "token",
      "url",
      "user",
    ]);
    const key = fs.readFileSync(dev.admin.keyFile, "utf8");
    const certificate = new X509Certificate(fs.readFileSync(dev.admin.certFile));
    expect(certificate.checkPrivateKey(createPrivateKey(key))).toBe(true);
    expect(
      certificate.verify(new X509Certificate(fs.readFileSync(dev.admin.caFile)).publicKey),
    ).toBe(true);
    expect((await dev.signed("GET", `${API}/users`, { name: dev.admin.user, key })).status).toBe(
      200,
    );
  });

  test("is found by the CLI with no profile", async () => {
    for (const env of [{ HOME: dev.home }, { MUSTER_DATA_DIR: dev.dir }]) {
      expect((await muster(["node", "list"], env).result()).stdout).toMatch(/node-3 +up/);
    }
    expect(await muster(["node", "list"]).result()).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/muster dev/),
    });
  });

  test("keeps its ports and data, repeats no first job, and takes its agents with it", async () => {
    const own = await Server.start({}, ["dev", "--agents", "1"]);
    const agentPid = async () =>
      Number((await own.cli("run", "--", "sh", "-c", "echo $PPID")).stdout.slice(8));
    const { endpoints } = own;
    const first = await agentPid();
    await own.process.kill();
    await until(() => !isAlive(first));

    await own.start();
    expect(own.endpoints).toEqual(endpoints);
    expect((await own.get(`${API}/jobs`)).items).toHaveLength(2);
    const second = await agentPid();
    own.process.signal("SIGINT");
    expect(await own.process.exited).toBe(0);
    expect(isAlive(second)).toBe(false);
  });
});

describe("muster run", () => {
  test("prints each node's lines behind its name, on the right channel", async () => {
    const { code, stdout, stderr } = await sh(
      "echo one; printf two; echo oops >&2",
      "--on",
      "node-[12]",
    );
    expect(code).toBe(0);
    expect(lines(stdout)).toEqual(["node-1: one", "node-1: two", "node-2: one", "node-2: two"]);
    expect(stderr).toMatch(/node-1: oops[^]*2 of 2 succeeded/);
  });

  test("keeps the boundaries of the command's words", async () => {
    const words = ["a b", "", "it's", "$HOME; id", "--json", "*"];
    const { stdout } = await dev.cli("run", "--on", "node-1", "--", "printf", "[%s]", ...words);
    expect(stdout).toBe(`node-1: ${words.map((word) => `[${word}]`).join("")}\n`);
  });

  test("exits non-zero if any selected node failed or was never there", async () => {
    const failed = await sh("[ $CHEF_PUSH_NODE_NAME != node-2 ]");
    expect(failed).toMatchObject({
      code: 1,
      stderr: expect.stringContaining("1 node failed (exit code 1): node-2"),
    });
    const typo = await sh("echo ran", "--on", "node-1,ndoe-2");
    expect(typo).toMatchObject({
      code: 1,
      stdout: "node-1: ran\n",
      stderr: expect.stringContaining("(no such node): ndoe-2"),
    });
    expect(await sh("echo ran", "--on", "node-1,ndoe-2", "--quorum", "100%")).toMatchObject({
      code: 1,
      stdout: "",
    });
    expect(await sh("true", "--on", "web-*")).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/No node matches/),
    });
    expect((await sh("true", "--concurrency", "many")).code).toBe(2);
  });

  test("groups identical output", async () => {
    const { stdout } = await sh(
      "[ $CHEF_PUSH_NODE_NAME = node-2 ] && echo odd || echo same",
      "--group",
    );
    expect(stdout).toBe("--- node-1, node-3 (2 nodes)\nsame\n--- node-2 (1 node)\nodd\n");
  });

  test("prints JSON, with Base64 for output that is not text", async () => {
    const { stdout } = await sh("echo hi; printf '\\377' >&2; exit 4", "--on", "node-1", "--json");
    expect(JSON.parse(stdout)).toEqual({
      id: expect.any(String),
      status: "complete",
      ok: false,
      nodes: [
        { node: "node-1", status: "failed", exit_code: 4, stdout: "hi\n", stderr_base64: "/w==" },
      ],
    });
  });

  test("aborts the job at Ctrl-C", async () => {
    const gate = new Gate();
    const cli = dev.spawnCli(["run", "--", "sh", "-c", gate.command]);
    await gate.reachedBy(3);
    cli.signal("SIGINT");
    expect(await cli.result()).toMatchObject({
      code: 130,
      stderr: expect.stringMatching(/3 nodes aborted/),
    });
    expect((await dev.get(`${API}/jobs?limit=1`)).items[0].status).toBe("aborted");
  });

  test("on a terminal shows progress, and keeps colours but no other escape", async () => {
    const asTerminal = tempFile("tty.js", "process.stdout.isTTY = process.stderr.isTTY = true;");
    const gate = new Gate();
    const script = `printf '\\033[31mred\\033]0;title\\007\\n'; ${gate.wait}`;
    const cli = dev.spawnCli(["run", "--on", "node-1", "--", "sh", "-c", script], {
      NODE_OPTIONS: `--require ${asTerminal}`,
    });
    await cli.prints(/\[running\] 1 running/);
    gate.open();
    expect((await cli.result()).stdout).toContain("node-1: \x1b[31mred\\x1b]0;title\\x07\n");
  });
});

describe("the other commands", () => {
  test("job start, status, output, list, a rerun, abort and delete", async () => {
    const script = "printf 'a\\0b'; [ $CHEF_PUSH_NODE_NAME = node-1 ]";
    const id = (await dev.cli("job", "start", "--", "sh", "-c", script)).stdout.trim();
    expect((await dev.cli("job", "follow", id)).code).toBe(1);
    expect((await dev.cli("job", "status", id)).stdout).toMatch(
      /node-1 +succeeded[^]*node-3 +failed .*exit code 1/,
    );
    expect((await dev.cli("job", "status", id, "--summary")).stdout).toContain("2 nodes failed");
    expect((await dev.cli("job", "status", id, "node-2")).stdout).not.toContain("node-3");
    expect((await dev.cli("job", "output", id, "node-2")).stdout).toBe("a\0b");
    expect((await dev.cli("job", "output", id)).stdout).toContain("(3 nodes)");
    expect((await dev.cli("job", "list", "--node", "nowhere")).stderr).toMatch(/no node named/);
    expect((await dev.cli("job", "list", "--node", "node-2")).stdout).toMatch(
      new RegExp(`${id}.*failed`),
    );
    expect(lines((await dev.cli("run", "--from-job", id, "--", "echo", "again")).stdout)).toEqual([
      "node-2: again",
      "node-3: again",
    ]);

    const slow = JSON.parse(
      (await dev.cli("job", "start", "--json", "--duration", "10", "--", "sleep", "60")).stdout,
    ).id;
    await dev.cli("job", "abort", slow);
    expect(await dev.ended(slow)).toMatchObject({ status: "aborted", node_timeout: 600 });
    await dev.cli("job", "delete", id, slow);
    expect((await dev.cli("job", "list", "--json")).stdout).not.toMatch(
      new RegExp(`"id": "(${id}|${slow})"`),
    );
  });

  test("node label, list and show", async () => {
    await dev.cli("node", "label", "node-2", "Role=web", "zone=b");
    expect((await dev.cli("node", "list", "role:web")).stdout).toMatch(
      /^NAME.*\nnode-2 .*role=web zone=b\n$/,
    );
    await dev.cli("node", "label", "node-2", "zone=");
    expect((await dev.cli("node", "show", "node-2")).stdout).toMatch(
      /Labels +role=web\n[^]*CPUs +\d/,
    );
  });

  test("user add prints a profile that works until the user is changed or removed", async () => {
    const added = await dev.cli("user", "add", "dana", "--role", "runner", "--run-on", "node-1");
    const profile = tempFile("dana.json", Buffer.from(`\ufeff${added.stdout}`, "utf16le"));
    const asDana = (...args) =>
      muster([...args.slice(0, 1), "--profile", profile, ...args.slice(1)]).result();
    expect((await asDana("run", "--", "true")).stderr).toContain(
      "2 nodes failed (permission denied)",
    );
    await dev.cli("user", "update", "dana", "--run-anywhere");
    expect((await asDana("run", "--", "true")).code).toBe(0);

    const { id } = JSON.parse(
      (await asDana("token", "create", "--description", "ci", "--json")).stdout,
    );
    expect((await asDana("token", "list")).stdout).toMatch(new RegExp(`${id}.*never +ci`));
    expect((await dev.cli("user", "list")).stdout).toMatch(/dana +runner/);
    expect((await dev.cli("token", "revoke", "..", "--user", "dana")).stderr).toMatch(/not a name/);
    expect((await dev.cli("user", "remove", "dana")).code).toBe(0);
    expect(await asDana("node", "list")).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/revoked/),
    });
  });

  test("org create prints a profile for the new organisation", async () => {
    const MUSTER_PROFILE = tempFile("acme.json", (await dev.cli("org", "create", "acme")).stdout);
    expect((await muster(["node", "list", "--json"], { MUSTER_PROFILE }).result()).stdout).toBe(
      "[]\n",
    );
    expect((await dev.cli("org", "list")).stdout).toMatch(/acme[^]*default/);
  });

  test("--help loads no library but the argument parser", async () => {
    const probe = tempFile(
      "probe.js",
      "process.on('exit', () => console.error(Object.keys(require.cache).join('\\n')))",
    );
    const { stdout, stderr } = await new Process(process.execPath, [
      "--require",
      probe,
      MUSTER,
      "--help",
    ]).result();
    expect(stdout).toMatch(/Usage: muster/);
    expect([...new Set(stderr.match(/(?<=node_modules\/)[^/]+/g))]).toEqual(["commander"]);
  });
});
