import { askSasp, describeCode, type SaspServer } from "../client/sasp-client";
import { readCertificates, readPrivateKey } from "../config/files";
import { privatePem } from "../config/keys";
import { messageOf } from "../core/refusal";
import { type Endpoint, parseEndpoint } from "../wire/addresses";
import { CODES, type GroupName, type MemberRequest } from "../wire/sasp";
import { withAddress } from "./member-argument";
import type { SaspAction, SaspFlags } from "./sasp-commands";

/** Section 5.2: a person has taken the member out. */
const ON_PURPOSE = 1;

/** A script may be run twice, so it is a success if the member already is as it wants to be. */
export async function actAsMember(
  action: SaspAction,
  group: GroupName,
  member: string,
  flags: SaspFlags,
): Promise<void> {
  const { label, state = 0 } = flags;
  if (state > 255) throw new Error("--state must be from 0 to 255.");
  const groups = [
    {
      ...group,
      members: [{ ...(await endpointOf(member)), label, state, quiesced: action === "quiesce" }],
    },
  ];
  if (group.name === "") throw new Error("The group's name is empty.");
  const request: MemberRequest =
    action === "register" || action === "deregister"
      ? { type: action, byBalancer: false, reason: ON_PURPOSE, groups }
      : { type: "setMemberState", byBalancer: false, groups };
  const code = await askSasp(serverOf(flags), request);
  const already = action === "deregister" ? CODES.notRegistered : CODES.alreadyRegistered;
  if (code !== CODES.ok && code !== already)
    throw new Error(`Cannot ${action} ${member}: ${describeCode(code)}.`);
}

async function endpointOf(member: string): Promise<Endpoint> {
  const text = await withAddress(member);
  try {
    return parseEndpoint(text);
  } catch (error) {
    throw new Error(`The member ${member} ${messageOf(error)}.`, { cause: error });
  }
}

function serverOf({ server, ca, cert, key = cert }: SaspFlags): SaspServer {
  const [, host, port = "3860"] = /^(\[.+\]|[^:]+)(?::(\d{1,5}))?$/.exec(server) ?? [];
  if (host === undefined || Number(port) > 65_535)
    throw new Error("--server must be HOST or HOST:PORT.");
  const tls =
    (ca ?? cert) === undefined
      ? undefined
      : {
          ca: ca && readCertificates(ca).join(""),
          cert: cert && readCertificates(cert).join(""),
          key: key && privatePem(readPrivateKey(key)),
        };
  return { host: host.replace(/^\[|\]$/g, ""), port: Number(port), tls };
}
