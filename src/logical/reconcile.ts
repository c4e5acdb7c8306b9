// One pass that brings a Postgres in line with what is declared. With nothing to change, it only reads.
import type { Action } from "../api/logical-status.ts";
import { explain, withSession, type Endpoint, type Session } from "../postgres/session.ts";
import { keepAccounts, pruneRoles } from "./accounts.ts";
import { emptyDatabase, type Declared, type DeclaredDatabase } from "./declared.ts";
import { keepExtensions } from "./extensions.ts";
import { keepGrants } from "./grants.ts";
import type { LagClock } from "./lag-clock.ts";
import { Marks } from "./marks.ts";
import { Findings, type Members, type Pass } from "./pass.ts";
import { keepPublications } from "./publications/keep.ts";
import { keepSlots } from "./slots.ts";
import { keepSubscriptions } from "./subscriptions/keep.ts";
import { Tables } from "./tables.ts";

export interface Request extends Pick<Pass, "signal" | "announce"> {
  /** A superuser on the primary. */
  endpoint: Endpoint;
  declared: Declared;
  members: Members;
  lag: LagClock;
  action?: Action;
  /** Called once the roles and databases are in place, which is all that applications wait for. */
  onAccounts?: () => void;
}

const TIMEOUT_MS = 60_000;

const declaresAnything = (database: DeclaredDatabase): boolean =>
  Object.values(database).some((value) => Array.isArray(value) && value.length > 0);

async function keepDatabase(session: Session, pass: Pass, declared: DeclaredDatabase): Promise<void> {
  // DDL that waits for a lock makes the application queue behind it. The role keeps the owner's triggers from firing.
  await session.query("set lock_timeout = '1s'; set session_replication_role = replica");
  await keepExtensions(session, pass, declared);
  const tables = await Tables.read(session);
  const published = await keepPublications(session, pass, declared, tables);
  await keepGrants(session, pass, declared, tables, published);
  await keepSlots(session, pass, declared);
  await keepSubscriptions(session, pass, declared);
}

export function reconcileContents(request: Request): Promise<Findings> {
  const { endpoint, declared, signal } = request;
  const limits = { timeoutMs: TIMEOUT_MS, signal };
  return withSession(endpoint, limits, async (session) => {
    const [server] = await session.query<{ version: number }>(
      "select current_setting('server_version_num')::int / 10000 as version",
    );
    const marks = await Marks.load(session, declared.owner);
    const findings = new Findings();
    const pass: Pass = { ...request, cluster: declared.cluster, version: server?.version ?? 0, marks, findings };

    // A new cluster has no standby yet. Should a failover lose these, they are made again.
    await session.query("set synchronous_commit = local");
    const existing = await keepAccounts(session, pass, declared);
    request.onAccounts?.();
    await session.query("set synchronous_commit = on");

    findings.watchful = findings.problems.length > 0 || declared.roles.some(({ attributes }) => attributes);
    const marked = new Set(marks.mine().flatMap(({ database }) => (database ? [database] : [])));
    const left = [...marked].filter((name) => !declared.databases.some((database) => database.name === name));
    let whole = true;
    for (const database of [...declared.databases, ...left.map((name) => emptyDatabase(name))]) {
      if (!declaresAnything(database) && !marked.has(database.name)) continue;
      findings.watchful = true;
      if (!existing.includes(database.name) && left.includes(database.name)) {
        for (const mark of marks.mine(undefined, database.name)) await marks.remove(mark);
        continue;
      }
      try {
        await withSession({ ...endpoint, database: database.name }, limits, (inside) =>
          keepDatabase(inside, pass, database),
        );
      } catch (error) {
        if (session.closed) throw error;
        whole = false;
        findings.logicalProblems.push({
          reason: "DatabaseUnchecked",
          message: `database "${database.name}": ${explain(error)}.`,
        });
      }
    }
    if (whole) await pruneRoles(session, pass, declared);
    if (request.action && whole) {
      const { id, verb, name } = request.action;
      findings.actionResult ??= { id, result: "Failed", message: `There is nothing named "${name}" to ${verb}.` };
    }
    return findings;
  });
}
