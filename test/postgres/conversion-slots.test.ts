import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { dropLogicalSlots } from "../../src/agent/conversion/slots.ts";
import { startPostgres } from "../harness/local/servers/postgres.ts";

test.for([
  { acceptsSlotLoss: false, kept: ["orders", "standby"] },
  { acceptsSlotLoss: true, kept: ["standby"] },
])("before pg_upgrade, $kept stay if acceptsSlotLoss is $acceptsSlotLoss", async ({ acceptsSlotLoss, kept }) => {
  const server = await startPostgres();
  onTestFinished(() => server.remove());
  await server.sql(
    `select pg_create_physical_replication_slot('standby'), pg_create_logical_replication_slot('orders', 'pgoutput'),
       pg_create_logical_replication_slot('pgbaton_sync_0a1b', 'pgoutput')`,
  );
  await server.crash();
  await dropLogicalSlots(join(server.dir, "data"), acceptsSlotLoss);
  await server.start();
  const slots = await server.sql("select slot_name from pg_replication_slots order by 1");
  expect(slots.map(({ slot_name }) => slot_name)).toEqual(kept);
});
