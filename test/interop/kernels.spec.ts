import { execFileSync, spawnSync } from "node:child_process";
import { createCipheriv, createHash, randomBytes } from "node:crypto";
import fs from "node:fs";
import net from "node:net";
import os from "node:os";
import path from "node:path";
import { Agent } from "../support/agent";
import { cleanUp, tempDir } from "../support/clean-up";
import { hosting, Kernel, service } from "../support/kernels";
import { MUSTER, Process } from "../support/processes";
import { Server } from "../support/server";
import { until } from "../support/until";

const MiB = 2 ** 20;
const IS_ROOT = process.getuid() === 0;
const sh = (script: string, cwd = undefined) =>
  execFileSync("sh", ["-ec", script], { cwd, encoding: "utf8", stdio: "pipe" });

let server: Server;

beforeAll(async () => {
  server = await Server.start();
});

describe("plain processes", () => {
  const keys = tempDir();

  beforeAll(async () => {
    sh("ssh-keygen -q -t ed25519 -N '' -f host; ssh-keygen -q -t ed25519 -N '' -f user", keys);
    if (IS_ROOT) fs.mkdirSync("/run/sshd", { recursive: true });
    const options = [
      `AuthorizedKeysFile=${keys}/user.pub`,
      "StrictModes=no",
      "PidFile=none",
      "ListenAddress=127.0.0.1",
    ];
    const command = `exec /usr/sbin/sshd -D -e -f /dev/null -p {port} -h ${keys}/host ${options.map((it) => `-o ${it}`).join(" ")}`;
    await Agent.join(
      server,
      "plain",
      hosting({
        plain: { services: { sshd: { port: 2200, command }, source: service("source") } },
      }),
    );
  });

  test("OpenSSH logs in through tcpproxy, by a local port and as a ProxyCommand", async () => {
    const kernel = await Kernel.start(server, "plain");
    const [, port] = await server
      .spawnCli(["forward", kernel.name, "sshd"])
      .prints(/127\.0\.0\.1:(\d+)/);
    const proxy = `ProxyCommand=${process.execPath} ${MUSTER} --profile ${server.dir}/admin.json forward --stdio ${kernel.name} sshd`;
    const common = [
      "-F",
      "/dev/null",
      "-i",
      `${keys}/user`,
      ...["BatchMode=yes", "StrictHostKeyChecking=no", "UserKnownHostsFile=/dev/null"].flatMap(
        (it) => ["-o", it],
      ),
    ];
    const sent = randomBytes(20 * MiB);
    for (const way of [
      ["-p", port],
      ["-o", proxy],
    ]) {
      const ssh = new Process("ssh", [
        ...common,
        ...way,
        `${os.userInfo().username}@127.0.0.1`,
        "cat; exit 7",
      ]);
      ssh.child.stdin.end(sent);
      const { code, bytes } = await ssh.result();
      expect([code, bytes.equals(sent)]).toEqual([7, true]);
    }
  });

  test("1 GiB crosses a tunnel intact, and the server does not hold it", async () => {
    const kernel = await Kernel.start(server, "plain");
    const [, port] = await server
      .spawnCli(["forward", kernel.name, "source"])
      .prints(/127\.0\.0\.1:(\d+)/);
    const peak = () =>
      1024 *
      Number(
        /VmHWM:\s+(\d+)/.exec(
          fs.readFileSync(`/proc/${server.process.child.pid}/status`, "latin1"),
        )[1],
      );
    const fetch = async (size: number) => {
      const cipher = createCipheriv("aes-128-ctr", Buffer.alloc(16), Buffer.alloc(16));
      const socket = net.connect(Number(port), "127.0.0.1");
      socket.write(String(size));
      let good = 0;
      for await (const bytes of socket)
        if (cipher.update(Buffer.alloc(bytes.length)).equals(bytes)) good += bytes.length;
      expect(good).toBe(size);
    };
    await fetch(128 * MiB);
    const before = peak();
    await fetch(1024 * MiB);
    expect(peak() - before).toBeLessThan(128 * MiB);
  }, 300_000);

  test("run under the configured account, and only root can choose another", async () => {
    const workDir = tempDir();
    fs.chmodSync(workDir, 0o711);
    const flags = [
      ...hosting({ humble: {} }),
      "--set",
      "kernels.user=nobody",
      "--set",
      `kernels.work_dir=${workDir}`,
    ];
    if (!IS_ROOT) {
      const { stderr } = await (await Agent.for(server, "humble", flags)).start().result();
      return expect(stderr).toMatch(/only root can switch to nobody/);
    }
    await Agent.join(server, "humble", flags);
    const kernel = await Kernel.start(server, "humble");
    await kernel.upload({ "new/file": "mine" });
    expect((await kernel.run("id -un; id -Gn; echo ' too' >>new/file; cat new/file")).stdout).toBe(
      "nobody\nnogroup\nmine too\n",
    );
    const terminal = await kernel.stream("pty");
    terminal.type("echo as-$(id -un)-$(id -Gn) >/dev/tty\n");
    await terminal.shows(/as-nobody-nogroup/);
    fs.writeFileSync(`${(await kernel.run("pwd")).stdout.trim()}/roots`, "linked in", {
      mode: 0o600,
    });
    expect((await kernel.call("GET", "/download?files=roots")).body.msg).toMatch(
      /not a plain file of the kernel's own/,
    );
  });
});

describe("podman's containers", () => {
  const store = tempDir();
  const engine = `podman --runtime runc --root ${store}/root --runroot ${store}/run`;
  const containers = () =>
    sh(`${engine} ps --all --format '{{.Names}}'`).split("\n").filter(Boolean);
  let agent: Agent;

  beforeAll(async () => {
    cleanUp(() =>
      spawnSync("sh", [
        "-c",
        `${engine} rm --all --force; ${engine} rmi --all --force; umount ${store}/root/overlay`,
      ]),
    );
    // BusyBox and this machine's Python, and a second image that is in an archive until it is pulled.
    sh(
      `mkdir -p fs/bin fs/tmp; cp /bin/busybox fs/bin; for name in $(busybox --list); do [ -e fs/bin/$name ] || ln -s busybox fs/bin/$name; done
       tar -C fs -c . | ${engine} import - localhost/small
       ${engine} save -o small.tar localhost/small; ${engine} rmi localhost/small
       library=$(/usr/bin/python3 -c 'import os; print(os.path.dirname(os.__file__))')
       cp -L --parents /usr/bin/python3 $(ldd /usr/bin/python3 | grep -o '/[^ ]*') fs
       tar -c --exclude test --exclude 'config-*' $library | tar -x -C fs
       tar -C fs -c . | ${engine} import - localhost/python`,
      store,
    );
    const web = { protocol: "http", port: 8080, command: "exec httpd -f -p 127.0.0.1:{port}" };
    const greeter = { port: 2000, command: "exec nc -ll -p {port} -e echo first-words" };
    const rude = {
      port: 2001,
      command: `exec python3 -c "import socket, struct
server = socket.create_server(('127.0.0.1', {port}))
for turn in range(99):
  peer = server.accept()[0]
  peer.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack('ii', turn % 2, 0))
  peer.close()"`,
    };
    const images = {
      boxed: {
        container: "localhost/python",
        interpreter: "python",
        memory: "128m",
        services: { web, greeter, rude },
      },
      remote: { container: `docker-archive:${store}/small.tar` },
      missing: { container: `docker-archive:${store}/none.tar` },
    };
    const flags = [
      "--set",
      `kernels.engine=${engine}`,
      "--set",
      "kernels.run_flags=--ulimit nofile=1024 --ulimit nproc=1024",
    ];
    agent = await Agent.join(server, "boxes", [...hosting(images), ...flags]);
  }, 180_000);

  test("a kernel has its limits, its directory and nothing of the node", async () => {
    const kernel = await Kernel.start(server, "boxed", {
      config: { resources: { mem: "64m" }, environ: { LD_PRELOAD_NOT: "a b" } },
    });
    await kernel.upload({ "in.txt": "given" });
    const code = `import os; print(os.getcwd(), open('in.txt').read(), os.environ['LD_PRELOAD_NOT'], os.path.exists('${store}'), os.listdir('/sys/class/net'))`;
    expect((await kernel.run(code)).stdout).toBe("/home/work given a b False ['lo']\n");
    const [name] = containers();
    expect(
      sh(`${engine} inspect --format '{{.HostConfig.NanoCpus}} {{.HostConfig.Memory}}' ${name}`),
    ).toBe(`1000000000 ${64 * MiB}\n`);

    const looping = await kernel.begin("print('begun')\nwhile True: pass");
    await until(() => looping.printed() === "begun\n");
    await kernel.call("POST", "/interrupt");
    await looping.closed;
    expect(looping.printed("stderr")).toContain("KeyboardInterrupt");
    expect(await kernel.run("x = b'x' * (200 * 2**20)")).toMatchObject({ exitCode: 137 });

    const { stats } = (await kernel.call("DELETE")).body;
    expect(Math.min(stats.cpu_used.current, stats.mem["stats.max"])).toBeGreaterThan(0);
    expect(containers()).toEqual([]);
    const greedy = await Kernel.start(server, "boxed", { config: { resources: { mem: "256m" } } });
    expect(greedy.created).toMatchObject({
      status: "ERROR",
      msg: expect.stringMatching(/allows 134217728 bytes/),
    });
  });

  test("its terminal and its services work, across a restart", async () => {
    const kernel = await Kernel.start(server, "boxed");
    const terminal = await kernel.stream("pty");
    await terminal.shows(/[#$] /);
    terminal.send({ type: "resize", rows: 30, cols: 111 });
    terminal.type(
      "head -c 3000000 /dev/urandom >page; until [ \"$(stty size)\" = '30 111' ]; do sleep 0.1; done; echo sum=$(sha1sum page)\n",
    );
    const [, sum] = await terminal.shows(/sum=(\w{40})/);
    expect((await kernel.call("PATCH")).status).toBe(204);

    const [, url] = await server.spawnCli(["forward", kernel.name, "web"]).prints(/(http:\S+)/);
    const { bytes } = await new Process("curl", [
      "--silent",
      "--noproxy",
      "*",
      `${url}page`,
    ]).result();
    expect(createHash("sha1").update(bytes).digest("hex")).toBe(sum);
    for (let round = 0; round < 5; round++) {
      const tunnel = await kernel.stream("tcpproxy?app=greeter");
      await tunnel.closed;
      expect(tunnel.bytes.toString()).toBe("first-words\n");
    }
    await kernel.run("import os; os.system('killall cat')");
    for (let round = 0; round < 4; round++) await (await kernel.stream("tcpproxy?app=rude")).closed;
    terminal.type("seq 1 5000; exit 4\n");
    expect((await terminal.closed).reason).toBe("exit 4");
    expect(terminal.screen).toContain("4999\r\n5000\r\n");
  });

  test("an image that the node lacks is pulled, or the kernel fails and says why", async () => {
    const feed = await server.feed("/stream/kernel/_/events");
    const kernel = await Kernel.start(server, "remote", {
      type: "batch",
      startupCommand: "echo from $PWD",
    });
    expect((await feed.next("kernel-terminated")).data.result).toBe("SUCCESS");
    expect(feed.events.map(({ event }) => event.slice(7))).toEqual([
      "preparing",
      "pulling",
      "creating",
      "started",
      "terminated",
    ]);
    expect((await kernel.call("GET", "/logs")).body.result.logs).toBe("from /home/work\n");
    expect((await Kernel.start(server, "missing")).created).toMatchObject({
      status: "ERROR",
      msg: expect.stringContaining("none.tar"),
    });
  });

  test("no container outlives an agent that is killed", async () => {
    const kernel = await Kernel.start(server, "boxed");
    await kernel.run("import os; os.system('sleep 600 &')");
    await agent.process.kill();
    await until(() => containers().length === 0);
    // The kernel may end by its node's silence, before the new agent has cleared up.
    await agent.start().prints(/Connected/);
    await kernel.becomes({ status: "TERMINATED", reason: "agent-termination" });
    expect(fs.readdirSync(path.join(agent.dir, "kernels"))).toEqual([]);
  });
});
