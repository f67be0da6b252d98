import { Logger } from "@nestjs/common";
import fc from "fast-check";
import { coreOn, newEvent, testStores } from "../../test/support/core";
import { until } from "../../test/support/until";
import { Category } from "./events";
import { everyItem } from "./page";
import { StoreUnavailable } from "./refusal";

Logger.overrideLogger(false);

const notes = {
  category: new Category("note"),
  initialState: () => ({}),
  decide: (data) => [{ type: "Noted", data }],
  evolve: (state) => state,
};

/** Adding is not idempotent by itself, so any event that is applied twice shows. */
const totals = (version = 1) => ({
  name: "totals",
  version,
  project: ({ data: { id, add, clear } }) =>
    clear
      ? [{ removePrefix: id }]
      : [{ id, update: (doc) => (add ? { sum: (doc?.sum ?? 0) + add * version } : undefined) }],
});

async function serverOn(stores, projection = totals(), logId = undefined) {
  const core = coreOn(stores);
  core.readModels.register(projection);
  const mirror = core.readModels.mirror(projection);
  await core.start(logId);
  const note = (data) => core.runner.execute(notes, "n", data);
  return {
    ...core,
    mirror,
    note,
    projection,
    sum: async (id) => (await core.readModels.get(projection, id))?.sum,
  };
}

test("a query sees the write before it", async () => {
  const { note, sum } = await serverOn(await testStores());
  for (let round = 1; round <= 20; round++) {
    await note({ id: "a", add: 1 });
    expect(await sum("a")).toBe(round);
  }
});

test("a reactor's query sees the event that it hears of, though no append has answered yet", async () => {
  const stores = await testStores();
  const [writer, reactor] = [coreOn(stores), await serverOn(stores)];
  const seen = [];
  reactor.tail.mirror(() => seen.push(reactor.sum("a")));
  for (let round = 1; round <= 5; round++) {
    await writer.runner.execute(notes, "n", { id: "a", add: 1 });
    await until(() => seen.length === round);
    expect(await seen.at(-1)).toBe(round);
  }
});

test("after a restart, mirrors are filled and reactors hear only of new events", async () => {
  const stores = await testStores();
  const first = await serverOn(stores);
  await first.note({ id: "a", add: 1 });
  await first.stop();

  const second = await serverOn(stores);
  await second.note({ id: "a", add: 10 });
  await second.tail.caughtUp();
  expect(second.mirror.get("a")).toEqual({ sum: 11 });
  expect(second.published.map(({ data }) => data.add)).toEqual([10]);
});

test("a new version is built from the log, and so is a read model that is ahead of its log", async () => {
  const stores = await testStores();
  const first = await serverOn(stores);
  for (const id of ["a", "b"]) await first.note({ id, add: 1 });
  expect(await first.sum("b")).toBe(1);
  await first.stop();
  expect(await (await serverOn(stores, totals(2))).sum("b")).toBe(2);

  const otherLog = await serverOn({ ...stores, log: (await testStores()).log });
  expect(await otherLog.sum("b")).toBeUndefined();
});

test("positions from another log are not trusted, even if that log was shorter", async () => {
  const [stores, other] = [await testStores(), await testStores()];
  const first = await serverOn(stores);
  await first.note({ id: "a", add: 1 });
  await first.sum("a");
  await first.stop();
  await other.log.append("note-n", -1, [
    newEvent({ id: "b", add: 5 }),
    newEvent({ id: "b", add: 5 }),
  ]);
  const second = await serverOn({ ...stores, log: other.log }, totals(), "another log");
  expect([await second.sum("a"), await second.sum("b")]).toEqual([undefined, 10]);
});

test("a rebuild mends a read model and its mirror, while writes and queries go on", async () => {
  const stores = await testStores();
  const write = jest.spyOn(stores.documents, "write");
  const first = await serverOn(stores);
  await Promise.all(Array.from({ length: 5000 }, () => first.note({ id: "a", add: 1 })));
  await first.sum("a");
  await first.stop();
  const [damaged] = write.mock.calls.find(([{ name }]) => name.startsWith("totals"));
  await stores.documents.write(damaged, { put: [{ id: "stray", body: { sum: 1 } }] });

  const { note, sum, mirror, readModels, published, tail } = await serverOn(stores);
  let done = false;
  const rebuilt = readModels.rebuild().finally(() => (done = true));
  let added = 0;
  do {
    await note({ id: "a", add: 1 });
    expect(await sum("a")).toBe(5000 + ++added);
  } while (!done);
  await rebuilt;
  await tail.caughtUp();
  expect([await sum("stray"), [...mirror]]).toEqual([undefined, [["a", { sum: 5000 + added }]]]);
  expect(published).toHaveLength(added);
  expect(await stores.documents.scan(damaged, { prefix: "", limit: 1 })).toEqual([]);
});

test("pages cover a range exactly once", async () => {
  const { note, readModels, projection } = await serverOn(await testStores());
  await Promise.all(["a/1", "a/2", "a/3", "a/4", "b/1"].map((id, i) => note({ id, add: i + 1 })));
  const found = await everyItem((after) =>
    readModels.page(projection, { prefix: "a/", limit: 2, descending: true, after }),
  );
  expect(found.map(({ sum }) => sum)).toEqual([4, 3, 2, 1]);
});

test("whichever writes fail, before or after taking effect, each event counts once", async () => {
  const id = fc.constantFrom("a/1", "a/2", "b/1");
  const event = fc.oneof(
    { weight: 5, arbitrary: fc.record({ id, add: fc.integer({ min: 1, max: 9 }) }) },
    fc.record({ id }),
    fc.constant({ id: "a/", clear: true }),
  );
  const faults = fc.array(fc.constantFrom("none", "none", "before", "after"), {
    maxLength: 4,
    size: "max",
  });
  await fc.assert(
    fc.asyncProperty(
      fc.array(event, { maxLength: 25, size: "max" }),
      faults,
      async (events, faults) => {
        const stores = await testStores();
        const { note, sum, mirror, tail, stop } = await serverOn(stores);
        const write = stores.documents.write.bind(stores.documents);
        stores.documents.write = async (...args) => {
          const fault = faults.shift() ?? "none";
          if (fault !== "before") await write(...args);
          if (fault !== "none") throw new StoreUnavailable("document store", fault);
        };
        await Promise.all(events.map(note));
        await tail.caughtUp();
        for (const id of ["a/1", "a/2", "b/1"]) {
          const [found] = await until(async () => [await sum(id)]);
          expect(found).toBe(mirror.get(id)?.sum);
        }
        await stop();
      },
    ),
    { numRuns: 20 },
  );
});
