// A shape's `where`. It can only narrow the user's own rows. The client's text never reaches Postgres: it is parsed, and the few
// constructs that are allowed are written out again, with every constant as a parameter.
import type { A_Const, A_Expr, Node } from "../../postgres/sql-parser.ts";
import { quoteName, quoteText } from "../../postgres/quote.ts";
import { messageOf } from "../../runtime/errors.ts";
import type { Column } from "../model/catalog.ts";
import { badRequest } from "./refusal.ts";

/** Gives SQL over the jsonb `row`. `bind` adds a parameter to the query, and returns its placeholder. */
export type Filter = (row: string, bind: (value: string | null) => string) => string;

const LONGEST = 2000;
const MOST_NODES = 200;
const OPERATORS = ["=", "<>", "<", "<=", ">", ">=", "~~", "!~~", "~~*", "!~~*", "@>", "<@", "&&"];
const CASTS =
  "bool int2 int4 int8 float4 float8 numeric text varchar uuid date time timestamp timestamptz interval jsonb".split(
    " ",
  );
const TRUTHS: Record<string, string> = {
  IS_TRUE: "is true",
  IS_NOT_TRUE: "is not true",
  IS_FALSE: "is false",
  IS_NOT_FALSE: "is not false",
};

const unsupported = () =>
  badRequest(
    "where may use only columns, constants, $n, comparisons, LIKE, ILIKE, IN, = ANY, BETWEEN, IS, AND, OR, NOT, @>, <@ and &&.",
  );

const namesIn = (parts: Node[] = []) => parts.map((part) => ("String" in part ? part.String.sval : undefined));

function textOf({ isnull, ival, fval, sval, boolval }: A_Const): string | null {
  if (isnull) return null;
  if (ival) return String(ival.ival ?? 0);
  if (boolval) return String(boolval.boolval ?? false);
  if (sval) return sval.sval ?? "";
  if (fval?.fval === undefined) throw unsupported();
  return fval.fval;
}

/** As in SQL, a number and a boolean have types of their own, and a string takes that of what it is compared with. */
const castOf = ({ ival, fval, boolval }: A_Const) => (ival ? "::int4" : fval ? "::numeric" : boolval ? "::bool" : "");

async function parseExpression(text: string): Promise<Node> {
  if (text.length > LONGEST || text.includes("\0"))
    throw badRequest(`where must be text of at most ${LONGEST} characters.`);
  const { parse } = await import("../../postgres/sql-parser.ts");
  const { stmts = [] } = await parse(`select where ${text}`).catch((error: unknown) => {
    throw badRequest(`where is not valid SQL: ${messageOf(error)}.`);
  });
  const [{ stmt } = {}] = stmts;
  const { whereClause, ...rest } = stmt && "SelectStmt" in stmt ? stmt.SelectStmt : {};
  const hasMore = Object.keys(rest).some((clause) => clause !== "op" && clause !== "limitOption");
  if (!whereClause || stmts.length > 1 || hasMore) throw badRequest("where must be one expression.");
  return whereClause;
}

export async function parseFilter(text: string, params: URLSearchParams, columns: Column[]): Promise<Filter> {
  const tree = await parseExpression(text);
  const filter: Filter = (row, bind) => {
    let nodes = 0;

    function column(fields: Node[] | undefined): string {
      const [name, more] = namesIn(fields);
      const found = columns.find((one) => one.name === name);
      if (!found || more !== undefined)
        throw badRequest(`where names ${namesIn(fields).join(".")}, which is no column of the table.`);
      const type = found.isBuiltIn ? quoteName(found.baseType === "bit" ? "varbit" : found.baseType) : "text";
      return `(${row} ->> ${quoteText(found.name)})::${type}${found.isArray ? "[]" : ""}`;
    }

    function operation({ kind, name, lexpr, rexpr }: A_Expr): string {
      const [operator = "", more] = namesIn(name);
      const items = () => (rexpr && "List" in rexpr ? (rexpr.List.items ?? []) : []).map(render);
      const left = render(lexpr);
      if (kind === "AEXPR_IN") return `${left} ${operator === "=" ? "in" : "not in"} (${items().join(", ")})`;
      if (kind === "AEXPR_BETWEEN") return `${left} between ${items().join(" and ")}`;
      if (kind === "AEXPR_NOT_BETWEEN") return `${left} not between ${items().join(" and ")}`;
      if (kind === "AEXPR_DISTINCT") return `${left} is distinct from ${render(rexpr)}`;
      if (kind === "AEXPR_NOT_DISTINCT") return `${left} is not distinct from ${render(rexpr)}`;
      if (more !== undefined || !OPERATORS.includes(operator)) throw unsupported();
      if (kind === "AEXPR_OP_ANY") return `${left} ${operator} any(${render(rexpr)})`;
      if (kind === "AEXPR_OP" || kind === "AEXPR_LIKE" || kind === "AEXPR_ILIKE")
        return `${left} ${operator} ${render(rexpr)}`;
      throw unsupported();
    }

    function render(node: Node | undefined): string {
      if (++nodes > MOST_NODES) throw badRequest(`where may have at most ${MOST_NODES} terms.`);
      if (!node) throw unsupported();
      if ("ColumnRef" in node) return column(node.ColumnRef.fields);
      if ("A_Const" in node) return bind(textOf(node.A_Const)) + castOf(node.A_Const);
      if ("A_ArrayExpr" in node) return `array[${(node.A_ArrayExpr.elements ?? []).map(render).join(", ")}]`;
      if ("A_Expr" in node) return `(${operation(node.A_Expr)})`;
      if ("TypeCast" in node && node.TypeCast.arg && !("ColumnRef" in node.TypeCast.arg)) {
        const { names, typmods, arrayBounds } = node.TypeCast.typeName ?? {};
        const name = namesIn(names).at(-1) ?? "";
        // A column of an enum is compared as text, and so must a constant of that type be.
        const type = CASTS.includes(name)
          ? name
          : columns.some(({ baseType, isBuiltIn }) => baseType === name && !isBuiltIn) && "text";
        if (type && !typmods) return `(${render(node.TypeCast.arg)})::${type}${arrayBounds ? "[]" : ""}`;
      }
      if ("NullTest" in node)
        return `(${render(node.NullTest.arg)} is ${node.NullTest.nulltesttype === "IS_NULL" ? "" : "not "}null)`;
      if ("ParamRef" in node) {
        const name = `params[${node.ParamRef.number ?? 0}]`;
        const value = params.get(name);
        if (value === null) throw badRequest(`where needs ${name}.`);
        return bind(value);
      }
      if ("BoolExpr" in node) {
        const { boolop, args = [] } = node.BoolExpr;
        return boolop === "NOT_EXPR"
          ? `(not ${render(args[0])})`
          : `(${args.map(render).join(boolop === "AND_EXPR" ? " and " : " or ")})`;
      }
      const truth = "BooleanTest" in node && TRUTHS[node.BooleanTest.booltesttype ?? ""];
      if (truth) return `(${render(node.BooleanTest.arg)} ${truth})`;
      throw unsupported();
    }
    return render(tree);
  };
  // It throws now if it ever will.
  filter("value", () => "");
  return filter;
}
