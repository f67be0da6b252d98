import { spoken } from "../../src/wire/words";
import { number, percentIfKnown } from "./format";

export type Tone = "good" | "busy" | "warn" | "bad" | "quiet";

const TONES: Readonly<Record<Exclude<Tone, "quiet">, string>> = {
  good: "up succeeded finished complete serving ready idle",
  busy: "running voting draining checking resuming preparing pulling building creating growing shrinking joining busy awaited agreed",
  warn: "drained paused stopping terminating deleting nacked unavailable held stopped partly_failed",
  bad: "down failed crashed aborted timed_out quorum_failed error revoked",
};

/** So that no state is told by its colour alone. */
export const MARKS: Readonly<Record<Tone, string>> = {
  good: "✓",
  busy: "▸",
  warn: "‖",
  bad: "✕",
  quiet: "○",
};

export function toneOf(status: string): Tone {
  const [tone = "quiet"] =
    Object.entries(TONES).find(([, words]) => words.split(" ").includes(status.toLowerCase())) ??
    [];
  return tone as Tone;
}

export function Status({ of }: { of: string }) {
  const tone = toneOf(of);
  return (
    <span class={`status ${tone}`}>
      <span aria-hidden="true">{MARKS[tone]}</span>
      {spoken(of)}
    </span>
  );
}

/** How a whole divides among states, as a bar and in words. */
export function Progress({
  counts,
  total,
}: {
  counts: Readonly<Record<string, number | undefined>>;
  total: number;
}) {
  const present = Object.entries(counts).flatMap(([status, count]) =>
    count ? { status, count } : [],
  );
  return (
    <div class="progress">
      <div class="bar" aria-hidden="true">
        {present.map(({ status, count }) => (
          <i key={status} class={toneOf(status)} style={{ width: `${(100 * count) / total}%` }} />
        ))}
      </div>
      <div class="legend">
        {present.map(({ status, count }) => (
          <span key={status}>
            {number(count)} {spoken(status)}
          </span>
        ))}
      </div>
    </div>
  );
}

export function Meter({ share, text = percentIfKnown(share) }: { share?: number; text?: string }) {
  return (
    <span class="meter">
      <span class="bar" aria-hidden="true">
        <i class="busy" style={{ width: `${100 * Math.min(1, share ?? 0)}%` }} />
      </span>
      {text}
    </span>
  );
}

/** A job is `complete` whatever became of its nodes, which would look like success. */
export function outcomeOf({
  status,
  outcomes,
  node_count,
}: {
  status: string;
  outcomes: { succeeded?: number };
  node_count: number;
}): string {
  if (status !== "complete" || outcomes.succeeded === node_count) return status;
  return outcomes.succeeded ? "partly_failed" : "failed";
}
