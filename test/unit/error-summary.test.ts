import { expect, test } from "vitest";
import { publicText } from "../../src/logical/subscriptions/status.ts";
import { summarize } from "../../src/postgres/error-summary.ts";
import { referencesIn, withheldText } from "../../src/runtime/withheld.ts";

const raisedBy = (name) => `PL/pgSQL function ${name}() line 3 at RAISE`;

test.each([
  ["22P02", 'invalid input syntax for type integer: "HUSH"', undefined, "invalid input syntax for type integer"],
  ["22003", 'value "HUSH" is out of range for type smallint', undefined, "an error with SQLSTATE 22003"],
  ["22023", 'time zone "HUSH" not recognized', "COPY notes, line 1", "an error with SQLSTATE 22023"],
  ["P0001", "HUSH may not buy this", raisedBy("public.check_age"), "a function raised SQLSTATE P0001"],
  ["42501", "HUSH may not buy this", raisedBy("public.check_age"), "a function raised SQLSTATE 42501"],
  ["P0001", "HUSH may not buy this", raisedBy("pgbaton_group.apply_change"), "an error with SQLSTATE P0001"],
  ["08P01", 'could not receive data: ERROR:  invalid input syntax for type date: "HUSH"', undefined, /type date$/],
  ["42601", 'syntax error in tsquery: "a HUSH"', "COPY notes, line 1", /^syntax error in tsquery$/],
  ["42703", 'column "HUSH" does not exist', "PL/pgSQL function public.audit() line 3 at EXECUTE", /^column$/],
  ["XX000", 'template database "template1" has a collation version mismatch', undefined, /mismatch$/],
  ["23505", 'duplicate key value violates unique constraint "notes_pkey"', undefined, /"notes_pkey"$/],
])("%s %s keeps no value", (code, message, context, kept) => {
  const { summary, keepsDetail } = summarize({ code, message, context });
  expect(summary).toMatch(kept);
  expect(summary).not.toContain("HUSH");
  expect(keepsDetail).toBe(false);
});

test.each([
  ["42501", "permission denied for table notes", undefined],
  ["42601", 'syntax error at or near "form"', undefined],
  ["42P01", 'relation "log" does not exist', "PL/pgSQL function public.audit() line 3 at SQL statement"],
  ["2BP01", 'role "old" cannot be dropped because some objects depend on it', undefined],
  ["P0001", "another operator has acted on a newer record", raisedBy("pgbaton_group.set_state")],
])("%s %s is kept whole", (code, message, context) => {
  expect(summarize({ code, message, context })).toEqual({ summary: message, keepsDetail: true });
});

test("the error that an agent of the first release reports is withheld too", () => {
  const message = 'duplicate key value violates unique constraint "notes_pkey": Key (id)=(HUSH) already exists';
  const shown = publicText({ message });
  expect(shown).toMatch(/^duplicate key .*"notes_pkey" \[details \w+\]$/);
  expect(referencesIn({ shown }).map(withheldText)).toEqual([message]);
});
