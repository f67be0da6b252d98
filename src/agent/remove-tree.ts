import { execFile, spawnSync } from "node:child_process";

/**
 * Work may leave directories that even their owner cannot write in, as Go's module cache does. And
 * unlike Node's own removal, `rm` is not misled by a directory that is swapped for a link under it.
 */
const SCRIPT =
  'rm -rf -- "$1" || { [ "$(id -u)" != 0 ] && chmod -R u+rwx -- "$1" && rm -rf -- "$1"; }';
const OPTIONS = { env: { PATH: "/usr/bin:/bin" } };

/** What cannot be removed is left for the next agent to try. */
export function removeTree(directory: string): Promise<void> {
  return new Promise<void>((resolve) => {
    execFile("/bin/sh", ["-c", SCRIPT, "sh", directory], OPTIONS, () => resolve());
  }).catch(() => undefined);
}

export function removeTreeSync(directory: string): void {
  spawnSync("/bin/sh", ["-c", SCRIPT, "sh", directory], { ...OPTIONS, stdio: "ignore" });
}
