import { z } from "zod";

/** A member of a group: an application, or with protocol and port 0 a whole system. */
export interface Endpoint {
  readonly protocol: number;
  readonly port: number;
  /** As text, in the one form that gives back the bytes that were registered. */
  readonly address: string;
}

export const TCP = 6;
export const UDP = 17;

const [IPV4, IPV6] = [z.ipv4(), z.ipv6()];

/** SASP writes IPv4 as twelve zero bytes and the address, but `::` and `::1` are IPv6. */
export function addressOf(bytes: Buffer): string {
  if (bytes.subarray(0, 12).every((byte) => byte === 0) && bytes.readUInt32BE(12) > 1)
    return bytes.subarray(12).join(".");
  return shortened(bytes.toString("hex").replace(/....(?!$)/g, "$&:"));
}

export function bytesOf(address: string): Buffer {
  if (!address.includes(":"))
    return Buffer.from([...Buffer.alloc(12), ...address.split(".").map(Number)]);
  const [head = "", tail = ""] = shortened(address)
    .split("::")
    .map((half) => half.replace(/([^:]+):?/g, (_, word: string) => word.padStart(4, "0")));
  return Buffer.from(head + tail.padStart(32 - head.length, "0"), "hex");
}

const shortened = (ipv6: string): string => new URL(`http://[${ipv6}]`).hostname.slice(1, -1);

export function parseAddress(text: string): string | undefined {
  if (IPV4.safeParse(text).success) return text;
  return IPV6.safeParse(text).success ? addressOf(bytesOf(text)) : undefined;
}

/** `::ffff:a.b.c.d` is the same host as `a.b.c.d`. */
export function hostOf(address: string): string {
  if (!/^::ffff:\w+:\w+$/.test(address)) return address;
  return bytesOf(address).subarray(12).join(".");
}

/** What tells one member from another, and how people write one. */
export function keyOf({ protocol, port, address }: Endpoint): string {
  const host = hostOf(address);
  if (protocol === 0 && port === 0) return host;
  const suffix = protocol === TCP ? "" : `/${protocol === UDP ? "udp" : protocol}`;
  return `${host.includes(":") ? `[${host}]` : host}:${port}${suffix}`;
}

/** The reverse of `keyOf`. */
export function parseEndpoint(text: string): Endpoint {
  const system = parseAddress(text);
  if (system !== undefined) return { protocol: 0, port: 0, address: system };
  const [, v6, v4, port, name = "tcp"] =
    /^(?:\[(.+)\]|([^:]+)):(\d{1,5})(?:\/(tcp|udp|\d{1,3}))?$/.exec(text.toLowerCase()) ?? [];
  const address = parseAddress(v6 ?? v4 ?? "");
  const protocol = name === "tcp" ? TCP : name === "udp" ? UDP : Number(name);
  if (address === undefined || Number(port) > 65_535 || protocol > 255)
    throw new Error("must be ADDRESS:PORT, [IPV6]:PORT, either with /udp, or an address alone");
  return { protocol, port: Number(port), address };
}

/** The key of a member however it is spelled. Any other text is left as it is. */
export function keyIn(text: string): string {
  try {
    return keyOf(parseEndpoint(text));
  } catch {
    return text;
  }
}
