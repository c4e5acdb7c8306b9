// What a sync makes inside its database.

export const SCHEMA = "pgbaton_sync";
export const PUBLICATION = "pgbaton_sync";
/** Notified when the changelog has changed. */
export const CHANNEL = "pgbaton_sync";
/** Notified by a gateway that wants the consumer to store its position now. */
export const REPORT_CHANNEL = "pgbaton_sync_report";
/** The setting that names the user of a push, for the policies and for the application's triggers. */
export const USER_SETTING = "pgbaton.user_id";
/** The two keys of the advisory lock that the consumer holds. */
export const CONSUMER_LOCK = [0x7067_6261, 0x7379_6e63] as const;

/** The owner of a row that every user gets. No user's id is empty. */
export const EVERYONE = "";
/** In bytes. The function pgbaton_sync.owner_of knows it too. */
export const LONGEST_USER = 255;

export interface Roles {
  /** It reads the changelog, and applies pushes under row security. */
  gateway: string;
  /** It reads the slot and the tables, and writes the changelog. */
  consumer: string;
}

/** Not `pgbaton_…`, since a group must copy these roles with the policies that name them. */
export function rolesOf(sync: string): Roles {
  const gateway = `sync_${sync.replaceAll("-", "_")}`;
  return { gateway, consumer: `${gateway}_log` };
}
