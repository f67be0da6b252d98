import { randomBytes } from "node:crypto";
import fs from "node:fs";
import path from "node:path";
import { tempDir, tempFile } from "../support/clean-up";
import { jobOf, md5, on, Pilot, shell, worker } from "../support/pilot";
import { Gate, ROOT } from "../support/processes";
import { API, Server } from "../support/server";
import { until } from "../support/until";
import { webStore } from "../support/web-store";

let server: Server;
let pilot: Pilot;
let agents;

beforeAll(async () => {
  server = await Server.start({ "workflows.storage_urls": "http://127.0.0.1:*" });
  pilot = new Pilot(server);
  agents = await Promise.all(["a", "b"].map((name) => worker(server, name, 2)));
});

const runOne = async (task, more = {}) => {
  const { id, tasks } = await pilot.run(jobOf({ t: task }, {}, more));
  return { ...tasks.t, job: id, stdout: await pilot.log(id, "t") };
};

describe("a task", () => {
  test("gets its arguments as they are, with placeholders filled", async () => {
    const words = [
      "%s|",
      "a b",
      "$(id)",
      "",
      "{jobid}/{taskid}",
      "{lrms_host} {lrms} {queue} {other}",
    ];
    const { job, stdout } = await runOne({
      version: 2,
      executable: "printf",
      arguments: words,
      ...on("b"),
    });
    expect(stdout).toBe(`a b|$(id)||${job}/t|b Fork default {other}|`);
  });

  test("gets its environment in upper case, and none of the agent's", async () => {
    const task = {
      version: 2,
      executable: "env",
      environment: { who: "{taskid}" },
      count: 2,
      jobtype: "openmp",
    };
    const lines = (await runOne(task)).stdout.split("\n");
    expect(lines).toEqual(expect.arrayContaining(["WHO=t", "OMP_NUM_THREADS=2", "MUSTER_SLOTS=2"]));
    expect(lines.filter((line) => line.startsWith("MUSTER_AGENT"))).toEqual([]);
  });

  test("has an empty directory of its own, which is removed", async () => {
    const look = shell("ls -A; touch mine; pwd", on("a"));
    const { id } = await pilot.run(jobOf({ one: look, two: look }));
    const seen = [await pilot.log(id, "one"), await pilot.log(id, "two")];
    expect(new Set(seen).size).toBe(2);
    for (const text of seen) expect(text).toMatch(/^\/\S+\n$/);
    expect(fs.readdirSync(path.join(agents[0].dir, "tasks"))).toEqual([]);
  });

  test.each([
    [shell("exit 2", { max_success_code: 2 }), { state: "finished", exit_code: 2 }],
    [shell("exit 3", { max_success_code: 2 }), { state: "aborted", exit_code: 3 }],
    [shell("kill -9 $$", { max_success_code: 255 }), { state: "aborted", reason: /SIGKILL/ }],
    [
      { version: 2, executable: "/no/such" },
      { state: "aborted", reason: /\/no\/such/ },
    ],
    [shell("true", { stdin: "absent" }), { state: "aborted", reason: /^stdin: absent/ }],
    [
      shell("true", { output_files: { o: "o" } }),
      { state: "aborted", reason: /output_files.o: .*not make/ },
    ],
    [
      shell("ln -s /etc/passwd o", { output_files: { o: "o" } }),
      { state: "aborted", reason: /link/ },
    ],
    [
      shell("true", { input_files: { "d/": "absent/" } }),
      { state: "aborted", reason: /no such directory/ },
    ],
    [
      shell("mkdir o; ln -s /etc o/l", { output_files: { "o/": "o/" } }),
      { state: "aborted", reason: /link out/ },
    ],
    [
      shell("mkdir o; ln -s . o/l", { output_files: { "o/": "o/" } }),
      { state: "aborted", reason: /above it/ },
    ],
    [shell("mkfifo o", { output_files: { o: "o" } }), { state: "aborted", reason: /plain file/ }],
  ])("ends as its program and its files do (%#)", async (task, { reason, ...fields }) => {
    expect(await runOne(task)).toMatchObject({
      ...fields,
      ...(reason && { reason: expect.stringMatching(reason) }),
    });
  });

  test("that fails stops its descendants, and not the other branches", async () => {
    const tasks = {
      bad: shell("echo why >&2; exit 1"),
      child: shell("true"),
      slow: shell("sleep 0.3"),
      next: shell("true"),
    };
    const ended = await pilot.run(jobOf(tasks, { bad: ["child"], slow: ["next"] }));
    expect(ended).toMatchObject({ s: "aborted", info: "task bad failed" });
    expect(Object.values(ended.tasks).map((it) => it["state"])).toEqual([
      "aborted",
      "aborted",
      "finished",
      "finished",
    ]);
    expect(await pilot.log(ended.id, "bad", "stderr")).toBe("why\n");
  });

  test("goes to the node of its group", async () => {
    const ids = ["p", "q", "r", "s", "t"];
    const tasks = Object.fromEntries(
      ids.map((id) => [id, shell("true", id === "t" ? on("b") : {})]),
    );
    const ended = await pilot.run(jobOf(tasks, {}, { groups: [ids.slice(0, 3), ids.slice(2)] }));
    expect(ids.map((id) => ended.tasks[id].node)).toEqual(Array(5).fill("b"));
  });
});

describe("staging", () => {
  test("carries large files, trees and executables from one node to another", async () => {
    const big = randomBytes(5_000_000);
    await pilot.store("run/big", big);
    const make = `mkdir -p d/e d/empty; ln -s e d/link; mv big 'd/e/b g'; printf '#!/bin/sh\\ncat "$@"' > d/tool; chmod +x d/tool`;
    const tasks = {
      make: shell(make, {
        input_files: { big: "big" },
        output_files: { "d/": "tree/" },
        ...on("a"),
      }),
      use: shell("rmdir t/empty && t/tool 't/link/b g'", {
        input_files: { "t/": "/run/tree/" },
        stdout: "copy",
        ...on("b"),
      }),
    };
    const ended = await pilot.run(
      jobOf(tasks, { make: ["use"] }, { default_storage_base: "muster:///run/" }),
    );
    expect(ended.s).toBe("finished");
    expect(md5((await server.call("GET", "/api/v1/storage/files/run/copy")).bytes)).toBe(md5(big));
  });

  test("works over http, with directories, and shows that server no credential", async () => {
    const web = await webStore();
    web.files.set("/in/x y", "1").set("/in/sub/z", "2").set("/other", "3");
    const task = shell("mkdir -p o/n; cat 'i/x y' i/sub/z - > o/n/all; echo done", {
      input_files: { "i/": "../in/" },
      stdin: "/other",
      output_files: { "o/": "out/" },
      stdout: "{taskid}.log",
    });
    expect(await runOne(task, { default_storage_base: `${web.url}/job/` })).toMatchObject({
      state: "finished",
    });
    expect(Object.fromEntries(web.files)).toMatchObject({
      "/job/out/n/all": "123",
      "/job/t.log": "done\n",
    });
  });

  test("tries a transfer max_transfer_attempts times", async () => {
    const web = await webStore();
    web.files.set("/x", "text");
    const task = shell("cat", { stdin: `${web.url}/x`, max_transfer_attempts: 3 });
    web.failures = 2;
    expect(await runOne(task)).toMatchObject({ state: "finished", stdout: "text" });
    web.failures = 9;
    expect(await runOne(task)).toMatchObject({
      state: "aborted",
      reason: expect.stringMatching(/503/),
    });
    expect(web.requests).toBe(6);
  });

  test("lets a node reach only the files that its run names, while it runs", async () => {
    const gate = new Gate();
    for (const name of ["named", "private"]) await pilot.store(name, name);
    const id = await pilot.start(jobOf({ t: shell(gate.wait, { stdin: "named", ...on("a") }) }));
    await pilot.becomes(id, "running");
    const status = async (name, method, file) =>
      (await server.signed(method, `${API}/nodes/${name}/runs/${id}.t.1/files/${file}`, { name }))
        .status;
    expect(await status("a", "GET", "named")).toBe(200);
    expect([
      await status("a", "GET", "private"),
      await status("a", "PUT", "named"),
      await status("b", "GET", "named"),
    ]).toEqual([403, 403, 403]);
    gate.open();
    await pilot.ended(id);
    expect(await status("a", "GET", "named")).toBe(403);
  });
});

describe("the CLI", () => {
  test("submits the example with its inputs, shows progress and fetches its outputs", async () => {
    const out = tempDir();
    const example = path.join(ROOT, "examples/word-count/workflow.yaml");
    const { code, stdout, stderr } = await server.cli("workflow", "submit", example, "--out", out);
    expect(stderr).toMatch(/merge: running on [ab][^]*4 of 4 tasks finished/);
    expect(code).toBe(0);
    expect(fs.readFileSync(path.join(out, "report.txt"), "utf8")).toMatch(/^9 the\n/);
    const id = stdout.trim();
    expect((await server.cli("workflow", "status", id)).stdout).toMatch(
      /report +finished +[ab] +0/,
    );
    expect((await server.cli("workflow", "logs", id, "report")).stdout).toMatch(/^9 the\n/);
    expect((await server.cli("workflow", "list")).stdout).toContain(id);
    expect((await server.cli("accounting", "--since", "1h")).stdout).toContain(
      `${id},,job_finished,\r\n`,
    );
    expect(
      JSON.parse((await server.cli("accounting", "--last", "1", "--json")).stdout),
    ).toMatchObject([{ job_id: id }]);
    expect((await server.cli("accounting", "--summary")).stdout).toMatch(/^admin +- +\d+/m);
  });

  test("keeps words as they were typed, and uploads inputs that lie beside outputs", async () => {
    const file = tempFile(
      "job.yaml",
      `version: 2
tasks:
  - id: 1
    children: [2]
    definition: { executable: echo, arguments: [007, 3.0, 0.5, True], stdout: data/made }
  - id: 2
    definition:
      executable: sh
      arguments: [-c, "cat d/made d/own - | tee log"]
      input_files: { d/: data/ }
      stdin: my%20log
      output_files: { log: my log }
`,
    );
    const folder = path.dirname(file);
    fs.mkdirSync(path.join(folder, "data"));
    for (const name of ["data/made", "data/own", "my log"])
      fs.writeFileSync(path.join(folder, name), `${name};`);
    expect(await server.cli("workflow", "submit", file, "--out", folder)).toMatchObject({
      code: 0,
    });
    expect(fs.readFileSync(path.join(folder, "my log"), "utf8")).toBe(
      "007 3.0 0.5 True\ndata/own;my log;",
    );
  });

  test("pauses, resumes and aborts, and watch exits 1 for what did not finish", async () => {
    const file = tempFile("job.json", JSON.stringify(jobOf({ t: shell(new Gate().wait) })));
    const id = (await server.cli("workflow", "submit", "--no-start", file)).stdout.trim();
    expect(await server.cli("workflow", "pause", id)).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/is new/),
    });
    const watch = server.spawnCli(["workflow", "watch", id, "--out", tempDir()]);
    for (const [action, shown] of [
      ["resume", /t: running/],
      ["pause", /Paused/],
      ["abort", /aborted/],
    ] as const) {
      expect((await server.cli("workflow", action, id)).code).toBe(0);
      await watch.prints(shown);
    }
    expect(await watch.exited).toBe(1);
    await server.cli("workflow", "delete", id);
    await until(async () => (await server.cli("workflow", "status", id)).code === 1);
  });

  test.each([
    [
      "{ id: a, definition: { executable: x, stdin: gone.txt } }",
      /Task a: stdin: there is no \S+gone.txt/,
    ],
    [
      "{ id: a, definition: { executable: x, stdin: ../x } }",
      /Task a: stdin: \.\.\/x lies outside/,
    ],
    ["{ id: a, definition: { executable: x, args: [] } }", /Task a: .*args/],
    ["{ id: a, children: [a], definition: { executable: x } }", /cycle: a -> a/],
  ])("names what is wrong with %s", async (task, message) => {
    const file = tempFile("job.yaml", `version: 2\ntasks:\n  - ${task}\n`);
    expect(await server.cli("workflow", "submit", file)).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(message),
    });
  });
});
