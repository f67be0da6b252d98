import { lookup } from "node:dns/promises";
import { isIP } from "node:net";
import { messageOf } from "../core/refusal";

/** `HOST:PORT` with its host as an address, which is all that SASP can carry. Others pass unchanged. */
export async function withAddress(member: string): Promise<string> {
  const [, host, rest = ""] = /^([^:[\]]+)(:\d+(?:\/\w+)?)?$/.exec(member) ?? [];
  if (host === undefined || isIP(host) || /^[\d.]+$/.test(host)) return member;
  const found = await lookup(host, { all: true }).catch((error: unknown) => {
    throw new Error(`Cannot find the address of ${host}: ${messageOf(error)}`);
  });
  const { address = "", family } = found.find((it) => it.family === 4) ?? found[0] ?? {};
  return (family === 6 && rest ? `[${address}]` : address) + rest;
}
