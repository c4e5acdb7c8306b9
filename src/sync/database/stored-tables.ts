import type { Session } from "../../postgres/session.ts";
import type { StoredTable } from "../model/tables.ts";

export async function readStoredTables(session: Session): Promise<StoredTable[]> {
  const rows = await session.query<{ definition: StoredTable }>(
    "select definition from pgbaton_sync.tables order by id",
  );
  return rows.map(({ definition }) => definition);
}
