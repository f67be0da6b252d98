import { setImmediate } from "node:timers/promises";
import { until } from "../../test/support/until";
import { Lifetime } from "./lifetime";

test("work on demand never overlaps, and any requests during a run get one more", async () => {
  const lifetime = new Lifetime();
  const runs = [];
  const ask = lifetime.onDemand("work", () => new Promise((finish) => runs.push(finish)));
  for (let times = 0; times < 5; times++) ask();
  await setImmediate();
  expect(runs).toHaveLength(1);
  runs[0]();
  await until(() => runs.length === 2);
  runs[1]();
  await setImmediate();
  expect(runs).toHaveLength(2);

  await lifetime.end();
  ask();
  expect(runs).toHaveLength(2);
});
