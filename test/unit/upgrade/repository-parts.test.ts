import { expect, test } from "vitest";
import { latestPart, partsBefore, partToRestore, partToWrite, whileServing } from "../../../src/backup/parts.ts";

const day = (number) => `2030-01-0${number}T00:00:00Z`;
const part = (folder, cluster, servesFrom?, firstBackup = day(1)) => ({
  folder,
  manifest: { cluster, servesFrom, firstBackup },
});
const parts = [
  part("pg18-cccccccc", "third", day(6)),
  part("pg18-dddddddd", "never served"),
  part("", "first"),
  part("pg17-bbbbbbbb", "second", day(3)),
];

test("a time is restored from the part that served then, whatever the version", () => {
  const folders = [2, 3, 5, 7].map((number) => partToRestore(parts, 18, { time: day(number) }));
  expect(folders).toEqual(["", "pg17-bbbbbbbb", "pg17-bbbbbbbb", "pg18-cccccccc"]);
});

test("a position or a name is restored from the part of the version", () => {
  const folders = [15, 17, 18].map((version) => partToRestore(parts, version, { name: "mark" }));
  expect(folders).toEqual(["", "pg17-bbbbbbbb", "pg18-cccccccc"]);
});

test("the end of the archive is in the last part that has both served and a backup", () => {
  expect(partToRestore(parts, 15, undefined)).toBe("pg18-cccccccc");
  const unbacked = { folder: "pg18-cccccccc", manifest: { servesFrom: day(6) } };
  expect(latestPart([unbacked, ...parts.slice(1)])).toBe("pg17-bbbbbbbb");
  expect(latestPart([])).toBe("");
});

test("a cluster writes to its own part, and a stranger would take over the last", () => {
  const folders = ["first", "never served", "stranger"].map((cluster) => partToWrite(parts, cluster));
  expect(folders).toEqual(["", "pg18-dddddddd", "pg18-cccccccc"]);
});

test("an earlier part's windows end where the next part took over", () => {
  expect(partsBefore(parts, day(6)).map(({ folder, until }) => [folder, until])).toEqual([
    ["", day(3)],
    ["pg17-bbbbbbbb", day(6)],
  ]);
  const windows = [
    { from: day(1), to: day(2) },
    { from: day(2), to: day(8) },
  ];
  expect(whileServing(windows, 17, { from: day(3), to: day(6) })).toEqual([{ from: day(3), to: day(6), version: 17 }]);
});
