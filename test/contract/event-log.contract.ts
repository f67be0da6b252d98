import { randomUUID } from "node:crypto";
import { NO_STREAM, RevisionConflict } from "../../src/core/event-log";
import { cleanUp } from "../support/clean-up";
import { collect, newEvent } from "../support/core";
import { until } from "../support/until";

/**
 * What every event log must do. `connect` opens one more client of the same store. The store need
 * not be empty, so each test uses streams of its own.
 */
export function eventLogContract(connect) {
  let log;
  let stream;
  beforeEach(async () => {
    log = await connect();
    stream = `test-${randomUUID()}`;
  });

  function subscribe(to, after) {
    const stop = new AbortController();
    const seen = { events: [], position: after };
    const ended = (async () => {
      for await (const { events, position } of to.subscribe(after, stop.signal)) {
        seen.events.push(...events.filter((event) => event.stream.startsWith(stream)));
        seen.position = position;
      }
    })();
    cleanUp(() => (stop.abort(), ended));
    return seen;
  }

  test("events come back as they were appended, with revisions from 0", async () => {
    const events = [newEvent({ text: "é☃\0", "$a.b": [1.5, null] }), newEvent({}, "Other")];
    const position = await log.append(stream, NO_STREAM, events);
    const read = await collect(log.readStream(stream));
    expect(read).toEqual(
      events.map((event, revision) => ({
        ...event,
        stream,
        revision,
        position: expect.any(String),
      })),
    );
    expect(read[1].position).toBe(position);
    expect(await collect(log.readStream(stream, 1))).toEqual(read.slice(1));
    expect(await collect(log.readStream(stream, 2))).toEqual([]);
    expect(await collect(log.readStream(`${stream}-missing`))).toEqual([]);
  });

  test("a wrong expected revision is a conflict, and writes nothing", async () => {
    await expect(log.append(stream, 0, [newEvent()])).rejects.toBeInstanceOf(RevisionConflict);
    await log.append(stream, NO_STREAM, [newEvent(), newEvent()]);
    for (const expected of [NO_STREAM, 0, 2]) {
      await expect(log.append(stream, expected, [newEvent()])).rejects.toBeInstanceOf(
        RevisionConflict,
      );
    }
    expect(await collect(log.readStream(stream))).toHaveLength(2);
  });

  test("of appends that race, one wins, and other streams are not affected", async () => {
    const other = await connect();
    const results = await Promise.allSettled([
      ...[log, log, other].map((client) => client.append(stream, NO_STREAM, [newEvent()])),
      log.append(`${stream}-other`, NO_STREAM, [newEvent()]),
    ]);
    expect(results.filter(({ status }) => status === "fulfilled")).toHaveLength(2);
    expect(results[3].status).toBe("fulfilled");
  });

  test("an event that cannot be serialised fails its own append only", async () => {
    const results = await Promise.allSettled([
      log.append(stream, NO_STREAM, [newEvent(), newEvent({ big: 1n })]),
      log.append(`${stream}-other`, NO_STREAM, [newEvent()]),
    ]);
    expect(results.map(({ status }) => status)).toEqual(["rejected", "fulfilled"]);
    expect(await collect(log.readStream(stream))).toEqual([]);
  });

  test("a long stream is read whole and in order, and positions sort as strings", async () => {
    for (let revision = NO_STREAM; revision < 2099; revision += 700) {
      await log.append(
        stream,
        revision,
        Array.from({ length: 700 }, (_, i) => newEvent({ n: revision + 1 + i })),
      );
    }
    const read = await collect(log.readStream(stream));
    expect(read.map(({ data }) => data.n)).toEqual([...Array(2100).keys()]);
    const positions = read.map(({ position }) => position);
    expect([...new Set(positions)].sort()).toEqual(positions);
    expect(await log.head()).toBe(positions.at(-1));
    expect(await collect(log.readRange(positions[5], positions[2090]))).toEqual(
      read.slice(5, 2091),
    );
  });

  test("appends made in order land in order, across streams", async () => {
    const streams = [stream, `${stream}-other`];
    const appends = [0, 1, 2, 3].map((n) => [
      streams[n % 2],
      n < 2 ? NO_STREAM : 0,
      [newEvent({ n })],
    ]);
    await log.appendInOrder(appends);
    const [first] = await collect(log.readStream(stream));
    const read = await collect(log.readRange(first.position, await log.head()));
    expect(read.map(({ data }) => data.n)).toEqual([0, 1, 2, 3]);
  });

  test("what is not a position is refused as bad input", async () => {
    const first = log.subscribe("12 OR 1", new AbortController().signal).next();
    await expect(first).rejects.toMatchObject({ kind: "invalid" });
  });

  test("a subscription excludes its start, catches up, follows every client and reaches the head", async () => {
    const other = await connect();
    const start = await log.append(stream, NO_STREAM, [newEvent({ n: 0 })]);
    await log.append(stream, 0, [newEvent({ n: 1 })]);
    const seen = subscribe(log, start);
    await until(() => seen.events.length === 1);
    for (let n = 2; n < 8; n++)
      await (n % 3 === 0 ? other : log).append(stream, n - 1, [newEvent({ n })]);
    await other.append(stream, 7, [newEvent({ n: 8 })]);

    const head = await log.head();
    await until(() => seen.position >= head);
    expect(seen.events).toEqual((await collect(log.readStream(stream))).slice(1));
  });
}
