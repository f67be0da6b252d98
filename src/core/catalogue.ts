import { DEFAULT_ORG } from "../wire/names";

import { actorOf, type Principal } from "./caller";
import type { Category, DomainEvent, Recorded } from "./events";
import { Refusal } from "./refusal";

/** Every kind of stream that this release knows, for what has to treat all events alike. */
export class Catalogue {
  private readonly categories: ReadonlyMap<string, Category<DomainEvent>>;

  private readonly allFirstVersions: boolean;

  constructor(categories: readonly Category<DomainEvent>[]) {
    this.categories = new Map(categories.map((category) => [category.name, category]));
    this.allFirstVersions = categories.every(({ traits }) => !traits.upcasters);
  }

  /** The event in the present version of its type. The log itself is never rewritten. */
  upcast(event: Recorded): Recorded {
    if (this.allFirstVersions && event.metadata.version === 1) return event;
    const steps = this.categoryOf(event)?.upcastersOf(event.type) ?? [];
    const [stored, present] = [event.metadata.version, steps.length + 1];
    if (stored === present) return event;
    if (stored > present) {
      throw new Refusal(
        "conflict",
        `${event.stream} holds ${event.type} in version ${stored}, and this Muster reads up to ` +
          `version ${present}. Upgrade Muster.`,
      );
    }
    const data = steps.slice(stored - 1).reduce((older, step) => step({ ...older }), event.data);
    return { ...event, data, metadata: { ...event.metadata, version: present } };
  }

  nodesOf(event: Recorded): readonly string[] {
    return this.categoryOf(event)?.traits.nodesOf?.(event, nameOf(event)) ?? [];
  }

  shows(event: Recorded, to: Principal): boolean {
    if (orgOf(event) !== to.org) return false;
    const sameHolder = event.metadata.time >= (to.since ?? "");
    if (to.role === "admin" || (sameHolder && event.metadata.actor === actorOf(to))) return true;
    const traits = this.categoryOf(event)?.traits;
    const owner = traits?.ownerOf?.(event);
    if (owner?.name === to.name && owner.since === to.since) return true;
    const visibleTo = traits?.visibleTo;
    return (
      visibleTo === "readers" ||
      (visibleTo === "its principal" && sameHolder && nameOf(event) === to.name)
    );
  }

  private categoryOf(event: Recorded): Category<DomainEvent> | undefined {
    return this.categories.get(categoryNameOf(event));
  }
}

export function categoryNameOf({ stream }: Recorded): string {
  return stream.slice(0, stream.indexOf("-"));
}

/** What belongs to the installation counts as the default organisation's, whose admins run it. */
export function orgOf({ stream }: Recorded): string {
  const slash = stream.indexOf("/");
  const org = stream.slice(stream.indexOf("-") + 1, slash < 0 ? undefined : slash);
  return org.startsWith("_") ? DEFAULT_ORG : org;
}

function nameOf({ stream }: Recorded): string {
  return stream.slice(stream.indexOf("/") + 1);
}
