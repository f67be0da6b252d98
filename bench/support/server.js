const { createHash, generateKeyPairSync } = require("node:crypto");
const fs = require("node:fs");
const http = require("node:http");
const path = require("node:path");
const { atEnd, start, tempDir, until } = require("./harness");

const MUSTER = path.join(__dirname, "../../bin/muster.js");
const API = "/api/v1/organizations/default";

let pair;
/** Making one takes 180 ms, so nodes share it. */
const sharedKey = () =>
  (pair ??= generateKeyPairSync("rsa", {
    modulusLength: 2048,
    publicKeyEncoding: { type: "spki", format: "pem" },
    privateKeyEncoding: { type: "pkcs8", format: "pem" },
  }));

/** A real `muster server` with its default settings, on the embedded store. */
class Server {
  dir = tempDir();
  connections = new http.Agent({ keepAlive: true });

  constructor(settings = {}) {
    this.flags = Object.entries(settings).flatMap(([key, value]) => ["--set", `${key}=${value}`]);
    this.keyFile = path.join(this.dir, "shared.key");
    fs.writeFileSync(this.keyFile, sharedKey().privateKey);
    atEnd(() => this.connections.destroy());
  }

  async start() {
    const flags = process.env.SERVER_NODE_FLAGS?.split(" ") ?? [];
    const child = start(process.execPath, [
      ...flags,
      MUSTER,
      "server",
      "--data-dir",
      this.dir,
      "--free-ports",
      ...this.flags,
    ]);
    await until(() => child.exitCode !== null || child.said.includes("Muster is ready"), 5);
    if (child.exitCode !== null) throw new Error(child.said);
    return Object.assign(this, {
      process: child,
      endpoints: this.read("endpoints.json"),
      admin: this.read("admin.json"),
    });
  }

  read(file) {
    return JSON.parse(fs.readFileSync(path.join(this.dir, file), "utf8"));
  }

  open(method, route, json, more = {}) {
    const body = JSON.stringify(json);
    const md5 = body && { "content-md5": createHash("md5").update(body).digest("base64") };
    const headers = { authorization: `Bearer ${this.admin.token}`, ...md5, ...more };
    return new Promise((resolve, reject) =>
      http
        .request(this.endpoints.http + route, { method, headers, agent: this.connections }, resolve)
        .on("error", reject)
        .end(body),
    );
  }

  async call(method, route, json) {
    const response = await this.open(method, route, json);
    const text = Buffer.concat(await response.toArray()).toString();
    if (response.statusCode >= 300) throw new Error(`${response.statusCode} ${text} for ${route}`);
    return response.headers["content-type"]?.includes("json") ? JSON.parse(text) : text;
  }

  /** The data of the event `end` of a feed. */
  async endOf(route) {
    let tail = "";
    for await (const text of await this.open("GET", route)) tail = (tail + text).slice(-500);
    return JSON.parse(/event: end\ndata: (.*)/.exec(tail)[1]);
  }

  async metric(name) {
    return Number(
      (await this.call("GET", "/metrics"))
        .split("\n")
        .find((line) => line.startsWith(`${name} `))
        ?.split(" ")[1],
    );
  }

  async addNodes(names) {
    const body = (name) => ({ name, public_keys: [sharedKey().publicKey] });
    for (let at = 0; at < names.length; at += 50) {
      await Promise.all(
        names.slice(at, at + 50).map((name) => this.call("POST", `${API}/nodes`, body(name))),
      );
    }
  }

  /** Real agents, each a process of its own. */
  async agents(count, ...flags) {
    const names = Array.from({ length: count }, (_, at) => `node-${at + 1}`);
    await this.addNodes(names);
    const common = [
      "--server",
      this.endpoints.https,
      "--key",
      this.keyFile,
      "--ca",
      this.admin.caFile,
      ...flags,
    ];
    const agents = names.map((name) =>
      start(process.execPath, [
        MUSTER,
        "agent",
        "--name",
        name,
        "--state-dir",
        path.join(this.dir, name),
        ...common,
      ]),
    );
    await this.available(count);
    return agents;
  }

  /** Resolves when that many nodes have been heard, and can take a job. */
  available(count, everyMs = 100) {
    return until(async () => {
      const states = await this.call("GET", "/organizations/default/pushy/node_states?limit=10000");
      return states.filter(({ availability }) => availability === "available").length === count;
    }, everyMs);
  }
}

module.exports = { API, MUSTER, Server };
