-- The fence: a member that is not the writer refuses writes and schema changes, from superusers too.
create or replace function pgbaton_group.refuse() returns void language plpgsql set search_path = pg_catalog, pg_temp as $$
declare
  state constant pgbaton_group.state := (select s from pgbaton_group.state s);
begin
  if state.group_key ~ '^upgrade:' then
    raise read_only_sql_transaction using
      message = format('the %s version of cluster %s takes no writes just now', state.member, split_part(state.group_key, ':', 2)),
      hint = 'Connect again through the cluster''s own Service or pooler.';
  end if;
  if state.record #>> '{scope,state}' = 'Closed' and state.record ->> 'writer' = state.member then
    raise read_only_sql_transaction using
      message = format('member "%s" of ReplicationGroup %s takes no writes, since too few members could confirm them', state.member, state.group_key),
      hint = 'See the group''s condition Ready.';
  end if;
  raise read_only_sql_transaction using
    message = format('member "%s" of ReplicationGroup %s takes no writes', state.member, state.group_key),
    hint = format('Connect through the Service %s-writer.', split_part(state.group_key, '/', 2));
end $$;

create or replace function pgbaton_group.fence() returns trigger
language plpgsql security definer set search_path = pg_catalog, pg_temp as $$
begin
  perform pgbaton_group.refuse();
  return null;
end $$;

-- Fencing returns once every transaction that has written is over.
create or replace function pgbaton_group.set_fence(fenced boolean, record_sequence bigint) returns void
language plpgsql set search_path = pg_catalog, pg_temp as $$
begin
  update pgbaton_group.state set sequence = record_sequence where sequence <= record_sequence;
  if not found then raise exception 'another operator has acted on a newer record'; end if;
  if fenced then
    alter sequence pgbaton_group.open restart;
  else
    -- Its markers must outrank any that an earlier writer went on to write.
    update pgbaton_group.progress set mark = greatest(mark, record_sequence * 1024);
    update pgbaton_group.state set link = null;
    delete from pgbaton_group.received;
    delete from pgbaton_group.carried;
    update pgbaton_group.large_objects set version = null where version is not null;
    perform pgbaton_group.restore_adjusted();
    perform setval('pgbaton_group.open', 1);
  end if;
end $$;
