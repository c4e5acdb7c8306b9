// How far a follower that applies at half of the writer's speed falls behind, with lag control and without.
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { MiB } from "../../src/api/units.ts";
import { sleep } from "../../src/runtime/wait.ts";
import type { Server } from "../../test/harness/local/servers/postgres.ts";
import { waitFor } from "../../test/harness/wait.ts";
import { rounded, type Figure } from "../figure.ts";
import { loginOf, pgbench, startServers } from "./servers.ts";

const MAX_LAG_MIB = 4;
const SECONDS = 40;

const TABLE =
  "create table events (id bigserial primary key, body text); alter table events alter body set storage plain";
const SCRIPT = "insert into events (body) values (repeat('x', 2000));\n\\sleep 10 ms\n";

/** It sleeps for a hundred rows at a time, since one row's share is finer than Postgres sleeps. */
const slowTo = (rowsPerSecond: number) => `
  set session_replication_role = replica;
  create function pgbaton_group.slowly() returns trigger language plpgsql as $$ begin
    if new.id % 100 = 0 then
      perform pg_sleep(${100 / rowsPerSecond} - coalesce(date_part('epoch', clock_timestamp() - current_setting('bench.woke', true)::timestamptz), 0));
      perform set_config('bench.woke', clock_timestamp()::text, false);
    end if;
    return new;
  end $$;
  create trigger pgbaton_slowly before insert on events for each row execute function pgbaton_group.slowly();
  alter table events enable replica trigger pgbaton_slowly`;

async function lagMib(writer: Server, follower: Server): Promise<number> {
  const [applied] = await follower.sql<{ lsn: string }>(
    "select max(remote_lsn) as lsn from pg_replication_origin_status",
  );
  const [behind] = await writer.sql<{ bytes: string }>(
    `select pg_current_wal_lsn() - '${applied?.lsn ?? "0/0"}' as bytes`,
  );
  return Number(behind?.bytes) / MiB;
}

const lastId = async (server: Server) => (await server.sql<{ id: string }>("select max(id) as id from events"))[0]?.id;

export async function* lagControl(): AsyncGenerator<Figure> {
  const servers = await startServers();
  const { writer, follower } = servers;
  const script = join(writer.dir, "script.sql");
  const load = (seconds: number) =>
    pgbench(loginOf(writer), "--no-vacuum", `--file=${script}`, "--client=16", `--time=${seconds}`);

  async function underLoad(): Promise<{ tps: number; worstMib: number }> {
    await waitFor("the follower to catch up", async () => (await lastId(writer)) === (await lastId(follower)));
    const loading = load(SECONDS);
    let worstMib = 0;
    const end = performance.now() + SECONDS * 1000;
    while (performance.now() < end) {
      await sleep(250);
      worstMib = Math.max(worstMib, await lagMib(writer, follower));
    }
    return { tps: (await loading).tps, worstMib: rounded(worstMib) };
  }

  try {
    writeFileSync(script, SCRIPT);
    await writer.sql(TABLE);
    await servers.applyGroup({}, "Asynchronous");
    const { tps } = await load(10);
    await follower.sql(slowTo(tps / 2));
    yield { name: "region.lag.writer-unhindered", value: Math.round(tps), unit: "tps" };
    yield { name: "region.lag.worst-without-control", value: (await underLoad()).worstMib, unit: "MiB" };
    await servers.applyGroup({ lagControl: { maxLag: `${MAX_LAG_MIB}Mi` } }, "Asynchronous");
    const controlled = await underLoad();
    yield { name: "region.lag.worst-with-control", value: controlled.worstMib, unit: "MiB", target: 2 * MAX_LAG_MIB };
    yield { name: "region.lag.writer-with-control", value: Math.round(controlled.tps), unit: "tps" };
  } finally {
    await servers.stop();
  }
}
