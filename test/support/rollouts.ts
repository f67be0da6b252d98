import { agentCheck, application } from "./sasp";
import { API, type Server } from "./server";
import { until } from "./until";

export const NODES = ["a", "b", "c"];
let made = 0;

/** A group with one member on each of the three nodes. */
export class WebGroup {
  static readonly SETTINGS = {
    "balancing.interval": 0.2,
    "balancing.slow_start": 0,
    "balancing.listening": 1.5,
    "balancing.probe_allow": "127.0.0.1",
  };
  readonly name = `web${++made}`;
  readonly path = `${API}/lb/groups/${this.name}`;
  readonly apps = {};

  private constructor(private readonly server: Server) {}

  static async create(server: Server, ports = undefined) {
    const group = new WebGroup(server);
    for (const node of NODES)
      group.apps[node] = ports ? { port: ports[node] } : await application();
    const members = NODES.map((node) => ({ node, member: `127.0.0.1:${group.apps[node].port}` }));
    await server.ok("POST", `${API}/lb/groups`, { name: group.name, members });
    return group;
  }

  /** As HAProxy would, about one member or about all. */
  async ask(only = undefined) {
    const line = (node) => `muster ${this.name} 127.0.0.1:${this.apps[node].port}\n`;
    const answers = (only ? [only] : NODES).map((node) =>
      agentCheck(this.server.endpoints.agentCheck, line(node)),
    );
    return (await Promise.all(answers)).join("");
  }

  async weights() {
    const { members } = await this.server.get(this.path);
    return Object.fromEntries(members.map(({ node, weight }) => [node, weight]));
  }

  async drained() {
    const { members } = await this.server.get(this.path);
    return members.filter((it) => it.drained_by).map(({ node }) => node);
  }

  async start(fields, options = {}) {
    return (
      await this.server.ok(
        "POST",
        `${API}/rollouts`,
        { group: this.name, grace: 0, ...fields },
        options,
      )
    ).id;
  }

  becomes(id: string, fields) {
    return until(async () => {
      expect(await this.server.get(`${API}/rollouts/${id}`)).toMatchObject(fields);
      return true;
    });
  }
}
