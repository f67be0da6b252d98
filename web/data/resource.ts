import { useEffect, useMemo, useState } from "preact/hooks";
import { messageOf } from "../../src/core/refusal";

export interface Resource<T> {
  readonly data?: T;
  readonly error?: string;
}

/**
 * Loads something. It starts afresh when `key` changes. When `revision` does, it is loaded again
 * behind what is shown, and never twice at once.
 */
export function useResource<T>(key: string, load: () => Promise<T>, revision = 0): Resource<T> {
  const [, redraw] = useState(0);
  const held = useMemo<{ shown: Resource<T>; loading: boolean; stale: boolean; load: typeof load }>(
    () => ({ shown: {}, loading: false, stale: false, load }),
    [key],
  );
  held.load = load;
  useEffect(() => {
    held.stale = true;
    if (held.loading) return;
    held.loading = true;
    void (async () => {
      while (held.stale) {
        held.stale = false;
        held.shown = await held.load().then(
          (data) => ({ data }),
          (error: unknown) => ({ data: held.shown.data, error: messageOf(error) }),
        );
        redraw((it) => it + 1);
      }
      held.loading = false;
    })();
  }, [held, revision]);
  return held.shown;
}

/** The value, once it has stayed the same for a moment. */
export function useSettled<T>(value: T, ms = 250): T {
  const [settled, setSettled] = useState(value);
  useEffect(() => {
    const timer = setTimeout(() => setSettled(value), ms);
    return () => clearTimeout(timer);
  }, [value]);
  return settled;
}

/** Rises with the clock, for figures that are samples and so come with no event. */
export function useTicks(ms: number): number {
  const [ticks, setTicks] = useState(0);
  useEffect(() => {
    const timer = setInterval(() => document.hidden || setTicks((it) => it + 1), ms);
    return () => clearInterval(timer);
  }, []);
  return ticks;
}
