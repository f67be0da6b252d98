import { isUtf8 } from "node:buffer";
import { createHash } from "node:crypto";
import type { Channel } from "../wire/node-protocol";
import { byName, counted } from "../wire/words";
import { forStream, nameList } from "./terminal";

/** Takes a job's output as it arrives. */
export interface OutputSink {
  write(node: string, channel: Channel, data: Buffer): void;
  /** The node will write no more. */
  end(node: string): void;
}

const CHANNELS = ["stdout", "stderr"] as const;
const NEWLINE = Buffer.from("\n");

/** A line is held back until it ends, or until it is this long. */
const LONGEST_LINE_BYTES = 64 * 1024;

/** Prints whole lines as they come, each behind its node's name. */
export class LinePrinter implements OutputSink {
  private readonly partial = new Map<string, Buffer>();

  write(node: string, channel: Channel, data: Buffer): void {
    const key = `${channel} ${node}`;
    const all = Buffer.concat([this.partial.get(key) ?? Buffer.alloc(0), data]);
    const whole =
      all.length > LONGEST_LINE_BYTES && !all.includes(10) ? all.length : all.lastIndexOf(10) + 1;
    this.partial.set(key, all.subarray(whole));
    print(node, channel, all.subarray(0, whole));
  }

  end(node: string): void {
    for (const channel of CHANNELS) {
      const rest = this.partial.get(`${channel} ${node}`);
      this.partial.delete(`${channel} ${node}`);
      if (rest) print(node, channel, rest);
    }
  }
}

function print(node: string, channel: Channel, bytes: Buffer): void {
  if (bytes.length === 0) return;
  const prefix = Buffer.from(`${node}: `);
  const parts: Buffer[] = [];
  for (let start = 0; start < bytes.length;) {
    const found = bytes.indexOf(10, start);
    const end = found < 0 ? bytes.length : found;
    parts.push(prefix, bytes.subarray(start, end), NEWLINE);
    start = end + 1;
  }
  process[channel].write(forStream(process[channel], Buffer.concat(parts)));
}

type Output = Record<Channel, Buffer>;

/** Keeps the output for the end. Nodes that wrote the same bytes share one copy. */
export class OutputCollector implements OutputSink {
  private readonly open = new Map<string, Record<Channel, Buffer[]>>();
  private readonly groups = new Map<string, Output & { nodes: string[] }>();
  private readonly byNode = new Map<string, Output>();

  write(node: string, channel: Channel, data: Buffer): void {
    const parts = this.open.get(node) ?? { stdout: [], stderr: [] };
    this.open.set(node, parts);
    parts[channel].push(data);
  }

  end(node: string): void {
    const parts = this.open.get(node);
    if (!parts) return;
    this.open.delete(node);
    const [stdout, stderr] = [Buffer.concat(parts.stdout), Buffer.concat(parts.stderr)];
    const hash = createHash("sha256").update(`${stdout.length} `).update(stdout).update(stderr);
    const key = hash.digest("hex");
    const group = this.groups.get(key) ?? { stdout, stderr, nodes: [] };
    this.groups.set(key, group);
    group.nodes.push(node);
    this.byNode.set(node, group);
  }

  /** Text where the bytes are UTF-8, and otherwise Base64 under another name. */
  jsonOf(node: string): Record<string, string> {
    const fields = CHANNELS.map((channel): [string, string] => {
      const bytes = this.byNode.get(node)?.[channel] ?? Buffer.alloc(0);
      return isUtf8(bytes)
        ? [channel, bytes.toString()]
        : [`${channel}_base64`, bytes.toString("base64")];
    });
    return Object.fromEntries(fields);
  }

  /** The commonest output comes first, so that the odd ones are the last on the screen. */
  printGroups(): void {
    const groups = [...this.groups.values()].sort(
      (a, b) => b.nodes.length - a.nodes.length || byName(a.nodes[0] ?? "", b.nodes[0] ?? ""),
    );
    const { stdout } = process;
    for (const group of groups) {
      for (const channel of CHANNELS) {
        const bytes = group[channel];
        if (bytes.length === 0) continue;
        const note = counted(group.nodes.length, "node") + (channel === "stderr" ? ", stderr" : "");
        stdout.write(`--- ${nameList(group.nodes, 50)} (${note})\n`);
        stdout.write(
          forStream(stdout, bytes.at(-1) === 10 ? bytes : Buffer.concat([bytes, NEWLINE])),
        );
      }
    }
  }
}
