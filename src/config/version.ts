import fs from "node:fs";
import path from "node:path";

/** The package's root, from the sources as well as from `dist`. */
export const PACKAGE_ROOT = path.resolve(__dirname, "../..").replace(/[/\\]dist$/, "");

export const VERSION = (
  JSON.parse(fs.readFileSync(path.join(PACKAGE_ROOT, "package.json"), "utf8")) as {
    version: string;
  }
).version;
