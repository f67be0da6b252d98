import type { Socket } from "node:net";
import { Injectable } from "@nestjs/common";
import { Settings } from "../../config/server-settings";
import { scoped } from "../../core/events";
import { Fence } from "../../core/fence";
import { keyIn } from "../../wire/addresses";
import { canonicalName } from "../../wire/sasp";
import { Audience } from "../audience";
import { Board } from "../board";
import { agentReply, DEPARTED } from "../domain/haproxy";

const MAX_LINE = 2048;
const PATIENCE_MS = 5000;

/** Answers HAProxy's agent check: one line, `LB GROUP MEMBER [ORG]`, gets one line. */
@Injectable()
export class AgentCheck {
  constructor(
    private readonly settings: Settings,
    private readonly board: Board,
    private readonly audience: Audience,
    private readonly fence: Fence,
  ) {}

  serve(socket: Socket): void {
    const timer = setTimeout(() => socket.destroy(), PATIENCE_MS);
    let line = "";
    const answer = (): void => {
      // HAProxy changes nothing on silence, which is right while another server may be in charge.
      if (socket.writable) socket.end(this.fence.open ? `${this.replyTo(line, socket)}\n` : "");
    };
    socket.once("close", () => clearTimeout(timer)).once("end", answer);
    socket.setEncoding("utf8").on("data", (text: string) => {
      if (socket.writable && (/[\r\n]/.test((line += text)) || line.length > MAX_LINE)) answer();
    });
  }

  private replyTo(text: string, { remoteAddress }: Socket): string {
    const [line = ""] = text.split(/[\r\n]/);
    const [lb = "", name = "", endpoint = "", org = this.settings.balancing.org] = line
      .trim()
      .split(/\s+/);
    const group = this.board.balancers
      .get(scoped(org, canonicalName(lb)))
      ?.groups.get(canonicalName(name));
    if (group?.departed.has(keyIn(endpoint))) return DEPARTED;
    const member = group?.members.get(keyIn(endpoint));
    const standing = member && this.board.standings.get(member);
    if (group && standing) this.audience.told(`HAProxy at ${remoteAddress}`, group, member);
    return group && standing
      ? agentReply(standing.verdict, this.board.largestWeights.get(group) ?? 1)
      : "";
  }
}
