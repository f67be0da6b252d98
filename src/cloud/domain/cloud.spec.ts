import fc from "fast-check";
import { given, types } from "../../../test/support/given";
import { hostName, machineName } from "./machine";
import { listOf } from "./ownership";
import { resource } from "./resource";

const request = (kind, action) => ({
  type: "Request",
  request: { operation: "1", kind, action, name: "n", subscription: "s" },
});
const conclude = (outcome) => ({ type: "Conclude", operation: "1", outcome });

test.each([
  ["vm", "create", {}, "VmCreated"],
  ["vm", "delete", {}, "VmDeleted"],
  ["scale set", "delete", {}, "ScaleSetDeleted"],
  ["scale set", "scale", {}, "ScaleSetScaled"],
  ["vm", "create", { error: "no" }, "CloudOperationFailed"],
])("a %s's %s has one outcome (%#)", (kind, action, outcome, type) => {
  const scenario = given(resource, request(kind, action));
  expect(types(scenario.when(conclude(outcome)))).toEqual([type]);
  expect(scenario.when(conclude({}))).toEqual([]);
});

test("a delete that is still open is overtaken by a later create, and not by an earlier one", () => {
  const numbered = (operation, action) => ({
    type: "Request",
    request: { ...request("vm", action).request, operation },
  });
  const { state } = given(
    resource,
    numbered("0", "delete"),
    numbered("1", "create"),
    numbered("2", "delete"),
    conclude({}),
  );
  expect([[...state.overtaken], state.madeBy]).toEqual([["0"], "1"]);
});

test("any name gives a host name that Azure takes", () => {
  const name = fc
    .string({ unit: fc.constantFrom("a", "1", "1", "_", ".", "-"), maxLength: 64 })
    .filter((it) => machineName.safeParse(it).success);
  fc.assert(
    fc.property(name, fc.constantFrom(9, 15, 64), (it, most) =>
      new RegExp(`^(?!\\d+$)(?!-)[a-z0-9-]{1,${most}}(?<!-)$`).test(hostName(it, most)),
    ),
  );
});

test("a stranger's VM is never listed under a name that could be taken for ours", () => {
  const vm = (group, name, tags = {}) => ({ group, name, tags, statuses: [] });
  const vms = [
    vm("web", "web", { "muster-owner": "me" }),
    vm("x", "WEB"),
    vm("x", "condorc1p0"),
    vm("x", "db"),
    vm("old", "Oldvm"),
  ];
  const names = (pythonLayout) => listOf(vms, "me", pythonLayout).map(({ name }) => name);
  expect(names(true)).toEqual(["web", "x/WEB", "x/condorc1p0", "db", "Old"]);
  expect(names(false).at(-1)).toBe("Oldvm");
});
