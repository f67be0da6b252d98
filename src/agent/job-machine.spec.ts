import fc from "fast-check";
import { JobMachine } from "./job-machine";
import { JobOutbox } from "./job-outbox";
import { ServerWatch } from "./server-watch";

beforeEach(() => jest.useFakeTimers());
afterEach(() => jest.useRealTimers());

const prepare = (jobId) => ({ kind: "prepare", jobId, holdSeconds: 60, outputLimit: 100 });
const start = (jobId) => ({ kind: "start", jobId, timeoutSeconds: 10 });
const abort = (jobId = undefined) => ({ kind: "abort", jobId });

function machineAfter(...orders) {
  const node = { sent: [], starts: [], ends: 0, exit: undefined, machine: undefined };
  node.machine = new JobMachine({
    consider: ({ jobId }) => ({
      start() {
        node.starts.push(jobId);
        return { exited: new Promise((resolve) => (node.exit = resolve)), end: () => node.ends++ };
      },
    }),
    send: (report) => node.sent.push(report),
    started: () => undefined,
    ended: () => undefined,
  });
  for (const order of orders) node.machine.obey(order);
  node.sent.length = 0;
  return node;
}

const HISTORIES = { idle: [], committed: [prepare("a")], running: [prepare("a"), start("a")] };

test.each([
  ["idle", prepare("a"), "accepted", "committed"],
  ["idle", start("a"), "error", "idle"],
  ["idle", abort(), "aborted", "idle"],
  ["committed", prepare("a"), "accepted", "committed"],
  ["committed", prepare("b"), "declined", "committed"],
  ["committed", abort("a"), "aborted", "idle"],
  ["committed", start("a"), "started", "running"],
  ["committed", start("b"), "error", "committed"],
  ["running", prepare("b"), "declined", "running"],
  ["running", start("a"), "", "running"],
  ["running", start("b"), "error", "running"],
])("5.5: %s, at %j, sends %j and is %s", (state, order, answer, next) => {
  const { machine, sent } = machineAfter(...HISTORIES[state]);
  machine.obey(order);
  expect([sent.map(({ kind }) => kind).join(), machine.phase]).toEqual([answer, next]);
});

test("a commitment lapses when the start never comes", () => {
  const { machine, sent } = machineAfter(prepare("a"));
  jest.advanceTimersByTime(60_000);
  expect([sent[0].kind, machine.phase]).toEqual(["error", "idle"]);
});

test("the node enforces the time limit itself, and holds the result until its receipt", async () => {
  const node = machineAfter(...HISTORIES.running);
  jest.advanceTimersByTime(10_000);
  expect(node.ends).toBe(1);
  await node.exit({ signal: "SIGTERM" });
  node.machine.repeat();
  node.machine.obey(abort("a"));
  expect(node.sent.map(({ result }) => result.outcome)).toEqual([
    "timed_out",
    "timed_out",
    "timed_out",
  ]);
  node.machine.obey({ kind: "receipt", jobId: "a", part: 0 });
  expect(node.machine.phase).toBe("idle");
});

test("a reset is answered only when the command has gone, and the job never runs again", async () => {
  const node = machineAfter(...HISTORIES.running);
  node.machine.obey(abort());
  expect([node.ends, node.sent]).toEqual([1, []]);
  await node.exit({});
  for (const order of HISTORIES.running) node.machine.obey(order);
  expect(node.sent).toMatchObject([
    { kind: "aborted" },
    { kind: "error", reason: expect.stringMatching(/already run/) },
  ]);
  expect(node.starts).toEqual(["a"]);
});

test("the outbox delivers each channel in order, up to one byte past the limit, and then the result", () => {
  const write = fc.tuple(
    fc.constantFrom("stdout", "stderr"),
    fc.constantFrom(1, 100, 9000, 200_000),
    fc.boolean(),
  );
  fc.assert(
    fc.property(fc.array(write), fc.constantFrom(150, 300_000), (writes, limit) => {
      const parts = [];
      const outbox = new JobOutbox("j", limit, (part) => parts.push(part));
      const written = { stdout: "", stderr: "" };
      writes.forEach(([channel, size, confirm], index) => {
        const text = String(index % 10).repeat(size);
        written[channel] += text;
        outbox.write(channel, Buffer.from(text));
        jest.runAllTimers();
        if (confirm) outbox.confirm(parts.length - 1);
      });
      outbox.finish({ outcome: "succeeded" });
      while (!outbox.confirm(parts.length - 1));

      const received = { stdout: "", stderr: "" };
      for (const { channel, offset, data } of parts.flatMap((part) => part.output)) {
        expect(offset).toBe(received[channel].length);
        received[channel] += data;
      }
      for (const channel of ["stdout", "stderr"]) {
        expect(received[channel] === written[channel].slice(0, limit + 1)).toBe(true);
      }
      expect(parts.findIndex((part) => part.result)).toBe(parts.length - 1);
    }),
    { numRuns: 60 },
  );
});

describe("4.3: watching the server", () => {
  const beat = (sequence, incarnation = "one") => ({ incarnation, sequence, sentAt: sequence });
  const offline = () => {
    const watch = new ServerWatch({ offline_threshold: 3, online_threshold: 2 });
    watch.heartbeat(beat(5));
    expect([1, 2, 3, 4].map(() => watch.intervalPassed())).toEqual([false, false, false, true]);
    return watch;
  };

  test("it is offline after three silent intervals, and online after two heartbeats", () => {
    const watch = offline();
    expect([6, 7].map((it) => watch.heartbeat(beat(it)))).toEqual([false, true]);
  });

  test("a handshake brings it back, and gives its heartbeats their full time", () => {
    const watch = offline();
    watch.shookHands();
    expect(watch.online).toBe(true);
    expect([1, 2, 3].map(() => watch.intervalPassed())).toEqual([false, false, false]);
    watch.shookHands();
    expect([1, 2, 3, 4].map(() => watch.intervalPassed())).toEqual([false, false, false, true]);
  });

  test("replayed heartbeats do not bring it back", () => {
    const watch = offline();
    for (const old of [beat(4), beat(5), beat(5), beat(1, "earlier"), beat(2, "earlier")])
      watch.heartbeat(old);
    expect(watch.online).toBe(false);
  });
});
