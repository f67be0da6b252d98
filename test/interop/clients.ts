import path from "node:path";
import { rsaKey } from "../support/chef";
import { tempFile } from "../support/clean-up";
import { Process } from "../support/processes";
import type { Server } from "../support/server";

/** Debian's own, which is the one that sees python3-zmq. */
const PYTHON = "/usr/bin/python3";

export const keyFile = () => tempFile("client.pem", rsaKey().privateKey);

/** Starts `push_node.py` for a node that the server knows, and resolves when it can take a job. */
export async function pythonNode(server: Server, dialect: string, name: string) {
  const script = path.join(__dirname, "push_node.py");
  const url = `${server.endpoints.http}/organizations/default`;
  const node = new Process(PYTHON, [script, dialect, url, name, keyFile()]);
  await node.prints(/"received"/);
  await server.available(name);
  const received = () =>
    node.stdout
      .split("\n")
      .slice(0, -1)
      .flatMap((line) => JSON.parse(line).received ?? []);
  return Object.assign(node, {
    orders: () => received().filter(({ type }) => type !== "heartbeat"),
  });
}

/** A request as knife sends it, signed by Chef's library. `route` may be a whole URL. */
export async function knife(server: Server, method: string, route: string, options = {}) {
  const url = new URL(route, `${server.endpoints.https}/organizations/default/`).href;
  const { user, keyFile: key, caFile: ca } = server.admin;
  const call = JSON.stringify({ url, method, user, key, ca, version: "1.1", ...options });
  const { code, stdout, stderr } = await new Process("ruby", [
    path.join(__dirname, "chef_request.rb"),
    call,
  ]).result();
  if (code !== 0) throw new Error(stderr);
  return JSON.parse(stdout);
}
