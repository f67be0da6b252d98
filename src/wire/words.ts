/** How the command line and the dashboard put things. */

export const counted = (count: number, noun: string, figure = String(count)): string =>
  `${figure} ${noun}${count === 1 ? "" : "s"}`;

export const percent = (share: number): string => `${Math.round(share * 100)}%`;

export const spoken = (status: string): string => status.toLowerCase().replaceAll("_", " ");

/** Sorts `node-2` before `node-10`. */
export function byName(a: string, b: string): number {
  const [first, second] = [sortKey(a), sortKey(b)];
  return Number(first > second) - Number(first < second);
}

const sortKey = (name: string): string =>
  name.replace(/\d+/g, (digits) => digits.padStart(20, "0"));
