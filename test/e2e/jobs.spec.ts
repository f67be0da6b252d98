import { createHash, randomBytes } from "node:crypto";
import fs from "node:fs";
import path from "node:path";
import { Agent } from "../support/agent";
import { tempDir, tempFile } from "../support/clean-up";
import { Gate, isAlive } from "../support/processes";
import { API, PUSHY, Server } from "../support/server";
import { until } from "../support/until";

const LIMIT = 1_000_000;
const nodes = ["web1", "web2", "db1"];

let server: Server;
beforeAll(async () => {
  server = await Server.start({ "jobs.output_limit": LIMIT });
  const join = (name, ...labels) =>
    Agent.join(server, name, ["--allow-any-command", ...labels.flatMap((it) => ["--label", it])], {
      AGENT_SECRET: "not for commands",
    });
  await Promise.all([
    join("web1", "role=web", "zone=a"),
    join("web2", "role=web", "role=cache", "zone=b"),
    join("db1", "role=db", "zone=a"),
  ]);
});

const onWeb1 = (command, fields = {}) => server.run({ command, nodes: ["web1"], ...fields });
const printed = async (command, fields = {}) =>
  String(await server.output((await onWeb1(command, fields)).id, "web1"));
const digest = (bytes) => createHash("sha256").update(bytes).digest("hex");

describe("results", () => {
  test("exit codes, signals and both channels are kept", async () => {
    const command = `echo out; echo err >&2
      case $CHEF_PUSH_NODE_NAME in web2) exit 7;; db1) kill -KILL $$;; esac`;
    const job = await server.run({ command, nodes });
    expect(job).toMatchObject({
      status: "complete",
      nodes: {
        web1: { status: "succeeded", exit_code: 0 },
        web2: { status: "failed", exit_code: 7 },
        db1: { status: "failed", signal: "SIGKILL" },
      },
    });
    expect(String(await server.output(job.id, "web2"))).toBe("out\n");
    expect(String(await server.output(job.id, "web2", "stderr"))).toBe("err\n");
  });

  test("binary output of many messages arrives byte for byte", async () => {
    const bytes = randomBytes(LIMIT);
    const job = await onWeb1(`cat ${tempFile("random", bytes)}`);
    expect(digest(await server.output(job.id, "web1"))).toBe(digest(bytes));
  });

  test("output past the limit is cut with a marker, and the command runs to its end", async () => {
    const job = await onWeb1("head -c 30000000 /dev/zero; echo done >&2");
    const output = await server.output(job.id, "web1");
    expect(job.nodes.web1.status).toBe("succeeded");
    expect(output.subarray(LIMIT - 1).toString()).toBe(
      `\0\n[muster: output cut at ${LIMIT} bytes]\n`,
    );
    expect(String(await server.output(job.id, "web1", "stderr"))).toBe("done\n");
  });

  test("output streams while the command runs, and the feed resumes without a repeat", async () => {
    const gate = new Gate();
    const id = await server.startJob({
      command: `echo one; ${gate.wait}; echo two`,
      nodes: ["web1"],
    });
    const route = `${API}/jobs/${id}/feed`;
    const first = await (await server.feed(route)).next("output");
    expect(atob(first.data.base64)).toBe("one\n");

    gate.open();
    await server.ended(id);
    const rest = await (await server.feed(route, { headers: { "last-event-id": first.id } })).all();
    const texts = rest
      .filter(({ event }) => event === "output")
      .map(({ data }) => atob(data.base64));
    expect(texts).toEqual(["two\n"]);
    const beyond = await server.feed(route, { headers: { "last-event-id": "999-9" } });
    expect(await beyond.all()).toMatchObject([{ event: "end" }]);
    expect(rest.slice(-2)).toMatchObject([
      { event: "nodes", data: { nodes: ["web1"], status: "succeeded" } },
      { event: "end", data: { status: "complete" } },
    ]);
  });

  test("a command inherits neither the agent's environment nor its descriptors", async () => {
    const names = (await printed("env"))
      .trim()
      .split("\n")
      .map((line) => line.split("=")[0]);
    expect(names.filter((name) => !["PWD", "SHLVL", "_"].includes(name)).sort()).toEqual([
      "CHEF_PUSH_JOB_ID",
      "CHEF_PUSH_NODE_NAME",
      "HOME",
      "LOGNAME",
      "MUSTER_RUN_ID",
      "PATH",
      "USER",
    ]);
    expect(await printed("ls /proc/$$/fd; true")).toBe("0\n1\n2\n");
  });

  test("a command that leaves a daemon behind ends, and the daemon lives", async () => {
    const gate = new Gate();
    const pid = Number(await printed(`(${gate.wait}) & echo $!`));
    expect(isAlive(pid)).toBe(true);
    gate.open();
    await until(() => !isAlive(pid));
  });
});

describe("ending a command", () => {
  /** A child, one that ignores SIGTERM, a daemon, and one with a new session and no environment. */
  function tree() {
    const gate = new Gate();
    const file = path.join(gate.dir, "pids");
    const member = (start) => `${start} sh -c 'echo $$ >> ${file}; ${gate.wait}'`;
    const command = `${member("")} & (trap '' TERM; ${member("")}) &
      (${member("setsid")} &); ${member("setsid env -i PATH=$PATH")} & wait`;
    const pids = () => fs.readFileSync(file, "utf8").trim().split("\n").map(Number);
    return { command, grown: () => until(() => pids().length === 4 && pids()) };
  }

  test("abort ends the whole process tree before the job is over", async () => {
    const { command, grown } = tree();
    const id = await server.startJob({ command, nodes: ["web1"] });
    const pids = await grown();
    await server.ok("PUT", `${API}/jobs/${id}/abort`);
    expect(await server.ended(id)).toMatchObject({ status: "aborted", outcomes: { aborted: 1 } });
    expect(pids.filter(isAlive)).toEqual([]);
  });

  test("so does the run timeout, and nodes still waiting are not started", async () => {
    const { command, grown } = tree();
    const id = await server.startJob({ command, nodes, concurrency: 1, run_timeout: 3 });
    const pids = await grown();
    expect(await server.ended(id)).toMatchObject({
      status: "timed_out",
      outcomes: { timed_out: 1, not_started: 2 },
    });
    expect(pids.filter(isAlive)).toEqual([]);
  });

  test("the per-node timeout ends one node, keeps its output and lets the job go on", async () => {
    const command = `echo began; [ $CHEF_PUSH_NODE_NAME != web1 ] || sleep 60`;
    const job = await server.run({ command, nodes, concurrency: 1, node_timeout: 2 });
    expect(job).toMatchObject({ status: "complete", outcomes: { succeeded: 2, timed_out: 1 } });
    expect(String(await server.output(job.id, "web1"))).toBe("began\n");
  });
});

describe("pace", () => {
  test("no more nodes run at once than the concurrency allows", async () => {
    const gate = new Gate();
    const id = await server.startJob({ command: gate.command, nodes, concurrency: 2 });
    const statuses = async () =>
      Object.values((await server.job(id)).nodes).map((it) => it["status"]);
    await until(async () => (await statuses()).sort().join() === "ready,running,running");
    await gate.reachedBy(2);
    expect(gate.runs).toHaveLength(2);
    gate.open();
    expect((await server.ended(id)).outcomes).toEqual({ succeeded: 3 });
  });

  test("the start rate spaces the starts", async () => {
    const job = await server.run({ command: "true", nodes, start_rate: 4 });
    const last = Math.max(...nodes.map((name) => Date.parse(job.nodes[name].started_at)));
    expect(last - Date.parse(job.created_at)).toBeGreaterThanOrEqual(500);
  });

  test("of jobs that start together, exactly one gets a node", async () => {
    const gate = new Gate();
    const start = () => server.startJob({ command: gate.command, nodes: ["db1"] });
    const ids = await Promise.all([start(), start(), start()]);
    await gate.reachedBy(1);
    gate.open();
    const parts = (await Promise.all(ids.map((id) => server.ended(id)))).map(
      (job) => job.nodes.db1,
    );
    const winner = ids[parts.findIndex(({ status }) => status === "succeeded")];
    expect(parts.filter(({ reason }) => reason === `busy with job ${winner}`)).toHaveLength(2);
    expect(gate.runs).toEqual(["db1"]);
  });

  test("a job right after a failed quorum finds its nodes free", async () => {
    for (let round = 0; round < 5; round++) {
      const failed = await server.run({ command: "true", nodes: [...nodes, "ghost"] });
      expect(failed).toMatchObject({
        status: "quorum_failed",
        nodes: { ghost: { reason: "no such node" } },
      });
      expect((await server.run({ command: "true", nodes })).outcomes).toEqual({ succeeded: 3 });
    }
  });
});

describe("choosing nodes", () => {
  test.each([
    ["web*", ["web1", "web2"]],
    ["web1, db1", ["db1", "web1"]],
    ["role:web AND NOT zone:b", ["web1"]],
    ["role:cache OR (zone:a AND name:db?)", ["db1", "web2"]],
    ["os:linux AND cpus:[1 TO *] AND status:up", ["db1", "web1", "web2"]],
  ])("%s", async (selector, expected) => {
    expect(Object.keys((await server.run({ command: "true", selector })).nodes)).toEqual(expected);
  });

  test("a new job takes an earlier job's failed nodes", async () => {
    const command = "[ $CHEF_PUSH_NODE_NAME = web1 ]";
    const first = await server.run({ command, nodes: [...nodes, "ghost"], quorum: "50%" });
    const again = (fields) =>
      server.run({ command: "true", from_job: first.id, quorum: 1, ...fields });
    expect(Object.keys((await again({})).nodes)).toEqual(["db1", "ghost", "web2"]);
    expect(Object.keys((await again({ from_statuses: ["failed"] })).nodes)).toEqual([
      "db1",
      "web2",
    ]);
  });

  test("agents report facts, labels and load", async () => {
    expect(await server.node("web2")).toMatchObject({
      labels: { role: ["web", "cache"], zone: ["b"] },
      facts: {
        os: "linux",
        cpus: expect.any(Number),
        memory_mb: expect.any(Number),
        addresses: expect.any(Array),
      },
      load: { cpu: expect.any(Number), memory: expect.any(Number), average: expect.any(Number) },
    });
  });
});

describe("options", () => {
  test("dir, env and file are honoured, and the file is removed afterwards", async () => {
    const dir = tempDir();
    const options = { dir, env: { WHO: "Zoë ☃ $(id)" }, file: `base64:${btoa("\0\xff!")}` };
    const command =
      'pwd; echo "$WHO"; od -An -tx1 "$CHEF_PUSH_JOB_FILE"; echo "$CHEF_PUSH_JOB_FILE"';
    const [cwd, who, bytes, copy] = (await printed(command, options)).split("\n");
    expect([cwd, who, bytes.trim()]).toEqual([dir, "Zoë ☃ $(id)", "00 ff 21"]);
    expect(fs.existsSync(copy)).toBe(false);
  });

  test("user switches the account if the agent is root, and otherwise says why not", async () => {
    const job = await onWeb1('id -un; cat "$CHEF_PUSH_JOB_FILE"', {
      user: process.getuid() === 0 ? "nobody" : "root",
      file: "raw:mine",
    });
    const outcome = job.nodes.web1.reason ?? String(await server.output(job.id, "web1"));
    expect(outcome).toMatch(process.getuid() === 0 ? /^nobody\nmine$/ : /only root can switch/);
  });

  test.each([
    [{ user: "no-such-account" }, /^user: .*no-such-account/],
    [{ dir: "/no/such/place" }, /^dir: .*\/no\/such\/place/],
  ])("%j fails on the node, with the reason", async (options, reason) => {
    const { nodes: parts } = await onWeb1("true", options);
    expect(parts.web1).toMatchObject({ status: "failed", reason: expect.stringMatching(reason) });
  });

  test("output is not stored when it is not wanted", async () => {
    const { id } = await onWeb1("echo private", { capture_output: false });
    expect((await server.call("GET", `${API}/jobs/${id}/output/web1/stdout`)).status).toBe(404);
  });

  test("env values, files and output stay out of the log and from other users", async () => {
    const secret = randomBytes(12).toString("hex");
    const { id } = await onWeb1('echo "$TOKEN"', { env: { TOKEN: secret }, file: `raw:${secret}` });
    const log = JSON.stringify(await server.history(`correlation_id=${id}`));
    expect(log).toMatch(/TOKEN.*JobEnded/);
    expect(log).not.toContain(secret);

    const route = `${PUSHY}/jobs/${id}?include_file=true`;
    expect(await server.get(route)).toMatchObject({
      env: { TOKEN: secret },
      file: `raw:${secret}`,
    });
    const seen = await server.get(route, { token: await server.addUser("auditor") });
    expect(seen).toMatchObject({ env: { TOKEN: "(hidden)" }, file_specified: true });
    expect(JSON.stringify(seen)).not.toContain(secret);
  });
});

describe("afterwards", () => {
  test("a node's jobs are listed newest first, in pages", async () => {
    const ids = [];
    for (const code of [0, 1, 2]) ids.unshift((await onWeb1(`exit ${code}`)).id);
    const first = await server.get(`${API}/nodes/web1/jobs?limit=2`);
    const second = await server.get(`${API}/nodes/web1/jobs?limit=1&after=${first.next}`);
    expect([...first.items, ...second.items].map((it) => [it.job.id, it.exit_code])).toEqual(
      ids.map((id, index) => [id, 2 - index]),
    );
  });

  test("only an ended job can be deleted, and then it is gone with its output", async () => {
    const gate = new Gate();
    const id = await server.startJob({ command: `echo kept; ${gate.wait}`, nodes: ["web1"] });
    expect((await server.call("DELETE", `${API}/jobs/${id}`)).status).toBe(409);
    gate.open();
    await server.ended(id);
    expect((await server.call("DELETE", `${PUSHY}/jobs/${id}`)).status).toBe(204);
    for (const rest of ["", "/nodes", "/output/web1/stdout", "/feed"]) {
      expect((await server.call("GET", `${API}/jobs/${id}${rest}`)).status).toBe(404);
    }
    expect(JSON.stringify(await server.get(`${API}/nodes/web1/jobs`))).not.toContain(id);
  });

  test("an idle fleet appends nothing", async () => {
    await server.available(...nodes);
    const appended = await server.metric("muster_events_appended_total");
    const heard = await server.metric("muster_node_messages_total");
    await until(async () => (await server.metric("muster_node_messages_total")) > heard + 15);
    expect(await server.metric("muster_events_appended_total")).toBe(appended);
  });
});
