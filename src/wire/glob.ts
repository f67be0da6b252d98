type Step = "*" | ((char: string) => boolean);

/**
 * Compiles a pattern with `*`, `?`, `[a-c]`, `[!a-c]` and backslash escapes. Unlike a regular
 * expression it cannot take longer than the two lengths multiplied, whoever wrote it.
 */
export function compileGlob(pattern: string): (text: string) => boolean {
  const literal = literalOf(pattern);
  if (literal !== undefined) return (text) => text === literal;

  const steps = stepsOf(pattern);
  return (text) => {
    let step = 0;
    let retry: { step: number; at: number } | undefined;
    for (let at = 0; at < text.length;) {
      const test = steps[step];
      if (test === "*") {
        retry = { step: ++step, at };
      } else if (test?.(text.charAt(at))) {
        step++;
        at++;
      } else if (retry) {
        step = retry.step;
        at = ++retry.at;
      } else {
        return false;
      }
    }
    return steps.slice(step).every((test) => test === "*");
  };
}

/** The one text that `pattern` matches, if it has no wildcard. */
export function literalOf(pattern: string): string | undefined {
  if (/[*?[]/.test(pattern.replace(/\\./gs, ""))) return undefined;
  return pattern.replace(/\\(.)/gs, "$1");
}

export function escapeGlob(text: string): string {
  return text.replace(/[*?[\\]/g, "\\$&");
}

function stepsOf(pattern: string): Step[] {
  return [...pattern.matchAll(/\\.|\[[^\]]+\]|./gs)].map(([part]): Step => {
    if (part === "*") return "*";
    if (part === "?") return () => true;
    if (part.startsWith("[") && part.length > 1) return classOf(part.slice(1, -1));
    return (char) => char === part.at(-1);
  });
}

function classOf(members: string): (char: string) => boolean {
  const negated = /^[!^]./s.test(members);
  const ranges = [...members.slice(negated ? 1 : 0).matchAll(/(.)(?:-(.))?/gs)];
  return (char) =>
    ranges.some(([, low = "", high = low]) => low <= char && char <= high) !== negated;
}

/** For protocols in which only `*` and `?` are special. */
export function compileWildcards(pattern: string): (text: string) => boolean {
  return compileGlob(pattern.replace(/[[\\]/g, "\\$&"));
}
