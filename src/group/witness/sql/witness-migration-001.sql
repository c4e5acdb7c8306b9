-- What a Witness stores. It may serve many groups, and holds none of their data.
create schema pgbaton_witness;

create table pgbaton_witness.groups (
  key text primary key,
  -- A record names it, so that a site which has another Witness is found out.
  id uuid not null default gen_random_uuid(),
  -- The record is changed only by compare-and-swap on its sequence, and only by the site that steers.
  sequence bigint not null default 0,
  record jsonb,
  steering text,
  -- The spec that is in force, the count of its edits, and the status with the count that it is about.
  spec jsonb,
  generation int not null default 0,
  status jsonb,
  status_generation int,
  -- Until then, and while the record has this sequence, every endpoint is to hold its clients.
  hold_sequence bigint,
  hold_until timestamptz,
  -- The site that has gone on with another Witness, or with none.
  left_by text
);

-- A site's heartbeat is its lease. `spec` is its own, as it last was, by which its next edit is known.
create table pgbaton_witness.sites (
  key text, site text, report jsonb not null, seen_at timestamptz not null, spec jsonb, primary key (key, site));
