// `muster run -- true` on 50 real agents, beside clush and Ansible over SSH connections that are kept open.
const fs = require("node:fs");
const os = require("node:os");
const {
  freePort,
  listening,
  medians,
  report,
  run,
  start,
  tempDir,
  timed,
  until,
} = require("../support/harness");
const { MUSTER, Server } = require("../support/server");

const SIZE = 50;

/** One sshd under 50 names, each with a connection of its own. */
async function sshFleet() {
  const [dir, port] = [tempDir(), await freePort()];
  for (const key of ["host", "user"])
    await run("ssh-keygen", ["-q", "-t", "ed25519", "-N", "", "-f", `${dir}/${key}`]);
  if (process.getuid() === 0) fs.mkdirSync("/run/sshd", { recursive: true });
  // With an empty home, so that the time of this account's own start-up files is not held against them.
  const options = [
    `AuthorizedKeysFile=${dir}/user.pub`,
    "StrictModes=no",
    "PidFile=none",
    "ListenAddress=127.0.0.1",
    "MaxStartups=200",
    `SetEnv=HOME=${dir}`,
  ];
  start("/usr/sbin/sshd", [
    "-D",
    "-e",
    "-f",
    "/dev/null",
    "-p",
    `${port}`,
    "-h",
    `${dir}/host`,
    ...options.flatMap((it) => ["-o", it]),
  ]);
  await listening(port);
  const config = `${dir}/config`;
  fs.writeFileSync(
    config,
    `HostName 127.0.0.1\nPort ${port}\nUser ${os.userInfo().username}\nIdentityFile ${dir}/user\nStrictHostKeyChecking no\nUserKnownHostsFile /dev/null\nLogLevel error\nControlPath ${dir}/%n.socket\n`,
  );
  const names = Array.from({ length: SIZE }, (_, at) => `h${at + 1}`);
  for (const name of names) start("ssh", ["-F", config, "-M", "-N", name]);
  await until(() => names.every((name) => fs.existsSync(`${dir}/${name}.socket`)));
  return { dir, config, names };
}

module.exports = async () => {
  const server = await new Server().start();
  await server.agents(SIZE, "--allow-any-command");
  const { dir, config, names } = await sshFleet();
  const env = {
    ...process.env,
    HOME: dir,
    LC_ALL: "C.UTF-8",
    MUSTER_PROFILE: `${server.dir}/admin.json`,
    ANSIBLE_SSH_ARGS: `-F ${config}`,
    ANSIBLE_PIPELINING: "true",
    ANSIBLE_PYTHON_INTERPRETER: "/usr/bin/python3",
  };
  const whole =
    (program, ...args) =>
    () =>
      timed(() => run(program, args, { env }));
  const { muster, clush } = await medians(9, {
    muster: whole(process.execPath, MUSTER, "run", "--", "true"),
    clush: whole("clush", "-S", "-o", `-F ${config}`, "-w", names.join(), "true"),
  });
  const { ansible } = await medians(3, {
    ansible: whole("ansible", "all", "-i", names.join(), "-f", `${SIZE}`, "-a", "true"),
  });
  report(`clush on ${SIZE} nodes`, clush, "ms", { beside: muster, name: "muster run", least: 3 });
  report(`Ansible on ${SIZE} nodes`, ansible, "ms", {
    beside: muster,
    name: "muster run",
    least: 20,
  });
};
