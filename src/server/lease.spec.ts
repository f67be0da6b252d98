import { cleanUp } from "../../test/support/clean-up";
import { testStores } from "../../test/support/core";
import { refusal } from "../../test/support/given";
import { until } from "../../test/support/until";
import { StoreUnavailable } from "../core/refusal";
import { acquireLease } from "./lease";

const leaseMs = 500;

/** A server's own view of shared stores, in which its renewals can be held up. */
function candidate(stores, holder, patienceMs = leaseMs) {
  const server = {
    sawRival: false,
    write: (...args) => stores.documents.write(...args),
    lease: undefined,
  };
  const documents = {
    read: (...args) => stores.documents.read(...args),
    write: (...args) => server.write(...args),
  };
  const stop = new AbortController();
  const candidacy = {
    holder,
    leaseMs: patienceMs,
    signal: stop.signal,
    standingBy: () => (server.sawRival = true),
  };
  const acquired = acquireLease({ ...candidacy, stores: { log: stores.log, documents } }).then(
    (lease) => (server.lease = lease),
  );
  cleanUp(async () => {
    stop.abort();
    await (await acquired)?.release();
  });
  return Object.assign(server, { active: () => until(() => server.lease?.open) });
}

test("of servers that start together one is active, and a release hands over", async () => {
  const stores = await testStores();
  const servers = ["a", "b", "c"].map((name) => candidate(stores, name, 3000));
  await until(() => servers.filter((it) => it.sawRival).length === 2);
  const [first, ...others] = servers.filter((it) => it.lease);
  expect(others).toEqual([]);
  await first.lease.release();
  await until(() => servers.some((it) => it !== first && it.lease?.open));
  expect(first.lease.open).toBe(false);
});

test("a restart in the same directory does not wait for its own lease", async () => {
  const stores = await testStores();
  const killed = candidate(stores, "a", 3_600_000);
  await killed.active();
  expect(await candidate(stores, "a", 3_600_000).active()).toBe(true);
});

test("a holder that cannot renew stops before another starts, and learns of it later", async () => {
  const stores = await testStores();
  const holder = candidate(stores, "a");
  await holder.active();
  const { write } = holder;
  holder.write = () => Promise.reject(new StoreUnavailable("document store", "cut off"));

  const successor = candidate(stores, "b");
  await until(() => successor.lease);
  expect(holder.lease.open).toBe(false);
  await expect(holder.lease.pass()).rejects.toEqual(refusal("unavailable", /cut off/));
  holder.write = write;
  await until(() => holder.lease.lost.aborted);
  expect(holder.lease.open).toBe(false);
});

test("a holder that renews just as another takes over is waited out", async () => {
  const stores = await testStores();
  const holder = candidate(stores, "a");
  await holder.active();
  const { write } = holder;
  const refuse = () => Promise.reject(new StoreUnavailable("document store", "slow"));
  holder.write = refuse;

  // Between the successor's last look and its append, the holder gets one renewal through.
  const append = stores.log.append.bind(stores.log);
  jest.spyOn(stores.log, "append").mockImplementationOnce(async (...args) => {
    holder.write = (...beat) => ((holder.write = refuse), write(...beat));
    await until(() => holder.lease.open);
    return append(...args);
  });
  const successor = candidate(stores, "b");
  await until(() => successor.lease);
  expect(holder.lease.open).toBe(false);
});
