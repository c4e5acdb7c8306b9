import type { GroupFinding, GroupMemberStatus, GroupStatus } from "../../api/group-status.ts";
import type { GroupObject } from "../../kube/kinds.ts";
import { bytes, paragraphs, table } from "../terminal/layout.ts";

export const groupSummary = ({ metadata: { name, namespace, generation }, status }: GroupObject) => ({
  name,
  namespace,
  generation,
  ...status,
  record: undefined,
});

const BLOCKS = { Join: "blocks the join", Promotion: "blocks promotion", Nothing: "note" };

export const findingLines = (findings: GroupFinding[]): string[] =>
  Object.entries(BLOCKS).flatMap(([blocks, label]) =>
    findings
      .filter((one) => one.blocks === blocks)
      .flatMap(({ member, code, message, fix }) => [`${member}: ${code} (${label}). ${message}`, `    Fix: ${fix}`]),
  );

function branch(members: GroupMemberStatus[], member: GroupMemberStatus, lead: string, indent: string): string[][] {
  const { name, role, state, version, location, lagBytes, lagSeconds, catchUpSeconds, tables, tablesReady } = member;
  const catchUp = catchUpSeconds === undefined ? "" : `, caught up in about ${catchUpSeconds} s`;
  const lag = lagBytes === undefined ? "-" : `${bytes(lagBytes)}, ${lagSeconds ?? 0} s${catchUp}`;
  const followers = members.filter(({ upstream }) => upstream === name);
  return [
    [
      lead + name,
      role,
      state,
      `${version ?? "-"}`,
      location ?? "-",
      tables === undefined ? "-" : `${tablesReady ?? 0}/${tables}`,
      lag,
    ],
    ...followers.flatMap((one) =>
      one === followers.at(-1)
        ? branch(members, one, `${indent}└─ `, `${indent}   `)
        : branch(members, one, `${indent}├─ `, `${indent}│  `),
    ),
  ];
}

function copyLines({ name, copying = [], percentCopied, secondsLeft }: GroupMemberStatus): string[] {
  if (copying.length === 0) return [];
  const rows = copying.map((one) => [one.table, one.state, `${one.rowsCopied ?? "-"}`, `${one.estimatedRows ?? "-"}`]);
  const left = secondsLeft === undefined ? "" : `, about ${secondsLeft} s left`;
  return [
    `${name} has copied ${percentCopied ?? 0}%${left}`,
    ...table([["TABLE", "STATE", "ROWS", "OF ABOUT"], ...rows]),
  ];
}

function routingLines({ witness, readers, writeDelayMs, unacknowledged: tail }: GroupStatus): string[] {
  const steering = witness?.steers ? "This one steers" : "Another steers";
  return [
    witness?.reachable && `${witness.operators} operator(s) reach the Witness ${witness.name}. ${steering}.`,
    readers && `Reads go to ${readers.join(", ") || "no member"}.`,
    writeDelayMs && `Lag control delays each writing transaction by ${writeDelayMs} ms.`,
    tail?.transactions &&
      `${tail.member} held ${tail.transactions} unacknowledged transaction(s) on its return. They are saved there, in ${tail.savedIn.join(", ")}.`,
  ].filter((line) => typeof line === "string");
}

export function renderGroup(object: GroupObject): string {
  const { name, namespace, generation, members = [], conditions = [], findings = [], ...status } = groupSummary(object);
  const title = `${namespace}/${name}`;
  if (conditions.length === 0) return `${title} has no status yet. Is the operator running, and watching ${namespace}?`;
  const isRoot = ({ upstream }: GroupMemberStatus) => !members.some((one) => one.name === upstream);
  const roots = members
    .filter(isRoot)
    .sort((a, b) => Number(b.name === status.writer) - Number(a.name === status.writer));
  const header = ["MEMBER", "ROLE", "STATE", "VERSION", "LOCATION", "TABLES", "LAG"];
  const last = status.lastPromotion;
  const writers = members.filter(({ conflicts }) => conflicts !== undefined);
  const writerRows = writers.map((one) => [
    one.name,
    String(one.conflicts),
    String(one.parked),
    one.name === status.endpoint ? "yes" : "-",
  ]);
  return paragraphs([
    [`${title}: ${status.writer ? `writer ${status.writer}, term ${status.term ?? 0}` : "no writer yet"}`],
    status.observedGeneration === generation ? [] : ["The operator has not yet seen the latest spec."],
    roots.length > 0 ? table([header, ...roots.flatMap((root) => branch(members, root, "", ""))]) : [],
    writerRows.length > 0 ? table([["WRITER", "CONFLICTS", "PARKED", "ENDPOINT"], ...writerRows]) : [],
    ...members.map(copyLines),
    routingLines(status),
    findingLines(findings),
    table(conditions.map(({ type, status: holds, reason, message }) => [`${type}=${holds}`, reason, message])),
    last ? [`Last promotion: ${last.from} to ${last.to}, ${last.result} at ${last.time}. ${last.message}`] : [],
  ]);
}
