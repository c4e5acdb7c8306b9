// The claim by which one resource holds a database.
import { readAsOwner } from "../../group/database/as-owner.ts";
import { keyOf } from "../../kube/kinds.ts";
import type { Session } from "../../postgres/session.ts";
import { digest } from "../../runtime/digest.ts";
import { SCHEMA } from "../model/names.ts";
import type { Sync, SyncContext } from "./context.ts";

export interface Holder {
  uid: string;
  /** Its namespace and name. */
  key: string;
  /** A digest of its spec.source. */
  source: string;
}

export interface Claim {
  holder: Holder;
  ageSeconds: number;
}

/** A claim that has not been renewed for this long is of a resource that is gone, or came along in a restore. */
export const CLAIM_SECONDS = 60;

export const holderOf = ({ object, spec }: Sync): Holder => ({
  uid: object.metadata.uid,
  key: keyOf(object.metadata),
  source: digest(spec.source),
});

export function isTaken({ syncs }: SyncContext, own: Holder, { holder, ageSeconds }: Claim): boolean {
  if (holder.uid === own.uid) return false;
  const lives = syncs.all().some(({ metadata }) => metadata.uid === holder.uid);
  const isNeighbour = holder.source === own.source && holder.key.split("/")[0] === own.key.split("/")[0];
  return (lives && isNeighbour) || ageSeconds < CLAIM_SECONDS;
}

export async function readClaim(session: Session): Promise<Claim | undefined> {
  const table = `${SCHEMA}.declaration`;
  const query = `select holder, extract(epoch from now() - renewed)::float8 as "ageSeconds" from ${table}`;
  return (await readAsOwner<Claim>(session, table, query))[0];
}
