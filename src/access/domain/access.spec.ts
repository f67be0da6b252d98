import { given, refusal, types } from "../../../test/support/given";
import { authorise } from "./authorise";
import { enrolment } from "./enrolment";
import { MAX_TOKENS, principal } from "./principal";

const name = "pat";
const user = (role) => ({ type: "RegisterUser", name, permissions: { role }, publicKeys: [] });
const change = (changes, by = "admin") => ({ type: "ChangeUser", name, changes, by });
const enrol = (publicKey, issuedAt = new Date(0).toISOString()) => ({
  type: "EnrolNode",
  name,
  publicKey,
  token: { id: "t", issuedAt, labels: {} },
});
const register = (key, replace) => ({ type: "RegisterNode", name, publicKeys: [key], replace });
const revoke = (kind, by = "admin") => ({ type: "Revoke", name, kind, by });
const issue = (id, expiresAt = undefined) => ({
  type: "IssueToken",
  name,
  token: { id, hash: "", expiresAt },
});

describe("a principal", () => {
  test("given a user, no node or other user can take the name", () => {
    for (const command of [user("reader"), enrol("k"), register("k", true)]) {
      expect(() => given(principal, user("reader")).when(command)).toThrow(
        refusal("conflict", /a user/),
      );
    }
  });

  test("given a node, enrolling again changes nothing with its key and fails with another", () => {
    expect(given(principal, enrol("k")).when(enrol("k"))).toEqual([]);
    expect(() => given(principal, enrol("k")).when(enrol("x"))).toThrow(
      refusal("conflict", /another key/),
    );
  });

  test("given a node, its key is replaced only when that is asked for", () => {
    expect(() => given(principal, enrol("k")).when(register("x", false))).toThrow(
      refusal("conflict", /key/),
    );
    expect(types(given(principal, enrol("k")).when(register("x", true)))).toEqual(["KeysChanged"]);
  });

  test("given a revoked node, only a token issued afterwards admits it", () => {
    const revoked = given(principal, enrol("k"), revoke("node"));
    expect(() => revoked.when(enrol("k"))).toThrow(refusal("forbidden", /newer/));
    expect(types(revoked.when(enrol("k", new Date(revoked.now + 1).toISOString())))).toEqual([
      "NodeRegistered",
    ]);
  });

  test("given an administrator, they can neither demote nor revoke themselves, nor be limited", () => {
    const admin = given(principal, user("admin"));
    expect(() => admin.when(change({ role: "reader" }, name))).toThrow(
      refusal("conflict", /own role/),
    );
    expect(() => admin.when(revoke("user", name))).toThrow(refusal("conflict", /yourself/));
    expect(() => admin.when(change({ runOn: "web*" }))).toThrow(refusal("invalid", /run_on/));
  });

  test("given a limited runner, a change of keys keeps the limit and only null lifts it", () => {
    const limited = given(principal, user("runner"), change({ runOn: "web*" }));
    expect(types(limited.when(change({ publicKeys: ["k"] })))).toEqual(["KeysChanged"]);
    expect(limited.when(change({ runOn: null }))).toEqual([
      { type: "PermissionsChanged", data: { role: "runner" } },
    ]);
  });

  test("given the most tokens, another needs one to have expired", () => {
    const tokens = Array.from({ length: MAX_TOKENS }, (_, i) =>
      issue(`${i}`, new Date(2_000_000).toISOString()),
    );
    const full = given(principal, user("reader"), ...tokens);
    expect(() => full.when(issue("more"))).toThrow(refusal("conflict", /Revoke one/));
    full.now = 2_000_000;
    expect(types(full.when(issue("more")))).toEqual(["TokenIssued"]);
  });

  test("given a node, it gets no bearer token and is not revoked as a user", () => {
    for (const command of [issue("t"), revoke("user")]) {
      expect(() => given(principal, enrol("k")).when(command)).toThrow(
        refusal("not_found", /no user/),
      );
    }
  });
});

test("given a used-up enrolment token, only the node that used it may repeat itself", () => {
  const terms = { hash: "h", expiresAt: new Date(2_000_000).toISOString(), uses: 1, names: "*" };
  const use = (node, hash = "h") => ({ type: "Use", hash, node });
  const used = given(enrolment, { type: "Issue", terms }, use("a"));
  expect(used.when(use("a"))).toEqual([]);
  expect(() => used.when(use("b"))).toThrow(refusal("unauthenticated", /used up/));
  expect(() => used.when(use("a", "x"))).toThrow(refusal("unauthenticated", /not known/));
});

test.each([
  ["reader", "other", "reader runner admin"],
  ["runner", "other", "runner admin"],
  ["admin", "other", "admin"],
  ["operator", "other", "admin"],
  ["member", "other", "node reader runner admin"],
  ["own node", "self", "node"],
  ["own node", "other", ""],
  ["own node or reader", "other", "reader runner admin"],
  ["own user", "self", "reader runner admin"],
  ["own user", "other", "admin"],
])("a route that needs %s, about %s, admits: %s", (needs, target, expected) => {
  const admitted = (org) =>
    ["node", "reader", "runner", "admin"].filter((role) => {
      try {
        authorise({ org, name: "self", role }, needs, { org: "default", name: target });
        return true;
      } catch {
        return false;
      }
    });
  expect(admitted("default").join(" ")).toBe(expected);
  expect(admitted("elsewhere")).toEqual([]);
});
