import { joinWords } from "../../wire/shell-words";
import type { PoolAgent } from "./events";

export interface Boot {
  readonly agent: PoolAgent;
  readonly token: string;
  /** The server's authority, in PEM. */
  readonly ca: string;
  /** The administrator's own script, which runs first. */
  readonly setup: Buffer;
}

/** In Base64, no text can end its own quotation. */
const written = (content: string | Buffer, file: string): string =>
  `echo ${Buffer.from(content).toString("base64")} | base64 -d >${file}`;

/** A value in a file of variables, which both systemd and `sh` read. */
const quoted = (value: string): string => `"${value.replace(/["\\$`]/g, "\\$&")}"`;

/** What cloud-init runs on a new instance. `DESTDIR` moves the installation, as it does for `make`. */
export function bootScript({ agent, token, ca, setup }: Boot): string {
  const variables = {
    SERVER: agent.server,
    TOKEN: token,
    ALLOW_TASKS: "true",
    ALLOW_KERNELS: String(agent.images.length > 0),
    ALLOW_ANY_COMMAND: String(agent.allowAnyCommand),
    TASKS_SLOTS: String(agent.slots),
    TASKS_QUEUE: agent.queue,
    TASKS_SOFTWARE: agent.software.join(),
  };
  const environment = Object.entries(variables).map(
    ([name, value]) => `MUSTER_AGENT_${name}=${quoted(value)}\n`,
  );
  return `#!/bin/sh
set -eu
umask 077
etc=\${DESTDIR:-}/etc/muster opt=\${DESTDIR:-}/opt/muster units=\${DESTDIR:-}/etc/systemd/system
mkdir -p "$etc" "$opt" "$units"
${written(ca, '"$etc/ca.pem"')}
${written(environment.join(""), '"$etc/agent.env"')}
${written(`Authorization: Bearer ${token}\n`, '"$etc/download"')}
id muster >/dev/null 2>&1 || useradd --system --no-create-home muster
work=\${DESTDIR:-}/var/lib/muster-work
(umask 066; mkdir -p "$work/tasks" "$work/kernels")
[ -e "$etc/agent.yaml" ] || cat >"$etc/agent.yaml" <<YAML
tasks: { user: muster, work_dir: $work/tasks }
kernels: { user: muster, work_dir: $work/kernels }
YAML
# An upgrade of some library must not restart the agent, which would end its work.
restarts=\${DESTDIR:-}/etc/needrestart/conf.d
[ ! -d "$restarts" ] || echo '$nrconf{override_rc}{qr(^muster-agent)} = 0;' >"$restarts/muster.conf"
${written(setup, '"$etc/setup"')}
if [ -s "$etc/setup" ]; then chmod +x "$etc/setup"; (umask 022; "$etc/setup"); fi

download() {
  for server in ${joinWords(agent.server.split(","))}; do
    curl --fail --silent --show-error --connect-timeout 10 --speed-time 60 --cacert "$etc/ca.pem" \\
      --header "@$etc/download" --output "$opt/agent.tgz" "$server/api/v1/agent.tgz" && return
  done
  return 1
}
tries=0
until download; do
  [ $((tries += 1)) -lt 200 ]
  sleep 5
done
(umask 022; tar -xzf "$opt/agent.tgz" -C "$opt" --no-same-owner)
rm "$opt/agent.tgz" "$etc/download"
node=$opt/bin/node
"$node" --version >/dev/null 2>&1 || node=$(command -v node)

cat >"$units/muster-agent.service" <<UNIT
[Unit]
Description=Muster's agent
Wants=network-online.target
After=network-online.target

[Service]
EnvironmentFile=$etc/agent.env
ExecStart=$node $opt/bin/muster.js agent --config $etc/agent.yaml --state-dir \${DESTDIR:-}/var/lib/muster-agent --name $(hostname -s | tr A-Z a-z)
Restart=always
RestartSec=5
KillMode=mixed
OOMPolicy=continue

[Install]
WantedBy=multi-user.target
UNIT
chmod 644 "$units/muster-agent.service"
systemctl daemon-reload
systemctl enable --now muster-agent
`;
}
