const MAX_PATH_BYTES = 1024;

/** A relative path that cannot leave its directory, without `.` parts and doubled or final slashes. */
export function containedPath(path: string): string {
  const parts = path.split("/").filter((part) => part !== "" && part !== ".");
  if (path.startsWith("/") || parts.includes("..")) throw new Error("must not leave its directory");
  if (/[\0-\x1f]|\p{Surrogate}/u.test(path)) throw new Error("must not hold control characters");
  if (Buffer.byteLength(path) > MAX_PATH_BYTES)
    throw new Error(`must be at most ${MAX_PATH_BYTES} bytes`);
  return parts.join("/");
}

/** For a URL, or for a key that must be ASCII. */
export function encodePath(path: string): string {
  return path.split("/").map(encodeURIComponent).join("/");
}

/** The reverse. A lone `%` in a file's name is taken as it stands. */
export function decodePath(path: string): string {
  return decodeURIComponent(path.replace(/%(?![0-9a-f]{2})/gi, "%25"));
}

/** The storage area holds only files, so one of this name stands for its empty directory. */
export const EMPTY_MARK = ".muster-empty";
export const isEmptyMark = (path: string): boolean => path.split("/").at(-1) === EMPTY_MARK;

/** What starts the paths of everything in a directory. The top one is the empty path. */
export const inside = (directory: string): string => (directory === "" ? "" : `${directory}/`);

/** Carries a file's one mode bit that matters, with its content. */
export const EXECUTABLE_HEADER = "muster-executable";

/** Builds a path in which every interpolated value stays one segment. */
export function route(parts: TemplateStringsArray, ...values: string[]): string {
  // A URL would drop these or climb by them, and so reach another route.
  const odd = values.find((value) => /^\.{0,2}$/.test(value));
  if (odd !== undefined) throw new Error(`"${odd}" is not a name or an id.`);
  return String.raw(parts, ...values.map(encodeURIComponent));
}
