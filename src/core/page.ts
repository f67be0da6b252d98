/** The one way to page a list: pass a page's `next` as `after` until there is none. */
export interface Page<Item> {
  readonly items: Item[];
  readonly next?: string;
}

export interface PageRequest {
  readonly limit: number;
  readonly after?: string;
}

/** Makes a page of `found`, which holds one item more than `limit` if there are more. */
export function pageOf<Item>(
  found: readonly Item[],
  limit: number,
  cursorOf: (item: Item) => string,
): Page<Item> {
  const items = found.slice(0, limit);
  const last = items.at(-1);
  return found.length > limit && last !== undefined ? { items, next: cursorOf(last) } : { items };
}

export function mapPage<From, To>(page: Page<From>, convert: (item: From) => To): Page<To> {
  return { ...page, items: page.items.map(convert) };
}

export async function* everyPage<Item>(
  fetch: (after: string | undefined) => Promise<Page<Item>>,
): AsyncGenerator<Item[]> {
  let after: string | undefined;
  do {
    const page = await fetch(after);
    yield page.items;
    after = page.next;
  } while (after !== undefined);
}

export async function everyItem<Item>(
  fetch: (after: string | undefined) => Promise<Page<Item>>,
): Promise<Item[]> {
  const pages: Item[][] = [];
  for await (const items of everyPage(fetch)) pages.push(items);
  return pages.flat();
}
