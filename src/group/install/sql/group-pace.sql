-- What holds the writer or a follower back: lag control, a Subscriber's delay, and a client that waits for its commit.

-- It fires before the fence's trigger, so a transaction that begins by writing sleeps before it has any lock.
create or replace function pgbaton_group.delay() returns trigger language plpgsql set search_path = pg_catalog, pg_temp as $$
begin
  if current_setting('pgbaton_group.delayed', true) is distinct from 'on' then
    perform set_config('pgbaton_group.delayed', 'on', true);
    -- Postgres sleeps for whole milliseconds, so the rest is slept by chance.
    perform pg_sleep(floor(pg_sequence_last_value('pgbaton_group.throttle') % 16777216 / 1000.0 + random()) / 1000);
  end if;
  return null;
end $$;

-- It ends by itself, in case no operator is left to end it.
create or replace function pgbaton_group.set_delay(microseconds int, lasting interval) returns void language sql as $$
  select pg_catalog.setval('pgbaton_group.throttle', case when microseconds = 0 then 0
    else pg_catalog.ceil(pg_catalog.date_part('epoch', pg_catalog.clock_timestamp() + lasting))::bigint * 16777216 + microseconds end)
$$;

-- The last marker that was committed at least the delay ago. Null without a delay.
create or replace function pgbaton_group.due_marker() returns bigint language sql as $$
  select coalesce((
    select max(mark) from pgbaton_group.markers
    where at <= pg_catalog.clock_timestamp() - (rules ->> 'applyDelayMs')::float8 * interval '1ms'), 0)
  from pgbaton_group.state where rules ? 'applyDelayMs'
$$;

-- A marker lets through all that came before the next. So with no operator to write more, nothing comes early.
create or replace function pgbaton_group.await_due(marker bigint) returns void
language plpgsql set search_path = pg_catalog, pg_temp as $$
begin
  while marker >= pgbaton_group.due_marker() loop
    if pg_sequence_last_value('pgbaton_group.held_at') is distinct from marker then perform setval('pgbaton_group.held_at', marker); end if;
    perform pg_sleep(0.2);
  end loop;
end $$;

-- For pgbaton.position(). Markers rise from writer to writer, and the WAL within one, so a later entry implies every earlier.
create or replace function pgbaton_group.send_position() returns text
language plpgsql security definer set search_path = pg_catalog, pg_temp as $$
declare
  marker constant bigint := (select mark from pgbaton_group.progress);
  lsn constant pg_lsn := pg_current_wal_insert_lsn();
begin
  if pg_sequence_last_value('pgbaton_group.open') is null then perform pgbaton_group.refuse(); end if;
  perform pgbaton_group.send('position', jsonb_build_object('mark', marker, 'lsn', lsn));
  return concat_ws(' ', lsn, marker, (select member from pgbaton_group.state));
end $$;
