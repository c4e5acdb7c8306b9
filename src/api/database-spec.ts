// Roles, and databases with what is declared in them.
import * as z from "zod";
import { documented, listByName, postgresName, secretKeyRef, tablePattern } from "./fields.ts";
import { logicalFields } from "./logical-spec.ts";

const roleName = (description: string) =>
  postgresName(description, {
    rule: "!(self in ['postgres', 'public', 'none']) && !self.startsWith('pg_') && !self.startsWith('pgbaton')",
    message: "postgres, public, none and names that start with pg_ or pgbaton are reserved: choose another",
  });

const flag = (description: string) => z.boolean().default(false).describe(description);

export const Role = z.object({
  name: roleName("The role's name."),
  login: z.boolean().default(true).describe("Whether it may log in. Its login is then in Secret <cluster>-<name>."),
  passwordSecretRef: secretKeyRef("password", "Its password, followed when it changes. Default: a generated one."),
  createDatabase: flag("CREATEDB."),
  createRole: flag("CREATEROLE."),
  replication: flag("REPLICATION."),
  bypassRowSecurity: flag("BYPASSRLS."),
  connectionLimit: z.int().min(-1).max(262_143).default(-1).describe("The most sessions at once; -1 for no limit."),
  inRoles: z.array(z.string().min(1).max(63)).max(32).optional().describe("Roles that it is a member of."),
});
export type Role = z.infer<typeof Role>;

const Extension = z.object({
  name: z.string().min(1).max(63).describe("An extension that the image has."),
  version: z.string().min(1).max(63).optional().describe("Its version. Default: the image's when it is created."),
  schema: z.string().min(1).max(63).optional().describe("The schema to create it in. Default: its own, or public."),
});
export type Extension = z.infer<typeof Extension>;

const Grant = z.object({
  role: z.string().min(1).max(63).describe("The role that gets the privileges, and the use of the tables' schemas."),
  privileges: z
    .array(z.enum(["select", "insert", "update", "delete", "truncate", "references", "trigger"]))
    .min(1)
    .max(7)
    .describe("With insert comes the use of the tables' own sequences."),
  tables: z
    .array(tablePattern())
    .min(1)
    .max(500)
    .describe("Tables, views and patterns. New ones that match are included."),
});
export type Grant = z.infer<typeof Grant>;

export const Database = z
  .object({
    name: postgresName("The database's name, exactly as Postgres will have it.", {
      rule: "!(self in ['postgres', 'template0', 'template1'])",
      message: "this database belongs to Postgres: choose another name",
    }),
    owner: roleName("The role that owns it, whose login is in Secret <cluster>-<owner>. Default: the name.").optional(),
    extensions: listByName(Extension, 64, "Extensions, in the order in which to create them."),
    grants: z.array(Grant).max(100).optional().describe("Privileges on tables."),
    ...logicalFields,
  })
  .meta(
    documented("A database and its owner.", {
      rule: "has(self.owner) || !(self.name in ['public', 'none'] || self.name.startsWith('pg_') || self.name.startsWith('pgbaton'))",
      message: "this name is reserved as a role name: set owner",
    }),
  );
export type Database = z.infer<typeof Database>;
