import type { IncomingMessage, ServerResponse } from "node:http";

/** What Backend.AI's clients need of a request before a route is found for it. */

type Head = Pick<IncomingMessage, "url" | "method" | "headers">;

const SESSION_PATHS = /^(?:\/v[1-4])?(\/(?:kernel|stream\/kernel|admin\/graphql)\b.*)/s;
const MANAGER_PATHS = /^\/(manager\/announcement)?(\?|$)/;

/** Its routes also stand under a version, and take their method from a header. */
export function inKernelSpellings(request: Head): string {
  const { url = "/", method, headers } = request;
  const [, own] = SESSION_PATHS.exec(url) ?? [];
  if (own === undefined) return url;
  const override = headers["x-method-override"]?.toString().toUpperCase() ?? "";
  if (method === "POST" && ["GET", "PATCH", "DELETE"].includes(override)) request.method = override;
  return own;
}

/**
 * Like Backend.AI, lets a page of any origin call its routes. The page must bring its own key,
 * since no cookie or client certificate is accepted from another origin.
 */
export function allowOtherOrigins(
  { url = "/", method, headers }: Head,
  response: ServerResponse,
): "preflight" | undefined {
  if (!headers.origin || !(SESSION_PATHS.test(url) || MANAGER_PATHS.test(url))) return undefined;
  response.setHeader("access-control-allow-origin", "*");
  response.setHeader("access-control-expose-headers", "*");
  if (method !== "OPTIONS" || !headers["access-control-request-method"]) return undefined;
  response.setHeader("access-control-allow-methods", "GET, POST, PATCH, DELETE");
  // The wildcard does not stand for that one.
  response.setHeader("access-control-allow-headers", "authorization, *");
  response.setHeader("access-control-max-age", 600);
  return "preflight";
}
