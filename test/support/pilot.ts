import { createHash, randomUUID } from "node:crypto";
import { Agent } from "./agent";
import { API, type Server } from "./server";
import { until } from "./until";

export const md5 = (bytes) => createHash("md5").update(bytes).digest("base64");

export const shell = (script: string, more = {}) => ({
  version: 2,
  executable: "/bin/sh",
  arguments: ["-c", script],
  ...more,
});

/** From `{ id: definition }` and `{ parent: children }`. */
export const jobOf = (tasks, children = {}, more = {}) => ({
  version: 2,
  tasks: Object.entries(tasks).map(([id, definition]) => ({
    id,
    definition,
    children: children[id],
  })),
  ...more,
});

export const on = (...hostname: string[]) => ({ requirements: { hostname } });

export const states = (document) => document.state.map(({ s }) => s);

export function worker(server: Server, name: string, slots = 2, ...flags: string[]) {
  return Agent.join(server, name, ["--allow-tasks", "--set", `tasks.slots=${slots}`, ...flags]);
}

/** One user's client of the Pilot API, which checks the `Content-MD5` of every answer. */
export class Pilot {
  constructor(
    private readonly server: Server,
    readonly token = undefined,
  ) {}

  async call(method: string, route: string, json = undefined, headers = {}) {
    const body = json === undefined ? undefined : JSON.stringify(json);
    const answer = await this.server.call(method, route, {
      token: this.token,
      body,
      headers: { ...(body && { "content-md5": md5(body) }), ...headers },
    });
    if (answer.bytes.length > 0) expect(answer.headers["content-md5"]).toBe(md5(answer.bytes));
    return answer;
  }

  async ok(method: string, route: string, json = undefined) {
    const { status, body, bytes } = await this.call(method, route, json);
    if (status >= 300) throw new Error(`${status} ${bytes} for ${route}`);
    return body;
  }

  get(route: string) {
    return this.ok("GET", route);
  }

  async create(definition) {
    return (await this.ok("POST", "/jobs/", { definition }))[0].job_id;
  }

  operate(id: string, op: string) {
    return this.ok("PUT", `/jobs/${id}/`, { operation: { op, id: randomUUID() } });
  }

  async start(definition) {
    const id = await this.create(definition);
    await this.operate(id, "start");
    return id;
  }

  /** `path` is `JOB` or `JOB/TASK`. */
  becomes(path: string, state: string | RegExp) {
    return until(async () => {
      const document = await this.get(`/jobs/${path}/`);
      expect(document.state.at(-1).s).toMatch(state);
      return document;
    });
  }

  /** The job's last state, and what each of its tasks came to. */
  async ended(id: string) {
    const { state } = await this.becomes(id, /finished|aborted/);
    return { id, ...state.at(-1), tasks: await this.tasks(id) };
  }

  async run(definition) {
    return this.ended(await this.start(definition));
  }

  async tasks(id: string) {
    const { items } = await this.own("GET", `${API}/workflows/${id}/tasks?limit=1000`);
    return Object.fromEntries(items.map((task) => [task.id, task]));
  }

  async waiting(id: string) {
    return (await this.own("GET", `${API}/workflows/${id}`)).waiting;
  }

  log(id: string, task: string, channel = "stdout") {
    return this.own("GET", `${API}/workflows/${id}/tasks/${task}/${channel}`);
  }

  file(path: string) {
    return this.own("GET", `/api/v1/storage/files/${path}`);
  }

  store(path: string, content: string | Buffer) {
    return this.own("PUT", `/api/v1/storage/files/${path}`, content);
  }

  private own(method: string, route: string, body = undefined) {
    return this.server.ok(method, route, body, { token: this.token });
  }
}
