-- What a follower does with the entries of `queue` and `rows`.

-- pg_subscription_rel.srsubstate, and `r` for a table that comes through the log. Null if nothing is to be applied to it.
create or replace function pgbaton_group.copy_state(relation regclass) returns text language sql as $$
  select case when logged then 'r' else (
    select min(srsubstate::text) from pg_catalog.pg_subscription_rel join pg_catalog.pg_stat_subscription on subid = srsubid
    where srrelid = relation and subname ~ (select '^pgbaton_g_.*_' || link || '$' from pgbaton_group.state)) end
  from pgbaton_group.received where relid = relation and not dirty
$$;

create or replace function pgbaton_group.spoil(relation regclass) returns void language sql as $$
  update pgbaton_group.received set dirty = true where relid = relation;
  select pgbaton_group.start_discarding(relation)
  where exists (select from pg_catalog.pg_subscription_rel where srrelid = relation and srsubstate in ('s', 'r'))
$$;

-- It succeeded on the writer, so some failures only mean that this member is in another state for the moment.
create or replace function pgbaton_group.run_statement(issuer oid, statement text, change jsonb) returns void
language plpgsql set search_path = pg_catalog, pg_temp as $$
declare
  stale regclass[];
  undoing text[];
  undo text;
begin
  perform pgbaton_group.run_as(issuer, statement, change -> 'settings');
exception when foreign_key_violation then
  -- The rows that it refers to are not all here. This member cannot always tell why: its upstream may be copying them.
  if statement !~* '[[:<:]]validate[[:space:]]+constraint[[:>:]]' then
    perform pgbaton_group.run_as(issuer, statement || chr(10) || 'not valid', change -> 'settings');
  end if;
when integrity_constraint_violation or data_exception then
  -- These rows are out of date, and their new copy waits for this change.
  stale := array(select relid from pgbaton_group.received join pg_class on oid = relid where dirty);
  if stale = '{}' then raise; end if;
  perform pgbaton_group.empty(relation) from unnest(stale) relation;
  perform pgbaton_group.run_as(issuer, statement, change -> 'settings');
when insufficient_privilege then
  -- REASSIGN OWNED came before it, and the object is no longer there to tell its owner. A DROP runs nobody's code.
  if change ->> 'tag' !~ '^DROP ' or change ->> 'tag' = 'DROP OWNED' then raise; end if;
  undoing := pgbaton_group.lend_roles(issuer, array(select distinct owner from pgbaton_group.owned));
  perform pgbaton_group.run_as(issuer, statement, change -> 'settings');
  foreach undo in array undoing loop execute undo; end loop;
end $$;

create or replace function pgbaton_group.run_change(change jsonb) returns void
language plpgsql set search_path = pg_catalog, pg_temp as $$
declare
  as_superuser constant boolean := (change ->> 'superuser')::boolean and (select trusts_superusers from pgbaton_group.state);
  names constant jsonb := nullif(change -> 'names', 'null');
  named constant oid[] := pgbaton_group.named_objects(names);
  dropped constant text[] := array(select jsonb_array_elements_text(change -> 'dropped'));
  issuer pg_roles;
  restricted oid[];
  undoing text[];
  undo text;
begin
  perform pgbaton_group.ensure_role(role) from jsonb_array_elements(change -> 'roles') role;
  select * into issuer from pg_roles where rolname = pgbaton_group.local_name(change ->> 'role');
  if not found then raise undefined_object using message = format('role "%s" does not exist', change ->> 'role'); end if;
  if issuer.rolsuper and not as_superuser then
    raise insufficient_privilege using message = format('role "%s" is a superuser here, and not known to be one on the writer', issuer.rolname);
  end if;
  -- DROP OWNED must spare what REASSIGN OWNED has just given to another role.
  if jsonb_typeof(change -> 'owners') = 'array' then perform pgbaton_group.take_owners(change -> 'owners'); end if;
  if change ->> 'tag' = 'ALTER TABLE' then
    perform pgbaton_group.make_way(change ->> 'statement', change #>> '{settings,search_path}', current_user);
  end if;
  perform pgbaton_group.restore_domains();
  restricted := pgbaton_group.restore_privileges();
  if pgbaton_group.set_aside(dropped) and change ->> 'tag' = 'DROP TABLE' then
    change := change || jsonb_build_object('statement', format('drop table if exists %s cascade', array_to_string(dropped, ', ')));
  end if;
  undoing := pgbaton_group.lend_rights(issuer, change, as_superuser);
  perform pgbaton_group.run_statement(issuer.oid, pgbaton_group.with_local_names(change), change);
  foreach undo in array undoing loop execute undo; end loop;
  if names is not null then perform pgbaton_group.take_names(names, named); end if;
  if not pgbaton_group.is_fenced() then return; end if;
  restricted := case when change ->> 'tag' = 'REVOKE' then array(select oid from pg_class where oid >= 16384 and relacl is not null)
    else restricted || array(select to_regclass(name)::oid from jsonb_array_elements_text(change -> 'touched') name) end;
  perform pgbaton_group.adjust_functions(), pgbaton_group.adjust_domains(), pgbaton_group.adjust_privileges(restricted);
end $$;

-- Whether one of this member's sets has the schema change, if all of them have filters.
create or replace function pgbaton_group.is_in_sets(change jsonb, sets jsonb) returns boolean language sql as $$
  select sets is null or exists (
    select from pg_catalog.jsonb_array_elements(sets) filters
    where pgbaton_group.passes(filters, change ->> 'tag', change ->> 'role', change ->> 'statement'))
$$;

create or replace function pgbaton_group.apply_change(change jsonb, state pgbaton_group.state) returns void
language plpgsql set search_path = pg_catalog, pg_temp set enable_seqscan = off set jit = off
set timezone = 'UTC' set datestyle = iso set intervalstyle = postgres set extra_float_digits = 3 as $$
declare
  id constant bigint := change ->> 'id';
  touched constant text[] := array(select jsonb_array_elements_text(change -> 'touched'));
  columns_before constant jsonb := (select jsonb_object_agg(name, relnatts)
    from unnest(touched) name join pg_class on oid = to_regclass(name));
  relation regclass;
  -- As the writer prints its name. Another version may quote it otherwise.
  printed text;
  described jsonb;
  added record;
  logging name;
begin
  begin
    -- A join fills the views at its end.
    if state.skip is distinct from id and (change ->> 'tag' <> 'REFRESH MATERIALIZED VIEW' or state.baseline is null)
      and pgbaton_group.is_in_sets(change, state.rules -> 'setChanges')
    then
      perform pgbaton_group.run_change(change);
    end if;
  exception when others then
    perform setval('pgbaton_group.failed', id),
      setval('pgbaton_group.failed_state', ('x' || encode(sqlstate::bytea, 'hex'))::bit(40)::bigint);
    -- Raised anew, without the context that quotes the statement.
    raise exception using errcode = sqlstate, message = sqlerrm;
  end;
  if pg_sequence_last_value('pgbaton_group.failed') = id then perform setval('pgbaton_group.failed', 0); end if;
  -- After whatever had to be done first, such as emptying a stale table, which this member's followers need too.
  perform pgbaton_group.send('ddl', change);
  insert into pgbaton_group.history values (id, change ->> 'tag', change ->> 'role', change ->> 'object') on conflict do nothing;

  for relation, printed in select to_regclass(name), name from unnest(touched) name where to_regclass(name) is not null loop
    perform pgbaton_group.equip(relation);
    described := change -> 'tables' -> printed;
    if described is not null then
      delete from pgbaton_group.adjustments where objid = relation and kind in ('trigger', 'row security');
    end if;
    perform pgbaton_group.adjust_table(relation, described);
    if change -> 'created' ? printed then perform pgbaton_group.start_log(relation); end if;
    -- A copy that is under way may have read it in either shape.
    if change ->> 'tag' = 'ALTER TABLE' and pgbaton_group.copy_state(relation) not in ('i', 'r') then
      perform pgbaton_group.spoil(relation);
    end if;
  end loop;

  for added in
    select attrelid::regclass as relation, attname, given.value
    from jsonb_to_recordset(nullif(change -> 'defaults', 'null')) given ("table" text, "column" name, value text)
      join pg_attribute on attrelid = to_regclass(given.table) and attname = given.column
    where attnum > (columns_before ->> given.table)::int and (attmissingval::text::text[])[1] is distinct from given.value
  loop
    -- Whoever follows this member does the same by itself, and so would not find the old rows.
    for logging in select tgname from pg_trigger where tgrelid = added.relation and tgname in ('!pgbaton_log', '!pgbaton_amend') loop
      execute format('alter table only %s disable trigger %I', added.relation, logging);
    end loop;
    perform pgbaton_group.as_owner(added.relation, format('update only %s set %I = %L', added.relation, added.attname, added.value));
    perform pgbaton_group.equip(added.relation);
  end loop;
  perform pgbaton_group.drop_runners();
end $$;

create or replace function pgbaton_group.apply_rows(relation regclass, data jsonb) returns void
language plpgsql set search_path = pg_catalog, pg_temp as $$
declare
  olds constant text[] := case when data ->> 'old' is null then array(select jsonb_array_elements_text(data -> 'olds')) else array[data ->> 'old'] end;
begin
  if olds <> '{}' and not pgbaton_group.delete_rows(relation, olds) then raise no_data_found; end if;
  if jsonb_typeof(data -> 'new') = 'array' then
    perform pgbaton_group.insert_rows(relation, array(select jsonb_array_elements_text(data -> 'new')));
  end if;
exception when no_data_found or integrity_constraint_violation or data_exception or undefined_function or insufficient_privilege then
  -- The table's own triggers can change rows before they are logged. A new copy mends that.
  perform pgbaton_group.spoil(relation);
end $$;

-- Its lookups must use their indexes, however small the tables were when it was planned.
create or replace function pgbaton_group.receive() returns trigger
language plpgsql set search_path = pg_catalog, pg_temp set enable_seqscan = off set jit = off as $$
declare
  state pgbaton_group.state;
  relation regclass;
  copying text;
begin
  -- Privileges alone would let a member of pg_write_all_data speak for any role.
  if not pg_has_role((select relowner from pg_class where oid = tg_relid), 'usage') then
    raise insufficient_privilege using message = 'only pgbaton writes to this table';
  end if;
  select * into state from pgbaton_group.state;
  if new.sender = state.member then return new; end if;

  relation := to_regclass(new.data ->> 'table');
  if new.kind = 'mark' then
    if state.rules ? 'applyDelayMs' then perform pgbaton_group.await_due((new.data ->> 'mark')::bigint); end if;
    -- Whoever sees the marker may rely on all before it being on disk.
    perform set_config('synchronous_commit', 'on', true);
    -- After a restore, the slot goes on from where it was. No marker is applied behind such a gap.
    update pgbaton_group.progress set missed_on = link where link = state.link and last_marker < (new.data ->> 'previous')::bigint;
    if not found then
      update pgbaton_group.progress set mark = (new.data ->> 'mark')::bigint, last_marker = (new.data ->> 'mark')::bigint, link = state.link;
      perform pgbaton_group.send('mark', new.data);
    end if;
  elsif new.kind = 'position' then
    update pgbaton_group.arrived set mark = (new.data ->> 'mark')::bigint, lsn = (new.data ->> 'lsn')::pg_lsn
    where (mark, lsn) < ((new.data ->> 'mark')::bigint, (new.data ->> 'lsn')::pg_lsn);
    perform pgbaton_group.send('position', new.data);
  elsif new.kind = 'ddl' then
    perform pgbaton_group.apply_change(new.data, state);
  elsif new.kind = 'owners' then
    perform pgbaton_group.send('owners', new.data);
    begin
      perform pgbaton_group.take_owners(new.data);
    exception when insufficient_privilege then
      null; -- It shows as a difference of the schemas.
    end;
  elsif relation is null then
    null; -- The change that made it was passed over.
  elsif new.kind = 'identity' then
    if new.data ->> 'index' is null or exists (
      select from pg_index join pg_class c on c.oid = indexrelid where indrelid = relation and relname = new.data ->> 'index')
    then
      perform pgbaton_group.identify(relation, new.data ->> 'index');
    end if;
  elsif new.kind = 'born' then
    insert into pgbaton_group.received (relid, stamp, logged)
    select relation, 'whole', true where new.data -> 'links' @> to_jsonb(state.link) on conflict do nothing;
  elsif new.kind = 'seed' then
    insert into pgbaton_group.received (relid, stamp, dirty)
    select relation, 'whole', new.data -> 'columns' <> to_jsonb(pgbaton_group.columns(relation))
    where state.link = (new.data ->> 'link')::int on conflict (relid) do update set dirty = true;
  elsif new.kind like 'seed %' then
    if new.kind = 'seed ' || state.link and exists (select from pgbaton_group.received where relid = relation and not dirty) then
      perform pgbaton_group.apply_rows(relation, new.data);
    end if;
  elsif new.kind = 'native' then
    update pgbaton_group.received set logged = false where relid = relation and state.link = (new.data ->> 'link')::int;
  elsif new.kind = 'change' then
    if exists (select from pgbaton_group.received where relid = relation and logged and not dirty) then
      perform pgbaton_group.apply_rows(relation, new.data);
    end if;
  elsif new.kind = 'amend' then
    copying := (select pgbaton_group.copy_state(relation) from pgbaton_group.received where relid = relation and not logged);
    if copying = 'r' and new.data -> 'columns' = to_jsonb(pgbaton_group.columns(relation)) then
      perform pgbaton_group.apply_rows(relation, new.data);
    elsif copying <> 'i' then perform pgbaton_group.spoil(relation);
    end if;
  elsif new.kind = 'load' then
    if pgbaton_group.copy_state(relation) = 'r' then perform pgbaton_group.apply_rows(relation, new.data); end if;
  elsif new.kind = 'reload' or (select truncates from pgbaton_group.received where relid = relation) then
    copying := pgbaton_group.copy_state(relation);
    if copying = 'r' and (new.kind = 'truncate'
      or new.data -> 'links' @> to_jsonb(state.link) and new.data -> 'columns' = to_jsonb(pgbaton_group.columns(relation))) then
      perform pgbaton_group.empty(relation);
    elsif copying <> 'i' then perform pgbaton_group.spoil(relation);
    end if;
  end if;
  return null;
end $$;

do $$
declare
  relation regclass;
begin
  foreach relation in array '{pgbaton_group.queue,pgbaton_group.rows}'::regclass[] loop
    continue when exists (select from pg_trigger where tgrelid = relation and tgname = 'receive');
    execute format('create trigger receive before insert on %1$s for each row execute function pgbaton_group.receive();
      alter table %1$s enable always trigger receive', relation);
  end loop;
end $$;
