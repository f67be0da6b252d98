import { randomUUID } from "node:crypto";
import fs from "node:fs";
import path from "node:path";
import { writeFile } from "../config/files";
import type { MessageBody } from "../wire/frames";
import { musterDialect, writeReport } from "../wire/muster-dialect";
import type { JobMemory } from "./job-machine";

export interface Incarnation extends JobMemory {
  readonly id: string;
}

const fileIn = (stateDir: string): string => path.join(stateDir, "incarnation.json");

/**
 * Section 4.5: the file is written at a clean stop and deleted at the next start, so the id stays
 * the same over a restart and changes after a crash.
 */
export function takeIncarnation(stateDir: string): Incarnation {
  const file = fileIn(stateDir);
  try {
    const { id, lastStarted, report } = JSON.parse(fs.readFileSync(file, "utf8")) as {
      id: unknown;
      lastStarted?: string;
      report?: MessageBody;
    };
    if (typeof id !== "string") return { id: randomUUID() };
    const held = report && musterDialect.readReport(report);
    if (held?.kind !== "progress" || !held.jobId || !held.result) return { id, lastStarted };
    const unconfirmed = { jobId: held.jobId, output: held.output ?? [], result: held.result };
    return { id, lastStarted, unconfirmed };
  } catch {
    return { id: randomUUID() };
  } finally {
    // If a power cut brought the file back, the server would take a crash for a clean restart.
    if (fs.existsSync(file)) {
      writeFile(file, "");
      fs.rmSync(file);
    }
  }
}

export function keepIncarnation(
  stateDir: string,
  { id, lastStarted, unconfirmed }: Incarnation,
): void {
  const report = unconfirmed && writeReport({ kind: "progress", ...unconfirmed });
  writeFile(fileIn(stateDir), JSON.stringify({ id, lastStarted, report }));
}
