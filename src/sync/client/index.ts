// pgbaton/client: keeps a SQLite database in step with a PostgresSync. It imports nothing from outside this folder.
export { SyncError } from "./connection.ts";
export {
  sqliteDriver,
  type Driver,
  type Execute,
  type SqlRow,
  type SqlValue,
  type SynchronousDatabase,
} from "./driver.ts";
export type { RefusedChange } from "./outbox.ts";
export type { Row } from "./protocol.ts";
export { SyncClient, type SyncOptions } from "./sync-client.ts";
