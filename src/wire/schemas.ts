import { z } from "zod";
import { messageOf } from "../core/refusal";
import { parseDuration } from "./duration";
import { type Labels, MAX_LABELS, NAME_PATTERN, NAME_RULE, ORG_PATTERN, ORG_RULE } from "./names";
import { parseSelector } from "./selector";
import { parseShare } from "./share";
import { parseSize } from "./size";
import { parseTime } from "./time";

export const nameSchema = z.string().regex(NAME_PATTERN, `must be ${NAME_RULE}`);
export const orgSchema = z.string().regex(ORG_PATTERN, `must be ${ORG_RULE}`);

/** Text that can be handed to the operating system. */
export const plainText = (most: number): z.ZodString =>
  z
    .string()
    .max(most)
    .regex(/^[^\0]*$/, "must not contain a NUL character");

/** Runs one of our parsers as a validation step, keeping its message. */
export function parsedBy<In, Out>(parse: (value: In) => Out) {
  return (value: In, context: z.RefinementCtx): Out => {
    try {
      return parse(value);
    } catch (error) {
      context.addIssue({ code: "custom", message: messageOf(error) });
      return z.NEVER;
    }
  };
}

export const selectorSchema = z.string().transform(
  parsedBy((text: string) => {
    parseSelector(text);
    return text;
  }),
);

export const timeSchema = z.string().max(64).transform(parsedBy(parseTime));

/** Seconds, or text such as `90s` or `2h`. The result is in seconds. */
export const secondsSchema = (least: number, most: number) =>
  z
    .union([z.number(), z.string()], { error: 'must be seconds, or a duration such as "10m"' })
    .transform(parsedBy(parseDuration))
    .pipe(
      z
        .number()
        .min(least, `must be at least ${least} seconds`)
        .max(most, `must be at most ${most} seconds`),
    );

const labelValue = z.union([plainText(255), z.number(), z.boolean()]);

export const labelsSchema = z
  .record(
    z
      .string()
      .regex(/^[A-Za-z][\w.-]{0,62}$/, "must be a letter, then up to 62 letters, digits, _ . or -"),
    z.union([labelValue, z.array(labelValue).max(500)], {
      error: "must be text of up to 255 characters, or a list of up to 500 such",
    }),
  )
  .refine(
    (labels) => Object.keys(labels).length <= MAX_LABELS,
    `must be at most ${MAX_LABELS} labels`,
  )
  .refine((labels) => JSON.stringify(labels).length <= 65_536, "must be at most 64 KiB in all")
  .transform((labels): Labels => {
    const merged = new Map<string, string[]>();
    for (const [name, values] of Object.entries(labels)) {
      const key = name.toLowerCase();
      merged.set(key, [...new Set([...(merged.get(key) ?? []), ...[values].flat().map(String)])]);
    }
    return Object.fromEntries(merged);
  });

const MOST_PROBLEMS = 5;

/** Says what is wrong and under which key. Values are left out, because they may be secret. */
export function describeProblems(
  error: z.ZodError,
  originOf: (key: string) => string | undefined = () => undefined,
): string {
  const problems = error.issues.flatMap((issue) => {
    const at = (path: PropertyKey[], text: string): string => {
      // `NAME=VALUE` in place of a name is a common slip, and the value may be a secret.
      const key = path.map((part) => String(part).replace(/=.+/s, "=…").slice(0, 100)).join(".");
      const origin = originOf(key);
      return key === "" ? text : `${key}${origin ? ` (${origin})` : ""}: ${text}`;
    };
    if (issue.code === "unrecognized_keys") {
      return issue.keys.map((key) => at([...issue.path, key], "is not a known key"));
    }
    const message = issue.code === "invalid_key" ? issue.issues[0]?.message : issue.message;
    const text = (message ?? issue.message)
      .replace(/^Invalid input: expected \w+, received undefined$/, "is required")
      .replace(/^Invalid (input|option): /, "");
    return at(issue.path, text);
  });
  const more = problems.length - MOST_PROBLEMS;
  return problems.slice(0, MOST_PROBLEMS).join("; ") + (more > 0 ? `; and ${more} more` : "");
}

export const sizeSchema = z
  .union([z.number(), z.string()], { error: 'must be bytes, or a size such as "512m"' })
  .transform(parsedBy(parseSize))
  .pipe(
    z
      .number()
      .min(6 * 2 ** 20, "must be at least 6m")
      .max(2 ** 50),
  );

export const shareSchema = z.union([z.number(), z.string()]).transform(parsedBy(parseShare));

export const variableName = z.string().regex(/^[^=\0]{1,255}$/, "is not a variable's name");

export const queueSchema = z
  .string()
  .regex(/^[\w.-]{1,64}$/, "must be letters, digits, _ . and -")
  .default("default");

export const softwareSchema = z
  .string()
  .trim()
  .regex(/^\S{1,100}( \S{1,100})?$/, "must be a name, or a name and a version");

/** The environment, flags and queries hold only text, so each of these also reads its text form. */
export const wholeNumber = (least: number, most: number) =>
  z.preprocess(
    (value) => (typeof value === "string" && /^-?\d+$/.test(value.trim()) ? Number(value) : value),
    z
      .int({ error: `must be a whole number from ${least} to ${most}` })
      .min(least)
      .max(most),
  );

export const onOrOff = z.union([z.boolean(), z.string().trim().pipe(z.stringbool())], {
  error: "must be true or false",
});

export const listOf = <Item extends z.ZodType>(item: Item) =>
  z.preprocess(
    (value) => (typeof value === "string" ? value.split(/[\s,]+/).filter(Boolean) : value),
    z.array(item),
  );

export const oneOf = <const Values extends readonly [string, ...string[]]>(values: Values) =>
  z.preprocess((v) => (typeof v === "string" ? v.trim().toLowerCase() : v), z.enum(values));
