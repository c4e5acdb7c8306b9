-- These are ordinary tables, so standbys, backups and a group's members all have them.
create schema pgbaton_sync;

-- Written by the operator. By `server` and the group's `term`, a pod tells the writer from a member that has left the group, or
-- that was replaced by force.
create table pgbaton_sync.declaration (
  one boolean primary key default true check (one),
  holder jsonb not null,
  renewed timestamptz not null,
  server text not null,
  term int not null,
  spec jsonb not null
);

-- Written by the consumer, in the transaction of the changes that it counts.
create table pgbaton_sync.progress (
  one boolean primary key default true check (one),
  era int not null default floor(random() * 1e9),
  head bigint not null default 0,
  -- The slot, and the position in its server's WAL from which to go on.
  slot text,
  lsn pg_lsn,
  -- A digest of the tables' definitions and files, as they were when that slot was made. Null while a comparison is due.
  stamp text,
  -- Why the consumer last stopped, until it has got further.
  error text
);
insert into pgbaton_sync.progress default values;

-- The eras that have ended. See cursor.ts.
create table pgbaton_sync.eras (id int primary key, last bigint not null);

-- Up to `compacted`, updates may be missing that later ones replaced. Up to `horizon`, everything is gone.
create table pgbaton_sync.retention (
  one boolean primary key default true check (one),
  compacted bigint not null default 0,
  horizon bigint not null default 0
);
insert into pgbaton_sync.retention default values;

create table pgbaton_sync.tables (id int primary key, definition jsonb not null);

-- Every synced row as of the head, with each value in Postgres's text form. Snapshots are read from here. It also has what the
-- WAL lacks: a row's former owner, its children, and the large values that an update left alone.
create table pgbaton_sync.rows (
  table_id int,
  size int not null,
  -- The position at which its owner got it. Null while nobody has it.
  since bigint,
  deleted boolean not null,
  key text collate "C",
  parent text collate "C",
  owner text collate "C",
  value jsonb not null,
  primary key (table_id, key)
) with (fillfactor = 85);
create index rows_by_owner on pgbaton_sync.rows (table_id, owner, since) where since is not null;
create index rows_by_parent on pgbaton_sync.rows (table_id, parent) where parent is not null;

create table pgbaton_sync.changes (
  table_id int,
  size int not null,
  position bigint,
  -- The first position that its transaction took.
  transaction bigint not null,
  xid bigint,
  written timestamptz not null,
  owner text collate "C",
  key text collate "C" not null,
  operation text not null,
  -- The whole row, but for a delete only its key.
  value jsonb not null,
  -- For an update, the former values of the columns that changed. Null if they are not known.
  old jsonb,
  primary key (table_id, owner, position)
);
-- No index leads with `position`, or the planner could read a user's changes by passing over everyone else's.
create index changes_by_transaction on pgbaton_sync.changes (transaction);

-- Each client's last push, with those of its results that were not plain successes.
create table pgbaton_sync.clients (
  user_id text,
  id text,
  sequence bigint not null default 0,
  digest text,
  last_edit text,
  -- Not jsonb, which takes neither NUL nor half of a surrogate pair. A message may quote the client.
  results json,
  primary key (user_id, id)
);
