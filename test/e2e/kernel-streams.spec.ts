import { createCipheriv, createHash, randomBytes } from "node:crypto";
import { once } from "node:events";
import fs from "node:fs";
import net from "node:net";
import { Agent } from "../support/agent";
import { cleanUp } from "../support/clean-up";
import { hosting, Kernel, service } from "../support/kernels";
import { isAlive } from "../support/processes";
import { API, Server } from "../support/server";
import { until } from "../support/until";

const MiB = 2 ** 20;
const services = {
  ...Object.fromEntries(
    ["echo", "pid", "source", "sink", "deaf"].map((mode) => [mode, service(mode)]),
  ),
  failing: { port: 7001, command: "echo no licence >&2; exit 9 # {port}" },
  closed: { port: 1 },
  brief: { protocol: "pty", command: "seq 1 20000" },
};
const IMAGES = { shell: { terminal: "PS1='$ ' exec sh -i", services } };
const sha1 = (bytes) => createHash("sha1").update(bytes).digest("hex");
const predicted = (size: number) =>
  createCipheriv("aes-128-ctr", Buffer.alloc(16), Buffer.alloc(16)).update(Buffer.alloc(size));

let server: Server;
let agent: Agent;

/** Resolves when a figure has stayed the same for several looks in a row. */
async function settled(figure: () => number) {
  let [last, looks] = [NaN, 0];
  await until(() => {
    const now = figure();
    [last, looks] = [now, now === last ? looks + 1 : 0];
    return looks >= 10;
  });
  return last;
}

/** From now until the test ends, whatever else it is waiting for. */
function keepDoing(act: () => void) {
  const timer = setInterval(act, 50);
  cleanUp(() => clearInterval(timer));
}

describe("with patient limits", () => {
  beforeAll(async () => {
    server = await Server.start({ "kernels.ping_interval": 0.1 });
    agent = await Agent.join(server, "host", [...hosting(IMAGES), "--allow-any-command"]);
  });

  test("a terminal has job control, a size and UTF-8, and says what is wrong with a message", async () => {
    const kernel = await Kernel.start(server);
    const terminal = await kernel.stream("pty");
    terminal.send({ type: "resize", rows: 25, cols: 97 });
    terminal.send({ type: "ping" });
    terminal.type("stty size; sh -c 'echo $TERM é$((6 * 7)); exec cat'\n");
    await terminal.shows(/25 97\r\nxterm-256color é42/);
    terminal.type("\x03");
    await terminal.shows(/\^C\r\n\$ /);
    expect(Object.keys(terminal.frames[0])).toEqual(["type", "data"]);

    for (const bad of [
      "{",
      { type: "resize", rows: 0, cols: 1 },
      { type: "dance" },
      { type: "stdin", chars: "é" },
    ])
      terminal.send(bad);
    await until(() => terminal.errors.length === 4);
    expect(terminal.errors.join("\n")).toMatch(/JSON object.*\n.*rows.*\n.*type.*\n.*Base64/);

    // Neither side of the terminal may reach anything else that the agent starts.
    const { id } = await server.run({ command: "ls -l /proc/self/fd/", nodes: ["host"] });
    expect((await server.output(id, "host")).toString()).not.toMatch(/ptmx|pts/);

    terminal.type("exit 3\n");
    expect(await terminal.closed).toEqual({ code: 1000, reason: "exit 3" });
  });

  test("restart gives the same socket a new shell in the same directory", async () => {
    const kernel = await Kernel.start(server);
    const terminal = await kernel.stream("pty");
    terminal.type("touch kept; echo pid=$$; trap '' INT; sleep 600\n");
    const [, pid] = await terminal.shows(/pid=(\d+)/);
    terminal.send({ type: "restart" });
    terminal.type("echo has-$(ls)\n");
    await terminal.shows(/has-kept/);
    expect(isAlive(Number(pid))).toBe(false);
  });

  test("a short command's output is all delivered before the close", async () => {
    const kernel = await Kernel.start(server);
    const expected = Array.from({ length: 20_000 }, (_, at) => `${at + 1}\r\n`).join("");
    for (let round = 0; round < 5; round++) {
      const terminal = await kernel.stream("pty?app=brief");
      expect(await terminal.closed).toEqual({ code: 1000, reason: "exit 0" });
      expect(terminal.screen === expected).toBe(true);
    }
  });

  test("a reconnect finds the same shell, with recent output or from where it was", async () => {
    const kernel = await Kernel.start(server);
    const first = await kernel.stream("pty?from=-1");
    first.type("x=kept; echo one-$x\n");
    await first.shows(/one-kept\r\n\$ /);
    first.socket.terminate();
    const [second, third] = [
      await kernel.stream("pty"),
      await kernel.stream(`pty?from=${first.frames.at(-1).end}`),
    ];
    second.type("echo two-$x\n");
    await second.shows(/one-kept[^]*two-kept/);
    await third.shows(/two-kept/);
    expect(third.screen).toMatch(/^echo two/);
  });

  test("an idle terminal is pinged, so that no proxy drops it", async () => {
    const terminal = await (await Kernel.start(server)).stream("pty");
    await terminal.shows(/\$ /);
    for (let pings = 0; pings < 3; pings++) await once(terminal.socket, "ping");
    expect(terminal.socket.readyState).toBe(terminal.socket.OPEN);
  });

  test("a large paste that nobody reads stalls no other terminal, and then arrives whole", async () => {
    const [pasted, other] = [await Kernel.start(server), await Kernel.start(server)];
    const [terminal, second] = [await pasted.stream("pty"), await other.stream("pty")];
    const paste = randomBytes(4 * MiB);
    terminal.type(
      `stty raw -echo; echo re''ady; until [ -e go ]; do sleep 0.05; done; head -c ${paste.length} | sha1sum\n`,
    );
    await terminal.shows(/ready/);
    terminal.type(paste);
    second.type("echo still-$((1 + 1))\n");
    await second.shows(/still-2/);
    await pasted.upload({ go: "" });
    await terminal.shows(new RegExp(sha1(paste)));
  });

  test("a viewer that does not read holds up its program, but no other viewer", async () => {
    const kernel = await Kernel.start(server);
    const slow = await kernel.stream("pty");
    slow.type("stty raw; sh -c 'echo pid=$$; exec head -c 40000000 /dev/zero'; echo fin''ished\n");
    const [, pid] = await slow.shows(/pid=(\d+)/);
    slow.socket.pause();
    expect(
      await settled(() =>
        Number(/wchar: (\d+)/.exec(fs.readFileSync(`/proc/${pid}/io`, "latin1"))[1]),
      ),
    ).toBeLessThan(39_000_000);

    const quick = await kernel.stream("pty");
    await until(() =>
      quick.frames
        .slice(-3)
        .map(({ data }) => atob(data))
        .join("")
        .includes("finished"),
    );
    slow.socket.resume();
    await until(() => slow.errors.length > 0);
    expect(slow.errors[0]).toMatch(/^\d+ bytes of output were skipped/);
  });

  test("a viewer that comes back hears how its shell ended, and one whose kernel ends is told that", async () => {
    const kernel = await Kernel.start(server);
    const first = await kernel.stream("pty");
    first.type("echo last-$((1 + 1)); exit 7\n");
    await first.closed;
    const back = await kernel.stream("pty?from=0");
    expect([await back.closed, back.screen]).toEqual([
      { code: 1000, reason: "exit 7" },
      expect.stringContaining("last-2"),
    ]);

    const [fresh, run] = [await kernel.stream("pty"), await kernel.begin("echo begun; sleep 600")];
    await until(() => run.printed());
    await kernel.stop();
    expect((await fresh.closed).code).toBe(1001);
    await run.closed;
    expect(run.frames.at(-1).status).toBe("server-restarting");
  });

  test("a restart drops the paste that was waiting, and does not give it to the next shell", async () => {
    const kernel = await Kernel.start(server);
    const terminal = await kernel.stream("pty");
    terminal.type("echo re''ady; sleep 600\n");
    await terminal.shows(/ready/);
    terminal.type("touch pasted\n".repeat(50_000));
    await terminal.shows(/pasted/);
    terminal.send({ type: "restart" });
    expect((await terminal.closed).reason).toMatch(/dropped/);
    expect((await kernel.run("ls")).stdout).toBe("");
  });

  test("a service starts at its first connection, and again if it has exited", async () => {
    const kernel = await Kernel.start(server);
    const ask = async (route = "tcpproxy") => {
      const tunnel = await kernel.stream(`${route}?app=pid`);
      expect((await tunnel.closed).code).toBe(1001);
      return Number(tunnel.bytes);
    };
    const [first, second] = await Promise.all([ask(), ask("httpproxy")]);
    expect(second).toBe(first);
    process.kill(first);
    await until(() => !fs.existsSync(`/proc/${first}`));
    const third = await ask();
    expect(third !== first && isAlive(third)).toBe(true);
  });

  test("a tunnel reaches only what is declared, and says why not", async () => {
    const kernel = await Kernel.start(server);
    for (const query of ["app=ssh", "app=constructor", "app=echo&port=22", "app=brief"]) {
      await expect(kernel.stream(`tcpproxy?${query}`)).rejects.toMatchObject({
        status: 404,
        body: { type: expect.stringMatching(/app-not-found$/) },
      });
    }
    await expect(kernel.stream("tcpproxy?app=failing")).rejects.toMatchObject({
      status: 500,
      body: { msg: expect.stringMatching(/exited with 9/) },
    });
    expect((await kernel.call("GET", "/logs")).body.result.logs).toBe("no licence\n");
    expect((await (await kernel.stream("tcpproxy?app=closed")).closed).code).toBe(1014);
    expect((await server.call("GET", `/stream/kernel/${kernel.name}/pty`)).body.msg).toMatch(
      /only WebSockets/,
    );

    const tunnel = await kernel.stream("tcpproxy?app=echo&port=7000");
    tunnel.send("ignored");
    tunnel.socket.send(Buffer.from("bytes"));
    await until(() => tunnel.bytes.toString() === "bytes");
    await kernel.stop();
    expect([1001, 1011]).toContain((await tunnel.closed).code);
  });

  test("the tail of a transfer arrives when either end closes at once", async () => {
    const kernel = await Kernel.start(server);
    const down = await kernel.stream("tcpproxy?app=source");
    down.socket.pause();
    down.socket.send(Buffer.from(String(3 * MiB)));
    await settled(() => down.socket["_socket"].bytesRead);
    down.socket.ping();
    down.socket.resume();
    await down.closed;
    expect(sha1(down.bytes)).toBe(sha1(predicted(3 * MiB)));

    const [up, sent] = [await kernel.stream("tcpproxy?app=sink"), randomBytes(8 * MiB)];
    for (let at = 0; at < sent.length; at += MiB / 4)
      up.socket.send(sent.subarray(at, at + MiB / 4));
    up.socket.close();
    await until(async () =>
      (await kernel.call("GET", "/logs")).body.result.logs.includes(sha1(sent)),
    );
  });

  test("a service that does not read holds its sender back, who still gets pongs", async () => {
    const kernel = await Kernel.start(server);
    const tunnel = await kernel.stream("tcpproxy?app=deaf");
    const piece = Buffer.alloc(MiB / 4);
    let taken = 0;
    const sendNext = () =>
      tunnel.socket.send(
        piece,
        (error) => error || ((taken += piece.length) < 200 * MiB && sendNext()),
      );
    sendNext();
    // The rest is in the buffers of three TCP connections.
    expect(await settled(() => taken)).toBeLessThan(100 * MiB);
    await once(tunnel.socket, "pong");
    expect((await kernel.run("echo alive")).stdout).toBe("alive\n");
    // A tunnel's bytes are counted when the node has let go of it.
    tunnel.socket.terminate();
    await until(async () => (await kernel.view()).usage.net_rx > 0);
  });

  test("`muster forward` carries a half-close, so the answer still comes", async () => {
    const kernel = await Kernel.start(server);
    const [, port] = await server
      .spawnCli(["forward", kernel.name, "sink"])
      .prints(/127\.0\.0\.1:(\d+)/);
    const sent = randomBytes(3 * MiB);
    const answer = await net.connect(Number(port), "127.0.0.1").end(sent).toArray();
    expect(answer.join("")).toBe(sha1(sent));
  });

  test("kernels outlive the server, and end with their agent", async () => {
    const kernel = await Kernel.start(server);
    const feed = await server.feed("/stream/kernel/_/events");
    const second = await Kernel.start(server);
    const { id } = await feed.next("kernel-started");
    await kernel.run("x=state");
    const attached = server.spawnCli(["kernel", "attach", kernel.name]);
    attached.child.stdin.write("echo pid=$$\n");
    const [, pid] = await attached.prints(/pid=(\d+)/);

    await server.process.kill();
    await server.start();
    expect((await kernel.run("echo $x")).stdout).toBe("state\n");
    attached.child.stdin.write("echo same=$$\n");
    await attached.prints(new RegExp(`same=${pid}`));
    expect(attached.stdout.match(/pid=\d+/g)).toHaveLength(1);
    await second.stop();
    const resumed = await server.feed("/stream/kernel/_/events", {
      headers: { "last-event-id": id },
    });
    expect((await resumed.next("kernel-terminated")).data).toMatchObject({
      sessionId: second.name,
      reason: "user-requested",
      result: "UNDEFINED",
    });

    const daemon = Number((await kernel.run("setsid sleep 600 >/dev/null 2>&1 & echo $!")).stdout);
    await agent.process.kill();
    // The kernel may end by its node's silence, before the new agent has cleared up.
    await agent.start().prints(/Connected/);
    await kernel.becomes({ status: "TERMINATED", reason: "agent-termination" });
    expect([daemon, Number(pid)].filter(isAlive)).toEqual([]);
    expect((await attached.result()).code).toBe(1);
  });
});

describe("with short limits", () => {
  beforeAll(async () => {
    server = await Server.start({
      "kernels.idle_timeout": 2,
      "kernels.tunnel_timeout": 2,
      "kernels.exec_timeout": 6,
      "kernels.rate_limit": 40,
      "kernels.per_user": 6,
    });
    agent = await Agent.join(server, "host", hosting(IMAGES));
  });

  test("what is idle or abandoned is closed, and what is busy is not", async () => {
    const [typed, printing, tunnelled, computing, endless] = await Promise.all(
      [1, 2, 3, 4, 5].map(async () => {
        const kernel = await Kernel.start(server);
        return { kernel, terminal: await kernel.stream("pty") };
      }),
    );
    printing.terminal.type("while :; do echo; sleep 0.1; done\n");
    typed.terminal.type("stty -echo; cat >/dev/null\n");
    keepDoing(() => typed.terminal.type("\n"));
    const [quiet, overrun] = [
      await computing.kernel.begin("sleep 600"),
      await endless.kernel.begin("sleep 600"),
    ];
    const [busy, abandoned] = await Promise.all(
      [1, 2].map(() => tunnelled.kernel.stream("tcpproxy?app=echo")),
    );
    keepDoing(() => busy.socket.send(Buffer.from(".")));
    keepDoing(() => abandoned.socket.ping());
    const idle = await Kernel.start(server);
    expect(
      (await server.call("POST", `${API}/kernels`, { body: { image: "shell" } })).body.error[0],
    ).toMatch(/may have 6 kernels/);

    await until(
      async () =>
        (await idle.view()).status === "TERMINATED" &&
        abandoned.socket.readyState === abandoned.socket.CLOSED,
    );
    const views = await Promise.all(
      [typed, printing, tunnelled, computing].map(({ kernel }) => kernel.view()),
    );
    expect(views.map(({ status }) => status)).toEqual(Array(4).fill("RUNNING"));
    expect([busy, quiet].map(({ socket }) => socket.readyState)).toEqual([1, 1]);
    expect((await idle.view()).reason).toBe("idle-timeout");
    expect((await abandoned.closed).reason).toMatch(/nothing has crossed/);

    await overrun.closed;
    expect(overrun.frames.at(-1).status).toBe("exec-timeout");
    await endless.kernel.becomes({ status: "TERMINATED", reason: "exec-timeout" });
  });

  test("handshakes and messages count against the rate limit, but keys and output do not", async () => {
    const kernel = await Kernel.start(server, "shell", {
      token: await server.addUser("eager", { role: "runner" }),
    });
    const terminal = await kernel.stream("pty");
    for (const key of `${" ".repeat(100)}seq 5000\n`) terminal.type(key);
    await terminal.shows(/5000\r\n.*4999\r\n5000/s);
    expect((await kernel.call("GET")).headers["x-ratelimit-remaining"]).toBe("37");

    for (let sent = 0; sent < 39; sent++) terminal.send({ type: "ping" });
    terminal.type("echo key''s\n");
    await terminal.shows(/keys/);
    expect(terminal.errors).toEqual(
      Array(2).fill("Too many requests; the limit is 40 in 900 seconds."),
    );
    await expect(kernel.stream("pty")).rejects.toMatchObject({
      status: 429,
      body: { type: expect.stringMatching(/rate-limit-exceeded$/) },
    });
  });
});
