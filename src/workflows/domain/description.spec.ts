import fc from "fast-check";
import { refusal } from "../../../test/support/given";
import { Refusal } from "../../core/refusal";
import { edgesOf, groupsOf, readJobDescription } from "./graph";
import { parsePeriod } from "./period";
import { unmetBy } from "./requirements";
import { runSpecOf } from "./run-spec";
import { strictlyTimed } from "./state-history";

const jobWith = (children: string[][]) =>
  readJobDescription({
    version: 2,
    tasks: children.map((list, id) => ({ id: `${id}`, children: list })),
  });

describe("a graph", () => {
  test("is refused exactly if it has a cycle, and the cycle that is named is there", () => {
    const child = fc.nat(5).map(String);
    fc.assert(
      fc.property(
        fc.array(fc.array(child, { maxLength: 2 }), { minLength: 6, maxLength: 6 }),
        (children) => {
          const tooDeep = (task, depth) =>
            depth > 6 || children[task].some((it) => tooDeep(it, depth + 1));
          if (!children.some((_, task) => tooDeep(task, 0))) return void edgesOf(jobWith(children));
          let cycle = [];
          try {
            edgesOf(jobWith(children));
          } catch (error) {
            cycle = error.message.match(/\d/g);
          }
          expect(cycle.length).toBeGreaterThan(1);
          expect(cycle.at(-1)).toBe(cycle[0]);
          cycle.slice(1).forEach((task, index) => expect(children[cycle[index]]).toContain(task));
        },
      ),
    );
  });

  test("names an unknown child and a doubled id", () => {
    expect(() => edgesOf(jobWith([["9"]]))).toThrow("Task 0: children: there is no task 9.");
    expect(() => edgesOf({ version: 2, tasks: [{ id: "a" }, { id: "a" }] })).toThrow(/Task a: id/);
  });

  test("joins groups that share a task", () => {
    const groups = groupsOf([
      ["a", "b"],
      ["c", "d"],
      ["x", "y"],
      ["b", "c"],
    ]);
    expect([[...groups.get("d")].sort(), groups.get("x")]).toEqual([
      ["a", "b", "c", "d"],
      ["x", "y"],
    ]);
  });

  test("of any JSON is read or refused", () => {
    const keys = fc.constantFrom(
      "arguments",
      "environment",
      "requirements",
      "count",
      "meta",
      "stdin",
    );
    fc.assert(
      fc.property(fc.dictionary(keys, fc.jsonValue(), { maxKeys: 2 }), (fields) => {
        const tasks = [{ id: "a", definition: { version: 2, executable: "x", ...fields } }];
        try {
          readJobDescription({ version: 2, tasks });
        } catch (error) {
          expect(error).toEqual(refusal("invalid", /^Task a: definition\./));
        }
      }),
    );
  });
});

describe("a location", () => {
  const placement = { jobid: "j", taskid: "t", lrms_host: "h", lrms_port: 1, queue: "q" };
  const locate = (stdin: string, base = undefined) =>
    runSpecOf(
      { version: 2, executable: "x", stdin },
      { version: 2, default_storage_base: base },
      placement,
      ["https://h/my"],
    ).stdin;

  test.each([
    ["x", "https://h/my/files/", { url: "https://h/my/files/x" }],
    ["/my/x", "https://h/my/files/", { url: "https://h/my/x" }],
    ["{taskid}.txt", "{jobid}/", { path: "j/t.txt" }],
    ["../../100% a", undefined, { path: "100% a" }],
    ["muster:///x", "https://h/my/", { path: "x" }],
  ])("%s resolves against %s like a URL", (reference, base, expected) => {
    expect(locate(reference, base)).toMatchObject(expected);
  });

  test.each([
    "https://h/myself/x",
    "https://h/my/../x",
    "https://h/my/..%2fx",
    "https://h:1/my/x",
    "http://h/my/x",
    "https://u:p@h/my/x",
    "file:///etc/passwd",
    "a%2f..%2f..%2fb",
  ])("%s is refused", (reference) =>
    expect(() => locate(reference)).toThrow(refusal("invalid", /^Task t: stdin: /)),
  );

  test("never leaves the storage area or the allowed URLs", () => {
    const pieces = fc.constantFrom(
      "..",
      "/",
      "%2e",
      "%2f",
      "\\",
      "a",
      "%",
      "https:",
      "h",
      "my",
      "\t",
    );
    fc.assert(
      fc.property(
        fc.string({ unit: pieces }),
        fc.constantFrom(undefined, "https://h/my/"),
        (reference, base) => {
          let found;
          try {
            found = locate(reference, base);
          } catch (error) {
            return error instanceof Refusal;
          }
          return found.url
            ? /^https:\/\/h\/my(\/|$)/.test(found.url)
            : !/(^|\/)\.\.(\/|$)|^\//.test(found.path);
        },
      ),
      { numRuns: 1000 },
    );
  });
});

test.each([
  [{ os_name: "Deb*", platform: "x??", ram_size: 1024, smp_size: 4 }, undefined],
  [{ ram_size: 1025 }, "ram_size"],
  [{ os_release: "11*" }, "os_release"],
  [{ lrms: "fork" }, "lrms"],
  [{ hostname: ["other"] }, "hostname"],
  [{ software: "gcc >= 12.9, gcc==12.10.0, make" }, undefined],
  [{ software: "gcc < 12.10" }, "software"],
  [{ software: "gcc != 12.10" }, "software"],
  [{ software: "make > 1" }, "software"],
])("of the requirements %j a node fails %s", (wanted, key) => {
  const facts = {
    platform: "debian",
    platform_version: "12",
    arch: "x64",
    cpus: 4,
    memory_mb: 1024,
    software: ["gcc 12.10", "make"],
  };
  expect(
    unmetBy({ name: "n", slots: 1, facts }, { slots: 1, widest: 1, requirements: [wanted] }),
  ).toBe(key);
});

describe("times", () => {
  test("a period's fraction is a fraction, and a day must exist", () => {
    expect(parsePeriod("20100703102700.5-current", 1.3e12)).toEqual({
      after: "2010-07-03T10:27:00.500000Z",
      until: "2011-03-13T07:06:40.000999Z",
    });
    expect(() => parsePeriod("20100230000000-current", 1.3e12)).toThrow(refusal("invalid", /YYYY/));
  });

  test("any two moments in order make a period", () => {
    const moment = fc.integer({ min: 0, max: 4e12 }).map((ms) => new Date(ms).toISOString());
    fc.assert(
      fc.property(fc.uniqueArray(moment, { minLength: 2, maxLength: 2 }), (times) => {
        const stamps = times.sort().map((time) => time.replace(/[-:TZ]/g, ""));
        expect(Object.values(parsePeriod(stamps.join("-"), 0))).toEqual(
          times.map((it) => it.replace("Z", "000Z")),
        );
      }),
    );
  });

  test("a history's rise strictly, whatever the clock did", () => {
    fc.assert(
      fc.property(fc.array(fc.nat(3)), (offsets) => {
        const history = offsets.map((ms) => ({
          s: "new",
          ts: new Date(1.8e12 + ms).toISOString(),
        }));
        const times = strictlyTimed(history).map(({ ts }) => ts);
        expect(times).toEqual([...new Set(times)].sort());
      }),
    );
  });
});
