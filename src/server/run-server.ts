import { once } from "node:events";
import { defaultDataDir } from "../config/locations";
import { createLogger } from "../config/logging";
import { serverSettings, type Settings } from "../config/server-settings";
import { loadSettings, type SettingSources } from "../config/settings";
import { startServer } from "./server";

export async function loadServerSettings(sources: SettingSources): Promise<Settings> {
  const settings = await loadSettings(serverSettings, sources);
  return { ...settings, data_dir: settings.data_dir ?? defaultDataDir() };
}

export async function aborted(signal: AbortSignal): Promise<void> {
  if (!signal.aborted) await once(signal, "abort");
}

/** Runs the server until `signal` aborts. */
export async function runServer(sources: SettingSources, signal: AbortSignal): Promise<void> {
  const settings = await loadServerSettings(sources);
  const logger = createLogger(settings.log.level, settings.log.file);
  const server = await startServer(settings, logger);
  try {
    server.announce();
    await aborted(signal);
  } finally {
    await server.stop();
    logger.info("Muster has stopped");
  }
}
