import { once } from "node:events";
import net from "node:net";
import tls from "node:tls";
import { cleanUp } from "./clean-up";
import { until } from "./until";

/** SASP in hexadecimal, written from the draft's figures with none of Muster's code. */

export const hex = (value: number, bytes = 1) => value.toString(16).padStart(2 * bytes, "0");
export const tlv = (type: string, value: string) => type + hex(4 + value.length / 2, 2) + value;
const text = (it: string) => hex(it.length) + Buffer.from(it, "latin1").toString("hex");

export const message = (body: string, id = 7, version = 1) =>
  tlv("2010", hex(version) + hex(13 + body.length / 2, 4) + hex(id, 4)) + body;

/** Section 6. */
export const EXAMPLE =
  `20 10 00 0D 01 00 00 00 6A 32 00 00 00 10 35 00 09 00 00 40 00 01 40 11 00 06 00 02
  30 11 00 0E 03 4C 42 31 05 46 41 52 4D 31 30 10 00 18 06 00 50 00 00 00 00 00 00 00 00 00 00 00 00 0A 0A 0A
  01 00 30 12 00 08 00 05 00 28 30 10 00 18 06 00 50 00 00 00 00 00 00 00 00 00 00 00 00 0A 0A 0A 02 00 30 12
  00 08 00 05 00 14`
    .replace(/\s/g, "")
    .toLowerCase();

/** `ip` is IPv4 with dots, or 32 hexadecimal digits. */
export function member(ip: string, port = 80, { protocol = port ? 6 : 0, label = "" } = {}) {
  const address = ip.includes(".") ? Buffer.from(ip.split(".").map(Number)).toString("hex") : ip;
  return tlv("3010", hex(protocol) + hex(port, 2) + address.padStart(32, "0") + text(label));
}

export const stated = (who: string, state: number, flags: number) =>
  who + tlv("3013", hex(state) + hex(flags));
export const weighted = (who: string, state: number, flags: number, weight: number) =>
  who + tlv("3012", hex(state) + hex(flags) + hex(weight, 2));

type Group = [lb: string, name: string, ...entries: string[]];

const named = ([lb, name]: Group) => tlv("3011", text(lb) + text(name));
const grouped = (type: string, head: string, groupType: string, groups: Group[]) =>
  tlv(type, head + hex(groups.length, 2)) +
  groups
    .map((it) => tlv(groupType, hex(it.length - 2, 2)) + named(it) + it.slice(2).join(""))
    .join("");

export const [LB, SELF] = ["01", "00"];
export const [PUSH, TRUST, NO_CHANGE] = [1, 2, 4];

export const register = (flag: string, ...groups: Group[]) => grouped("1010", flag, "4010", groups);
export const deregister = (flag: string, ...groups: Group[]) =>
  grouped("1020", `${flag}01`, "4010", groups);
export const setState = (flag: string, ...groups: Group[]) => grouped("1060", flag, "4012", groups);
export const setLbState = (lb: string, flags: number, health = 0) =>
  tlv("1050", text(lb) + hex(health) + hex(flags));
export const getWeights = (...groups: Group[]) =>
  tlv("1030", hex(groups.length, 2)) + groups.map(named).join("");
export const weightsReply = (interval: number, ...groups: Group[]) =>
  grouped("1035", `00${hex(interval, 2)}`, "4011", groups);
export const sendWeights = (...groups: Group[]) => grouped("1040", "", "4011", groups);

export class SaspPeer {
  /** Whole messages. */
  readonly received: string[] = [];
  readonly replies: string[] = [];
  /** Without their headers. */
  readonly pushes: string[] = [];
  readonly socket: net.Socket;
  ended = false;
  closed = false;

  constructor(endpoint: string, options = {}) {
    const [host, port] = endpoint.split(":");
    const target = { host, port: Number(port), noDelay: true, ...options };
    this.socket = "ca" in options ? tls.connect(target) : net.connect(target);
    cleanUp(() => this.socket.destroy());
    let rest = "";
    this.socket.on("data", (bytes) => {
      rest += bytes.toString("hex");
      for (
        let end;
        rest.length >= 26 && rest.length >= (end = 2 * parseInt(rest.slice(10, 18), 16));
        rest = rest.slice(end)
      ) {
        this.received.push(rest.slice(0, end));
        if (rest.startsWith("1040", 26)) this.pushes.push(rest.slice(26, end));
        else this.replies.push(rest.slice(0, end));
      }
    });
    // After a TLS alert, Node may neither close the socket nor finish a write.
    this.socket.on("error", () => (this.closed = true)).on("end", () => (this.ended = true));
    this.socket.on("close", () => (this.closed = true));
  }

  write(bytes: string) {
    return new Promise((resolve) => this.socket.write(bytes, "hex", resolve));
  }

  async exchange(whole: string) {
    void this.write(whole);
    await until(() => this.replies.length > 0 || this.closed);
    return this.replies.shift();
  }

  /** The reply without its header. */
  async ask(body: string) {
    return (await this.exchange(message(body)))?.slice(26);
  }

  /** The return code of a reply of the right type. */
  async code(body: string) {
    const reply = await this.ask(body);
    expect(reply?.slice(0, 4)).toBe(`${body.slice(0, 3)}5`);
    return parseInt(reply.slice(8, 10), 16);
  }

  async ok(...bodies: string[]) {
    for (const body of bodies) expect(await this.code(body)).toBe(0);
  }

  pushed(body: string) {
    return until(() => expect(this.pushes.at(-1)).toBe(body) ?? true);
  }
}

export async function agentCheck(endpoint: string, line: string, localAddress = undefined) {
  const [host, port] = endpoint.split(":");
  const socket = net.connect({ host, port: Number(port), localAddress });
  socket.write(line);
  return (await socket.toArray().catch(() => [])).join("");
}

/** A member's port, which can close and open again, and counts who comes. */
export async function application(
  server = net.createServer((socket) => socket.destroy()),
  host = "127.0.0.1",
) {
  const app = {
    port: 0,
    connections: 0,
    open: () => once(server.listen(app.port, host), "listening"),
    close: () => void server.close()["closeAllConnections"]?.(),
  };
  server.on("connection", () => app.connections++);
  await app.open();
  app.port = server.address()["port"];
  cleanUp(app.close);
  return app;
}
