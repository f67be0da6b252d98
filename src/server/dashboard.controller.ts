import { randomBytes } from "node:crypto";
import fs from "node:fs";
import path from "node:path";
import { Controller, Param, Res } from "@nestjs/common";
import type { FastifyReply } from "fastify";
import { PACKAGE_ROOT } from "../config/version";
import { Route } from "../core/http/route";
import { Refusal } from "../core/refusal";

const ROOT = path.join(PACKAGE_ROOT, "dist", "web");

const TYPES: Readonly<Record<string, string>> = {
  ".js": "text/javascript; charset=utf-8",
  ".css": "text/css; charset=utf-8",
  ".svg": "image/svg+xml",
  ".txt": "text/plain; charset=utf-8",
};

/** Nothing from another host, no inline script, no string that becomes markup, and no frame around it. */
const policy = (nonce: string): string =>
  [
    "default-src 'none'",
    "script-src 'self'",
    `style-src 'self' 'nonce-${nonce}'`,
    "img-src 'self'",
    "connect-src 'self'",
    "base-uri 'none'",
    "form-action 'none'",
    "frame-ancestors 'none'",
    "require-trusted-types-for 'script'",
  ].join("; ");

/** The dashboard's files. They hold no data: that comes through the API. */
@Controller("ui")
export class DashboardController {
  @Route("GET", ["", "*"], { needs: "anyone", summary: "Get the dashboard" })
  async serve(@Param("*") name: string | undefined, @Res() reply: FastifyReply) {
    const type =
      /^(assets\/[\w-][\w.-]*|licences\.txt)$/.test(name ?? "") && TYPES[path.extname(name ?? "")];
    const content = await fs.promises
      .readFile(path.join(ROOT, (type && name) || "index.html"))
      .catch(() => {
        throw new Refusal("not_found", "The dashboard has no such file. Reload the page.");
      });
    // A built file's name changes with its content.
    if (type)
      return reply
        .type(type)
        .header("cache-control", "public, max-age=31536000, immutable")
        .send(content);

    const nonce = randomBytes(16).toString("base64");
    return reply
      .type("text/html; charset=utf-8")
      .headers({
        "cache-control": "no-store",
        "content-security-policy": policy(nonce),
        "cross-origin-opener-policy": "same-origin",
        "referrer-policy": "same-origin",
      })
      .send(content.toString().replace("STYLE_NONCE", nonce));
  }
}
