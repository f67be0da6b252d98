import { type Query, withQuery } from "./api";
import { Store } from "./store";

const BASE = "/ui/";

export interface Place {
  readonly parts: readonly string[];
  readonly query: Readonly<Record<string, string | undefined>>;
}

function current(): Place {
  const decoded = (part: string): string =>
    new URLSearchParams(`p=${part.replace(/[+&]/g, encodeURIComponent)}`).get("p") ?? "";
  return {
    parts: location.pathname.slice(BASE.length).split("/").filter(Boolean).map(decoded),
    query: Object.fromEntries(new URLSearchParams(location.search)),
  };
}

/** All that a page shows is in its address, so every view can be linked to. */
export const place = new Store(current());

export const to = (parts: readonly string[], query?: Query): string =>
  withQuery(BASE + parts.map(encodeURIComponent).join("/"), query);

export function go(url: string): void {
  history.pushState(null, "", url);
  place.set(current());
}

/** Changes some of the query, without a new entry in the browser's history. */
export function setQuery(changes: Query): void {
  history.replaceState(null, "", to(place.value.parts, { ...place.value.query, ...changes }));
  place.set(current());
}

addEventListener("popstate", () => place.set(current()));
addEventListener("click", (event) => {
  const link = event.target instanceof Element ? event.target.closest("a") : null;
  const href = link?.getAttribute("href");
  if (
    !href?.startsWith(BASE) ||
    event.button !== 0 ||
    event.ctrlKey ||
    event.metaKey ||
    event.shiftKey
  )
    return;
  event.preventDefault();
  go(href);
});
