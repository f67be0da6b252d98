/** Stands between a server and the world, for when another server may have taken its place. */
export abstract class Fence {
  /** Whether this server is, right now, certain to be the active one. */
  abstract readonly open: boolean;

  /** Resolves once it is certain, and fails with `StoreUnavailable` if that cannot be had soon. */
  abstract pass(): Promise<void>;
}
