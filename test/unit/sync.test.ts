import { generateKeyPairSync } from "node:crypto";
import fc from "fast-check";
import { expect, test } from "vitest";
import { formatLsn } from "../../src/api/units.ts";
import { Batcher } from "../../src/sync/consumer/changes.ts";
import { formatOffset, isWithin, parseOffset } from "../../src/sync/model/cursor.ts";
import { parseKey } from "../../src/sync/model/keys.ts";
import { resolveTables } from "../../src/sync/model/resolve.ts";
import { findTable } from "../../src/sync/model/tables.ts";
import { planAccess } from "../../src/sync/resource/access-plan.ts";
import { buildStatus } from "../../src/sync/resource/status.ts";

const seeded = { seed: 1, numRuns: 300 };
const column = (name) => ({ name, type: "text", baseType: "text", typeSchema: "pg_catalog", sequences: [] });
const catalogTable = (n, fields = {}) => ({
  oid: n,
  schema: "public",
  name: `t${n}`,
  kind: "r",
  isLogged: true,
  columns: ["id", "user_id", "parent"].map(column),
  key: ["id"],
  unidentified: [],
  references: [],
  policies: [],
  ...fields,
});
const refersTo = (n) => [{ column: "parent", target: { schema: "public", name: `t${n}` }, targetColumn: "id" }];

test("a table is synced exactly if its chain ends at an owner, and then comes after its parent", () => {
  const link = fc.oneof(fc.constantFrom("owner", "everyone", "keyless"), fc.nat(8));
  fc.assert(
    fc.property(fc.array(link, { minLength: 1, maxLength: 8 }), (links) => {
      const catalog = links.map((to, n) =>
        catalogTable(n, to === "keyless" ? { key: [] } : { references: refersTo(to) }),
      );
      const ownership = (to) =>
        typeof to === "number" ? { ownedVia: "parent" } : to === "everyone" ? { readOnly: true } : { owner: "user_id" };
      const { tables, refusals } = resolveTables(
        links.map((to, n) => ({ name: `t${n}`, ...ownership(to) })),
        catalog,
      );
      const isOwned = (n, depth = 0) =>
        links[n] === "owner" || (typeof links[n] === "number" && depth < 9 && isOwned(links[n], depth + 1));
      for (const [n, to] of links.entries()) {
        const place = tables.findIndex(({ name }) => name === `t${n}`);
        expect(place >= 0).toBe(to === "everyone" || isOwned(n));
        expect(refusals.has(`t${n}`)).toBe(place < 0);
        if (place >= 0 && typeof to === "number")
          expect(findTable(tables.slice(0, place), tables[place].parent).name).toBe(`t${to}`);
      }
    }),
    seeded,
  );
});

test("row security is turned off again only if it was the sync that turned it on", () => {
  const leaving = (...policies) => {
    const table = catalogTable(1, {
      rowSecurity: true,
      isPublished: true,
      policies: policies.map((name) => ({ name })),
    });
    return planAccess([], [table], { gateway: "g", consumer: "c" }, [])[0].access.join();
  };
  expect(leaving("pgbaton_sync_consumer", "pgbaton_sync_others")).toContain("disable row level security");
  expect(leaving("pgbaton_sync_consumer")).not.toContain("disable");
  expect(leaving("pgbaton_sync_consumer", "pgbaton_sync_others", "the application's")).not.toMatch(
    /disable|application/,
  );
});

test("an offset gives its cursor back, and a cursor of a lost history is not within the new one", () => {
  const cursor = fc.record(
    { era: fc.nat(999_999_999), position: fc.nat(2 ** 31 - 1), snapshotAfter: fc.integer({ min: 1 }) },
    { requiredKeys: ["era", "position"], noNullPrototype: true },
  );
  fc.assert(
    fc.property(cursor, (one) => void expect(parseOffset(formatOffset(one))).toEqual(one)),
    seeded,
  );
  const restored = { era: 3, head: 500, horizon: 0, eraEnds: { 1: 100 } };
  const within = (era, position) => isWithin(restored, { era, position });
  expect([within(1, 100), within(1, 101), within(2, 0), within(3, 500), within(3, 501)]).toEqual([
    true,
    false,
    false,
    true,
    false,
  ]);
});

test("batches have every change once and in order, and a position only at a transaction's end", () => {
  const stored = { id: 1, schema: "public", name: "t1", key: ["id"], columns: [column("id")] };
  fc.assert(
    fc.property(
      fc.array(fc.oneof(fc.nat(3), fc.nat(2500)), { maxLength: 6 }),
      fc.infiniteStream(fc.nat(400)),
      (sizes, dice) => {
        const batcher = new Batcher([stored], [catalogTable(1)]);
        const ends = new Map([[0, 0]]);
        const keys = [];
        let sent = 0;
        let reached = 0;
        const take = () => {
          const batch = batcher.take();
          keys.push(...(batch?.changes.map(({ key }) => key) ?? []));
          reached = batch?.lsn ?? reached;
          if (batch?.lsn !== undefined) expect(keys.length).toBe(ends.get(batch.lsn));
          return batch;
        };
        const add = (message) => {
          batcher.add(message, 10);
          if (dice.next().value === 0) take();
          while (batcher.isFull) expect(take()).toBeDefined();
        };
        for (const [place, size] of sizes.entries()) {
          add({ tag: "begin", xid: place });
          add({ tag: "keepalive", lsn: 1_000_000 });
          for (let n = 0; n < size; n++)
            add({ tag: "insert", relation: { relationOid: 1 }, new: { id: String(sent++) } });
          ends.set(place + 1, sent);
          add({ tag: "commit", commitEndLsn: formatLsn(place + 1) });
        }
        take();
        expect(keys).toEqual(Array.from({ length: sent }, (_, n) => `"${n}"`));
        expect(reached).toBe(sizes.length);
      },
    ),
    { ...seeded, numRuns: 60 },
  );
});

test("no form of a public key is taken for a shared secret", () => {
  for (const [type, options] of [
    ["rsa", { modulusLength: 2048 }],
    ["ec", { namedCurve: "P-256" }],
    ["ec", { namedCurve: "P-521" }],
    ["ed25519"],
  ]) {
    const { publicKey, privateKey } = generateKeyPairSync(type, options);
    const pem = publicKey.export({ type: "spki", format: "pem" });
    const jwk = publicKey.export({ format: "jwk" });
    for (const text of [pem, `\ufeff${pem.replaceAll("\n", "\r\n")}`, JSON.stringify(jwk)])
      expect(parseKey(text).kind).toBe("public");
    expect(parseKey(JSON.stringify({ keys: [jwk] })).kind).toBe("set");
    const bare = pem.replace(/-----.*-----/g, "");
    for (const text of [
      bare,
      bare.replaceAll("\n", ""),
      Buffer.from(pem).toString("base64"),
      JSON.stringify([jwk]),
      `${JSON.stringify(jwk)},`,
    ])
      expect(() => parseKey(text), text).toThrow();
    expect(() => parseKey(privateKey.export({ type: "pkcs8", format: "pem" }))).toThrow(/private key/);
  }
  expect(parseKey(`${"s".repeat(32)}\n`).bytes).toHaveLength(32);
});

test.for([
  ["Syncing", {}],
  ["NoGateway", {}, { readyInstances: 0 }],
  ["ConsumerStopped", { consumer: { holdsLock: false, error: null } }],
  ["ConsumerStopped", { consumer: { holdsLock: true, error: "out of memory" } }],
  ["ConsumerStopped", { slot: { activePid: null } }],
  ["Comparing", { consumer: { holdsLock: true, isComparing: true, error: null } }],
  ["TablesLoading", { served: [] }],
  ["TableRefused", { refusals: new Map([["tasks", "it has no primary key."]]) }],
  ["WalRetentionHigh", { slot: { activePid: 1, retained: 6, headroom: 4 } }],
  ["FallingBehind", {}, { lag: { lagSeconds: 61 } }],
])("Ready says %s", ([reason, changes, rest]) => {
  const sound = {
    refusals: new Map(),
    served: ["tasks"],
    consumer: { holdsLock: true, error: null },
    slot: { activePid: 1, headroom: null },
  };
  const object = { metadata: { namespace: "a", name: "app" }, status: {} };
  const seen = {
    object,
    tables: ["tasks"],
    problems: [],
    readyInstances: 1,
    database: { ...sound, ...changes },
    ...rest,
  };
  expect(buildStatus(seen, "2030-01-01T00:00:00Z").conditions[0]).toMatchObject({
    reason,
    status: reason === "Syncing" ? "True" : "False",
  });
});
