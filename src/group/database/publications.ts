// The upstream's end of a link.
import { formatLsn } from "../../api/units.ts";
import { sqlName } from "../../logical/names.ts";
import { quoteName, quoteText } from "../../postgres/quote.ts";
import type { Session } from "../../postgres/session.ts";
import { inBatches } from "../../runtime/parallel.ts";
import type { Group } from "../model/group.ts";
import { CHANNELS, channels, publicationName, linkName, type Channel } from "../model/names.ts";
import type { Wanted } from "../model/selection.ts";

const BATCH = 500;

export const alterPublication = (group: Group, id: number, channel: Channel): string =>
  `alter publication ${quoteName(publicationName(group, id, channel))}`;

/** They must be older than the slot. `whole`: the follower receives every table, and so the rows of new ones. */
export async function createPublications(session: Session, group: Group, id: number, whole: boolean): Promise<void> {
  await session.query(
    [
      ...channels.flatMap((channel) => {
        const name = quoteName(publicationName(group, id, channel));
        return [
          `drop publication if exists ${name}`,
          `create publication ${name} with (publish = ${quoteText(CHANNELS[channel])})`,
        ];
      }),
      `${alterPublication(group, id, "k")} add table pgbaton_group.rows`,
      `${alterPublication(group, id, "i")} add table pgbaton_group.queue${whole ? ", pgbaton_group.rows" : ""}`,
    ].join(";\n"),
  );
}

/** Each batch is one transaction, in which no table can lose the key that its entry needs. */
export function publishing(group: Group, id: number, tables: Wanted[]): { tables: Wanted[]; sql: string }[] {
  // Postgres may refuse a filter, which must not hold up other tables.
  const isPlain = ({ channels: given, columns }: Wanted) =>
    !columns && Object.values(given).every((filter) => filter === null);
  const batches = [
    ...inBatches(tables.filter(isPlain), BATCH),
    ...tables.filter((one) => !isPlain(one)).map((one) => [one]),
  ];
  return batches.map((batch) => {
    const additions = channels.flatMap((channel) => {
      const entries = batch.flatMap(({ table, columns, channels: { [channel]: filter } }) => {
        const list = columns ? ` (${columns.map(quoteName).join(", ")})` : "";
        return filter === undefined
          ? []
          : [`only ${sqlName(table)}${list}${filter === null ? "" : ` where (${filter})`}`];
      });
      return entries.length > 0 ? [`${alterPublication(group, id, channel)} add table ${entries.join(", ")}`] : [];
    });
    const checks = batch
      .filter((one) => !isPlain(one))
      .map(({ table }) => `select pgbaton_group.withdraw_unsuited(${table.oid}::oid)`);
    return { tables: batch, sql: [...additions, ...checks].join(";\n") };
  });
}

/** A FROM item: what a link's slot would send, up to a position. The slot stays where it is. */
export function peekAt(group: Group, id: number, upTo?: number): string {
  const publications = channels.map((channel) => publicationName(group, id, channel)).join();
  return `pg_logical_slot_peek_binary_changes(${quoteText(linkName(group, id))}, ${upTo === undefined ? "null" : quoteText(formatLsn(upTo))}, null,
    'proto_version', '1', 'publication_names', ${quoteText(publications)})`;
}
