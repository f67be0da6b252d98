import fc from "fast-check";
import { compileGlob, escapeGlob } from "./glob";
import { compileSelector, namedNodes, parseSelector } from "./selector";

const FLEET = {
  "web-1": { role: ["web"], zone: ["a"], cpus: ["4"], recipe: ["nginx::default"] },
  "web-2": { role: ["web", "cache"], zone: ["b"], cpus: ["16"] },
  db: { role: ["db"], zone: ["a"], cpus: ["32"], owner: ["Data Team"] },
  nothing: {},
};

const select = (text) => {
  const matches = compileSelector(parseSelector(text));
  return Object.keys(FLEET).filter((name) =>
    matches((field) => (field === "name" ? [name] : (FLEET[name][field] ?? []))),
  );
};

test.each([
  ["db", "db"],
  ["web-1,db", "web-1 db"],
  ["  web-1\n db ", "web-1 db"],
  ["web-*", "web-1 web-2"],
  ["web-[!1]", "web-2"],
  ["*:*", "web-1 web-2 db nothing"],
  ["nothing", "nothing"],
  ["zone:*", "web-1 web-2 db"],
  ["role:web AND NOT zone:b", "web-1"],
  ["Role:web and not zone:b", "web-1"],
  ["role:web NOT zone:b", "web-1"],
  ["role:web && -zone:b", "web-1"],
  ["NOT role:web AND zone:a", "db"],
  ["role:web AND zone:b OR role:db", "web-2 db"],
  ["role:db OR role:web AND zone:b", "web-2 db"],
  ["(role:db OR role:web) AND zone:b", "web-2"],
  ["role:(cache OR db)", "web-2 db"],
  ["cpus:[4 TO 16]", "web-1 web-2"],
  ["cpus:{4 TO *}", "web-2 db"],
  ['owner:"Data Team"', "db"],
  ['name:"web-*"', ""],
  ["recipe:nginx\\:\\:default", "web-1"],
  ["recipe:nginx::default", "web-1"],
])("%j selects %j", (text, expected) => {
  expect(select(text).join(" ")).toBe(expected);
});

test.each([
  ["", /missing/],
  ["role:web AND", /character 13: a name or a search term is missing/],
  ["OR db", /missing/],
  ["role:web zone:a", /character 10: put AND or OR/],
  ["web-* -web-1", /put AND or OR/],
  ["role:", /role has no value/],
  ["role: web", /role has no value/],
  ["(db", /"\)" is missing/],
  ["db)", /has no "\("/],
  ['role:"web', /quote/],
  ["(".repeat(100_000), /nested/],
  ["NOT ".repeat(10_000), /nested/],
  ["a* ".repeat(600), /more than 512/],
  ["x".repeat(400_001), /over 400000/],
])("refuses selector %#, and says where", (text, message) => {
  expect(() => parseSelector(text)).toThrow(message);
});

test("thousands of plain names are one selector, and each is asked for by name", () => {
  const names = Array.from({ length: 8000 }, (_, i) => `node-${i}`);
  expect(namedNodes(parseSelector(`${names.join(",")},web-*`))).toEqual(names);
  expect(namedNodes(parseSelector("web-1 AND zone:a"))).toEqual([]);
});

test("any expression means what its logic says", () => {
  const all = Object.keys(FLEET);
  const { expression } = fc.letrec((tie) => {
    const inner = tie("expression");
    const term = fc
      .constantFrom("role:web", "zone:a", "db", "web-?")
      .map((text) => ({ text, nodes: select(text) }));
    const not = inner.map((it) => ({
      text: `NOT ${it.text}`,
      nodes: all.filter((n) => !it.nodes.includes(n)),
    }));
    const joined = fc.tuple(inner, fc.constantFrom("AND", "OR"), inner).map(([a, operator, b]) => ({
      text: `(${a.text} ${operator} ${b.text})`,
      nodes: all.filter((n) =>
        [a, b][operator === "AND" ? "every" : "some"]((it) => it.nodes.includes(n)),
      ),
    }));
    return { expression: fc.oneof({ maxDepth: 5 }, term, not, joined) };
  });
  fc.assert(fc.property(expression, ({ text, nodes }) => void expect(select(text)).toEqual(nodes)));
});

test("any text is either a selector or refused with its place", () => {
  const unit = fc.constantFrom(...'()[]{}"\\:*?,!- ab1', " AND ", " OR ", "NOT ", " TO ");
  fc.assert(
    fc.property(fc.string({ unit, maxLength: 14 }), (text) => {
      try {
        select(text);
      } catch (error) {
        expect(error.message).toMatch(/^cannot read the selector at character \d+/);
      }
    }),
    { numRuns: 3000 },
  );
});

test("a glob agrees with its regular expression, and an escaped text matches only itself", () => {
  const of = (...chars) => fc.string({ unit: fc.constantFrom(...chars), maxLength: 7 });
  fc.assert(
    fc.property(of("a", "b", "*", "?", "[ab]", "[!a]"), of("a", "b", "c"), (glob, text) => {
      const source = glob.replaceAll("*", ".*").replaceAll("?", ".").replaceAll("!", "^");
      expect(compileGlob(glob)(text)).toBe(new RegExp(`^${source}$`).test(text));
    }),
    { numRuns: 2000 },
  );
  fc.assert(
    fc.property(of(..."a*?[]\\"), of(..."a*?[]\\"), (one, other) => {
      expect(compileGlob(escapeGlob(one))(other)).toBe(one === other);
    }),
  );
});
