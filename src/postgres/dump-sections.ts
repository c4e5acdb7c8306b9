// A schema for another database of another owner: what to drop there, and what to make before and after the rows.
import { isDeepStrictEqual } from "node:util";
import type { Node } from "libpg-query";
import type { Remote } from "./connection-string.ts";
import { commandOf, dumpText, parseDump, PORTABLE, relationOf, rolesIn, triggerOf, type Statement } from "./dump.ts";
import { quoteName } from "./quote.ts";

export interface Definition extends Pick<Statement, "sql" | "relation"> {
  /** A `routine` can be replaced in place. A `type` is anything else that a table may need. */
  kind: "table" | "view" | "routine" | "type" | "index" | "foreign key" | "comment" | "setting" | "other";
  /** Set if it creates a policy. `roles` is empty for one that holds for all. */
  policy?: { name: string; roles: string[] };
}

export interface Section {
  drops: Definition[];
  creates: Definition[];
}

const DROPPED: Record<string, Definition["kind"]> = {
  OBJECT_TABLE: "table",
  OBJECT_FOREIGN_TABLE: "table",
  OBJECT_VIEW: "view",
  OBJECT_MATVIEW: "view",
  OBJECT_FUNCTION: "routine",
  OBJECT_PROCEDURE: "routine",
  OBJECT_AGGREGATE: "type",
  OBJECT_SEQUENCE: "type",
  OBJECT_TYPE: "type",
  OBJECT_DOMAIN: "type",
};
const TYPES = ["CreateEnumStmt", "CreateDomainStmt", "CreateRangeStmt", "CompositeTypeStmt", "DefineStmt"];
/** Schemas and extensions are made apart, and the rest belongs to the source's server. */
const LEFT_OUT = [
  "CreateSchemaStmt",
  "CreateExtensionStmt",
  "CreateEventTrigStmt",
  "AlterEventTrigStmt",
  "CreateUserMappingStmt",
  "SelectStmt",
];

function kindOf(node: Node, sql: string): Definition["kind"] | undefined {
  const [tag = ""] = Object.keys(node);
  if (LEFT_OUT.includes(tag) || /^!?pgbaton_/.test(triggerOf(node) ?? "")) return undefined;
  if ("VariableSetStmt" in node) return /^SET default_table_access_method/.test(sql) ? "setting" : undefined;
  if ("CommentStmt" in node) return "comment";
  if ("CreateStmt" in node) return "table";
  if ("ViewStmt" in node || "CreateTableAsStmt" in node) return "view";
  if ("CreateFunctionStmt" in node) return "routine";
  if (TYPES.includes(tag)) return "type";
  const { def } = commandOf(node) ?? {};
  const constraint = def && "Constraint" in def ? def.Constraint.contype : undefined;
  if (constraint === "CONSTR_FOREIGN") return "foreign key";
  return "IndexStmt" in node || /PRIMARY|UNIQUE|EXCLUSION/.test(constraint ?? "") ? "index" : "other";
}

function policyOf(node: Node): Definition["policy"] {
  if (!("CreatePolicyStmt" in node)) return undefined;
  const { policy_name: name = "", roles } = node.CreatePolicyStmt;
  return { name, roles: rolesIn(roles).map((role) => role.name) };
}

/** A CREATE POLICY for these roles, in place of those that it names. */
export async function policyFor(roles: string[], sql: string): Promise<string> {
  const [statement] = await parseDump(sql);
  const named = rolesIn(statement?.node);
  const bytes = Buffer.from(sql);
  const rest = bytes.toString("utf8", named.at(-1)?.at).replace(/^("([^"]|"")+"|\S+)/, "");
  return bytes.toString("utf8", 0, named[0]?.at) + roles.map(quoteName).join(", ") + rest;
}

/** The policies of a PostgresSync stay with its database, and so does row security that was enabled only for them. */
function withoutSyncPolicies(statements: { node: Node; sql: string }[]) {
  const isSyncs = (name: string | undefined) => name?.startsWith("pgbaton_sync_") ?? false;
  const policiesOn = (node: Node) =>
    statements.flatMap((other) => {
      const name = policyOf(other.node)?.name;
      return name !== undefined && isDeepStrictEqual(relationOf(other.node), relationOf(node)) ? [name] : [];
    });
  return statements.filter(({ node, sql }) => {
    if (commandOf(node)?.subtype !== "AT_EnableRowSecurity")
      return !isSyncs(policyOf(node)?.name) && !/^COMMENT ON POLICY "?pgbaton_sync_/.test(sql);
    const policies = policiesOn(node);
    return !policies.includes("pgbaton_sync_others") || !policies.every(isSyncs);
  });
}

export async function dumpSection(
  remote: Remote,
  section: "pre-data" | "post-data",
  flags: string[],
  signal: AbortSignal,
): Promise<Section> {
  const own = [`--section=${section}`, "--clean", "--if-exists", "--no-owner", "--no-privileges", ...PORTABLE];
  const statements = await parseDump(await dumpText(remote, [...own, ...flags], signal));
  const firstCreate = 1 + statements.findLastIndex(({ sql }) => /^(DROP|ALTER \w+( TABLE)? IF EXISTS) /.test(sql));
  const drops = statements.slice(0, firstCreate).flatMap(({ node, sql }) => {
    // The rest goes with its table, or may stay.
    const kind = "DropStmt" in node ? DROPPED[node.DropStmt.removeType ?? ""] : undefined;
    return kind ? [{ kind, sql }] : [];
  });
  const creates = withoutSyncPolicies(statements.slice(firstCreate)).flatMap(({ node, sql }) => {
    const kind = kindOf(node, sql);
    return kind ? [{ kind, sql, relation: relationOf(node), policy: policyOf(node) }] : [];
  });
  return { drops, creates };
}
