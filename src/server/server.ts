import { rmSync } from "node:fs";
import path from "node:path";
import { setFlagsFromString } from "node:v8";
import { lockDirectory } from "../config/directory-lock";
import { writeJson } from "../config/files";
import type { Logger } from "../config/logging";
import { Ports } from "../config/ports";
import { ServerKeys } from "../config/server-keys";
import type { Settings } from "../config/server-settings";
import { closeStores, openStores } from "../stores/open-stores";
import { CertificateAuthority } from "./certificate-authority";
import { Listeners } from "./listeners";
import { loadTls } from "./tls";
import type { WhileActive } from "./terms";

/** Time for a predecessor that is still stopping. */
const LOCK_WAIT_MS = 3000;

/**
 * Runs a server until `signal` aborts. It stands by while another is active or a store is away, and
 * calls `whileActive`, which must wait for `ended`, each time that it becomes the active one.
 */
export async function serve(
  settings: Settings,
  logger: Logger,
  signal: AbortSignal,
  whileActive: WhileActive,
): Promise<void> {
  // V8 would let the heap grow to four times what is alive before it collects.
  setFlagsFromString("--heap-growing-percent=60");
  const dataDir = settings.data_dir;
  const undo: (() => unknown)[] = [await lockDirectory(dataDir, LOCK_WAIT_MS)];
  try {
    const endpointsFile = path.join(dataDir, "endpoints.json");
    rmSync(endpointsFile, { force: true });
    undo.push(() => rmSync(endpointsFile, { force: true }));

    const keys = await ServerKeys.load(dataDir);
    const authority = await CertificateAuthority.load(dataDir, keys.installation);
    const tls = await loadTls(settings, authority);
    const stores = await openStores(settings.stores, dataDir);
    undo.push(() => closeStores(stores));
    const ports = new Ports(settings);
    const listeners = new Listeners(settings, ports);
    undo.push(() => listeners.close());
    const endpoints = await listeners.open(tls);

    const publish = (more = {}): void => writeJson(endpointsFile, { ...endpoints, ...more }, 0o644);
    const parts = { settings, stores, keys, anchor: tls.anchor, ports };
    const site = { authority, listeners, endpoints, tls, publish };
    // Loaded only now, because that takes a second in which a stale endpoints.json would mislead.
    const { Terms } = await import("./terms");
    await new Terms(parts, site, logger, signal).run(whileActive);
  } finally {
    for (const step of undo.reverse()) await step();
  }
}
