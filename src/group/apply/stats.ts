// `pgbaton stats`: what each member has written or applied, table by table.
import { StatsReport, type GroupAction } from "../../api/group-status.ts";
import { names } from "../../api/names.ts";
import { all } from "../../runtime/parallel.ts";
import { connect, type StepContext } from "../context.ts";
import type { Connected } from "../database/sessions.ts";
import { namesOf } from "../model/peers.ts";
import { storeReport } from "../report-secret.ts";

/** The report has to fit in a Secret. */
const TABLES_SHOWN = 300;

const TABLES = `
  select relid::regclass::text as table, n_tup_ins::float8 as inserted, n_tup_upd::float8 as updated, n_tup_del::float8 as deleted,
    n_live_tup::float8 as rows, (relpages::float8 * current_setting('block_size')::int) as bytes, count(*) over ()::int as total
  from pg_stat_user_tables join pgbaton_group.tables using (relid) join pg_class c on c.oid = relid where carried
  order by n_tup_ins + n_tup_upd + n_tup_del desc, 1 limit ${TABLES_SHOWN}`;

type MemberStats = StatsReport["members"][number];

async function statsOf({ name, session }: Connected): Promise<MemberStats> {
  const tables = await session.query<MemberStats["tables"][number] & { total: number }>(TABLES);
  const [database] = await session.query<{ since: Date | null }>(
    "select stats_reset as since from pg_stat_database where datname = current_database()",
  );
  return { name, since: database?.since?.toISOString(), tables, omitted: (tables[0]?.total ?? 0) - tables.length };
}

export async function reportStats(context: StepContext, { id, name }: GroupAction): Promise<string> {
  const { members, group } = context.snapshot;
  const asked =
    name === undefined ? namesOf([...members.values()].filter(({ database }) => database?.installed)) : [name];
  const report = StatsReport.parse({ id, members: await all(asked.map((one) => statsOf(connect(context, one)))) });
  return `The report is in Secret ${await storeReport(context, names.statsReport(group.name), report)}.`;
}
