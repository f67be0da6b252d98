import { Refusal, type RefusalKind } from "../../core/refusal";

/** Backend.AI's names for what can go wrong, each with the kind of refusal that it is here. */
const KINDS = {
  "kernel-already-exists": "conflict",
  "kernel-not-found": "not_found",
  "image-not-found": "not_found",
  "app-not-found": "not_found",
  "quota-exceeded": "conflict",
  "graphql-error": "invalid",
  "instance-not-available": "unavailable",
  "kernel-execution-failed": "unavailable",
} as const satisfies Record<string, RefusalKind>;

export class Problem extends Refusal {
  constructor(
    readonly slug: keyof typeof KINDS,
    message: string,
  ) {
    super(KINDS[slug], message);
  }
}

export const noSuchKernel = (name: string): Problem =>
  new Problem("kernel-not-found", `You have no live kernel named ${name.slice(0, 100)}.`);
