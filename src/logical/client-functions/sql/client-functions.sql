-- The functions that applications call. Each runs with its caller's rights.
create schema if not exists pgbaton;
grant usage on schema pgbaton to public;

-- A UUID of version 7. Its time lets an expired token be told from one that was never used.
create or replace function pgbaton.token() returns uuid language sql volatile set search_path = pg_catalog, pg_temp as $$
  select overlay(replace(gen_random_uuid()::text, '-', '')
    placing lpad(to_hex((date_part('epoch', clock_timestamp()) * 1000)::bigint), 12, '0') || '7' from 1)::uuid
$$;

create or replace function pgbaton.token_time(token uuid) returns timestamptz
language plpgsql set search_path = pg_catalog, pg_temp as $$
declare
  made timestamptz;
begin
  if substr(token::text, 15, 1) is distinct from '7' then
    raise invalid_parameter_value using message = 'the token is not a UUID of version 7, which holds its time',
      hint = 'Make one with pgbaton.token(), or with a library for UUIDs.';
  end if;
  made := to_timestamp(('x' || left(replace(token::text, '-', ''), 12))::bit(48)::bigint / 1000.0);
  if made > clock_timestamp() + interval '1 hour' then
    raise invalid_parameter_value using message = 'the token''s time is more than an hour ahead', hint = 'Set the client''s clock.';
  end if;
  return made;
end $$;

-- The horizon keeps a token expired whose row is gone, whatever happens to the clock or to keepFor.
create or replace function pgbaton.has_expired(token uuid) returns boolean
language plpgsql set search_path = pg_catalog, pg_temp as $$
begin
  if pgbaton.keep_for() is null then
    raise object_not_in_prerequisite_state using message = 'at-most-once commit is not set up here', hint = 'Set spec.atMostOnce.';
  end if;
  return pgbaton.token_time(token) < greatest(clock_timestamp() - pgbaton.keep_for(), (select at from pgbaton_once.horizon));
end $$;

-- An answer that a failover could lose would not stay true.
create or replace function pgbaton.commit_synchronously() returns void language sql as $$
  select pg_catalog.set_config('synchronous_commit', 'on', true) where pg_catalog.current_setting('synchronous_commit') in ('off', 'local')
$$;

create or replace function pgbaton.once(token uuid) returns void language plpgsql set search_path = pg_catalog, pg_temp as $$
declare
  is_taken boolean;
begin
  if not pgbaton.has_expired(token) then
    insert into pgbaton_once.outcomes values (token, true) on conflict do nothing;
    is_taken := not found;
  end if;
  -- Again, since the row that should have stood in the way may just have been deleted.
  if pgbaton.has_expired(token) then
    raise invalid_parameter_value using message = 'the token has expired', hint = 'Make a new token for each try.';
  elsif is_taken then
    raise unique_violation using message = 'the token has been used, or pgbaton.outcome has answered that it was aborted',
      hint = 'Make a new token for each try.';
  end if;
  perform pgbaton.commit_synchronously();
end $$;

-- The insert waits for a transaction that has the token and still runs, and shuts out one that comes later.
create or replace function pgbaton.outcome(token uuid) returns text language plpgsql set search_path = pg_catalog, pg_temp as $$
declare
  was_committed boolean;
begin
  if pgbaton.has_expired(token) then return 'unknown'; end if;
  insert into pgbaton_once.outcomes values (token, false) on conflict do nothing;
  -- A read alone can see a commit that no standby has. The commit of a write waits until they have all before it.
  if not found then insert into pgbaton_once.outcomes values (pgbaton.token(), false); end if;
  perform pgbaton.commit_synchronously();
  select o.committed into was_committed from pgbaton_once.outcomes o where o.token = outcome.token;
  return case when pgbaton.has_expired(token) then 'unknown' when was_committed then 'committed' else 'aborted' end;
end $$;

-- A commit under synchronous_commit = off is not yet written, so only the place of the next insert is past it.
create or replace function pgbaton.wal_end() returns pg_lsn language plpgsql set search_path = pg_catalog, pg_temp as $$
declare
  next constant pg_lsn := pg_current_wal_insert_lsn();
  place constant numeric := next - '0/0';
begin
  -- A commit makes Postgres write out the rest, and send it to the standbys.
  if next > pg_current_wal_flush_lsn() then perform pg_current_xact_id(); end if;
  -- Replay stops before the header of a new segment or page.
  return '0/0'::pg_lsn + (place - case when place % pg_size_bytes(current_setting('wal_segment_size')) = 40 then 40
    when place % current_setting('wal_block_size')::int = 24 then 24 else 0 end);
end $$;

create or replace function pgbaton."position"() returns text language plpgsql set search_path = pg_catalog, pg_temp as $$
begin
  if pg_current_xact_id_if_assigned() is not null then
    raise active_sql_transaction using message = 'this transaction has written, and has no position before it is committed',
      hint = 'Call pgbaton.position() after the commit.';
  elsif to_regprocedure('pgbaton_group.send_position()') is null then
    return pgbaton.wal_end();
  end if;
  return pgbaton_group.send_position();
end $$;

create or replace function pgbaton.has_reached("position" text) returns boolean
language plpgsql set search_path = pg_catalog, pg_temp as $$
declare
  parts constant text[] := regexp_match("position", '^([0-9A-F]{1,8}/[0-9A-F]{1,8})(?: ([0-9]{1,19}) (.+))?$');
  is_replayed boolean;
begin
  if parts is null then
    raise invalid_parameter_value using message = 'that is not a position', hint = 'Give what pgbaton.position() has returned.';
  end if;
  is_replayed := not pg_is_in_recovery() or pg_last_wal_replay_lsn() >= parts[1]::pg_lsn;
  if parts[2] is null or to_regclass('pgbaton_group.arrived') is null then return is_replayed; end if;
  return exists (select from pgbaton_group.state where member = parts[3] and is_replayed)
    or not pg_is_in_recovery() and pg_sequence_last_value('pgbaton_group.open') is not null
    or exists (select from pgbaton_group.arrived where (mark, lsn) >= (parts[2]::bigint, parts[1]::pg_lsn));
end $$;

create or replace function pgbaton.wait_for("position" text, timeout interval default '5s') returns boolean
language plpgsql set search_path = pg_catalog, pg_temp as $$
declare
  started constant timestamptz := clock_timestamp();
begin
  if current_setting('transaction_isolation') !~ '^read' then
    raise invalid_transaction_state using message = 'this transaction''s snapshot is older than the wait, and would not show the commit',
      hint = 'Call pgbaton.wait_for() before it, at the isolation level read committed.';
  end if;
  while not pgbaton.has_reached("position") loop
    if clock_timestamp() - started >= coalesce(timeout, '0') then return false; end if;
    perform pg_sleep(least(0.05, 0.001 + date_part('epoch', clock_timestamp() - started) / 10));
  end loop;
  return true;
end $$;

grant execute on function pgbaton.token, pgbaton.token_time, pgbaton.has_expired, pgbaton.commit_synchronously, pgbaton.once,
  pgbaton.outcome, pgbaton.wal_end, pgbaton."position", pgbaton.has_reached, pgbaton.wait_for to public;
