export type RefusalKind =
  | "invalid"
  | "unauthenticated"
  | "forbidden"
  | "not_found"
  | "conflict"
  | "too_large"
  | "unprocessable"
  | "too_many"
  | "unavailable";

/**
 * An expected "no", with a message written for the caller. Each gateway maps the kind to its own
 * protocol. Any other error is a bug, and its message is never shown to a caller.
 */
export class Refusal extends Error {
  constructor(
    readonly kind: RefusalKind,
    message: string,
  ) {
    super(message);
    this.name = "Refusal";
  }
}

/** A store did not answer or cannot write. The same request may succeed later. */
export class StoreUnavailable extends Refusal {
  constructor(store: string, cause: unknown) {
    super("unavailable", `The ${store} is unavailable (${messageOf(cause)}). Try again shortly.`);
    this.cause = cause;
  }
}

export function messageOf(error: unknown): string {
  return typeof error === "object" && error !== null && "message" in error
    ? String(error.message)
    : String(error);
}

/** The `code` of a system or driver error, such as `ENOENT`. */
export function codeOf(error: unknown): string | undefined {
  return typeof error === "object" && error !== null && "code" in error
    ? String(error.code)
    : undefined;
}

/** For a `catch`: a "no" becomes nothing, and what may pass or is a bug is thrown on. */
export function unlessRefused(error: unknown): undefined {
  if (error instanceof Refusal && error.kind !== "unavailable") return undefined;
  throw error;
}
