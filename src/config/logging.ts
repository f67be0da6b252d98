import pino, { type Logger } from "pino";
import { oneOf } from "../wire/schemas";

export type { Logger };

export const logLevel = oneOf(["debug", "info", "warn", "error", "silent"]);

/** JSON lines, on standard error unless a file is given. */
export function createLogger(level: string, file?: string): Logger {
  // When the disk is full, lines wait up to this many bytes and are then dropped.
  const destination = pino.destination({
    dest: file ?? 2,
    sync: true,
    mkdir: true,
    maxLength: 1e6,
  });
  destination.on("error", () => undefined);
  return pino(
    {
      level,
      base: { pid: process.pid },
      timestamp: pino.stdTimeFunctions.isoTime,
      formatters: { level: (label) => ({ level: label }) },
    },
    destination,
  );
}
