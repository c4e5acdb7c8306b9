// What is wanted inside one Postgres, with every Secret and source resolved.
import type { Extension, Grant, Locale, Role } from "../api/database-spec.ts";
import type { Publication, Slot, Subscription } from "../api/logical-spec.ts";
import type { Remote } from "../postgres/connection-string.ts";
import type { ClientFunctions } from "./client-functions/install.ts";
import type { TableName } from "./names.ts";

export interface DeclaredRole {
  name: string;
  login: boolean;
  /** Without one, whatever password it has is left alone. */
  password?: string;
  /** Absent for a role that is declared only as a database's owner. It keeps its attributes, and is never dropped. */
  attributes?: Omit<Role, "name" | "login" | "passwordSecretRef">;
  /** It may log in only once this slot is ready for its consumer. */
  awaitsSlot?: string;
  /** Its sessions start as `postgres`, which therefore owns what it creates. */
  superuser?: boolean;
}

export interface DeclaredHook {
  name: "afterCreate" | "afterPromotion";
  database: string;
  /** Absent for the superuser. */
  login?: { user: string; password: string };
  /** It runs once for each. */
  occasion: string;
  timeoutMs: number;
  /** Called only when it is due, so that the script need not be kept afterwards. */
  read(): Promise<{ value?: string; problem?: string }>;
}

export interface DeclaredSubscription extends Subscription {
  remote: Remote | { problem: string };
  defaultSlot: string;
  /** The PostgresReplication that serves it, and drops its slot afterwards. */
  servedBy?: string;
}

export interface DeclaredDatabase {
  name: string;
  owner: string;
  encoding?: string;
  locale?: Locale;
  hooks?: DeclaredHook[];
  clientFunctions?: ClientFunctions;
  /** Created if they are missing, for slots' consumers to write to. */
  consumerTables?: { table: TableName; columns: string }[];
  extensions: Extension[];
  grants: Grant[];
  publications: Publication[];
  subscriptions: DeclaredSubscription[];
  slots: Slot[];
  /** Roles that may read what these publications publish. */
  readers: { role: string; publications: string[] }[];
  /** Slots that subscribers make here, and that go when they do. */
  servedSlots: string[];
}

export interface Declared {
  /** The name under which its ownership records are kept. */
  owner: string;
  /** The resource's name, for the commands in messages. */
  cluster: string;
  roles: DeclaredRole[];
  databases: DeclaredDatabase[];
}

export const emptyDatabase = (name: string, owner = ""): DeclaredDatabase => ({
  name,
  owner,
  extensions: [],
  grants: [],
  publications: [],
  subscriptions: [],
  slots: [],
  readers: [],
  servedSlots: [],
});
