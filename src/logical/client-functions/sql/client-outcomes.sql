-- Not in schema pgbaton, since these are the application's data: a group and a major upgrade replicate them like any table.
create schema if not exists pgbaton_once;
create table pgbaton_once.outcomes (token uuid primary key, committed boolean not null);
-- Outcomes from before this time may have been deleted.
create table pgbaton_once.horizon (id boolean primary key default true check (id), at timestamptz not null);
comment on table pgbaton_once.outcomes is 'pgbaton format 1';

-- A role can learn or settle the outcome only of a token that it knows.
grant usage on schema pgbaton_once to public;
grant select, insert on pgbaton_once.outcomes to public;
grant select on pgbaton_once.horizon to public;
