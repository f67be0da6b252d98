import http from "node:http";
import https from "node:https";
import { cleanUp } from "./clean-up";
import { until } from "./until";

export interface Call {
  body?: unknown;
  headers?: Record<string, string>;
  ca?: string;
}

function open(method: string, url: string, { body, headers, ca }: Call) {
  const bytes = typeof body === "object" && !Buffer.isBuffer(body) ? JSON.stringify(body) : body;
  const transport = url.startsWith("https:") ? https : http;
  return new Promise<http.IncomingMessage>((resolve, reject) => {
    const request = transport.request(url, { method, headers, ca, agent: false }, resolve);
    request.on("error", reject).end(bytes);
  });
}

export async function request(method: string, url: string, call: Call = {}) {
  const response = await open(method, url, call);
  const bytes = Buffer.concat(await response.toArray());
  const isJson = /[/+]json/.test(response.headers["content-type"]);
  const body = isJson ? JSON.parse(bytes.toString()) : bytes.toString();
  return { status: response.statusCode, headers: response.headers, body, bytes };
}

/** Reads server-sent events by the standard's own rules, with none of Muster's code. */
export async function openFeed(url: string, call: Call = {}) {
  const response = await open("GET", url, call);
  cleanUp(() => response.destroy());
  const feed = {
    status: response.statusCode,
    headers: response.headers,
    events: [],
    ended: false,
    next: (name: string) => until(() => feed.events.find(({ event }) => event === name)),
    all: () => until(() => feed.ended && feed.events),
  };
  let pending = "";
  response.setEncoding("utf8").on("data", (text) => {
    const blocks = (pending + text).split("\n\n");
    pending = blocks.pop();
    for (const block of blocks) {
      const field = (name) => new RegExp(`^${name}: ?(.*)$`, "m").exec(block)?.[1];
      if (field("data")) {
        feed.events.push({
          id: field("id"),
          event: field("event"),
          data: JSON.parse(field("data")),
        });
      }
    }
  });
  response.on("error", () => undefined).on("close", () => (feed.ended = true));
  return feed;
}
