import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";

const COLLECT_EVERY_BYTES = 8 * 1024 * 1024;

let spent = 0;
let collect: ((options: { type: "minor" }) => void) | undefined;

/**
 * Counts the bytes of buffers that only pass through. V8 frees those when 32 MB have gathered, and
 * by then has begun to mark the whole heap, which for a busy stream it then does all the time.
 * Collecting the young generation sooner takes a fraction of that.
 */
export function noteSpent(bytes: number): void {
  if ((spent += bytes) < COLLECT_EVERY_BYTES) return;
  spent = 0;
  if (!collect) setFlagsFromString("--expose-gc");
  (collect ??= runInNewContext("gc") as NonNullable<typeof collect>)({ type: "minor" });
}
