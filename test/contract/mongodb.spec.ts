import { MongoDbDocumentStore } from "../../src/stores/mongodb/mongodb-document-store";
import { MongoDbStandIn } from "../stand-ins/mongodb";
import { cleanUp } from "../support/clean-up";
import { refusal } from "../support/given";
import { realStores } from "../support/stores";
import { until } from "../support/until";
import { documentStoreContract } from "./document-store.contract";

function connect(url: string, timeoutMs = 10_000) {
  const store = new MongoDbDocumentStore(url, timeoutMs);
  cleanUp(() => store.close());
  return store;
}

const real = realStores()["stores.documents"];
if (real) describe("on a real MongoDB", () => documentStoreContract(() => connect(real)));

// The stand-in also refuses a weak read or write concern, and a query that no index serves.
describe("on the stand-in", () => {
  let server: MongoDbStandIn;
  beforeEach(async () => {
    server = await MongoDbStandIn.start();
  });

  documentStoreContract(() => connect(server.url));

  const things = { name: "things" };
  const one = (stamp = undefined) => ({ put: [{ id: "a", body: { n: 1 }, stamp }] });
  const unavailable = refusal("unavailable", /document store/);

  test("an operator in place of a key, or an unknown index, never reaches the server", async () => {
    const store = connect(server.url);
    const operator = { $ne: null };
    for (const call of [
      () => store.read(things, [operator]),
      () => store.scan(things, { prefix: operator, limit: 1 }),
      () => store.scan(things, { prefix: "", after: operator, limit: 1 }),
      () => store.scan(things, { prefix: "", index: "$where", limit: 1 }),
      () => store.write(things, { remove: [operator] }),
      () => store.write(things, { put: [{ id: operator, body: {} }] }),
      () => store.removePrefix(things, operator),
    ]) {
      await expect(async () => call()).rejects.toThrow(/must be text|no index/);
    }
    expect(server.commands).toEqual([]);
  });

  test("a document over 16 MiB is refused, and positions beyond 64 bits keep their order", async () => {
    const store = connect(server.url);
    const large = { put: [{ id: "a", body: "x".repeat(16 * 1024 * 1024) }] };
    await expect(store.write(things, large)).rejects.toEqual(refusal("too_large", /16 MiB/));
    for (const stamp of ["09223372036854775807", "18446744073709551615"])
      await store.write(things, one(stamp));
    expect((await store.read(things, ["a"]))[0].stamp).toBe("18446744073709551615");
  });

  test("a duplicate key is not taken for 'already applied' unless the stored stamp says so", async () => {
    const store = connect(server.url);
    await store.write(things, one("1"));
    server.updateFaults = ["duplicate"];
    await expect(store.write(things, one("2"))).rejects.toEqual(unavailable);
  });

  test("a write that was not replicated is not acknowledged, and is safe to repeat", async () => {
    const store = connect(server.url);
    server.updateFaults = ["write concern", "write concern"];
    await expect(store.write(things, one("1"))).rejects.toEqual(unavailable);
    await expect(store.write(things, one("1"))).rejects.toEqual(unavailable);
    await store.write(things, one("1"));
    expect(await store.read(things, ["a"])).toHaveLength(1);
  });

  test("a write outlasts a quick election", async () => {
    const store = connect(server.url);
    server.updateFaults = ["not primary"];
    await store.write(things, one());
    expect(await store.read(things, ["a"])).toHaveLength(1);
  });

  test.each([
    ["silent", () => server.relay.fallSilent()],
    ["away", () => server.relay.goAway()],
    ["without a primary", () => (server.primary = false)],
  ])("a server that is %s fails old and new clients, until it returns", async (_, fail) => {
    const [old, fresh] = [connect(server.url, 400), connect(server.url, 400)];
    await until(() => old.write(things, one()).then(() => true));
    fail();
    const results = await Promise.allSettled([
      old.read(things, ["a"]),
      old.write(things, one()),
      fresh.ping(),
    ]);
    expect(results.map((it) => it.reason)).toEqual([unavailable, unavailable, unavailable]);
    server.relay.comeBack();
    server.primary = true;
    for (const store of [old, fresh])
      expect(await until(() => store.read(things, ["a"]))).toHaveLength(1);
  });

  test("a client whose monitor has hung is replaced", async () => {
    const store = connect(server.url, 400);
    await until(() => store.write(things, one()).then(() => true));
    for (const { monitor } of store["client"]["topology"].s.servers.values())
      monitor.monitorId.stop();
    server.relay.goAway();
    await expect(store.ping()).rejects.toEqual(unavailable);
    server.relay.comeBack();
    expect(await until(() => store.read(things, ["a"]))).toHaveLength(1);
  });

  test("a bad URL is refused without its password", () => {
    expect(() => connect("mongodb://admin:hunter2@")).toThrow(/stores\.documents: (?!.*hunter2)/);
  });
});
