// `status --details`: the errors that status leaves out, since they may hold row values.
import { names } from "../api/names.ts";
import type { Kube } from "../kube/client.ts";
import { kinds, secretText, type ClusterObject, type GroupObject, type Kind } from "../kube/kinds.ts";
import { hasStatus } from "../kube/transport.ts";
import { referencesIn } from "../runtime/withheld.ts";

type Details = Record<string, string>;

export async function readDetails(kube: Kube, kind: Kind, object: ClusterObject | GroupObject): Promise<Details> {
  const ids = referencesIn(object.status);
  if (ids.length === 0) return {};
  const ref = { namespace: object.metadata.namespace, name: names.details(kind.kind, object.metadata.name) };
  const secret = await kube.get(kinds.secret, ref).catch((error: unknown) => {
    if (!hasStatus(error, 403)) throw error;
    throw new Error(`--details needs the right to read Secret ${ref.name} in namespace ${ref.namespace}`, {
      cause: error,
    });
  });
  return Object.fromEntries(ids.map((id) => [id, secretText(secret, id) ?? "It was not kept. See Postgres's log."]));
}

/** A row can hold a terminal's escape sequences. */
const printable = (text: string) => text.replace(/\p{Cc}/gu, " ");

export function detailLines(object: ClusterObject | GroupObject, details: Details | undefined): string[] {
  if (details) return Object.entries(details).map(([id, text]) => `[details ${id}] ${printable(text)}`);
  return referencesIn(object.status).length > 0
    ? ["To see the details, which may hold row values, add --details."]
    : [];
}
