import os from "node:os";
import path from "node:path";

/** Where Muster keeps things for the current user, unless told otherwise. */
export function stateHome(): string {
  const base = process.env.XDG_STATE_HOME || path.join(os.homedir(), ".local", "state");
  return path.join(base, "muster");
}

export function defaultDataDir(): string {
  return path.resolve(process.env.MUSTER_DATA_DIR || path.join(stateHome(), "server"));
}

/** Holds the path of the profile of the latest `muster dev`. */
export function devPointerFile(): string {
  return path.join(stateHome(), "dev-profile");
}

export const adminProfileIn = (dataDir: string): string => path.join(dataDir, "admin.json");

export function gahpDataDir(): string {
  return path.resolve(process.env.MUSTER_DATA_DIR || path.join(stateHome(), "gahp"));
}

export const openRequestsIn = (dataDir: string): string => path.join(dataDir, "gahp-requests");
