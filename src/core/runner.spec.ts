import { collect, coreOn, testStores } from "../../test/support/core";
import { tempDir } from "../../test/support/clean-up";
import { refusal } from "../../test/support/given";
import { until } from "../../test/support/until";
import { Deadlines } from "./deadlines";
import { MAX_APPEND_BYTES } from "./event-log";
import { Category } from "./events";
import { Refusal, StoreUnavailable } from "./refusal";

/** Hands out numbers up to a limit, changes its state in place, and can set an alarm. */
const counter = {
  category: new Category("counter"),
  initialState: () => ({ count: 0, alarm: undefined }),
  decide({ most = Infinity, padding, alarm, bug }, state) {
    if (state.count >= most) throw new Refusal("conflict", "It is full.");
    return [{ type: "Counted", data: { to: state.count + 1, padding, alarm, bug } }];
  },
  evolve(state, { data }) {
    state.count++;
    if (data.bug) throw new Error("A bug");
    state.alarm = data.alarm;
    return state;
  },
  deadline: (state) => state.alarm,
  expire: () => [{ type: "Rang", data: {} }],
};

const cause = { actor: "user:o/pat", correlationId: "request" };
const count = (runner, command = {}) =>
  runner.execute(counter, "c", command, cause).then(([event]) => event.data.to);
const upTo = (last) => Array.from({ length: last }, (_, i) => i + 1);

async function setUp() {
  const stores = await testStores();
  const logged = () => collect(stores.log.readStream("counter-c"));
  return { ...stores, ...coreOn(stores), logged, append: jest.spyOn(stores.log, "append") };
}

test("waiting commands are decided in order and share one append", async () => {
  const { runner, append, logged } = await setUp();
  expect(await Promise.all(upTo(500).map(() => count(runner)))).toEqual(upTo(500));
  expect(append).toHaveBeenCalledTimes(1);
  expect((await logged())[0].metadata).toEqual({
    ...cause,
    time: expect.stringMatching(/^20.*Z$/),
    version: 1,
  });
});

test("a refusal or a bug fails its own command only", async () => {
  const { runner, logged } = await setUp();
  const results = await Promise.allSettled(
    [{}, { most: 1 }, { bug: true }, {}].map((it) => count(runner, it)),
  );
  expect(results.map((it) => it.value ?? it.reason.message)).toEqual([
    1,
    "It is full.",
    "A bug",
    2,
  ]);
  expect(await logged()).toHaveLength(2);
});

test("no append exceeds 1 MiB", async () => {
  const { runner, append } = await setUp();
  await Promise.all(upTo(8).map(() => count(runner, { padding: "é".repeat(200_000) })));
  const sizes = append.mock.calls.map(([, , events]) => Buffer.byteLength(JSON.stringify(events)));
  expect(sizes).toHaveLength(4);
  expect(Math.max(...sizes)).toBeLessThan(MAX_APPEND_BYTES);
  await expect(count(runner, { padding: "x".repeat(MAX_APPEND_BYTES) })).rejects.toEqual(
    refusal("too_large", /1 MiB/),
  );
});

test("when an append fails, nothing is acknowledged and nothing of it stays in memory", async () => {
  const { runner, append } = await setUp();
  await count(runner);
  append.mockRejectedValueOnce(new StoreUnavailable("event log", "disk full"));
  const results = await Promise.allSettled([count(runner), count(runner, { most: 2 })]);
  expect(results.map((it) => it.reason.kind)).toEqual(["unavailable", "unavailable"]);
  expect(await count(runner)).toBe(2);
});

test("a read never sees what is not durable yet", async () => {
  const { runner, append } = await setUp();
  let fail;
  append.mockReturnValueOnce(new Promise((_, reject) => (fail = reject)));
  const doomed = count(runner).catch(() => "failed");
  await until(() => append.mock.calls.length > 0);
  const seen = runner.read(counter, "c", (state) => state.count).catch(() => "nothing");
  fail(new StoreUnavailable("event log", "gone"));
  expect([await doomed, await seen]).toEqual(["failed", "nothing"]);
});

test("two runners on one log never hand out a number twice", async () => {
  const dir = tempDir();
  const runners = [coreOn(await testStores(dir)).runner, coreOn(await testStores(dir)).runner];
  const numbers = [];
  for (const round of upTo(10)) {
    numbers.push(...(await Promise.all([0, 1, round % 2].map((which) => count(runners[which])))));
  }
  expect(numbers.sort((a, b) => a - b)).toEqual(upTo(30));
});

test("a deadline survives a restart, and what it causes is the system's act in the same correlation", async () => {
  const first = await setUp();
  await count(first.runner, { alarm: Date.now() + 200 });
  await first.stop();
  await coreOn(first).runner.resume(counter, "c");
  const rang = await until(async () => (await first.logged())[1]);
  expect(rang).toMatchObject({
    type: "Rang",
    metadata: { actor: "system", correlationId: "request" },
  });
});

test("a deadline that is found overdue gets one grace, and a distant one does not fire early", () => {
  jest.useFakeTimers({ now: 100_000 });
  const fired = [];
  const deadlines = new Deadlines(5000);
  deadlines.set("overdue", 50_000, () => fired.push("overdue"));
  deadlines.set("due", 101_000, () => fired.push("due"));
  deadlines.set("distant", 2 ** 33, () => fired.push("distant"));
  jest.advanceTimersByTime(4999);
  expect(fired).toEqual(["due"]);
  jest.advanceTimersByTime(2 ** 32);
  expect(fired).toEqual(["due", "overdue"]);
  jest.useRealTimers();
});
