import { StatsReport } from "../../api/group-status.ts";
import { names } from "../../api/names.ts";
import { kinds } from "../../kube/kinds.ts";
import { request, readReport } from "../action.ts";
import { connect, groupNamed, checkMember, type GlobalFlags } from "../connection.ts";
import { bytes, table, paragraphs } from "../terminal/layout.ts";

export interface StatsFlags extends GlobalFlags {
  output: "text" | "json";
  timeout: number;
}

function memberLines({ name, since, tables, omitted }: StatsReport["members"][number]): string[] {
  const rows = tables.map((one) => [
    one.table,
    ...[one.inserted, one.updated, one.deleted, one.rows].map(String),
    bytes(one.bytes),
  ]);
  return [
    `${name}${since ? `, since ${since}` : ""}:`,
    ...table([["TABLE", "INSERTED", "UPDATED", "DELETED", "ROWS", "SIZE"], ...rows]),
    ...(omitted > 0 ? [`and ${omitted} quieter tables`] : []),
  ];
}

export async function stats(name: string, member: string | undefined, flags: StatsFlags): Promise<void> {
  const connection = connect(flags);
  const group = await groupNamed(connection, name, true);
  if (!group) return;
  if (member !== undefined) checkMember(group, member);
  const { id } = await request(connection, kinds.group, group, { verb: "stats", name: member }, flags.timeout);
  const report = await readReport(connection, names.statsReport(group.metadata.name), StatsReport, id);
  console.log(flags.output === "json" ? JSON.stringify(report, null, 2) : paragraphs(report.members.map(memberLines)));
}
