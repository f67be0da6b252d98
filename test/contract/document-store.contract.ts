import fc from "fast-check";
import { randomBytes } from "node:crypto";
import { cleanUp } from "../support/clean-up";

/** What every document store must do. `connect` opens one more client of the same store. */
export function documentStoreContract(connect) {
  let store;
  let things;
  const ids = (found) => found.map(({ id }) => id);
  beforeEach(async () => {
    store = await connect();
    things = {
      name: `test_${randomBytes(6).toString("hex")}`,
      indexes: { rank: (body) => body.rank },
    };
    cleanUp(() => store.drop(things.name));
  });

  test("a document comes back as it was written, to any client", async () => {
    const body = {
      "$set.x": { $ne: null },
      text: "é☃\0\ud800",
      _bsontype: "x",
      list: [1.5, 2 ** 53, null],
    };
    await store.write(things, {
      put: [
        { id: "a", body, stamp: "0001" },
        { id: "b", body: {} },
      ],
    });
    const other = await connect();
    expect(await other.read(things, ["a", "missing"])).toEqual([{ id: "a", body, stamp: "0001" }]);
    expect(await other.read(things, ["b"])).toEqual([{ id: "b", body: {} }]);
    expect(await other.read(things, [])).toEqual([]);
  });

  test("writing again replaces a document and its index keys", async () => {
    await store.write(things, {
      put: ["a", "b", "c"].map((id) => ({ id, body: { rank: `1${id}` } })),
    });
    await store.write(things, {
      put: [
        { id: "a", body: { rank: "2" } },
        { id: "b", body: {} },
      ],
      remove: ["c", "missing"],
    });
    expect(ids(await store.scan(things, { prefix: "", limit: 9 }))).toEqual(["a", "b"]);
    expect(await store.scan(things, { index: "rank", prefix: "", limit: 9 })).toEqual([
      { id: "a", body: { rank: "2" } },
    ]);
  });

  test("a stamp that is not newer is skipped, and the rest of the write goes on", async () => {
    const write = (stamps, body) =>
      store.write(things, { put: stamps.map((stamp, i) => ({ id: `${i}`, stamp, body })) });
    await write(["5", "5", "5", undefined], { from: "first" });
    await write(["4", "5", "6", "1", "1"], { from: "second" });
    const found = await store.scan(things, { prefix: "", limit: 9 });
    expect(found.map(({ body }) => body.from)).toEqual([
      "first",
      "first",
      "second",
      "second",
      "second",
    ]);
  });

  test("many documents are written, read and scanned at once", async () => {
    const put = Array.from({ length: 6000 }, (_, i) => ({ id: `${10_000 + i}`, body: { i } }));
    await store.write(things, { put });
    expect(await store.read(things, ids(put))).toHaveLength(6000);
    expect(ids(await store.scan(things, { prefix: "1", limit: 1500 }))).toEqual(
      ids(put.slice(0, 1500)),
    );
  });

  test("a prefix is plain text, and removing one leaves its neighbours", async () => {
    const all = ["a", "a%", "a.", "a/", "a/1", "a/~", "a0", "a_1", "b/1"];
    await store.write(things, { put: all.map((id) => ({ id, body: {} })) });
    for (const prefix of ["a%", "a.", "a_", ".*", "' OR 1=1 --"]) {
      expect(ids(await store.scan(things, { prefix, limit: 9 }))).toEqual(
        all.filter((id) => id.startsWith(prefix)),
      );
    }
    await store.removePrefix(things, "a/");
    expect(ids(await store.scan(things, { prefix: "", limit: 9 }))).toEqual(
      all.filter((id) => !id.startsWith("a/")),
    );
  });

  test("any scan returns what sorting and filtering would", async () => {
    const key = fc.string({ unit: fc.constantFrom(..."aB/0~"), maxLength: 3 });
    const keys = [...new Set(fc.sample(key, 150))].filter(Boolean);
    await store.write(things, {
      put: keys.map((it, i) => ({ id: it, body: { rank: keys.at(-1 - i) } })),
    });
    const range = fc.record(
      {
        prefix: key,
        limit: fc.integer({ min: 1, max: 20 }),
        after: key,
        descending: fc.boolean(),
        index: fc.constant("rank"),
      },
      { requiredKeys: ["prefix", "limit"] },
    );
    await fc.assert(
      fc.asyncProperty(range, async (range) => {
        const { prefix, after, descending, limit, index } = range;
        const beyond = (it) => after === undefined || (descending ? it < after : it > after);
        const sorted = keys.filter((it) => it.startsWith(prefix) && beyond(it)).sort();
        const found = (await store.scan(things, range)).map(({ id, body }) =>
          index ? body.rank : id,
        );
        expect(found).toEqual((descending ? sorted.reverse() : sorted).slice(0, limit));
      }),
    );
  });

  test("a dropped collection is empty, and can be used again", async () => {
    await store.write(things, { put: [{ id: "a", body: {} }] });
    await store.drop(things.name);
    expect(await store.read(things, ["a"])).toEqual([]);
    await store.write(things, { put: [{ id: "b", body: { rank: "1" } }] });
    expect(ids(await store.scan(things, { index: "rank", prefix: "", limit: 9 }))).toEqual(["b"]);
  });
}
