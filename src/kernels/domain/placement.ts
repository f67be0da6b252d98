import { Refusal } from "../../core/refusal";
import type { Host } from "../../fleet/domain/events";
import type { ImageOffer } from "../../wire/kernel-protocol";
import { compileSelector, parseSelector } from "../../wire/selector";
import type { KernelTerms } from "./events";
import { Problem } from "./problem";

export type KernelNeed = Pick<KernelTerms, "image" | "slots" | "memory" | "selector">;

const NOT_ASKED_FOR = "is not among those asked for";
const NOT_PERMITTED = "is not one that you may run on";

/** Returns the function that says why a node would not do, or nothing if it would. */
export function objectionsTo(
  { image, slots, memory = 0, selector }: KernelNeed,
  runOn: string | undefined,
): (host: Host) => string | undefined {
  const [wanted, permitted] = [selector, runOn].map((text) =>
    text === undefined ? undefined : compileSelector(parseSelector(text)),
  );
  return (host) => {
    if (wanted?.(host.fields) === false) return NOT_ASKED_FOR;
    if (!offerOf(host, image)) return `does not offer the image ${image}`;
    if (permitted?.(host.fields) === false) return NOT_PERMITTED;
    if (host.slots < slots) return `has fewer than ${slots} slots`;
    return !host.unseen && host.facts.memory_mb * 2 ** 20 < memory
      ? "has too little memory"
      : undefined;
  };
}

export function offerOf({ facts }: Host, image: string): ImageOffer | undefined {
  return facts.images?.find(({ name }) => name === image);
}

/** A kernel may wait for a node that is full or down, but not for one that does not exist. */
export function mustBePlaceable(
  need: KernelNeed,
  runOn: string | undefined,
  hosts: readonly Host[],
): void {
  const images = new Set(hosts.flatMap(({ facts }) => facts.images?.map(({ name }) => name) ?? []));
  if (!images.has(need.image)) {
    const hint =
      images.size === 0
        ? "None has allow_kernels set."
        : `There are: ${[...images].sort().slice(0, 20).join(", ")}.`;
    throw new Problem("image-not-found", `No node offers the image ${need.image}. ${hint}`);
  }
  const objections = hosts.map(objectionsTo(need, runOn));
  if (objections.includes(undefined)) return;
  const causes = [...new Set(objections)].filter((it) => it !== NOT_ASKED_FOR);
  if (causes.length === 0) {
    throw new Refusal("invalid", `No node that hosts kernels matches ${need.selector}.`);
  }
  throw new Refusal(
    causes.includes(NOT_PERMITTED) ? "forbidden" : "invalid",
    `Every node that matches ${causes.join(", or ")}.`,
  );
}
