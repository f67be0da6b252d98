import { z } from "zod";
import { objectIn } from "../core/link";
import { textIn } from "../wire/frames";
import type { RunFrame } from "../wire/kernel-protocol";
import { Attachment } from "./attachment";

/** The last frame of a run that did not finish. */
export interface Breakdown {
  readonly status: "error" | "server-restarting";
  readonly msg: string;
}

const frameSchema = z.object({
  status: z.enum([
    "continued",
    "waiting-input",
    "clean-finished",
    "build-finished",
    "finished",
    "exec-timeout",
  ]),
  console: z.array(z.tuple([z.string(), z.union([z.string(), z.tuple([z.string(), z.string()])])])),
  exitCode: z.number().nullable(),
  options: z.object({ is_password: z.boolean() }).nullable(),
  raised: z.boolean().optional(),
});

/** One run of code, as both the WebSocket and the polling route see it. */
export class Execution {
  private asked = false;

  constructor(readonly attachment: Attachment) {}

  /** Nothing, if `signal` aborts first. The kernel is not idle while someone waits for its code. */
  async next(signal?: AbortSignal): Promise<RunFrame | Breakdown | undefined> {
    const { attachment } = this;
    const { node, samples } = attachment;
    const busy = this.asked ? 0 : 1;
    samples.runs += busy;
    const message = await node.next(signal).finally(() => (samples.runs -= busy));
    attachment.touch();
    if (message === undefined) {
      return (
        node.closing && {
          status: "server-restarting",
          msg: "The kernel or its connection ended during the run.",
        }
      );
    }
    const reply = objectIn(message);
    const { data: frame } = frameSchema.safeParse(reply);
    if (!frame)
      return {
        status: "error",
        msg: textIn(reply ?? {}, "message") ?? "The node's frame was unreadable.",
      };
    this.asked ||= frame.status === "waiting-input";
    return frame;
  }

  /** Returns false if nothing has been asked. */
  async answer(line: string): Promise<boolean> {
    if (!this.asked) return false;
    this.asked = false;
    this.attachment.touch();
    await this.attachment.node.send(line);
    return true;
  }
}

export const isLast = ({ status }: RunFrame | Breakdown): boolean =>
  !["continued", "waiting-input", "clean-finished", "build-finished"].includes(status);
