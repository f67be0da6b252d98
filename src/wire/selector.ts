import { compileGlob, escapeGlob, literalOf } from "./glob";

/**
 * Names, globs or a search in Lucene's syntax. The grammar is strict where Lucene's parsers guess
 * (a dangling `AND`, two terms with no operator), because a guess here picks machines.
 */
export type Selector =
  | { readonly kind: "any" | "all"; readonly of: readonly Selector[] }
  | { readonly kind: "not"; readonly of: Selector }
  | { readonly kind: "term"; readonly field: string; readonly pattern: string }
  | {
      readonly kind: "range";
      readonly field: string;
      readonly from: string;
      readonly to: string;
      readonly inclusive: boolean;
    };

/** The values that a node has for a field; none if it lacks the field. */
export type Fields = (field: string) => readonly string[];

const MAX_LENGTH = 400_000;
const MAX_DEPTH = 32;
/** A list of plain names counts as nothing: they are looked up, not matched. */
const MAX_PARTS = 512;
const MAX_TERM_LENGTH = 512;

const SPACE = /\s*/y;
const KEYWORD = /(?:AND|OR|NOT)(?=[\s(]|$)|&&|\|\||,/iy;
const FIELD = /([A-Za-z_][\w.-]*|\*):/y;
const QUOTED = /"((?:\\.|[^"\\])*)"/sy;
const RANGE = /([[{])\s*([^\s\]}]+)\s+TO\s+([^\s\]}]+)\s*([\]}])/iy;
const WORD = /(?:\\.|[^\s(),"\\])+/sy;

export function parseSelector(text: string): Selector {
  if (text.length > MAX_LENGTH) throw new Error(`the selector is over ${MAX_LENGTH} characters`);
  return new Parser(text).parse();
}

class Parser {
  private at = 0;
  private parts = 0;
  /** Bare names may follow one another; search terms need an operator. */
  private readonly bare = new Set<Selector>();

  constructor(private readonly text: string) {}

  parse(): Selector {
    const selector = this.any(undefined, 0);
    if (this.at < this.text.length) this.fail('this ")" has no "("');
    return selector;
  }

  private any(field: string | undefined, depth: number): Selector {
    let last = this.all(field, depth);
    const of = [last];
    while (!this.atEnd()) {
      const joined = this.keyword("OR", "||", ",");
      const start = this.at;
      const next = this.all(field, depth);
      if (!joined && !(this.bare.has(last) && this.bare.has(next))) {
        this.at = start;
        this.fail("put AND or OR between two search terms");
      }
      of.push((last = next));
    }
    return of.length === 1 ? last : { kind: "any", of };
  }

  private all(field: string | undefined, depth: number): Selector {
    const first = this.unary(field, depth);
    const of = [first];
    for (;;) {
      if (of.length > 1) this.count();
      if (this.keyword("AND", "&&")) of.push(this.unary(field, depth));
      else if (this.keyword("NOT")) of.push({ kind: "not", of: this.unary(field, depth) });
      else return of.length === 1 ? first : { kind: "all", of };
    }
  }

  private unary(field: string | undefined, depth: number): Selector {
    if (depth > MAX_DEPTH) this.fail(`it is nested more than ${MAX_DEPTH} deep`);
    if (this.keyword("NOT") || this.symbol("!") || (!field && this.symbol("-"))) {
      return this.counted({ kind: "not", of: this.unary(field, depth + 1) });
    }
    if (this.symbol("(")) return this.group(field, depth);
    if (this.atEnd() || this.peek(KEYWORD)) this.fail("a name or a search term is missing");

    const named = field === undefined ? this.take(FIELD)?.[1]?.toLowerCase() : undefined;
    if (named && this.text[this.at] === "(" && this.symbol("(")) return this.group(named, depth);
    const term = this.value(named ?? field ?? "name");
    if (!named) this.bare.add(term);
    return term;
  }

  private group(field: string | undefined, depth: number): Selector {
    const inner = this.any(field, depth + 1);
    if (!this.symbol(")")) this.fail('a ")" is missing');
    this.bare.delete(inner);
    this.count();
    return inner;
  }

  private value(field: string): Selector {
    const range = this.take(RANGE);
    if (range) {
      const [, open, from = "", to = "", close] = range;
      if ((open === "[") !== (close === "]")) this.fail("a range needs [ ] or { }");
      return this.counted({ kind: "range", field, from, to, inclusive: open === "[" });
    }
    const quoted = this.take(QUOTED)?.[1]?.replace(/\\(.)/gs, "$1");
    const pattern = quoted === undefined ? this.take(WORD)?.[0] : escapeGlob(quoted);
    if (pattern === undefined) {
      this.fail(this.text[this.at] === '"' ? "a quote is not closed" : `${field} has no value`);
    }
    if (pattern.length > MAX_TERM_LENGTH) this.fail(`a term is over ${MAX_TERM_LENGTH} characters`);
    if (field === "*") {
      if (pattern !== "*") this.fail("name the field to search");
      return this.counted({ kind: "term", field: "name", pattern });
    }
    return this.counted({ kind: "term", field, pattern });
  }

  private counted(term: Selector): Selector {
    if (plainName(term) === undefined) this.count();
    return term;
  }

  private count(): void {
    if (++this.parts > MAX_PARTS) {
      this.fail(`it has more than ${MAX_PARTS} globs, search terms and operators`);
    }
  }

  private atEnd(): boolean {
    this.take(SPACE);
    return this.at >= this.text.length || this.text[this.at] === ")";
  }

  private keyword(...spellings: string[]): boolean {
    this.take(SPACE);
    const found = this.peek(KEYWORD)?.[0];
    if (found === undefined || !spellings.includes(found.toUpperCase())) return false;
    this.at += found.length;
    return true;
  }

  private symbol(char: string): boolean {
    this.take(SPACE);
    if (this.text[this.at] !== char) return false;
    this.at++;
    return true;
  }

  private peek(pattern: RegExp): RegExpExecArray | null {
    pattern.lastIndex = this.at;
    return pattern.exec(this.text);
  }

  private take(pattern: RegExp): RegExpExecArray | null {
    const match = this.peek(pattern);
    if (match) this.at += match[0].length;
    return match;
  }

  private fail(problem: string): never {
    throw new Error(`cannot read the selector at character ${this.at + 1}: ${problem}`);
  }
}

function plainName(selector: Selector): string | undefined {
  return selector.kind === "term" && selector.field === "name"
    ? literalOf(selector.pattern)
    : undefined;
}

/** The nodes that a selector asks for by name, whether or not they exist. */
export function namedNodes(selector: Selector): string[] {
  if (selector.kind === "any") return selector.of.flatMap(namedNodes);
  const name = plainName(selector);
  return name === undefined ? [] : [name];
}

export function compileSelector(selector: Selector): (fields: Fields) => boolean {
  switch (selector.kind) {
    case "any": {
      const names = new Set(selector.of.map(plainName));
      const others = selector.of.filter((part) => plainName(part) === undefined);
      const tests = others.map(compileSelector);
      return (fields) =>
        fields("name").some((name) => names.has(name)) || tests.some((test) => test(fields));
    }
    case "all": {
      const tests = selector.of.map(compileSelector);
      return (fields) => tests.every((test) => test(fields));
    }
    case "not": {
      const test = compileSelector(selector.of);
      return (fields) => !test(fields);
    }
    case "term": {
      const matches = compileGlob(selector.pattern);
      return (fields) => fields(selector.field).some(matches);
    }
    case "range": {
      const { field, from, to, inclusive } = selector;
      const within = (value: string): boolean =>
        (from === "*" || precedes(from, value, inclusive)) &&
        (to === "*" || precedes(value, to, inclusive));
      return (fields) => fields(field).some(within);
    }
  }
}

/** Numbers compare as numbers, and anything else as text. */
function precedes(a: string, b: string, orEqual: boolean): boolean {
  const [x, y] = Number.isNaN(Number(a) + Number(b)) ? [a, b] : [Number(a), Number(b)];
  return orEqual ? x <= y : x < y;
}
