import { createLogger } from "../config/logging";
import { loadServerSettings } from "../config/server-settings";
import type { SettingSources } from "../config/settings";
import { aborted } from "../core/bell";
import { serve } from "./server";

/** Runs the server until `signal` aborts. */
export async function runServer(sources: SettingSources, signal: AbortSignal): Promise<void> {
  const settings = await loadServerSettings(sources);
  const logger = createLogger(settings.log.level, settings.log.file);
  await serve(settings, logger, signal, (server) => {
    server.announce();
    return aborted(server.ended);
  });
  logger.info("Muster has stopped");
}
