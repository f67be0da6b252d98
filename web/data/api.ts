import type { Page } from "../../src/core/page";
import { CSRF_HEADER } from "../../src/wire/names";
import { route } from "../../src/wire/paths";
import { Store } from "./store";

export interface Me {
  readonly org: string;
  readonly name: string;
  readonly role: string;
}

/** `null` once it is known that nobody is signed in. */
export const me = new Store<Me | null | undefined>(undefined);

export type Query = Readonly<Record<string, string | number | boolean | undefined>>;

export class ApiError extends Error {
  constructor(
    readonly status: number,
    message: string,
  ) {
    super(message);
  }
}

export function withQuery(path: string, query: Query = {}): string {
  const given = Object.entries(query).filter(([, value]) => value !== undefined && value !== "");
  const text = new URLSearchParams(given.map(([name, value]) => [name, String(value)])).toString();
  return text ? `${path}?${text}` : path;
}

/** A path without a leading slash is within the user's organisation. */
export function urlOf(path: string, query?: Query): string {
  return withQuery(
    path.startsWith("/") ? path : route`/api/v1/organizations/${me.value?.org ?? ""}/` + path,
    query,
  );
}

/** Unlike the cookie, which is no good without it, this is kept from the host's other ports. */
export const keepProof = (proof: string): void => localStorage.setItem(CSRF_HEADER, proof);
const proof = () => ({ [CSRF_HEADER]: localStorage.getItem(CSRF_HEADER) ?? "" });

/** For a download or a WebSocket, which can have no header. */
export const linkTo = (path: string, query?: Query): string =>
  urlOf(path, { ...query, ...proof() });

export async function request(
  path: string,
  query?: Query,
  init: RequestInit & { headers?: Record<string, string> } = {},
): Promise<Response> {
  const response = await fetch(urlOf(path, query), {
    ...init,
    headers: { ...init.headers, ...proof() },
  }).catch(() => {
    throw new ApiError(0, "The server cannot be reached.");
  });
  if (response.ok) return response;
  if (response.status === 401) me.set(null);
  const body = (await response.json().catch(() => ({}))) as { error?: string[] };
  throw new ApiError(
    response.status,
    body.error?.join(" ") ?? `The server answered ${response.status}.`,
  );
}

/** The caller names the answer's type, which is the server's own. */
export async function get<Answer>(path: string, query?: Query): Promise<Answer> {
  return (await (await request(path, query)).json()) as Answer;
}

/** Up to `most` items, over as many pages as that takes. */
export async function list<Item>(
  path: string,
  query: Query = {},
  most = 10_000,
): Promise<Page<Item>> {
  const items: Item[] = [];
  let next: string | undefined;
  do {
    const page: Page<Item> = await get(path, {
      ...query,
      limit: Math.min(most - items.length, 10_000),
      after: next,
    });
    items.push(...page.items);
    next = page.next;
  } while (next !== undefined && items.length < most);
  return { items, next };
}

export async function send<Answer = void>(
  method: string,
  path: string,
  { body, query, token }: { body?: object; query?: Query; token?: string } = {},
): Promise<Answer> {
  const headers = token ? { authorization: `Bearer ${token}` } : undefined;
  const text = await (
    await request(path, query, { method, headers, body: JSON.stringify(body) })
  ).text();
  return JSON.parse(text || "null") as Answer;
}

export const may = (role: "runner" | "admin"): boolean =>
  me.value?.role === "admin" || me.value?.role === role;
