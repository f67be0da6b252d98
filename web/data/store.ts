import { useEffect, useState } from "preact/hooks";

/** One value that several components show. */
export class Store<T> {
  private readonly watchers = new Set<(value: T) => void>();

  constructor(public value: T) {}

  set(value: T): void {
    this.value = value;
    for (const tell of this.watchers) tell(value);
  }

  watch(tell: (value: T) => void): () => void {
    this.watchers.add(tell);
    return () => this.watchers.delete(tell);
  }
}

export function useStore<T>(store: Store<T>): T {
  const [, show] = useState(store.value);
  useEffect(() => {
    show(store.value);
    return store.watch(show);
  }, [store]);
  return store.value;
}
