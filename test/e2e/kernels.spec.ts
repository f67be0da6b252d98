import { execFileSync } from "node:child_process";
import fs from "node:fs";
import path from "node:path";
import { Agent } from "../support/agent";
import { tempDir, tempFile } from "../support/clean-up";
import { hosting, Kernel, kernelHeaders, service, Stream } from "../support/kernels";
import { jobOf, Pilot, shell } from "../support/pilot";
import { Gate, isAlive } from "../support/processes";
import { API, Server } from "../support/server";
import { until } from "../support/until";

const IMAGES = {
  shell: { services: { echo: service("echo") } },
  python: { interpreter: "python" },
  broken: { interpreter: "python", python: "no-such-python" },
};
const slug = (name: string) => ({
  type: `https://api.backend.ai/probs/${name}`,
  title: expect.any(String),
});

let server: Server;
let agent: Agent;

beforeAll(async () => {
  server = await Server.start();
  agent = await Agent.join(
    server,
    "host",
    [...hosting(IMAGES, 4), "--allow-tasks", "--allow-any-command"],
    { SECRET: "the agent's" },
  );
});

function signed(method: string, route: string, body = undefined, more = {}, keys = server.admin) {
  const headers = kernelHeaders(keys, method, server.endpoints.http + route, {
    "content-type": "application/json",
    ...more,
  });
  return server.call(method, route, { token: null, body, headers });
}

describe("Backend.AI's routes", () => {
  test("a signed client creates a session, finds it again, asks about it and destroys it", async () => {
    expect(await server.get("/", { token: null })).toMatchObject({ version: "v4.20190615" });
    const body = {
      image: "shell",
      clientSessionToken: "demo-01",
      startupCommand: "a sentence of help",
      tag: null,
      config: {
        mounts: [],
        environ: { GREETING: "s3cret-value" },
        clusterSize: 1,
        resources: { cpu: "2" },
        scalingGroup: null,
      },
    };
    const servicePorts = [{ name: "echo", protocol: "tcp", ports: [7000] }];
    const created = await signed("POST", "/kernel/create", body);
    expect(created).toMatchObject({
      status: 201,
      headers: { "x-ratelimit-limit": "30000", "x-ratelimit-window": "900" },
    });
    expect(created.body).toEqual({
      kernelId: "demo-01",
      status: "RUNNING",
      created: true,
      servicePorts,
    });
    expect(await signed("POST", "/v4/kernel", body)).toMatchObject({
      status: 200,
      body: { created: false, servicePorts, service_ports: servicePorts },
    });
    for (const other of [{ image: "python" }, { reuseIfExists: false }]) {
      expect(await signed("POST", "/kernel/create", { ...body, ...other })).toMatchObject({
        status: 400,
        body: slug("kernel-already-exists"),
      });
    }

    const code = 'echo "$GREETING $SECRET"; i=0; while [ $i -lt 40000 ]; do i=$((i+1)); done';
    const { body: ran } = await signed("POST", "/kernel/demo-01", {
      mode: "query",
      code,
      runId: null,
    });
    expect(ran.result.console).toEqual([["stdout", "s3cret-value \n"]]);
    expect((await signed("GET", "/kernel/demo-01")).body).toMatchObject({
      image: "shell",
      status: "RUNNING",
      agent: "host",
    });
    const query = `query($ak: String, $status: String) { keypair { is_admin secret_key }
      compute_session_list(limit: 10, offset: 0, access_key: $ak, status: $status) { items { status sess_id occupied_slots } total_count } }`;
    const listed = await signed("POST", "/admin/graphql", {
      query,
      variables: { ak: null, status: "PENDING,RUNNING" },
    });
    expect(listed.bytes.toString()).toBe(
      JSON.stringify({
        keypair: { is_admin: true, secret_key: null },
        compute_session_list: {
          items: [
            { status: "RUNNING", sess_id: "demo-01", occupied_slots: '{"cpu":"2","mem":"0"}' },
          ],
          total_count: 1,
        },
      }),
    );

    const inGroup = (group: string) =>
      `${group}: compute_session_list(limit: 1, offset: 0, group_id: "${group}") { total_count }`;
    const groups = { query: `{ ${inGroup("default")} ${inGroup("other")} }` };
    expect((await signed("POST", "/admin/graphql", groups)).body).toEqual({
      default: { total_count: 1 },
      other: { total_count: 0 },
    });

    const { stats } = (await signed("DELETE", "/kernel/demo-01")).body;
    expect(stats).toMatchObject({
      status: "terminated",
      version: 2,
      cpu_used: { unit_hint: "msec" },
    });
    expect(Number(stats.cpu_used.current)).toBeGreaterThan(0);
    expect(Number(stats.mem["stats.max"])).toBeGreaterThan(100_000);
    expect(await signed("GET", "/kernel/demo-01")).toMatchObject({
      status: 404,
      headers: { "content-type": expect.stringContaining("application/problem+json") },
      body: slug("kernel-not-found"),
    });
    expect(fs.readdirSync(path.join(agent.dir, "kernels"))).toEqual([]);
    const { items: usage } = await server.get(`${API}/usage`);
    expect(usage).toMatchObject([{ user: "admin", kernels: 1 }]);
    expect(usage[0].slot_seconds).toBeGreaterThan(0);
    expect(JSON.stringify(await server.history())).not.toContain("s3cret-value");
  });

  test.each([
    ["an old date", { date: "2019-10-07T09:30:15+00:00" }, {}, 400, "invalid-auth-params"],
    [
      "an unknown version",
      { "x-backendai-version": "v9.20990101" },
      {},
      400,
      "invalid-auth-params",
    ],
    ["a wrong secret", {}, { secretKey: "wrong" }, 401, "auth-failed"],
    ["an unknown key", {}, { accessKey: "AKIA0000" }, 401, "auth-failed"],
  ])("%s is refused", async (_, headers, keys, status, name) => {
    expect(
      await signed("GET", "/kernel/demo-01", undefined, headers, { ...server.admin, ...keys }),
    ).toMatchObject({ status, body: slug(name) });
  });

  test.each([
    [
      { image: "nothing" },
      404,
      /No node offers the image nothing. There are: broken, python, shell/,
    ],
    [{ clientSessionToken: "-ab" }, 400, /clientSessionToken: must be 4 to 64/],
    [{ type: "batch" }, 400, /needs a startupCommand/],
    [{ config: { mounts: ["data"] } }, 400, /no virtual folders/],
    [{ config: { resources: { "cuda.device": "1" } } }, 400, /cuda.device: is not a resource here/],
    [{ config: { resources: { cpu: 5 } } }, 400, /has fewer than 5 slots/],
    [{ config: { scalingGroup: "role:gpu" } }, 400, /No node that hosts kernels matches role:gpu/],
  ])("%j is refused with its cause", async (fields, status, cause) => {
    const body = { image: "shell", clientSessionToken: "refused", ...fields };
    expect(await signed("POST", "/kernel/create", body)).toMatchObject({
      status,
      body: { msg: expect.stringMatching(cause) },
    });
  });

  test("an access key is good only here, and only until the next is issued", async () => {
    const token = await server.addUser("keyed", { role: "runner" });
    const issue = async () => {
      const pair = await server.ok("POST", `${API}/users/keyed/access-key`, undefined, { token });
      return { accessKey: pair.access_key, secretKey: pair.secret_key };
    };
    const first = await issue();
    expect((await signed("GET", "/kernel/none", undefined, {}, first)).status).toBe(404);
    expect((await signed("GET", `${API}/nodes`, undefined, {}, first)).status).toBe(401);
    await issue();
    expect((await signed("GET", "/kernel/none", undefined, {}, first)).status).toBe(401);
  });

  test("a request that offers another upgrade keeps its body", async () => {
    const headers = { connection: "Upgrade, HTTP2-Settings", upgrade: "h2c" };
    expect(await server.ok("POST", `${API}/users`, { name: "java" }, { headers })).toMatchObject({
      name: "java",
    });
  });
});

describe("execution", () => {
  test("Python keeps its state, asks for input, and orders its output with its children's", async () => {
    const kernel = await Kernel.start(server, "python");
    await kernel.run("import os, sys, getpass\ntotal = 40");
    const asking = await kernel.begin(
      "n = int(input('More? ')); word = getpass.getpass(); print(word); total + n",
    );
    await until(() => asking.frames.length === 1);
    expect(asking.frames[0]).toEqual({
      status: "waiting-input",
      console: [["stdout", "More? "]],
      exitCode: null,
      options: { is_password: false },
      files: [],
    });
    asking.send("2");
    await until(() => asking.frames.at(-1).options?.is_password);
    asking.send('{"not": "json"}');
    expect(await asking.closed).toMatchObject({ code: 1000 });
    expect(asking.printed()).toBe('More? Password: {"not": "json"}\n42\n');

    const mixed = await kernel.run(
      "print('é' * 50000); os.system('echo child'); print('err', file=sys.stderr); print('last')",
    );
    expect(mixed).toMatchObject({
      status: "finished",
      exitCode: 0,
      stdout: `${"é".repeat(50_000)}\nchild\nlast\n`,
      stderr: "err\n",
    });
    const raised = await kernel.run("def f():\n  return 1 / 0\nf()");
    expect(raised).toMatchObject({
      exitCode: 0,
      raised: true,
      stderr: expect.stringMatching(
        /^Traceback.*\n {2}File "<run 4>", line 3[^]*ZeroDivisionError/,
      ),
    });
    const rich = await kernel.run("class P:\n  def _repr_png_(self): return b'png'\nP()");
    expect(rich.frames.flatMap((frame) => frame.console)).toEqual([
      ["media", ["image/png", "data:image/png;base64,cG5n"]],
    ]);
    expect(
      (await kernel.call("POST", "/complete", { code: "1 + tot" })).body.result.completions,
    ).toEqual(["total"]);

    expect(await kernel.run("os._exit(3)")).toMatchObject({
      exitCode: 3,
      stderr: expect.stringContaining("state is lost"),
    });
    expect((await kernel.run("total")).stderr).toContain("NameError");
  });

  test.each([
    ["python", "x = 7", "import time\nprint('begun')\nwhile True: time.sleep(1)", "print(x)"],
    ["shell", "x=7", "echo begun; while :; do sleep 1; done", "echo $x"],
  ])(
    "%s is interrupted on request and when its client goes, and keeps its state",
    async (image, set, loop, get) => {
      const kernel = await Kernel.start(server, image);
      await kernel.run(set);
      const first = await kernel.begin(loop);
      await until(() => first.printed() === "begun\n");
      const second = await kernel.begin(loop);
      expect((await kernel.call("POST", "/interrupt")).status).toBe(204);
      await first.closed;
      expect(first.frames.at(-1).status).toBe("finished");
      await until(() => second.printed() === "begun\n");
      second.socket.terminate();
      expect((await kernel.run(get)).stdout).toBe("7\n");
    },
  );

  test("the shell survives a syntax error and its own redirections", async () => {
    const kernel = await Kernel.start(server);
    await kernel.run('mkdir sub; cd sub; hello() { echo "it\'s $1"; }');
    expect(await kernel.run("if then")).toMatchObject({
      exitCode: 2,
      stderr: expect.stringMatching(/syntax error/i),
    });
    expect(
      await kernel.run("hello ${PWD##*/}; printf 'a\\0b'; exec >/dev/null; cat; false"),
    ).toMatchObject({ exitCode: 1, stdout: "it's sub\na\0b" });
  });

  test("what C prints arrives, and neither a file's name nor a shell's option spoils the next run", async () => {
    const [python, sh] = [await Kernel.start(server, "python"), await Kernel.start(server)];
    await python.upload({ "token.py": "raise SystemExit", "mine.py": "x = 1" });
    expect(
      (await python.run("import ctypes, mine; _ = ctypes.CDLL(None).printf(b'from C')")).stdout,
    ).toBe("from C");
    await sh.run("x=kept; set -ex");
    expect(await sh.run("false; echo $x")).toMatchObject({ stdout: "kept\n", stderr: "" });
  });

  test("batch mode reports each step, and a failed build skips exec", async () => {
    const kernel = await Kernel.start(server, "python");
    await kernel.upload({ "main.py": "print('main'); raise SystemExit(4)" });
    const steps = async (options) => {
      const { frames, stdout } = await kernel.run("", { mode: "batch", options });
      return [
        stdout,
        ...frames
          .filter(({ status }) => status !== "continued")
          .map((it) => `${it.status} ${it.exitCode}`),
      ];
    };
    expect(await steps({ clean: "*", build: "*", buildLog: false, exec: "*" })).toEqual([
      "main\n",
      "clean-finished 0",
      "build-finished 0",
      "finished 4",
    ]);
    expect(await steps({ clean: null, build: "echo no; exit 2", exec: "*" })).toEqual([
      "no\n",
      "clean-finished 0",
      "build-finished 2",
      "finished 127",
    ]);
  });

  test("a client without WebSockets polls, and answers with mode input", async () => {
    const kernel = await Kernel.start(server, "python");
    const step = async (mode, code = "") => {
      let { result } = (await kernel.call("POST", "", { mode, code, runId: "r1" })).body;
      while (result.status === "continued" && result.console.length === 0)
        result = await step("continue");
      return result;
    };
    expect(await step("query", "print(input().upper())")).toMatchObject({
      runId: "r1",
      status: "waiting-input",
    });
    expect(await step("input", "loud")).toMatchObject({
      status: "finished",
      console: [["stdout", "LOUD\n"]],
      exitCode: 0,
    });
    await step("query", "input()");
    await kernel.stop();
    expect((await step("continue")).status).toBe("finished");
  });

  test("a bad first frame and a missing interpreter are explained", async () => {
    const kernel = await Kernel.start(server, "broken");
    expect(await kernel.run("1")).toMatchObject({
      exitCode: 127,
      stderr: "muster: no-such-python: command not found\n",
    });
    expect(await kernel.run("1", { mode: "guess" })).toMatchObject({
      status: "error",
      msg: expect.stringMatching(/mode/),
    });
  });

  test("a restart ends the processes and keeps the files, and a stop leaves no daemon", async () => {
    const kernel = await Kernel.start(server);
    const daemon = async () =>
      Number(
        (await kernel.run("echo kept >file; x=1; setsid sleep 600 >/dev/null 2>&1 & echo $!"))
          .stdout,
      );
    const first = await daemon();
    expect(isAlive(first)).toBe(true);
    expect(
      (await kernel.call("POST", "", undefined, { "x-method-override": "PATCH" })).status,
    ).toBe(204);
    expect(isAlive(first)).toBe(false);
    expect((await kernel.run('cat file; echo "x=$x"')).stdout).toBe("kept\nx=\n");
    const second = await daemon();
    await kernel.stop();
    expect(isAlive(second)).toBe(false);
  });
});

describe("files", () => {
  test("go in, are listed and come out as tar archives", async () => {
    const kernel = await Kernel.start(server);
    expect(
      (await kernel.upload({ "sub%2Fa%20%C3%A9.py": "one", "b.bin": Buffer.alloc(1000, 255) }))
        .status,
    ).toBe(204);
    const { body } = await kernel.call("GET", "/files", { path: "/home/work/sub" });
    expect(body).toMatchObject({ errors: "", abspath: "/home/work/sub" });
    expect(JSON.parse(body.files)).toMatchObject([
      { filename: "a é.py", size: 3, mode: "-rw-r--r--" },
    ]);
    expect((await kernel.call("GET", "/files?path=none")).body.errors).toBe(
      "none: there is no such file.",
    );

    const { headers, bytes } = await kernel.call("GET", "/download", { files: ["sub", "b.bin"] });
    const parts = bytes
      .toString("latin1")
      .split(`--${headers["content-type"].split("boundary=")[1]}`)
      .slice(1, -1);
    const cwd = tempDir();
    for (const part of parts)
      execFileSync("tar", ["x"], {
        cwd,
        input: Buffer.from(part.slice(part.indexOf("\r\n\r\n") + 4, -2), "latin1"),
      });
    expect(fs.readFileSync(path.join(cwd, "sub/a é.py"), "utf8")).toBe("one");
    expect(fs.readFileSync(path.join(cwd, "b.bin"))).toEqual(Buffer.alloc(1000, 255));
    const single = await kernel.call("GET", "/download_single?file=sub%2Fa%20%C3%A9.py");
    expect(String(execFileSync("tar", ["xO"], { input: single.bytes }))).toBe("one");
  });

  test("stay in the working directory, links included", async () => {
    const kernel = await Kernel.start(server);
    const outside = tempFile("private", "not for kernels");
    const directory = path.dirname(outside);
    await kernel.run(
      `ln -s ${outside} file; ln -s ${directory} dir; mkfifo pipe; mkdir real; ln -s real inner; head -c 1100000 /dev/zero >big`,
    );
    for (const file of [
      "file",
      "dir/private",
      "dir",
      "../../../node.key",
      outside,
      "pipe",
      "big",
    ]) {
      expect([
        file,
        (await kernel.call("GET", `/download?files=${encodeURIComponent(file)}`)).status,
      ]).toEqual([file, 400]);
    }
    expect((await kernel.call("GET", "/files?path=dir")).body.msg).toMatch(
      /link out of the working directory/,
    );
    for (const name of ["dir%2Fnew", "dir/deeper/new", "..%2Fnew", `${directory}/new`]) {
      expect([name, (await kernel.upload({ [name]: "x" })).status]).toEqual([name, 400]);
    }
    expect((await kernel.upload({ file: "replaced", "inner/ok": "fine" })).status).toBe(204);
    expect((await kernel.run("cat file real/ok")).stdout).toBe("replacedfine");
    expect(fs.readdirSync(directory)).toEqual(["private"]);
    expect(fs.readFileSync(outside, "utf8")).toBe("not for kernels");
    expect((await kernel.upload({ large: Buffer.alloc(2 ** 20 + 1) })).body.msg).toMatch(
      /over 1048576 bytes/,
    );
    const torn = await kernel.call(
      "POST",
      "/upload",
      '--b0\r\nContent-Disposition: form-data; name="src"; filename="a"\r\n\r\nhalf',
      { "content-type": "multipart/form-data; boundary=b0" },
    );
    expect(torn.status).toBe(400);
  });
});

describe("events", () => {
  const names = (feed) => feed.events.map(({ event }) => event);

  test("tell a batch session's life in either spelling, and resume after an id", async () => {
    const [page, shipped, other] = await Promise.all(
      ["kernelId=batch-1&group=*", "sessionId=*", "group=other"].map((query) =>
        server.feed(`/stream/kernel/_/events?${query}`),
      ),
    );
    const kernel = await Kernel.start(server, "shell", {
      clientSessionToken: "batch-1",
      type: "batch",
      startupCommand: "echo done; exit 3",
      enqueueOnly: true,
    });
    expect(kernel.created.status).toBe("PENDING");
    expect((await page.next("kernel-terminated")).data).toEqual({
      sessionId: "batch-1",
      ownerAccessKey: server.admin.accessKey,
      reason: "task-failure",
      result: "FAILURE",
    });
    await shipped.next("kernel_terminated");
    expect(names(page)).toEqual(
      ["preparing", "creating", "started", "terminated"].map((it) => `kernel-${it}`),
    );
    expect(names(shipped)).toEqual(
      ["enqueued", "preparing", "creating", "started", "failure", "terminated"].map(
        (it) => `kernel_${it}`,
      ),
    );
    expect((await kernel.call("GET", "/logs")).body).toEqual({ result: { logs: "done\n" } });

    const resumed = await server.feed("/stream/kernel/_/events", {
      headers: { "last-event-id": page.events[1].id },
    });
    await resumed.next("kernel-terminated");
    expect(resumed.events).toEqual(page.events.slice(2));
    await Kernel.start(server, "shell", { group: "other", type: "batch", startupCommand: "true" });
    expect((await other.next("kernel-terminated")).data.result).toBe("SUCCESS");
    expect(other.events).toHaveLength(4);
  });
});

describe("who may", () => {
  test("only the owner and administrators see a kernel or attach to it", async () => {
    const [dana, eve] = [
      await server.addUser("dana", { role: "runner" }),
      await server.addUser("eve", { role: "runner" }),
    ];
    const { access_key: key } = await server.ok("POST", `${API}/users/dana/access-key`);
    const [ofEve, ofAdmin] = [
      await server.feed("/stream/kernel/_/events", { token: eve }),
      await server.feed(`/stream/kernel/_/events?ownerAccessKey=${key}`),
    ];
    const kernel = await Kernel.start(server, "shell", { token: dana });
    const { id } = await kernel.view();
    const attach = (route, token) =>
      Stream.open(`${server.endpoints.http}/stream/kernel/${route}`, {
        authorization: `Bearer ${token}`,
      });

    for (const route of ["pty", "execute", "tcpproxy?app=echo"])
      await expect(attach(`${id}/${route}`, eve)).rejects.toMatchObject({ status: 404 });
    await expect(attach(`${kernel.name}/pty?owner_access_key=${key}`, eve)).rejects.toMatchObject({
      status: 403,
    });
    expect((await server.get(`${API}/kernels?ended=true`, { token: eve })).items).toEqual([]);
    await attach(`${kernel.name}/pty?owner_access_key=${key}`, server.admin.token);
    expect((await server.history(`type=KernelUsed&correlation_id=${id}`)).at(-1)).toMatchObject({
      actor: "user:default/admin",
      data: { call: "terminal" },
    });

    const own = await Kernel.start(server, "shell", {
      token: eve,
      clientSessionToken: kernel.name,
    });
    await ofEve.next("kernel-started");
    expect(ofEve.events).toHaveLength(3);
    expect(ofAdmin.events.map(({ data }) => data.ownerAccessKey)).toEqual([key, key, key]);

    const terminal = await own.stream("pty");
    const { id: ownId } = await own.view();
    await server.ok("DELETE", `${API}/users/eve`);
    await terminal.closed;
    await until(async () => (await server.get(`${API}/kernels/${ownId}`)).status === "TERMINATED");
  });

  test("a user's limit on nodes holds for new kernels and for running ones", async () => {
    const token = await server.addUser("limited", { role: "runner" });
    const kernel = await Kernel.start(server, "shell", { token });
    await server.ok("PATCH", `${API}/users/limited`, { run_on: "role:test" });
    await kernel.becomes({ status: "TERMINATED", reason: "access-revoked" });
    expect(
      (await server.call("POST", `${API}/kernels`, { token, body: { image: "shell" } })).status,
    ).toBe(403);
  });

  test("a cookie opens a stream only from our own origin", async () => {
    const kernel = await Kernel.start(server);
    const origin = server.endpoints.http;
    const { code } = await server.ok("POST", "/api/v1/sign-in-links");
    const signIn = () => server.call("POST", "/api/v1/session", { token: null, body: { code } });
    const {
      headers: {
        "set-cookie": [given],
      },
      body: { csrf },
    } = await signIn();
    expect(given).toMatch(/; HttpOnly; SameSite=Strict/);
    expect((await signIn()).status).toBe(401);
    const cookie = given.split(";")[0];

    // Whatever listens on another port of the host is sent the cookie, and can do nothing with it.
    for (const stolen of [{ token: null, headers: { cookie } }, { token: cookie.split("=")[1] }])
      expect((await server.call("GET", "/api/v1/me", stolen)).status).toBe(401);
    await server.get(`${API}/history?muster-csrf=${csrf}`, { token: null, headers: { cookie } });

    const url = `${origin}/stream/kernel/${kernel.name}/pty?muster-csrf=${csrf}`;
    for (const headers of [{ origin: "http://127.0.0.1:1" }, { origin: "null" }, {}]) {
      await expect(Stream.open(url, { cookie, ...headers })).rejects.toMatchObject({ status: 403 });
    }
    const terminal = await Stream.open(url, { cookie, origin });
    const signOut = (headers) =>
      server.call("DELETE", "/api/v1/session", {
        token: null,
        headers: { cookie, origin, ...headers },
      });
    expect((await signOut({ "muster-csrf": "x".repeat(22) })).status).toBe(401);
    expect((await signOut({ "muster-csrf": csrf })).status).toBe(204);
    await terminal.closed;
    await expect(Stream.open(url, { cookie, origin })).rejects.toMatchObject({ status: 401 });
  });
});

describe("placement", () => {
  test("kernels and tasks share the slots, and a freed one goes to the kernel", async () => {
    await Kernel.start(server, "shell", { config: { resources: { cpu: 3 } } });
    const last = await Kernel.start(server);
    const pilot = new Pilot(server);
    const workflow = await pilot.start(jobOf({ only: shell("true") }));
    const waiting = await Kernel.start(server, "shell", { maxWaitSeconds: 0.1 });
    expect(waiting.created).toMatchObject({ status: "TIMEOUT", servicePorts: [] });
    const cancelled = await Kernel.start(server, "shell", { enqueueOnly: true });
    expect((await cancelled.call("DELETE")).body).toEqual({ stats: { status: "cancelled" } });

    await last.stop();
    await waiting.becomes({ status: "RUNNING" });
    expect((await server.get(`${API}/workflows/${workflow}`)).waiting).toMatchObject([
      { reason: "waiting for a free slot" },
    ]);
    await waiting.stop();
    await until(
      async () => (await server.get(`${API}/workflows/${workflow}`)).state === "finished",
    );
  });
});

test("narrow tasks do not starve a wide kernel", async () => {
  const [pilot, gates] = [new Pilot(server), [new Gate(), new Gate()]];
  await Kernel.start(server, "shell", { config: { resources: { cpu: 2 } } });
  const held = (gate) => shell(`CHEF_PUSH_NODE_NAME=host; ${gate.command}`);
  const first = await pilot.start(jobOf({ a: held(gates[0]), b: held(gates[1]) }));
  await Promise.all(gates.map((gate) => gate.reachedBy(1)));
  const wide = await Kernel.start(server, "shell", {
    enqueueOnly: true,
    config: { resources: { cpu: 2 } },
  });
  const later = await pilot.start(jobOf({ c: shell("sleep 600") }));
  gates[0].open();
  await pilot.becomes(`${first}/a`, "finished");
  gates[1].open();
  await wide.becomes({ status: "RUNNING" });
  await pilot.operate(later, "abort");
});

describe("the command line", () => {
  test("starts, lists, runs in and stops a kernel", async () => {
    expect(
      await server.cli("kernel", "start", "python", "--name", "from-cli", "--on", "host"),
    ).toMatchObject({ code: 0, stdout: "from-cli\n" });
    expect((await server.cli("kernel", "list")).stdout).toMatch(
      /from-cli +admin +python +host +RUNNING/,
    );
    const file = tempFile(
      "ask.py",
      Buffer.from("\ufeffname = input('Who? ')\r\nprint('hello', name)\r\n1 / 0\r\n", "utf16le"),
    );
    const running = server.spawnCli(["kernel", "run", "from-cli", file]);
    running.child.stdin.end("Dana\n");
    expect(await running.result()).toMatchObject({
      code: 1,
      stdout: "Who? hello Dana\n",
      stderr: expect.stringContaining("ZeroDivisionError"),
    });
    expect((await server.cli("kernel", "stop", "from-cli")).code).toBe(0);
  });

  test("`muster shell` gives the shell's exit code and leaves no kernel", async () => {
    const shell = server.spawnCli(["shell", "host"]);
    shell.child.stdin.end("echo on-$MUSTER_NODE_NAME; exit 5\n");
    expect(await shell.result()).toMatchObject({
      code: 5,
      stdout: expect.stringContaining("on-host"),
    });
    expect((await server.get(`${API}/kernels`)).items).toEqual([]);
  });
});
