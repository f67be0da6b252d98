import path from "node:path";
import { SUBSCRIPTION } from "../stand-ins/azure";
import { tempDir } from "./clean-up";
import { MUSTER, Process } from "./processes";
import { until } from "./until";

export const GAHP = path.join(MUSTER, "..", "muster-gahp");

const escape = (field: string) => field.replace(/[ \\\r\n]/g, "\\$&");

/** Each bare space ends a field, so a doubled or a final one adds an empty field. */
function fieldsOf(line: string) {
  const fields = [""];
  for (const [, literal, bare] of line.matchAll(/\\(.)|(.)/gs)) {
    if (bare === " ") fields.push("");
    else if (bare !== "\r") fields[fields.length - 1] += literal ?? bare;
  }
  return fields;
}

/** The field counts that the gridmanager survives. */
function fits(command: string, [, status, count, ...rest]: string[]) {
  const length = count === undefined ? 2 : 3 + rest.length;
  if (status !== "NULL") return length === 2 && status !== "";
  if (command === "AZURE_VM_CREATE") return length === 4 && count !== "";
  return length === (command === "AZURE_VM_LIST" ? 3 + 2 * Number(count) : 2);
}

/** A stand-in for HTCondor's gridmanager. Where that would abort, this fails the test. */
export class Gridmanager {
  readonly process: Process;
  private readonly returns = [];
  private readonly waiting = new Map();

  private rest = "";
  private id = 1;
  private prefixed = false;
  private resultsOwed = 0;

  constructor(
    public credentials: string,
    readonly env = {},
    public subscription = SUBSCRIPTION,
  ) {
    this.process = new Process(GAHP, [], { env: { MUSTER_NODE: process.execPath, ...env } });
    this.process.child.stdin.on("error", () => undefined);
    this.process.child.stdout.on("data", (bytes) => {
      const lines = (this.rest + bytes).split("\n");
      this.rest = lines.pop();
      for (const line of lines) this.hear(line);
    });
  }

  static async start(azure, env = {}) {
    const own = {
      MUSTER_DATA_DIR: tempDir(),
      GAHP_SSL_CAFILE: azure.caFile,
      MUSTER_CLOUD_POLL_INTERVAL: "0.01",
    };
    return new Gridmanager(azure.credentials(), { ...own, ...env }).greet();
  }

  async greet() {
    const banner = new Promise((resolve) => this.returns.push(resolve));
    expect((await banner)[0]).toBe("$GahpVersion:");
    expect(await this.say("COMMANDS")).toEqual(
      expect.arrayContaining(["S", "RESPONSE_PREFIX", "ASYNC_MODE_ON"]),
    );
    expect(await this.say("RESPONSE_PREFIX", "GAHP:")).toEqual(["S"]);
    this.prefixed = true;
    expect(await this.say("ASYNC_MODE_ON")).toEqual(["S"]);
    return this;
  }

  /** Another process with the same state, as after a restart. */
  again() {
    return new Gridmanager(this.credentials, this.env).greet();
  }

  /** The result's fields after the id. */
  async ask(command: string, ...args: string[]) {
    const id = String(++this.id);
    const result = new Promise<string[]>((resolve) => this.waiting.set(id, resolve));
    expect(await this.say(command, id, this.credentials, this.subscription, ...args)).toEqual([
      "S",
    ]);
    const fields = await result;
    if (!fits(command, fields)) throw new Error(`The gridmanager would abort on ${fields}`);
    return fields.slice(1);
  }

  async ok(command: string, ...args: string[]) {
    const [status, ...fields] = await this.ask(command, ...args);
    expect(status).toBe("NULL");
    return fields;
  }

  async error(command: string, ...args: string[]) {
    const [status] = await this.ask(command, ...args);
    expect(status).not.toBe("NULL");
    return status;
  }

  async list(...filter: string[]) {
    const [, ...fields] = await this.ok("AZURE_VM_LIST", ...filter);
    return Object.fromEntries(
      fields.flatMap((name, at) => (at % 2 ? [] : [[name, fields[at + 1]]])),
    );
  }

  private say(...fields: string[]) {
    const line = `${fields.map(escape).join(" ")}\r\n`;
    for (const part of [line.slice(0, 5), line.slice(5)]) this.process.child.stdin.write(part);
    return new Promise<string[]>((resolve) =>
      this.returns.push(Object.assign(resolve, { fields })),
    );
  }

  private hear(line: string) {
    if (this.prefixed && !line.startsWith("GAHP:")) throw new Error(`Not protocol: ${line}`);
    const fields = fieldsOf(this.prefixed ? line.slice(5) : line);
    if (this.resultsOwed > 0) {
      this.resultsOwed--;
      return this.waiting.get(fields[0])(fields);
    }
    if (fields.join() === "R") return void this.say("RESULTS");
    const resolve = this.returns.shift();
    if (resolve.fields?.[0] === "RESULTS") this.resultsOwed = Number(fields[1]);
    resolve(fields);
  }
}

export const SSH_KEY = `ssh-ed25519 AAAAC3NzaC1lZDI1NTE5AAAAI${"A".repeat(43)} jo@host`;

/** The keys that the gridmanager always sends, with others in their place or after them. */
export function keys(name: string, more = {}) {
  const all = {
    name,
    location: "centralus",
    image: "linux-ubuntu-latest",
    size: "Standard_DS1_V2",
    adminUsername: "jo",
    key: SSH_KEY,
    ...more,
  };
  return Object.entries(all).map(([key, value]) => `${key}=${value}`);
}

export const requested = (azure, pattern: RegExp) =>
  until(() => azure.requests.some((line) => pattern.test(line)));
