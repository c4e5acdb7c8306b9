/**
 * SQL that is true where Postgres notes a version among the options of each column, as recent minor releases do. A release
 * from before that refuses the option, so pg_upgrade cannot go to it, whatever its major version.
 */
export const HAS_COLUMN_VERSIONS =
  "exists (select from pg_attribute, unnest(attoptions) as option where option like 'pg\\_attver=%')";
