import fs from "node:fs";
import path from "node:path";
import { isDeepStrictEqual } from "node:util";
import { chefHeaders, rsaKey } from "./chef";
import { cleanUp, tempDir } from "./clean-up";
import { type Call, openFeed, request } from "./http";
import { muster, type Process } from "./processes";
import { loopback } from "./relay";
import { projectStores } from "./stores";
import { until } from "./until";

export const API = "/api/v1/organizations/default";
export const PUSHY = "/organizations/default/pushy";

/** Quick enough to see a node go down, and patient enough for a busy machine. */
const SETTINGS = { "heartbeat.interval": 0.25, "heartbeat.offline_threshold": 12 };

type Options = Call & { token?: string | null };

/** A real `muster server` or `muster dev`, and everything that a test needs to drive it. */
export class Server {
  readonly dir = tempDir();
  readonly host = loopback();
  readonly home = tempDir();
  env = {};
  process: Process;
  endpoints;
  admin;

  constructor(
    public settings = {},
    private readonly command = ["server"],
  ) {
    cleanUp(() => this.process?.stop());
    // A server makes the keys that it does not find, which is slow and is left to `dev`'s tests.
    for (const name of command[0] === "server" ? ["signing", "admin", "ca"] : []) {
      fs.mkdirSync(path.join(this.dir, "keys"), { recursive: true });
      fs.writeFileSync(path.join(this.dir, "keys", `${name}.key`), rsaKey(name).privateKey);
    }
  }

  static async start(settings = {}, command = undefined) {
    const server = new Server({ ...(await projectStores()), ...settings }, command);
    await server.start();
    return server;
  }

  launch() {
    const settings = { ...SETTINGS, bind: this.host, "http.bind": this.host, ...this.settings };
    const flags = Object.entries(settings).flatMap(([key, value]) => ["--set", `${key}=${value}`]);
    const args = [...this.command, "--data-dir", this.dir, "--free-ports", ...flags];
    return (this.process = muster(args, { HOME: this.home, ...this.env }, false));
  }

  /** Another server with the same keys and settings, which has not been started. */
  sibling() {
    const other = new Server(this.settings);
    fs.cpSync(path.join(this.dir, "keys"), path.join(other.dir, "keys"), { recursive: true });
    return other;
  }

  async start() {
    this.launch();
    await this.active();
  }

  async active() {
    const started = this.process;
    await until(
      () => !started.running || /Muster is (ready|running)/.test(started.stderr + started.stdout),
    );
    if (!started.running) throw new Error(`The server did not start:\n${started.stderr}`);
    this.endpoints = this.read("endpoints.json");
    this.admin = this.read("admin.json");
  }

  read(file: string) {
    return JSON.parse(fs.readFileSync(path.join(this.dir, file), "utf8"));
  }

  /** As the administrator, unless another token, or `null` for none, is given. */
  call(method: string, route: string, options: Options = {}) {
    return request(method, this.endpoints.http + route, this.authorised(options));
  }

  /** The body of a call that must succeed. */
  async ok(method: string, route: string, body = undefined, options: Options = {}) {
    const answer = await this.call(method, route, { body, ...options });
    if (answer.status >= 300) throw new Error(`${answer.status} ${answer.bytes} for ${route}`);
    return answer.body;
  }

  get(route: string, options: Options = {}) {
    return this.ok("GET", route, undefined, options);
  }

  signed(
    method: string,
    route: string,
    { name, key = rsaKey().privateKey, body = "", time = undefined, headers = {} },
  ) {
    const signature = chefHeaders({ name, key, method, path: route, body, time });
    return this.call(method, route, { token: null, body, headers: { ...signature, ...headers } });
  }

  feed(route: string, options: Options = {}) {
    return openFeed(this.endpoints.http + route, this.authorised(options));
  }

  spawnCli(args: string[], env = {}) {
    return muster(args, { MUSTER_PROFILE: path.join(this.dir, "admin.json"), ...env });
  }

  cli(...args: string[]) {
    return this.spawnCli(args).result();
  }

  async addUser(name: string, fields = {}) {
    await this.ok("POST", `${API}/users`, { name, ...fields });
    return (await this.ok("POST", `${API}/users/${name}/tokens`)).token;
  }

  addNode(name: string, publicKey = rsaKey().publicKey) {
    return this.ok("POST", `${API}/nodes`, { name, public_keys: [publicKey] });
  }

  async enrolmentToken(fields = {}) {
    return (await this.ok("POST", `${API}/enrolment-tokens`, fields)).token;
  }

  node(name: string) {
    return this.get(`${API}/nodes/${name}`);
  }

  nodeBecomes(name: string, fields) {
    return until(async () => {
      const node = await this.node(name);
      expect(node).toMatchObject(fields);
      return node;
    });
  }

  async available(...names: string[]) {
    for (const name of names) {
      await until(
        async () => (await this.get(`${PUSHY}/node_states/${name}`)).availability === "available",
      );
    }
  }

  async startJob(body, options: Options = {}) {
    return (await this.ok("POST", `${API}/jobs`, body, options)).id;
  }

  /** The job, with each node's part in it under `nodes`, as both stood at one moment. */
  async job(id: string) {
    const job = await this.get(`${API}/jobs/${id}`);
    const { items } = await this.get(`${API}/jobs/${id}/nodes?limit=10000`);
    if (!isDeepStrictEqual(job, await this.get(`${API}/jobs/${id}`))) return this.job(id);
    return { ...job, nodes: Object.fromEntries(items.map((part) => [part.node, part])) };
  }

  jobBecomes(id: string, fields) {
    return until(async () => {
      const job = await this.job(id);
      expect(job).toMatchObject(fields);
      return job;
    });
  }

  ended(id: string) {
    return this.jobBecomes(id, { status: expect.not.stringMatching(/^(voting|running)$/) });
  }

  async run(body, options: Options = {}) {
    return this.ended(await this.startJob(body, options));
  }

  async output(id: string, node: string, channel = "stdout") {
    return (await this.call("GET", `${API}/jobs/${id}/output/${node}/${channel}`)).bytes;
  }

  async history(query = "", options: Options = {}) {
    const text = await this.get(`${API}/history/export?${query}`, options);
    return text
      .split("\n")
      .filter(Boolean)
      .map((line) => JSON.parse(line));
  }

  async metric(name: string) {
    const line = (await this.get("/metrics")).split("\n").find((it) => it.startsWith(`${name} `));
    return Number(line?.split(" ").at(-1) ?? 0);
  }

  private authorised({ token = this.admin.token, headers, ...call }: Options): Call {
    return { ...call, headers: { ...(token && { authorization: `Bearer ${token}` }), ...headers } };
  }
}
