import path from "node:path";
import { z } from "zod";
import { describeProblems } from "../wire/schemas";
import { canonicalKey, isRecord } from "../wire/text";
import { reading, readYaml } from "./files";

type Tree = Record<string, unknown>;

/** Where settings come from. Flags override the environment, which overrides the file. */
export interface SettingSources {
  readonly file?: string;
  readonly env: NodeJS.ProcessEnv;
  /** With prefix `MUSTER_`, the key `http.port` is the variable `MUSTER_HTTP_PORT`. */
  readonly envPrefix: string;
  /** By dotted key. */
  readonly flags: Readonly<Tree>;
  /** By dotted key, in place of the schema's own. */
  readonly defaults?: Readonly<Tree>;
}

/** A path. In a file it is relative to that file, and elsewhere to the working directory. */
export const filePath = z.string().min(1);

/** A group of settings, all of which may be left out. */
export const section = <Shape extends z.ZodRawShape>(shape: Shape) =>
  z.strictObject(shape).prefault({} as never);

export async function loadSettings<Schema extends z.ZodObject>(
  schema: Schema,
  { file, env, envPrefix, flags, defaults = {} }: SettingSources,
): Promise<z.output<Schema>> {
  const known = settingsOf(schema);
  const values = new Map<string, { value: unknown; origin: string }>();
  const offer = (spelling: string, value: unknown, origin: string, base = "."): string => {
    const [key, setting] = known.get(canonicalKey(spelling)) ?? [spelling];
    const isPath = setting === filePath && typeof value === "string" && value !== "";
    values.set(key, { value: isPath ? path.resolve(base, value) : value, origin });
    return key;
  };

  for (const [key, value] of Object.entries(defaults)) offer(key, value, "by default");
  if (file !== undefined) {
    const seen = new Set<string>();
    for (const [spelling, value] of flatten(await readSettings(file), known)) {
      const key = offer(spelling, value, `in ${file}`, path.dirname(file));
      if (seen.has(key)) throw new Error(`Invalid configuration: ${key} is set twice in ${file}`);
      seen.add(key);
    }
  }
  for (const [key] of known.values()) {
    const variable = envPrefix + key.toUpperCase().replaceAll(".", "_");
    if (env[variable]) offer(key, env[variable], `from ${variable}`);
  }
  for (const [key, value] of Object.entries(flags)) {
    if (value !== undefined) offer(key, value, "on the command line");
  }

  const originOf = (key: string): string | undefined =>
    [...values].find(([set]) => `${key}.`.startsWith(`${set}.`) || set.startsWith(`${key}.`))?.[1]
      .origin;
  const result = schema.safeParse(nest([...values].map(([key, { value }]) => [key, value])));
  if (!result.success) {
    throw new Error(`Invalid configuration: ${describeProblems(result.error, originOf)}`);
  }
  return result.data;
}

type Known = Map<string, [key: string, schema: z.ZodType]>;

export function settingsOf(schema: z.ZodObject, prefix = "", known: Known = new Map()): Known {
  for (const [name, field] of Object.entries<z.ZodType>(schema.shape)) {
    let inner: unknown = field;
    while (
      inner instanceof z.ZodOptional ||
      inner instanceof z.ZodDefault ||
      inner instanceof z.ZodPrefault
    ) {
      inner = inner.unwrap();
    }
    const key = prefix + name;
    if (inner instanceof z.ZodObject) settingsOf(inner, `${key}.`, known);
    else if (inner instanceof z.ZodType) known.set(canonicalKey(key), [key, inner]);
  }
  return known;
}

async function readSettings(file: string): Promise<Tree> {
  const tree = (await readYaml(file)) ?? {};
  return reading(file, () => {
    if (!isRecord(tree)) throw new Error("it must hold settings in the form `key: value`");
    return tree;
  });
}

/** Dotted keys, down to the settings themselves. A key with no value counts as left out. */
function flatten(tree: Tree, known: Known, prefix = ""): [string, unknown][] {
  return Object.entries(tree).flatMap(([name, value]): [string, unknown][] => {
    const key = prefix + name;
    const isSetting = known.has(canonicalKey(key));
    const isSection = [...known.keys()].some((other) => other.startsWith(`${canonicalKey(key)}.`));
    if (value === null && (isSetting || isSection)) return [];
    return isSection && isRecord(value) ? flatten(value, known, `${key}.`) : [[key, value]];
  });
}

function nest(entries: [string, unknown][]): Tree {
  const root = Object.create(null) as Tree;
  for (const [key, value] of entries) {
    const names = key.split(".");
    const last = names.pop() ?? "";
    let tree = root;
    for (const name of names) {
      const inner = tree[name];
      tree = tree[name] = isRecord(inner) ? inner : (Object.create(null) as Tree);
    }
    tree[last] = value;
  }
  return root;
}
