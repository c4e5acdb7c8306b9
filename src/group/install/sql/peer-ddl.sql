-- Carries schema changes, and all else that is no row, between writers.

create or replace function pgbaton_group.peer_refuse_change() returns void language plpgsql set search_path = pg_catalog, pg_temp as $$
declare
  leader constant text := (select leader from pgbaton_group.peer);
begin
  raise read_only_sql_transaction using
    message = format('schema changes of ReplicationGroup %s are taken on member "%s"', (select group_key from pgbaton_group.state), leader),
    hint = format('Make this one on "%s", or leave it out with spec.schemaChanges.exclude.', leader);
end $$;

-- Whether neither it nor anything that inherits from it is shared. A table that is only now made, and a parent without
-- children, must also be in spec.exclude.
create or replace function pgbaton_group.peer_is_own(relation oid, is_new boolean) returns boolean language sql stable as $$
  select exists (
    select from pg_class c where oid = relation and relkind in ('r', 'p')
      and not exists (select from pgbaton_group.peer_tables where relid = any(pgbaton_group.peer_family(array[relation])))
      and (not is_new and (relkind = 'r' or relhassubclass) or exists (
        select from pgbaton_group.state, jsonb_array_elements_text(rules -> 'exclude') regex, pg_class a join pg_namespace n on n.oid = a.relnamespace
        where a.oid = any(relation || array(select relid::oid from pg_partition_ancestors(relation))) and nspname || chr(31) || a.relname ~ regex)))
$$;

-- In the event trigger at the end of a schema change: whether it concerns only tables that this member does not share.
create or replace function pgbaton_group.peer_is_own_change(tag text) returns boolean
language plpgsql set search_path = pg_catalog, pg_temp as $$
begin
  if tag ~ '^DROP (TABLE|INDEX|TRIGGER|POLICY)$' then
    -- Dropping a table also locks those that it refers to.
    return not exists (
      select from pg_locks join pgbaton_group.peer_tables on relid = relation
      where pid = pg_backend_pid() and mode in ('AccessExclusiveLock', 'ShareUpdateExclusiveLock')
        and (tag <> 'DROP TABLE' or not exists (select from pg_class where oid = relid)));
  elsif tag !~ '^((CREATE|ALTER) (TABLE|INDEX|TRIGGER|POLICY)|ALTER SEQUENCE|COMMENT)$' then
    return false;
  end if;
  return (
    select coalesce(bool_and(pgbaton_group.peer_is_own(coalesce(
      (select indrelid from pg_index where classid = 'pg_class'::regclass and indexrelid = objid),
      (select refobjid from pg_depend d where (d.classid, d.objid, refclassid) = (change.classid, change.objid, 'pg_class'::regclass)
         and deptype in ('a', 'i') and object_type in ('sequence', 'trigger', 'policy', 'table constraint') limit 1),
      case when classid = 'pg_class'::regclass then objid end), tag = 'CREATE TABLE')), false)
    from pg_event_trigger_ddl_commands() change);
end $$;

-- Passes what is sent to followers on to the other writers.
create or replace function pgbaton_group.peer_relay() returns trigger
language plpgsql security definer set search_path = pg_catalog, pg_temp as $$
declare
  me constant smallint := (select number from pgbaton_group.peer);
  t pgbaton_group.peer_tables;
  created text;
  made bigint;
begin
  if pgbaton_group.peer_is_copy() then
    return null;
  elsif new.kind = 'ddl' then
    -- A change that is being applied enters the history only after it is sent on.
    if not exists (select from pgbaton_group.history where id = (new.data ->> 'id')::bigint) then return null; end if;
    -- The lock keeps the lead from moving before this commits.
    perform from pgbaton_group.peer for key share;
    if not pgbaton_group.peer_leads() then
      if pgbaton_group.peer_is_own_change(new.data ->> 'tag') then return null; end if;
      perform pgbaton_group.peer_refuse_change();
    end if;
    perform pgbaton_group.peer_await_verdict(), set_config('pgbaton_group.relayed', 'on', true);
    insert into pgbaton_group.peer_ddl (change) values (new.data);
    perform pgbaton_group.peer_note('ddl', new.data);
    for created in select jsonb_array_elements_text(new.data -> 'created') loop
      made := pgbaton_group.peer_share(created::regclass, null, null);
      select * into t from pgbaton_group.peer_tables where id = made;
      continue when not found or pg_relation_size(t.relid) = 0;
      perform case when t.key = '{}' then pgbaton_group.peer_append(t.id, t.shape, me, vals) else pgbaton_group.peer_write_as_is(t, key, vals) end
      from pgbaton_group.peer_scan(t.id, false);
    end loop;
  elsif not pgbaton_group.peer_leads() or current_setting('pgbaton_group.applying', true) = 'on' or new.data ? 'withdrawn' then
    null;
  elsif new.kind = 'reload' then
    perform pgbaton_group.peer_refresh(id, true) from pgbaton_group.peer_tables where relid = to_regclass(new.data ->> 'table');
    select * into t from pgbaton_group.peer_tables where relid = to_regclass(new.data ->> 'table');
    if t.key = '{}' and pg_relation_size(t.relid) > 0 then
      raise feature_not_supported using message = format('%s has no key, so the other writers cannot be given the values that this computes', t.name),
        hint = 'Give it a primary key first, or do this while the group has one writer.';
    elsif t.key <> '{}' then
      perform pgbaton_group.peer_touch(t, me, key, vals) from pgbaton_group.peer_scan(t.id, false);
    end if;
  else
    perform pgbaton_group.peer_note(new.kind, new.data);
  end if;
  return null;
end $$;

create or replace function pgbaton_group.peer_receive_note() returns trigger
language plpgsql set search_path = pg_catalog, pg_temp set lock_timeout = 0 as $$
declare
  relation regclass;
begin
  -- Privileges alone would let a member of pg_write_all_data speak for any role.
  if not pg_has_role((select relowner from pg_class where oid = tg_relid), 'usage') then
    raise insufficient_privilege using message = 'only pgbaton writes to this table';
  end if;
  if new.sender = (select id from pgbaton_group.peer) then return new; end if;
  if exists (select from pgbaton_group.peer where recovery = 'lost' or jsonb_typeof(new.data -> 'to') = 'array' and not new.data -> 'to' @> to_jsonb(id)) then
    return null;
  end if;
  relation := to_regclass(new.data ->> 'table');
  perform set_config('pgbaton_group.applying', 'on', true), set_config('pgbaton_group.local_only', 'on', false);
  if new.kind = 'beat' then
    insert into pgbaton_group.peer_beats values (new.sender, (new.data ->> 'beat')::bigint, (new.data ->> 'tick')::bigint)
    on conflict (id) do update set beat = excluded.beat, tick = excluded.tick;
  elsif new.kind = 'mark' then
    update pgbaton_group.progress set mark = greatest(mark, (new.data ->> 'mark')::bigint), last_marker = null;
    perform pgbaton_group.send('mark', new.data);
  elsif new.kind = 'ddl' then
    -- Two members may send it, when the one that made it is gone.
    perform pg_advisory_xact_lock((new.data ->> 'id')::bigint);
    if not exists (select from pgbaton_group.history where id = (new.data ->> 'id')::bigint) then
      perform pgbaton_group.apply_change(new.data, state) from pgbaton_group.state;
      perform pgbaton_group.peer_share(to_regclass(name), null, null) from jsonb_array_elements_text(new.data -> 'created') name;
      insert into pgbaton_group.peer_ddl (change) values (new.data);
    end if;
  elsif new.kind = 'generation' then
    perform pgbaton_group.peer_doubt_generation(new.data), pgbaton_group.peer_enter_generation(new.data);
  elsif new.kind = 'generation again' then
    -- What it has missed from before that change has no stamps any more, and cannot be sent again.
    perform pgbaton_group.peer_set_recovery('lost')
    where not exists (select from pgbaton_group.peer_tables
      where id = (new.data ->> 'tbl')::bigint and (relid is null or generation >= (new.data ->> 'generation')::int));
  elsif relation is null then
    null;
  elsif new.kind = 'ranges' then
    perform pgbaton_group.peer_begin_ranges(relation, (new.data ->> 'value')::bigint);
  elsif new.kind = 'floor' then
    perform pgbaton_group.peer_try_stride(relation, (new.data ->> 'value')::bigint);
  elsif new.data ->> 'index' is null or exists (
    select from pg_index join pg_class c on c.oid = indexrelid where indrelid = relation and relname = new.data ->> 'index')
  then
    perform pgbaton_group.identify(relation, new.data ->> 'index');
  end if;
  perform set_config('pgbaton_group.applying', '', true);
  return null;
end $$;

-- The tables that a script seems to alter or index, and those that it refers to in a constraint or as a partition. It is a
-- guess, for use before the script runs. `rest` is the statement from the name on.
create or replace function pgbaton_group.peer_named_tables(script text, path text) returns table (relation oid, is_subject boolean, rest text)
language plpgsql set search_path = pg_catalog, pg_temp as $$
declare
  identifier constant text := '(?:"(?:[^"]|"")+"|[^\s".;*(),]+)';
  name constant text := format('((?:%1$s\s*[.]\s*)*%1$s)', identifier);
  subject constant text := '\m(?:alter\s+table\s+(?:if\s+exists\s+)?(?:only\s+)?|drop\s+index\s+concurrently\s+(?:if\s+exists\s+)?'
    || format('|create\s+(?:unique\s+)?index\s+(?:%s\s+){0,5}on\s+(?:only\s+)?)', identifier);
begin
  for relation, rest in
    select coalesce((select indrelid from pg_index where indexrelid = named), named), parts[1]
    from regexp_matches(script, '(' || subject || name || '[^;]*)', 'gi') parts, pgbaton_group.resolve(parts[2], path) named
  loop
    is_subject := true;
    return next;
    return query select pgbaton_group.resolve(parts[1], path)::oid, false, rest
    from regexp_matches(rest, '\m(?:references|attach\s+partition)\s+' || name, 'gi') parts;
  end loop;
end $$;

-- A table cannot be drained once this transaction has locked it, since the others' changes could not be applied here. So the
-- leader drains it beforehand whenever that may turn out to be needed. Whether it is, is decided at the statement's end.
create or replace function pgbaton_group.peer_before_change(tag text, path text, callers text) returns void
language plpgsql set search_path = pg_catalog, pg_temp as $$
declare
  issuer constant name := coalesce(nullif(current_setting('role'), 'none'), session_user);
  own_path constant text := replace(path, '"$user"', quote_ident(issuer));
  script constant text := coalesce(nullif(callers, ''), current_query());
  -- A later statement of the transaction may need what this one does not.
  has_sequel constant boolean := callers <> '' or statement_timestamp() <> transaction_timestamp() or script ~ ';\s*\S';
  risky constant text := '\m(type|null|primary|unique|check|exclude|references|validate|attach|generated|\w*serial\d?|default|expression|constraint)\M';
  wanted oid[];
  is_risky boolean;
begin
  if pgbaton_group.peer_is_copy() or not pgbaton_group.is_wanted(tag, issuer, script) then return; end if;
  if script ~* '\mconcurrently\M' and not pgbaton_group.peer_leads() then
    -- These would leave something behind if they were refused at their end.
    if (select bool_and(pgbaton_group.peer_is_own(relation, false)) from pgbaton_group.peer_named_tables(script, own_path) where is_subject) is not true then
      perform pgbaton_group.peer_refuse_change();
    end if;
  end if;
  if tag = 'DROP INDEX' or script ~* '\mconcurrently\M' and not has_sequel or not pgbaton_group.peer_leads()
    or current_setting('pgbaton_group.foreseen', true) in ('failed', md5(statement_timestamp() || callers))
  then
    return;
  end if;
  select pgbaton_group.peer_family(array_agg(relation)), bool_or(rest ~* risky) into wanted, is_risky
  from pgbaton_group.peer_named_tables(script, own_path) join pg_class c on c.oid = relation
  where rest !~* '\mconcurrently\M' and (rest ~* risky or has_sequel and rest ~* '^alter')
    and case when is_subject then pg_has_role(issuer, relowner, 'member') else has_any_column_privilege(issuer, relation, 'references') end;
  perform set_config('pgbaton_group.foreseen', case
    when pgbaton_group.peer_try_drain(wanted, case when not is_risky then interval '2s' end) is null then md5(statement_timestamp() || callers)
    else 'failed' end, true);
end $$;

-- It keeps the issuer's search_path in order to pass it on, and so names everything with its schema.
create or replace function pgbaton_group.peer_on_start() returns event_trigger language plpgsql security definer as $$
declare
  context pg_catalog.text;
begin
  get diagnostics context = pg_context;
  perform pgbaton_group.peer_before_change(tg_tag, pg_catalog.current_setting('search_path'),
    coalesce(pg_catalog.substring(context, E'\n(.*)$'), ''));
end $$;

create or replace function pgbaton_group.peer_on_rewrite() returns event_trigger
language plpgsql security definer set search_path = pg_catalog, pg_temp as $$
declare
  relation constant oid := pg_event_trigger_table_rewrite_oid();
begin
  -- A new persistence or access method, which are the other bits, changes no value.
  if pgbaton_group.peer_is_copy() or pg_event_trigger_table_rewrite_reason() & 6 = 0 then return; end if;
  update pgbaton_group.peer_tables set rewritten = true where relid = relation;
  -- If it is to be refused, then not only after all that work.
  if found and current_setting('session_replication_role') <> 'replica' and pgbaton_group.peer_leads()
    and pgbaton_group.is_wanted(tg_tag, coalesce(nullif(current_setting('role'), 'none'), session_user), current_query())
  then
    perform pgbaton_group.peer_drain(relation, array[relation]);
  end if;
end $$;

-- For the event trigger at the end of a schema change.
create or replace function pgbaton_group.peer_after_change(tag text) returns void
language plpgsql set search_path = pg_catalog, pg_temp set enable_seqscan = off set jit = off as $$
declare
  applying constant boolean := coalesce(current_setting('pgbaton_group.applying', true) = 'on', false)
    and current_setting('session_replication_role') = 'replica';
  leading_now boolean;
  touched oid[];
  altered record;
begin
  if tag !~ '^(DROP |ALTER (TABLE|TYPE|DOMAIN|SCHEMA|EXTENSION|SEQUENCE|TRIGGER)$|CREATE (FOREIGN TABLE|TABLE|INDEX|SEQUENCE|SCHEMA)$)' then return; end if;
  if exists (select from pgbaton_group.peer_inside) or pgbaton_group.peer_is_copy() then return; end if;
  leading_now := pgbaton_group.peer_leads();
  if tag ~ '^ALTER (TYPE|DOMAIN|SCHEMA|EXTENSION)$' then touched := array(select relid from pgbaton_group.peer_tables);
  elsif tag ~ '^DROP |^ALTER TRIGGER$' then
    touched := array(select relation from pg_locks where pid = pg_backend_pid() and mode in ('AccessExclusiveLock', 'ShareUpdateExclusiveLock'));
  else
    touched := pgbaton_group.peer_family(array(
      select coalesce(indrelid, objid) from pg_event_trigger_ddl_commands() left join pg_index on indexrelid = objid where classid = 'pg_class'::regclass));
    -- A table that has got its first child is captured otherwise.
    touched := touched || array(select inhparent from pg_inherits where inhrelid = any(touched));
  end if;
  perform pgbaton_group.peer_refresh(id, leading_now and not applying) from pgbaton_group.peer_tables where relid = any(touched);

  for altered in
    select seqrelid as relation, pg_sequence_last_value(seqrelid) as used, seqrelid not in (select relid from pgbaton_group.peer_strides) as is_new
    from pg_sequence join pg_class c on c.oid = seqrelid
    where seqrelid in (select objid from pg_event_trigger_ddl_commands() where classid = 'pg_class'::regclass) and relpersistence <> 't'
      and relnamespace <> 'pgbaton_group'::regnamespace and (leading_now or applying or seqrelid in (select relid from pgbaton_group.peer_strides))
      and not exists (select from pg_event_trigger_ddl_commands() where in_extension)
  loop
    perform pgbaton_group.peer_stride(altered.relation, null);
    continue when current_setting('pgbaton_group.relayed', true) is distinct from 'on';
    perform pgbaton_group.peer_choose_ranges(altered.relation, altered.is_new and tag <> 'ALTER SEQUENCE', altered.used);
  end loop;
end $$;

-- It fires in the replica role too, so that a change which is applied, or made by hand, leaves no function out of date.
create or replace function pgbaton_group.peer_on_end() returns event_trigger
language plpgsql security definer set search_path = pg_catalog, pg_temp as $$
begin
  if tg_tag in ('ALTER FUNCTION', 'ALTER ROUTINE') and exists (
    select from pg_event_trigger_ddl_commands() join pg_proc p on p.oid = objid
    where pronamespace = 'pgbaton_group'::regnamespace and proname ~ '^peer_(row|scan|swap|bulk)_[0-9]' and not prosecdef)
  then
    raise insufficient_privilege using message = 'this function has to run with its owner''s rights';
  end if;
  perform pgbaton_group.peer_after_change(tg_tag);
  -- In the replica role, this is one of pgbaton's own changes in the midst of the user's.
  if current_setting('session_replication_role') <> 'replica' then perform set_config('pgbaton_group.relayed', '', true); end if;
end $$;
