import net from "node:net";
import tls from "node:tls";
import { messageOf } from "../core/refusal";
import { CODES, MEANINGS, type MemberRequest } from "../wire/sasp";
import { decodeAnswer, Framer } from "../wire/sasp-decode";
import { encodeSasp } from "../wire/sasp-encode";

const PATIENCE_MS = 10_000;
const MAX_ANSWER_BYTES = 16 * 1024 * 1024;
const MESSAGE_ID = 1;

export interface SaspServer {
  readonly host: string;
  readonly port: number;
  /** In PEM. Without it, the connection is plain TCP. */
  readonly tls?: { readonly ca?: string; readonly cert?: string; readonly key?: string };
}

/** Sends one request to any workload manager, and resolves with the return code. */
export async function askSasp(
  { host, port, tls: credentials }: SaspServer,
  request: MemberRequest,
): Promise<number> {
  const bytes = encodeSasp(MESSAGE_ID, request);
  const socket = credentials
    ? tls.connect({ host, port, ...credentials })
    : net.connect(port, host);
  socket
    .setTimeout(PATIENCE_MS, () => socket.destroy(new Error("it does not answer")))
    .write(bytes);
  const framer = new Framer(MAX_ANSWER_BYTES);
  try {
    for await (const received of socket as AsyncIterable<Buffer>) {
      for (const frame of framer.push(received)) {
        // By id and not by type, since the draft's figures give several replies one type.
        const answer = decodeAnswer(frame);
        if (answer.type === "reply" && frame.id === MESSAGE_ID) return answer.code;
      }
    }
    throw new Error("it closed the connection; is this address or certificate allowed?");
  } catch (error) {
    throw new Error(`No answer from ${host} port ${port}: ${messageOf(error)}`, { cause: error });
  }
}

export function describeCode(code: number): string {
  const name = (Object.keys(CODES) as (keyof typeof CODES)[]).find((it) => CODES[it] === code);
  return `${name ? MEANINGS[name] : "an unknown return code"} (0x${code.toString(16)})`;
}
