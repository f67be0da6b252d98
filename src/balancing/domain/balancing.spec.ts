import fc from "fast-check";
import { given, types } from "../../../test/support/given";
import { balancer } from "./balancer";
import { BalancingRefusal, MAX_MEMBERS } from "./balancer-state";
import { agentReply } from "./haproxy";
import { headroomOf, isRealChange, scaleFor, smoothed } from "./weights";

const at = (port: number, more = {}) => ({ protocol: 6, port, address: "10.0.0.1", ...more });
const sasp = (type, name, members, byBalancer = true) => ({
  type: "Sasp",
  request: { type, byBalancer, reason: 0, groups: [{ lb: "lb", name, members }] },
});
const trust = {
  type: "Sasp",
  request: { type: "setLbState", lb: "lb", health: 0, push: false, trust: true, noChange: false },
};
const code = (name) => expect.objectContaining({ code: name });

describe("a balancer", () => {
  test("logs nothing for a request that changes nothing", () => {
    const scenario = given(balancer, trust, sasp("register", "g", [at(1)]));
    expect(scenario.when(trust)).toEqual([]);
    expect(
      scenario.when(sasp("setMemberState", "g", [at(1, { state: 0, quiesced: false })])),
    ).toEqual([]);
    expect(scenario.when({ type: "Resume", group: "g", members: ["10.0.0.1:1"] })).toEqual([]);
  });

  test("that is forgotten loses its trust and its own groups", () => {
    const own = { type: "CreateGroup", group: "own", managed: {}, members: [at(1)] };
    const scenario = given(balancer, trust, own, sasp("register", "g", [at(1)], false));
    expect(types(scenario.when({ type: "Forget" }))).toEqual(["GroupRemoved", "BalancerForgotten"]);
    expect(() => scenario.when(sasp("register", "g", [at(1)], false))).toThrow(
      code("balancerAbsent"),
    );
  });

  test("keeps a drain through a new registration, and lets no member remove a group", () => {
    const drain = { type: "Drain", group: "g", members: ["10.0.0.1:1"], by: "ann" };
    const scenario = given(
      balancer,
      trust,
      sasp("register", "g", [at(1)]),
      drain,
      sasp("deregister", "", []),
      sasp("register", "g", [at(1)]),
    );
    expect(scenario.when(drain)).toEqual([]);
    expect(() => scenario.when(sasp("deregister", "g", [], false))).toThrow(code("notAuthorised"));
  });

  test("has room for so many members and no more", () => {
    const scenario = given(
      balancer,
      sasp(
        "register",
        "g",
        Array.from({ length: MAX_MEMBERS }, (_, port) => at(port)),
      ),
    );
    expect(() => scenario.when(sasp("register", "h", [at(1)]))).toThrow(code("invalidGroup"));
  });

  test("holds exactly what its accepted requests add up to", () => {
    const step = fc.tuple(
      fc.constantFrom("register", "deregister"),
      fc.constantFrom("g", "h", ""),
      fc.array(fc.nat(3), { maxLength: 3 }),
    );
    fc.assert(
      fc.property(fc.array(step, { size: "medium" }), (steps) => {
        const scenario = given(balancer, trust);
        let model = [];
        for (const [type, group, ports] of steps) {
          const named = ports.map((port) => `${group} ${port}`);
          const fits =
            new Set(ports).size === ports.length &&
            named.every((it) => model.includes(it) === (type === "deregister"));
          try {
            scenario.when(
              sasp(
                type,
                group,
                ports.map((port) => at(port)),
              ),
            );
          } catch (error) {
            expect(error).toBeInstanceOf(BalancingRefusal);
            expect(fits && ports.length > 0 && group !== "").toBe(false);
            continue;
          }
          expect(fits || group === "").toBe(true);
          if (type === "register") model.push(...named);
          else
            model = model.filter(
              (it) =>
                !(group === "" || ports.length === 0 ? it.startsWith(group) : named.includes(it)),
            );
        }
        const held = [...scenario.state.groups].flatMap(([name, { members }]) =>
          [...members.values()].map(({ port }) => `${name} ${port}`),
        );
        expect(held.sort()).toEqual(model.sort());
      }),
    );
  });
});

describe("weights", () => {
  const tuning = { max_weight: 100, slow_start: 30 };
  const on = (cpus: number, cpu: number, more = {}) => ({
    quiesced: false,
    node: { up: true, cpus, headroom: headroomOf({ cpu, memory: 0.5 }, 0) },
    ...more,
  });
  const verdicts = (...members) => members.map(scaleFor(members, tuning));
  const weights = (...members) => verdicts(...members).map(({ weight }) => weight);

  test("follow capacity and load, and a member that is not measured gets the mean", () => {
    expect(weights(on(8, 0), on(4, 0), on(8, 0.5), on(8, 1), { quiesced: false })).toEqual([
      100, 50, 55, 10, 54,
    ]);
    expect(headroomOf({ cpu: 0, memory: 0.95 }, 1)).toBeCloseTo(0.55 * 0.25);
  });

  test("rise from a tenth after a return, and a pin yields only to quiescing and lost contact", () => {
    expect(weights(...[0, 15, 30].map((secondsBack) => on(1, 0, { secondsBack })))).toEqual([
      10, 55, 100,
    ]);
    const pinned = [{ secondsBack: 0 }, { quiesced: true }, { answers: false }].map((more) =>
      on(1, 1, { pin: 70, ...more }),
    );
    expect(weights(...pinned)).toEqual([70, 0, 0]);
  });

  test("never rise with load, and never shut out a member that is in contact", () => {
    const [cpus, share] = [
      fc.integer({ min: 1, max: 512 }),
      fc.double({ min: -1, max: 2, noNaN: true }),
    ];
    fc.assert(
      fc.property(cpus, cpus, share, share, (own, others, x, y) => {
        const [light, heavy] = verdicts(
          on(own, Math.min(x, y)),
          on(own, Math.max(x, y)),
          on(others, 0),
        );
        expect([1, heavy.weight, light.weight, 100]).toEqual(
          [1, heavy.weight, light.weight, 100].sort((a, b) => a - b),
        );
        expect(agentReply(heavy, 65_535)).toBe("ready up 1%");
      }),
    );
  });

  test("are smoothed alike however often they are sampled, and jitter is no change", () => {
    expect(smoothed(smoothed(1, 0, 5, 15), 0, 10, 15)).toBeCloseTo(1 / Math.E);
    const [idle, jitter, busy] = verdicts(on(1, 0), on(1, 0.09), on(1, 0.12));
    expect([isRealChange(idle, jitter), isRealChange(idle, busy)]).toEqual([false, true]);
  });
});
