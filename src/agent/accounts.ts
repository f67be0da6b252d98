import { spawnSync } from "node:child_process";
import os from "node:os";

export interface Account {
  readonly name: string;
  readonly uid: number;
  readonly gid: number;
  readonly home: string;
}

export function ownAccount(): Account {
  try {
    const { username: name, uid, gid, homedir: home } = os.userInfo();
    return { name, uid, gid, home };
  } catch {
    // A container may run under a number that has no entry.
    const uid = process.getuid?.() ?? -1;
    return { name: String(uid), uid, gid: process.getgid?.() ?? -1, home: "/" };
  }
}

/** Through `getent`, so that accounts in a directory service are found too. */
function findAccount(user: string): Account | undefined {
  const own = ownAccount();
  if (user === own.name) return own;
  const { stdout, status } = spawnSync("getent", ["passwd", "--", user], {
    encoding: "utf8",
    timeout: 5000,
    env: { PATH: "/usr/bin:/bin" },
  });
  if (status !== 0) return undefined;
  const [name = "", , uid = "", gid = "", , home = "/"] = stdout.trim().split(":");
  return /^\d+:\d+$/.test(`${uid}:${gid}`) ? { name, uid: +uid, gid: +gid, home } : undefined;
}

/** @param key What asked for the account, for the message if it cannot be had. */
export function accountFor(key: string, user: string): Account {
  const own = ownAccount();
  const account = findAccount(user);
  if (!account) throw new Error(`${key}: this node has no account named ${user}`);
  if (own.uid !== 0 && account.uid !== own.uid) {
    throw new Error(`${key}: the agent runs as ${own.name}, and only root can switch to ${user}`);
  }
  return account;
}

/** What everything that the agent starts has in its environment. */
export function baseEnvironment({ name, home }: Account, path: string): Record<string, string> {
  return { PATH: path, HOME: home, USER: name, LOGNAME: name };
}

/** What a launch needs to run as this account; nothing if it is the agent's own. */
export function switchTo({ uid, gid }: Account): { uid: number; gid: number } | undefined {
  return uid === process.getuid?.() ? undefined : { uid, gid };
}
