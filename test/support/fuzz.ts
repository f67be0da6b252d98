import fc from "fast-check";
import { createContext, Script } from "node:vm";

/** FUZZ_RUNS makes a longer run, and SEED another one. */
const RUNS = Number(process.env.FUZZ_RUNS ?? 1500);
/** Thousands of times what any input should take. It is a hang that this is to catch. */
const HANG_MS = 5000;
const EDGES = ["00", "7f", "80", "ff", "ffff", "7fffffff", "80000000", "ffffffff", "84ffffffff"];

export interface Target {
  readonly samples: readonly (string | Buffer)[];
  /** Pieces of its grammar. */
  readonly words?: readonly string[];
  /** A repeated piece grows an input up to this size. */
  readonly mostBytes: number;
  parse(input: Buffer): unknown;
  /** Whether an error is one that its callers expect. */
  refuses(error: Error): boolean;
}

const guarded = new Script("work()");

/** Damages samples in every way, and demands an answer of bounded size or a refusal, in bounded time. */
export function fuzz({ samples, words = [], mostBytes, parse, refuses }: Target) {
  const pieces = [
    ...EDGES.map((it) => Buffer.from(it, "hex")),
    ...words.map((it) => Buffer.from(it)),
  ];
  const edit = fc.record({
    kind: fc.constantFrom("insert", "overwrite", "remove", "cut", "copy", "flood"),
    at: fc.noBias(fc.nat()),
    length: fc.nat(40),
    piece: fc.oneof(
      fc.constantFrom(...pieces),
      fc.uint8Array({ minLength: 1, maxLength: 4 }).map(Buffer.from),
    ),
  });
  const apply = (input: Buffer, { kind, at: anywhere, length, piece }) => {
    const at = anywhere % (input.length + 1);
    const [added, removed] = {
      insert: () => [piece, 0],
      overwrite: () => [piece, piece.length],
      remove: () => [Buffer.alloc(0), length],
      cut: () => [Buffer.alloc(0), Infinity],
      copy: () => [input.subarray(at, at + length), 0],
      // Mostly small, since a large one is slow.
      flood: () => [
        Buffer.alloc(
          length === 40 ? Math.max(0, mostBytes - input.length) : length * piece.length,
          piece,
        ),
        0,
      ],
    }[kind]();
    return Buffer.concat([input.subarray(0, at), added, input.subarray(at + removed)]);
  };

  const outcomes = { read: 0, refused: 0 };
  const context = createContext({});
  const survives = (input: Buffer) => {
    const before = process.memoryUsage.rss();
    context.work = () => {
      try {
        parse(input);
        outcomes.read++;
      } catch (error) {
        if (!refuses(error)) throw error;
        outcomes.refused++;
      }
    };
    guarded.runInContext(context, { timeout: HANG_MS });
    expect(process.memoryUsage.rss() - before).toBeLessThan(2 ** 27 + 100 * input.length);
  };

  for (const sample of samples) parse(Buffer.from(sample));
  const edits = fc.array(edit, { minLength: 1, maxLength: 4 });
  fc.assert(
    fc.property(fc.constantFrom(...samples), edits, (sample, all) =>
      survives(all.reduce(apply, Buffer.from(sample))),
    ),
    { numRuns: RUNS, endOnFailure: true },
  );
  return outcomes;
}
