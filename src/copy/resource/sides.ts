// From spec.from and spec.to to the Secrets that a pod mounts. Everything is looked up in the copy's own namespace.
import { databasesOf } from "../../api/cluster-spec.ts";
import type { CopySpec, Mounted } from "../../api/copy-spec.ts";
import { loginsOf } from "../../cluster/databases/logins.ts";
import { findDatabase, readUserSecret } from "../../cluster/databases/sources.ts";
import { parseCluster } from "../../cluster/context.ts";
import { suggestion } from "../../logical/names.ts";
import { parseConnectionString } from "../../postgres/connection-string.ts";
import { messageOf } from "../../runtime/errors.ts";
import type { Copy, CopyContext } from "./context.ts";
import type { Problem } from "../../api/problem.ts";

export interface Side {
  secret: string;
  mounted: Mounted;
  /** Why it is unlikely to take a connection just now. */
  away?: string;
}

export async function findSide(
  context: CopyContext,
  { namespace, spec }: Copy,
  which: "from" | "to",
): Promise<Side | Problem> {
  const { cluster: name = "", database, role, secretRef }: CopySpec["from"] = spec[which];
  const folder = `/etc/pgbaton/${which}`;
  const problem = (message: string): Problem => ({
    reason: which === "from" ? "SourceMissing" : "TargetMissing",
    message: `spec.${which}: ${message}`,
  });
  if (secretRef) {
    const secret = await readUserSecret(context, namespace, secretRef);
    if (secret.value === undefined) return problem(secret.problem);
    try {
      parseConnectionString(secret.value, secret.ca);
    } catch (error) {
      return problem(`the connection string in Secret ${secretRef.name}: ${messageOf(error)}.`);
    }
    return { secret: secretRef.name, mounted: { kind: "uri", folder, key: secretRef.key } };
  }

  const found = findDatabase(context, { namespace, name }, database);
  if ("problem" in found) return problem(found.problem);
  const object = context.caches.clusters.get({ namespace, name });
  const cluster = object && parseCluster(context, object);
  if (!cluster || "invalid" in cluster) return problem(`the spec of ${name} is invalid.`);
  const wanted = role ?? databasesOf(cluster.spec).find((one) => one.name === found.dbname)?.owner ?? "";
  const logins = loginsOf(context, cluster)?.filter(({ reads }) => !reads) ?? [];
  const login = logins.find((one) => one.role === wanted);
  if (!login)
    return problem(
      `${name} declares no role ${wanted} that may log in.${suggestion(
        wanted,
        logins.map((one) => one.role),
      )}`,
    );
  const isReady = cluster.object.status.conditions?.some(({ type, status }) => type === "Ready" && status === "True");
  return {
    secret: login.secret,
    mounted: { kind: "login", folder, database: found.dbname },
    away: isReady ? undefined : `${name} is not Ready.`,
  };
}
