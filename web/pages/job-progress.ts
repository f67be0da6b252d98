import type { JobFeedEvent } from "../../src/jobs/gateways/views";
import { fromBase64, plainOutput } from "../parts/format";

/** Over all nodes. One node's whole output is a link away. */
const MOST_LINES = 20_000;
const LONGEST_LINE = 10_000;
/** While a job votes, "ready" is what a node has said, and not a result. */
const WORDS: Readonly<Record<string, string>> = { new: "asked", ready: "agreed" };

export interface Line {
  readonly number: number;
  readonly node: string;
  readonly channel: string;
  text: string;
}

export interface Part {
  readonly node: string;
  readonly status: string;
  readonly detail: string;
}

/** A job's feed, folded into where each node stands and what it has printed. */
export class JobProgress {
  readonly parts = new Map<string, Part>();
  readonly lines: Line[] = [];
  private readonly streams = new Map<string, { decoder: TextDecoder; open?: Line }>();
  private made = 0;

  take({ event, data }: JobFeedEvent): void {
    if (event === "output") this.print(data.node, data.channel, fromBase64(data.base64));
    if (event !== "nodes") return;
    const detail = [data.exit_code ? `exit code ${data.exit_code}` : "", data.signal, data.reason]
      .filter(Boolean)
      .join(", ");
    for (const node of data.nodes)
      this.parts.set(node, { node, status: WORDS[data.status] ?? data.status, detail });
  }

  get counts(): Record<string, number> {
    const counts: Record<string, number> = { succeeded: 0, running: 0 };
    for (const { status } of this.parts.values()) counts[status] = (counts[status] ?? 0) + 1;
    return counts;
  }

  private print(node: string, channel: string, bytes: Uint8Array): void {
    const key = `${channel} ${node}`;
    const stream = this.streams.get(key) ?? { decoder: new TextDecoder() };
    this.streams.set(key, stream);
    for (const [piece] of stream.decoder
      .decode(bytes, { stream: true })
      .matchAll(/[^\n]*\n|[^\n]+/g)) {
      if (!stream.open)
        this.lines.push((stream.open = { number: ++this.made, node, channel, text: "" }));
      stream.open.text = (stream.open.text + plainOutput(piece.replace("\n", ""))).slice(
        0,
        LONGEST_LINE,
      );
      if (piece.endsWith("\n")) stream.open = undefined;
    }
    if (this.lines.length > 2 * MOST_LINES) this.lines.splice(0, this.lines.length - MOST_LINES);
  }
}
