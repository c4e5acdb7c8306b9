-- For a delayed Subscriber: when each sync marker was known to be committed, and the one at which its worker waits.
create table pgbaton_group.markers (mark bigint primary key, at timestamptz not null default clock_timestamp());
create sequence pgbaton_group.held_at minvalue 0;

-- The delay of lag control: the second at which it expires, times 2^24, plus its microseconds.
create sequence pgbaton_group.throttle minvalue 0;

-- The latest position that a client of the writer has asked for, of those that have arrived here.
create table pgbaton_group.arrived (mark bigint primary key, lsn pg_lsn not null);
insert into pgbaton_group.arrived values (0, '0/0');

-- For a writer that was lost and has returned: a summary of what it alone held, by the term that began without it.
create table pgbaton_group.tails (term int primary key, summary jsonb not null);

-- Has a row while a transaction is being kept from replicating.
create table pgbaton_group.unreplicated (publications jsonb not null, turn int not null default 0, id boolean primary key default true);

-- The last marker that was sent or applied here, the link by which it came, and a link on which one has gone missing.
alter table pgbaton_group.progress add last_marker bigint, add link int, add missed_on int;
