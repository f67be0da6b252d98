import fs from "node:fs";
import path from "node:path";
import { chromium } from "playwright-core";
import { cleanUp } from "./clean-up";

/** Without these, Chromium asks its maker's servers for one thing and another. */
const QUIET = [
  "--disable-quic",
  "--disable-background-networking",
  "--disable-component-update",
  "--disable-sync",
  "--no-proxy-server",
  "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.*",
];

export async function launchBrowser() {
  const places = process.env.PATH.split(":").map((directory) => path.join(directory, "chromium"));
  const browser = await chromium.launch({
    executablePath: places.find(fs.existsSync),
    args: QUIET,
  });
  cleanUp(() => browser.close());
  return browser;
}

/** A tab that notes every error in its console, and every request to another origin. */
export async function openTab(browser, origin: string, options = {}) {
  const context = await browser.newContext({ viewport: { width: 1360, height: 860 }, ...options });
  cleanUp(() => context.close());
  const page = await context.newPage();
  page.setDefaultTimeout(20_000);
  const problems = [];
  page.on("console", (message) => message.type() === "error" && problems.push(message.text()));
  page.on("pageerror", (error) => problems.push(error.message));
  page.on(
    "request",
    (request) =>
      request.url().replace("blob:", "").startsWith(origin) || problems.push(request.url()),
  );
  page.on("dialog", (dialog) =>
    dialog.type() === "confirm" ? dialog.accept() : problems.push(`dialog ${dialog.message()}`),
  );
  return { page, problems };
}
