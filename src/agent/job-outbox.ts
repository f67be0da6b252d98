import type { Channel, JobResult, NodeReport, OutputChunk } from "../wire/node-protocol";

/** In Base64, with its envelope, this stays under the server's limit on a message. */
const PART_BYTES = 128 * 1024;
const PART_CHUNKS = 256;

/** Output waits this long for company, so that a quick command needs just one message. */
const GATHER_MS = 20;

type Progress = Extract<NodeReport, { kind: "progress" }>;

/** What the server has not yet confirmed. */
export interface Unconfirmed {
  readonly jobId: string;
  readonly output: readonly OutputChunk[];
  readonly result: JobResult;
}

/**
 * Holds one job's output and result until the server has stored them. One part is under way at a
 * time, so parts arrive in order and a slow server gets fewer, larger ones.
 */
export class JobOutbox {
  private readonly waiting: OutputChunk[] = [];
  private readonly sizes = { stdout: 0, stderr: 0 };
  private result?: JobResult;
  private underWay?: Progress;
  private parts = 0;
  private gathering?: NodeJS.Timeout;

  constructor(
    readonly jobId: string,
    private readonly limit: number,
    private readonly send: (report: NodeReport) => void,
  ) {}

  static restore({ jobId, output, result }: Unconfirmed, send: JobOutbox["send"]): JobOutbox {
    const outbox = new JobOutbox(jobId, 0, send);
    for (const chunk of output) outbox.waiting.push(chunk);
    outbox.finish(result);
    return outbox;
  }

  write(channel: Channel, bytes: Buffer): void {
    const offset = this.sizes[channel];
    // One byte over the limit shows the server that there was more, and it adds the marker.
    const data = bytes.subarray(
      0,
      this.limit === 0 ? 0 : Math.min(PART_BYTES, this.limit + 1 - offset),
    );
    if (data.length === 0) return;
    this.sizes[channel] += data.length;

    const last = this.waiting.at(-1);
    if (last?.channel === channel && last.data.length + data.length <= 8192) {
      this.waiting[this.waiting.length - 1] = { ...last, data: Buffer.concat([last.data, data]) };
    } else {
      this.waiting.push({ channel, offset, data: Buffer.from(data) });
    }
    this.gathering ??= setTimeout(() => this.sendNext(), GATHER_MS);
    this.write(channel, bytes.subarray(data.length));
  }

  finish(result: JobResult): void {
    this.result = result;
    this.sendNext();
  }

  /** Returns true when the server has everything. */
  confirm(part: number): boolean {
    if (this.underWay?.part !== part) return false;
    if (this.underWay.result) return true;
    this.underWay = undefined;
    this.sendNext();
    return false;
  }

  repeat(): void {
    if (this.underWay) this.send(this.underWay);
  }

  unconfirmed(): Unconfirmed | undefined {
    const output = [...(this.underWay?.output ?? []), ...this.waiting];
    return this.result && { jobId: this.jobId, output, result: this.result };
  }

  private sendNext(): void {
    clearTimeout(this.gathering);
    this.gathering = undefined;
    if (this.underWay || (this.waiting.length === 0 && !this.result)) return;

    let count = 0;
    let bytes = 0;
    for (const { data } of this.waiting) {
      if (count === PART_CHUNKS || (bytes += data.length) > PART_BYTES) break;
      count++;
    }
    const output = this.waiting.splice(0, count);
    const result = this.waiting.length === 0 ? this.result : undefined;
    this.underWay = { kind: "progress", jobId: this.jobId, part: this.parts++, output, result };
    this.send(this.underWay);
  }
}
