import fc from "fast-check";

import { expect, test } from "vitest";
import { parse } from "../../../src/postgres/sql-parser.ts";
import { planCreations, planGlobals } from "../../../src/upgrade/plan/globals.ts";

const role = (name, more = {}) => ({
  oid: 1,
  name,
  flags: { login: true },
  connectionLimit: -1,
  validUntil: null,
  verifier: null,
  comment: null,
  ...more,
});
const server = (version, more = {}) => ({
  version,
  roles: [],
  memberships: [],
  databases: [],
  settings: [],
  grants: [],
  ...more,
});
const sqlOf = (changes) => changes.flatMap(({ statements }) => statements);

test("a role that has a new name is renamed, so that it keeps what it owns", () => {
  const source = server(15, { roles: [role("crew")] });
  const target = server(18, { roles: [role("team")] });
  expect(sqlOf(planCreations(source, target, new Map([[1, "team"]])))).toEqual(['alter role "team" rename to "crew"']);
  expect(sqlOf(planCreations(source, target, new Map()))).toEqual(['create role "crew"']);
});

test("a role with no expiry is given none, and loses the one that it had", () => {
  const expiring = (validUntil) => server(18, { roles: [role("app", { validUntil })] });
  expect(planGlobals(expiring(null), expiring("infinity"))).toEqual([]);
  expect(sqlOf(planGlobals(expiring(null), expiring("2040-01-01")))).toEqual([
    `alter role "app" valid until 'infinity'`,
  ]);
});

test("going back to 15, a membership that may not set its role is not granted as one that may", () => {
  const membership = (set) => ({ member: "app", role: "team", grantor: null, admin: false, inherit: true, set });
  const planFor = (set) => sqlOf(planGlobals(server(18, { memberships: [membership(set)] }), server(15)));
  expect(planFor(false)).toEqual([]);
  expect(planFor(true).at(-1)).toBe('grant "team" to "app"');
});

test("whatever the names and values, each statement is one statement, and equal servers need none", async () => {
  const text = fc.string({ unit: fc.constantFrom(..."a'\"\\; -$é\n"), minLength: 1 });
  const property = fc.asyncProperty(text, text, fc.constantFrom(15, 18), async (name, value, version) => {
    const source = server(version, {
      roles: [role(name, { comment: value, verifier: value })],
      memberships: [{ member: name, role: value, grantor: value, admin: true, inherit: true, set: true }],
      databases: [
        { name, owner: value, locale: { lc_ctype: value }, connectionLimit: 1, isTemplate: false, comment: value },
      ],
      settings: [{ role: name, database: value, name: "search_path", values: [name, value] }],
    });
    const empty = server(version);
    const changes = [
      ...planCreations(source, empty, new Map()),
      ...planGlobals(source, empty),
      ...planGlobals(empty, source),
    ];
    for (const sql of sqlOf(changes)) expect((await parse(sql)).stmts).toHaveLength(1);
    expect(planGlobals(source, source)).toEqual([]);
  });
  await fc.assert(property, { seed: 1 });
});
