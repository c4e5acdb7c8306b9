import { VerifyReport, isMeantToDiffer } from "../../api/group-status.ts";
import { names } from "../../api/names.ts";
import { kinds } from "../../kube/kinds.ts";
import { readReport, request } from "../action.ts";
import { checkMember, connect, groupNamed, type GlobalFlags } from "../connection.ts";

export interface VerifyFlags extends GlobalFlags {
  repair?: boolean;
  output: "text" | "json";
  timeout: number;
}

type Member = VerifyReport["members"][number];

const REPAIRS = { Mended: ": mended", CopiedAgain: ": it is being copied again" };

function memberLines(writer: string, member: Member): string[] {
  const { name, tables, rows, sequences } = member;
  const found = [
    ...member.schemaDifferences.map((text) => `schema: ${text}`),
    ...member.sequenceDifferences.map((text) => `sequence ${text}`),
    ...member.tableDifferences.flatMap(({ table, rows: count, keys, repair }) => [
      `${table}: ${count === undefined ? "too many rows differ to list" : `${count} row(s) differ`}${repair ? REPAIRS[repair] : ""}`,
      ...keys.map(({ key, problem }) => `  ${key} is ${problem}`),
    ]),
  ];
  const condition =
    found.length > 0
      ? `differs from ${writer}`
      : member.unverified.length > 0
        ? "shows no difference"
        : `equals ${writer}`;
  const details = [...found, ...member.unverified.map((text) => `not verified: ${text}`)];
  return [
    `${name} ${condition}: ${tables} tables, ${rows} rows, ${sequences} sequences`,
    ...details.map((line) => `  ${line}`),
  ];
}

/** A table that is not sent every operation is not meant to be equal, and nor is a delayed member. */
const isClean = (repaired: boolean, member: Member) =>
  member.schemaDifferences.length === 0 &&
  member.unverified.every((text) => isMeantToDiffer(text)) &&
  (repaired
    ? member.tableDifferences.every(({ repair }) => repair)
    : member.sequenceDifferences.length + member.tableDifferences.length === 0);

/** Resolves with the exit status: 1 if a difference is left, or something could not be compared. */
export async function verify(name: string, member: string | undefined, flags: VerifyFlags): Promise<number> {
  const connection = connect(flags);
  const group = await groupNamed(connection, name, true);
  if (!group) return 1;
  if (member !== undefined) checkMember(group, member);
  const { id } = await request(
    connection,
    kinds.group,
    group,
    { verb: "verify", name: member, repair: flags.repair },
    flags.timeout,
  );
  const report = await readReport(connection, names.verifyReport(group.metadata.name), VerifyReport, id);
  const text = report.members.flatMap((one) => memberLines(report.writer, one)).join("\n");
  console.log(flags.output === "json" ? JSON.stringify(report, null, 2) : text);
  return Number(!report.members.every((one) => isClean(flags.repair ?? false, one)));
}
