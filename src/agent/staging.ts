import fs from "node:fs/promises";
import path from "node:path";
import { ApiClient, ApiError, isTransient } from "../client/api-client";
import { filesIn, save, upload } from "../client/transfers";
import { backOff } from "../core/back-off";
import { pause } from "../core/bell";
import { everyItem, type Page } from "../core/page";
import { codeOf, messageOf } from "../core/refusal";
import { containedPath, encodePath, inside, isEmptyMark } from "../wire/paths";
import type { Location } from "../wire/task-protocol";

const MAX_LISTED = 100_000;
const MAX_DEPTH = 32;
const MAX_INDEX_BYTES = 16 * 1024 * 1024;

export interface StagingContext {
  readonly server: ApiClient;
  /** The route under which the server offers this run's files. */
  readonly route: string;
  /** The run's working directory. */
  readonly root: string;
  readonly attempts: number;
  readonly signal: AbortSignal;
  /** Opens a file of the run for reading, and refuses one that the run could not have made. */
  open(file: string): Promise<fs.FileHandle>;
}

/** Copies one run's files from and to its owner's storage area, and over http and https. */
export class Staging {
  constructor(private readonly context: StagingContext) {}

  async copyIn(from: Location, to: string): Promise<void> {
    if (from.directory) {
      const names = await this.retried(from, () =>
        "path" in from ? this.listArea(from.path) : this.listIndex(new URL(from.url)),
      );
      await fs.mkdir(to, { recursive: true });
      for (const name of names)
        await this.copyIn(below(from, name), path.join(to, containedPath(name)));
      return;
    }
    const { api, route } = this.reach(from);
    await this.retried(from, async () =>
      save(await api.open("GET", route, { signal: this.context.signal }), to),
    );
  }

  async copyOut(from: string, to: Location): Promise<void> {
    if (to.directory) {
      for (const name of await filesIn(from, this.context.root))
        await this.copyOut(path.join(from, name), below(to, name));
      return;
    }
    const { api, route } = this.reach(to);
    if (isEmptyMark(from)) {
      if ("path" in to) await this.retried(to, () => api.send("PUT", route));
      return;
    }
    const file = await this.context.open(from);
    const put = (): Promise<void> => upload(api, route, file, this.context.signal);
    await this.retried(to, () =>
      put().catch(async (error: unknown) => {
        // WebDAV answers so when the file's directory is missing.
        if (!("url" in to && error instanceof ApiError && error.status === 409)) throw error;
        const parts = new URL(to.url).pathname.split("/");
        for (let depth = 2; depth < parts.length; depth++) {
          await api.send("MKCOL", `${parts.slice(0, depth).join("/")}/`).catch(() => undefined);
        }
        await put();
      }),
    ).finally(() => file.close());
  }

  private reach(location: Location): { api: ApiClient; route: string } {
    const { server, route, signal } = this.context;
    if ("path" in location)
      return { api: server, route: `${route}/files/${encodePath(location.path)}` };
    return {
      api: new ApiClient({ url: new URL(location.url).origin, signal }),
      route: location.url,
    };
  }

  private async listArea(directory: string): Promise<string[]> {
    const { server, route, signal } = this.context;
    const files = await everyItem((after) =>
      server.json<Page<{ path: string }>>("GET", `${route}/listing`, {
        query: { directory, after, limit: 5000 },
        signal,
      }),
    );
    if (files.length === 0 && directory !== "")
      throw new Error("there is no such directory in the storage area");
    return files.map((file) => file.path.slice(inside(directory).length));
  }

  /** HTTP has no listings, so this follows the links of an index page that lead further down. */
  private async listIndex(directory: URL, found: string[] = [], within = ""): Promise<string[]> {
    const { api, route } = this.reach({ url: directory.href, directory: true });
    let page = "";
    for await (const text of (await api.open("GET", route)).setEncoding(
      "utf8",
    ) as AsyncIterable<string>) {
      if ((page += text).length > MAX_INDEX_BYTES) throw new Error("its index page is too large");
    }
    const links = [...page.matchAll(/href="([^"?#]+)"/gi)].map(
      ([, link = ""]) => new URL(link.replaceAll("&amp;", "&"), directory),
    );
    for (const href of new Set(links.map(({ href }) => href))) {
      const rest = href.slice(directory.href.length);
      if (!href.startsWith(directory.href) || !/^[^/]+\/?$/.test(rest)) continue;
      const name = within + decodeURIComponent(rest);
      if (found.length >= MAX_LISTED || name.split("/").length > MAX_DEPTH)
        throw new Error("it has too many files, or is too deep");
      if (rest.endsWith("/")) await this.listIndex(new URL(href), found, name);
      else found.push(name);
    }
    return found;
  }

  /** While our own server is away, tries do not count: the task must outlast its restart. */
  private async retried<T>(location: Location, work: () => Promise<T>): Promise<T> {
    const { attempts, signal } = this.context;
    for (let tries = 1; ; tries++) {
      try {
        return await work();
      } catch (error) {
        const passing =
          isTransient(error) ||
          ["ECONNRESET", "ERR_STREAM_PREMATURE_CLOSE"].includes(codeOf(error) ?? "");
        if (signal.aborted || !passing || ("url" in location && tries >= attempts)) {
          const place = "path" in location ? location.path : location.url.replace(/\?.*/, "");
          throw new Error(`${place}: ${messageOf(error)}`, { cause: error });
        }
        await pause(backOff(tries, 100, 5000), signal);
      }
    }
  }
}

function below(directory: Location, name: string): Location {
  if ("path" in directory) return { path: inside(directory.path) + name, directory: false };
  return {
    url: directory.url.replace(/(\?|$)/, (query) => encodePath(name) + query),
    directory: false,
  };
}
