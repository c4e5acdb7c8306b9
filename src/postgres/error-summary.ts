// The part of a Postgres error that holds no row values. What is kept is listed, and the rest goes.

export interface ServerError {
  /** The SQLSTATE. */
  code?: string;
  message: string;
  /** Postgres's CONTEXT, innermost first. */
  context?: string;
}

/** The classes of SQLSTATE whose messages are about connections, objects, rights and resources. */
const ABOUT_NO_ROW = /^(08|0[ALP]|2[58B]|3[DF]|4[02]|5[34578]|F0)/;
/** These name a constraint or another object, and put any row in their detail. */
const NAMES_ONLY = new RegExp(
  `^(${[
    "(duplicate|conflicting) key value violates \\w+ constraint N",
    "conflict detected on relation N: conflict=\\w+",
    "(insert or update|update or delete) on table N violates foreign key constraint N( on table N)?",
    "null value in column N of relation N violates not-null constraint",
    "new row for relation N violates (check constraint N|partition constraint)",
    "no partition of relation N found for row",
    "could not create (unique index|exclusion constraint) N",
    "(check constraint|column) N of relation N (is violated by some row|contains null values)",
    "invalid input (syntax for type|value for enum) [\\w .]+",
    "value too long for type [\\w ]+\\(\\d+\\)",
    "template database N has a collation version( mismatch|, but no actual collation version could be determined)",
    "(division by zero|numeric field overflow|\\w+ out of range)",
  ]
    .join("|")
    .replaceAll("N", '"[^"]{1,127}"')})`,
);
/** Where the error of another server, which has no SQLSTATE here, begins to quote data. */
const QUOTED_VALUE = /(?<=ERROR: .*)(:|(?<=\b[vV]alue)) ["']|\s(DETAIL|CONTEXT):/;

/** A function can raise any text under any SQLSTATE. Of pgbaton's own, one passes on the errors of users' statements. */
const raiserOf = (context = ""): "pgbaton" | "a role" | undefined => {
  const [innermost = ""] = context.split("\n");
  if (
    !/^PL\/(pgSQL|Perl|Python|Tcl)|^Traceback/.test(innermost) ||
    /^PL\/pgSQL .* at (?!RAISE$|ASSERT$)[^"]*$/.test(innermost)
  )
    return undefined;
  if (innermost.includes("pgbaton_group.apply_change(")) return undefined;
  return /^PL\/pgSQL function pgbaton(_group)?\./.test(innermost) ? "pgbaton" : "a role";
};

/** A row's text can be parsed as a query for text search or as a name, and a function can build a statement from it. */
const isParsedFromRow = (code: string, context: string | undefined) =>
  context !== undefined &&
  (/^426(01|02|22)$/.test(code) ||
    (/^(42|3[DF])/.test(code) && /^PL\/pgSQL function (?!pgbaton(_group)?\.).* at .*EXECUTE/m.test(context)));

/** `keepsDetail` says whether the error's DETAIL is as harmless. */
export function summarize({ code = "", message, context }: ServerError): { summary: string; keepsDetail: boolean } {
  const raiser = raiserOf(context);
  if (raiser === "pgbaton") return { summary: message, keepsDetail: true };
  if (raiser) return { summary: `a function raised SQLSTATE ${code}`, keepsDetail: false };
  if (isParsedFromRow(code, context)) return { summary: message.replace(/:? ["'].*/s, ""), keepsDetail: false };
  // Outside any function or COPY, an invalid parameter is an option of pgbaton's own statement.
  if (ABOUT_NO_ROW.test(code) || (code === "22023" && context === undefined)) {
    const summary = message.slice(0, QUOTED_VALUE.exec(message)?.index);
    return { summary, keepsDetail: summary === message && !/^(08|40)/.test(code) };
  }
  const fallback = code ? `an error with SQLSTATE ${code}` : "an error";
  return { summary: NAMES_ONLY.exec(message)?.[0] ?? fallback, keepsDetail: false };
}
