import { Refusal } from "../../core/refusal";
import { type DialectName, TRAITS } from "../../wire/node-protocol";
import { countOf, type Share } from "../../wire/share";
import type { Ending, JobEvent, JobTerms } from "./events";

export interface Candidate {
  readonly name: string;
  readonly status: "up" | "down" | "unknown";
  readonly permitted: boolean;
  readonly dialect?: DialectName;
  /** The job that it is in already. */
  readonly busyWith?: string;
}

export interface CreateJob {
  readonly type: "Create";
  readonly terms: Omit<JobTerms, "quorum">;
  readonly quorum: Share;
  readonly candidates: readonly Candidate[];
}

/** Every later event lists at most these names, so each of them fits into an append too. */
const MAX_NAME_BYTES = 800_000;

export function createJob({ terms, quorum, candidates }: CreateJob, now: number): JobEvent[] {
  if (candidates.length === 0) throw new Refusal("invalid", "No node matches, so nothing was run.");
  if (candidates.reduce((bytes, { name }) => bytes + name.length + 3, 0) > MAX_NAME_BYTES) {
    throw new Refusal("too_large", `A job's node names may take ${MAX_NAME_BYTES} bytes in all.`);
  }

  const nodes: string[] = [];
  const excluded = new Map<string, Ending & { nodes: string[] }>();
  for (const candidate of candidates) {
    const exclusion = exclusionOf(candidate, terms);
    if (exclusion) {
      const group = excluded.get(exclusion.reason) ?? { ...exclusion, nodes: [] };
      excluded.set(exclusion.reason, group);
      group.nodes.push(candidate.name);
    } else {
      nodes.push(candidate.name);
    }
  }
  const data = {
    ...terms,
    quorum: Math.max(1, countOf(quorum, candidates.length)),
    nodes,
    excluded: [...excluded.values()],
    votingDeadline: now + terms.votingTimeout * 1000,
  };
  return [{ type: "JobCreated", data }];
}

/** Sections 5.3.2 and 5.3.3. */
function exclusionOf(
  { status, permitted, dialect, busyWith }: Candidate,
  terms: CreateJob["terms"],
): Omit<Ending, "nodes"> | undefined {
  if (status === "unknown") return { status: "unavailable", reason: "no such node" };
  if (!permitted) return { status: "failed", reason: "permission denied" };
  if (status === "down") return { status: "unavailable", reason: "down" };
  const unsupported = dialect && unsupportedOptions(dialect, terms);
  if (unsupported) return { status: "failed", reason: unsupported };
  if (busyWith !== undefined) return { status: "nacked", reason: `busy with job ${busyWith}` };
  return undefined;
}

/** Such a node would run the command and silently ignore the options, so it is not asked. */
function unsupportedOptions(dialect: DialectName, terms: CreateJob["terms"]): string | undefined {
  if (TRAITS[dialect].options) return undefined;
  const asked = Object.entries({
    user: terms.user !== undefined,
    dir: terms.dir !== undefined,
    env: (terms.inputs?.envNames?.length ?? 0) > 0,
    file: terms.inputs?.hasFile,
    capture_output: terms.capture === "required",
  }).flatMap(([option, given]) => (given ? option : []));
  if (asked.length === 0) return undefined;
  return `its client (${dialect}) cannot honour: ${asked.join(", ")}`;
}
