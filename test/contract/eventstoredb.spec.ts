import { status } from "@grpc/grpc-js";
import { LOG_START } from "../../src/core/events";
import { NO_STREAM, RevisionConflict } from "../../src/core/event-log";
import { EventStoreDbLog } from "../../src/stores/eventstoredb/eventstoredb-log";
import { EventStoreDbStandIn } from "../stand-ins/eventstoredb";
import { cleanUp } from "../support/clean-up";
import { collect, newEvent } from "../support/core";
import { refusal } from "../support/given";
import { realStores } from "../support/stores";
import { until } from "../support/until";
import { eventLogContract } from "./event-log.contract";

function connect(url: string, timeoutMs = 10_000) {
  const log = new EventStoreDbLog(url, timeoutMs);
  cleanUp(() => log.close());
  return log;
}

const real = realStores()["stores.events"];
if (real) describe("on a real EventStoreDB", () => eventLogContract(() => connect(real)));

describe("on the stand-in", () => {
  let store: EventStoreDbStandIn;
  beforeEach(async () => {
    store = await EventStoreDbStandIn.start(3);
  });

  eventLogContract(() => connect(store.url));

  const direct = (member = 0, timeoutMs = undefined) =>
    connect(`esdb://${store.members[member].address}?tls=false`, timeoutMs);
  const events = (count) => Array.from({ length: count }, (_, n) => newEvent({ n }));
  const ours = () => store.all.filter(({ stream }) => stream.startsWith("muster."));

  function follow(log, after = LOG_START) {
    const stop = new AbortController();
    cleanUp(() => stop.abort());
    const batches = log.subscribe(after, stop.signal);
    const seen = [];
    const take = async (count) => {
      while (seen.length < count) seen.push(...(await batches.next()).value.events);
      return seen.map(({ data }) => data.n);
    };
    return { take, leave: () => batches.return() };
  }

  test.each(["lose answer", "hang"])(
    "an append that is stored but %ss is repeated, and stored once",
    async (fault) => {
      store.appendFaults = [fault];
      const log = direct(0, 1000);
      const position = await log.append("s-1", NO_STREAM, events(3));
      expect(ours()).toHaveLength(3);
      expect(position).toBe(await log.head());
    },
  );

  test("timeouts and a busy server are retried, but not for ever", async () => {
    const log = direct();
    store.appendFaults = [status.ABORTED, status.UNAVAILABLE, status.UNKNOWN];
    await log.append("s-1", NO_STREAM, events(1));
    store.appendFaults = Array(50).fill(status.UNKNOWN);
    await expect(log.append("s-2", NO_STREAM, events(1))).rejects.toEqual(
      refusal("unavailable", /event log/),
    );
    expect(store.appendFaults.length).toBeGreaterThan(40);
  });

  test("ids that only partly match are a conflict, whatever the URL says about throwing", async () => {
    const log = connect(`${store.url}&throwOnAppendFailure=false`);
    const [one, two] = events(2);
    await log.append("s-1", NO_STREAM, [one]);
    await expect(log.append("s-1", NO_STREAM, [one, two])).rejects.toBeInstanceOf(RevisionConflict);
  });

  test("an append over 1 MiB is refused as too large", async () => {
    const large = [newEvent({ padding: "x".repeat(1024 * 1024) })];
    await expect(direct().append("s-1", NO_STREAM, large)).rejects.toEqual(
      refusal("too_large", /limit/),
    );
  });

  test("a silent server hangs neither reads nor appends, and all is well when it returns", async () => {
    const log = direct(0, 300);
    await until(() =>
      log.append("s-1", NO_STREAM, [{ ...newEvent(), id: "00000000-0000-4000-8000-000000000001" }]),
    );
    store.members[0].fallSilent();
    const calls = [
      log.head(),
      collect(log.readStream("s-1")),
      log.append("s-2", NO_STREAM, events(1)),
    ];
    expect((await Promise.allSettled(calls)).map((it) => it.reason?.kind)).toEqual(
      Array(3).fill("unavailable"),
    );
    store.members[0].comeBack();
    expect(await until(() => collect(log.readStream("s-1")))).toHaveLength(1);
  });

  test("a read that stalls, or is closed half-way, fails and never looks complete", async () => {
    await direct().append("s-1", NO_STREAM, events(10));
    store.stallReadsAfter = 4;
    await expect(collect(direct(0, 300).readStream("s-1"))).rejects.toEqual(
      refusal("unavailable", /no answer/),
    );

    const log = direct();
    store.calls.length = 0;
    const read = collect(log.readStream("s-1")).catch((error) => error);
    await until(() => store.calls.includes("read"));
    await log.close();
    expect(await read).toEqual(refusal("unavailable", /closed/));
  });

  test("one client's broken connection fails no other's appends, and no features call is made", async () => {
    const other = await EventStoreDbStandIn.start();
    const [healthy, broken] = [direct(), connect(other.url)];
    other.appendFaults = Array(3).fill("lose answer");
    const appends = Array.from({ length: 30 }, (_, i) =>
      healthy.append(`s-${i}`, NO_STREAM, events(1)),
    );
    await Promise.all([broken.append("s-1", NO_STREAM, events(1)), ...appends]);
    expect(store.calls).toEqual(Array(30).fill("append"));
  });

  test("a follower's answer leads to the leader, also after an election", async () => {
    const log = direct(1);
    const { take } = follow(log);
    await log.append("s-1", NO_STREAM, [newEvent({ n: 0 })]);
    await take(1);
    store.leader = 2;
    store.members[0].goAway();
    await log.append("s-1", 0, [newEvent({ n: 1 })]);
    expect(await take(2)).toEqual([0, 1]);
  });

  test("a cluster that is wholly away fails calls, crashes nothing, and is found again", async () => {
    const log = connect(`${store.url}&maxDiscoverAttempts=1&discoveryInterval=1`);
    await log.append("s-1", NO_STREAM, [newEvent({ n: 0 })]);
    const { take } = follow(log);
    await take(1);
    const second = take(2);
    for (const member of store.members) member.goAway();
    await expect(log.append("s-1", 0, events(2))).rejects.toMatchObject({ kind: "unavailable" });
    for (const member of store.members) member.comeBack();
    await log.append("s-1", 0, [newEvent({ n: 1 })]);
    expect(await second).toEqual([0, 1]);
  });

  test.each([
    ["breaks", () => store.members[0].cut()],
    ["just ends", () => store.endSubscriptions()],
  ])(
    "a subscription that %s while checkpoints are ahead of its consumer loses and repeats nothing",
    async (_, drop) => {
      const log = direct();
      await log.append("s-1", NO_STREAM, events(1500));
      const { take } = follow(log);
      await take(1);
      drop();
      await log.append("s-2", NO_STREAM, [newEvent({ n: 1500 })]);
      expect(await take(1501)).toEqual([...Array(1501).keys()]);
    },
  );

  test("a subscription resumes from a checkpoint among foreign events, and is cancelled when left", async () => {
    const log = direct();
    const first = await log.append("s-1", NO_STREAM, events(1));
    store.writeForeign("other-1", 200);
    const { take, leave } = follow(log, first);
    const next = take(1);
    await until(() => {
      const resumed = [...store.subscriptions].some(
        ({ from }) => Number(from) > ours()[0].position,
      );
      if (!resumed) store.endSubscriptions();
      return resumed;
    });
    await log.append("s-1", 0, events(1));
    await next;
    await leave();
    await until(() => store.subscriptions.size === 0);
  });

  test("the head is our own last event, however many others follow it", async () => {
    const log = direct();
    expect(await log.head()).toBe(LOG_START);
    const position = await log.append("s-1", NO_STREAM, events(1));
    store.writeForeign("other-1", 600);
    await connect(`${store.url}&namespace=another`).append("s-1", NO_STREAM, events(1));
    expect([await log.head(), await log.head(), await direct().head()]).toEqual(
      Array(3).fill(position),
    );
  });

  test("an invented position is refused, and a bad URL is refused without its password", async () => {
    await expect(follow(direct(), "1".repeat(38)).take(1)).rejects.toEqual(
      refusal("invalid", /not a position/),
    );
    expect(() => connect("esdb://admin:hunter2@host:port?tls=maybe")).toThrow(
      /^[^2]*stores\.events: it is malformed$/,
    );
  });
});
