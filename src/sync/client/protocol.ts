// The wire protocol, which docs/sync-protocol.md describes. Every value is in Postgres's text form.

export type Row = Record<string, string | null>;

export interface ColumnSchema {
  name: string;
  /** Postgres's name for the type, or for that of an array's elements. */
  type: string;
  isArray: boolean;
  notNull: boolean;
  /** The server fills it in, as it does the owner. */
  hasDefault: boolean;
  isProtected: boolean;
}

export interface TableSchema {
  schema: string;
  name: string;
  key: string[];
  columns: ColumnSchema[];
  readOnly: boolean;
  /** A sequence gives the key, so an insert must leave it out. */
  hasSerialKey: boolean;
  onConflict: "LastWriterWins" | "ServerWins";
}

/** The answer to GET /sync/tables. */
export interface Tables {
  version: 1;
  user: string;
  /** For /sync/pull, which answers 409 to it once these tables have changed. */
  handle: string;
  tables: TableSchema[];
  /** Tables that cannot be served just now. A client keeps what it has of them. */
  withheld: { schema: string; name: string }[];
  limits: { bodyBytes: number; batchSize: number };
}

export interface Change {
  /** As schema.table. */
  table: string;
  operation: "insert" | "update" | "delete";
  /** For an update or a delete. */
  key?: Row;
  /** For an insert, the row. For an update, the columns that change. */
  values?: Row;
  /** The values that the client had before the change. */
  base?: Row;
}

export interface Push {
  clientId: string;
  sequence: number;
  /** The push is refused if the token is another user's. */
  user?: string;
  /** When its last change was made, by the device's clock. The server only keeps it. */
  lastEdit?: string;
  changes: Change[];
}

export interface ChangeResult {
  status: "applied" | "conflict" | "rejected";
  message?: string;
  /** Of a new row whose key the server has chosen. */
  key?: Row;
}

export interface PushResult {
  results: ChangeResult[];
  /** The push had been applied before, and these are its results of that time. */
  repeated: boolean;
}

export interface Registration {
  user: string;
  /** Of the client's last push, or 0. */
  sequence: number;
  lastEdit: string | null;
}

export interface ChangeMessage {
  key: string;
  value: Row;
  headers: { operation: "insert" | "update" | "delete"; relation: [schema: string, table: string] };
}

export type Message = ChangeMessage | { headers: { control: "up-to-date" | "must-refetch" } };

export type ErrorCode =
  | "BadRequest"
  | "Unauthenticated"
  | "WrongUser"
  | "NotFound"
  | "StaleSequence"
  | "TooLarge"
  | "TooManyRequests"
  | "Unavailable";

export interface ErrorBody {
  code: ErrorCode;
  message: string;
}
