import fc from "fast-check";
import { execFileSync } from "node:child_process";
import { joinWords, splitWords } from "./shell-words";

const word = fc.string({ unit: fc.constantFrom(..."ab=' \"\\$`;|&*~#()<>\n\t!é"), maxLength: 6 });

test("joined words split into the same words", () => {
  fc.assert(
    fc.property(
      fc.array(word),
      (words) => void expect(splitWords(joinWords(words))).toEqual(words),
    ),
  );
});

test("a real shell reads joined words as the same words", () => {
  const words = fc.sample(word, 500);
  const printed = execFileSync("/bin/sh", ["-c", joinWords(["printf", "%s\\0", ...words])]);
  expect(printed.toString().split("\0").slice(0, -1)).toEqual(words);
});

test("a first word is never taken for an assignment or a keyword", () => {
  expect(joinWords(["A=b", "c=d"])).toBe("'A=b' c=d");
  expect(joinWords(["if", "if"])).toBe("'if' if");
});

test("splitting expands nothing, and gives up on an open quote", () => {
  expect(splitWords('a\\ b "c \\" $d" e;f')).toEqual(["a b", 'c " $d', "e;f"]);
  expect(splitWords("a 'b")).toBeUndefined();
});
