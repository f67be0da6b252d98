import fc from "fast-check";
import { coreOn, newEvent, testStores } from "../../test/support/core";
import { refusal } from "../../test/support/given";
import { Catalogue } from "./catalogue";
import { Category } from "./events";
import { GuardedLog } from "./guarded-stores";
import { LogSearch } from "./log-search";

const timeOf = (n) => new Date(n * 1000).toISOString();

async function searchable() {
  const stores = await testStores();
  const all = Array.from({ length: 5500 }, (_, n) => {
    const event = newEvent(
      { n, node: `node-${n === 3210 ? "rare" : n % 7}` },
      n % 3 ? "Often" : "Sometimes",
    );
    // The clock is set back now and then.
    return {
      ...event,
      org: n % 5 ? "a" : "b",
      metadata: { ...event.metadata, time: timeOf(n % 900 ? n : n - 1500) },
    };
  });
  await stores.log.appendInOrder(all.map((event, n) => [`thing-${event.org}/${n}`, -1, [event]]));
  const core = coreOn(stores);
  const catalogue = new Catalogue([new Category("thing", { nodesOf: ({ data }) => [data.node] })]);
  const search = new LogSearch(stores.log, core.readModels, catalogue);
  await core.start();
  const find = async (...args) => {
    const found = [];
    for await (const { events } of search.find(...args))
      found.push(...events.map(({ data }) => data.n));
    return found;
  };
  return { all, find, log: stores.log };
}

test("a search finds what reading the whole log would, from any place and in either direction", async () => {
  const { all, find } = await searchable();
  const search = fc.record(
    {
      org: fc.constantFrom("a", "b"),
      type: fc.constantFrom(["Often"], ["Sometimes", "Never"]),
      node: fc.constantFrom(["node-1"], ["node-rare", "node-2"]),
      since: fc.nat(5500).map(timeOf),
      until: fc.nat(5500).map(timeOf),
    },
    { requiredKeys: ["org"] },
  );
  const place = fc.option(fc.oneof(fc.nat(5500), fc.constantFrom(999, 1000, 1001)), {
    nil: undefined,
  });
  await fc.assert(
    fc.asyncProperty(search, place, fc.boolean(), async (search, row, descending) => {
      const { org, type, node, since = "", until = "z" } = search;
      const expected = all
        .filter(
          (it) =>
            it.org === org &&
            (type?.includes(it.type) ?? true) &&
            (node?.includes(it.data.node) ?? true),
        )
        .filter(({ metadata: { time } }) => since <= time && time <= until)
        .map(({ data }) => data.n)
        .filter((n) => row === undefined || (descending ? n + 1 < row : n + 1 > row));
      const after = row === undefined ? undefined : String(row).padStart(16, "0");
      expect((await find(search, { after, descending })).join()).toBe(
        (descending ? expected.reverse() : expected).join(),
      );
    }),
    { numRuns: 60 },
  );
});

test("a search for something rare reads only its stretch of the log", async () => {
  const { find, log } = await searchable();
  const readRange = jest.spyOn(log, "readRange");
  expect(await find({ org: "b", node: ["node-rare"] })).toEqual([3210]);
  expect(readRange).toHaveBeenCalledTimes(1);
});

describe("an event whose shape has changed", () => {
  const release = (upcasters) => {
    const category = new Category("meter", { upcasters });
    const decider = {
      category,
      initialState: () => [],
      decide: (data) => [{ type: "Measured", data }],
      evolve: (state, { data }) => [...state, data],
    };
    return (stores) => {
      const log = new GuardedLog(stores.log, new Catalogue([category]), { open: true });
      const { runner } = coreOn({ ...stores, log });
      return {
        log,
        write: (data) => runner.execute(decider, "m", data),
        read: () => runner.read(decider, "m", (it) => it),
      };
    };
  };
  const toSeconds = ({ minutes }) => ({ seconds: minutes * 60 });
  const withUnit = ({ seconds }) => ({ amount: seconds, unit: "s" });
  const [first, second, third] = [
    {},
    { Measured: [toSeconds] },
    { Measured: [toSeconds, withUnit] },
  ].map(release);

  test("is read in the present version by deciders and subscribers, and stays as it was stored", async () => {
    const stores = await testStores();
    await first(stores).write({ minutes: 2 });
    await second(stores).write({ seconds: 5 });
    const latest = third(stores);
    await latest.write({ amount: 1, unit: "h" });

    const expected = [
      { amount: 120, unit: "s" },
      { amount: 5, unit: "s" },
      { amount: 1, unit: "h" },
    ];
    expect(await latest.read()).toEqual(expected);
    const batch = async (log) =>
      (await log.subscribe("", new AbortController().signal).next()).value.events;
    expect((await batch(latest.log)).map(({ data }) => data)).toEqual(expected);
    expect((await batch(stores.log)).map(({ metadata }) => metadata.version)).toEqual([1, 2, 3]);
  });

  test("is refused by an earlier release", async () => {
    const stores = await testStores();
    await third(stores).write({ amount: 1, unit: "h" });
    await expect(second(stores).read()).rejects.toEqual(
      refusal("conflict", /version 3.*Upgrade Muster/),
    );
  });
});
