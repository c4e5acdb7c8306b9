-- What every table of a member needs. Each member does this after each schema change, so all stay alike.

-- Whether each column has an equality operator, down to the elements of arrays and the fields of composite types.
create or replace function pgbaton_group.is_comparable(relation oid) returns boolean
language plpgsql stable set search_path = pg_catalog, pg_temp set jit = off as $$
begin
  return not exists (
    with recursive parts (oid) as (
      select atttypid from pg_attribute where attrelid = relation and attnum > 0 and not attisdropped
      union select part from parts, lateral (
        select typbasetype, typelem, typcategory, typrelid from pg_type t where t.oid = parts.oid offset 0) t, lateral (
        select typbasetype union all select typelem where typcategory = 'A'
        union all select atttypid from pg_attribute where attrelid = typrelid and attnum > 0 and not attisdropped) inside (part)
      where part <> 0)
    select from parts, lateral (select typtype, typcategory from pg_type t where t.oid = parts.oid offset 0) t
    where typtype = 'b' and typcategory <> 'A' and not exists (
      -- The methods are btree and hash.
      select from pg_opclass where opcdefault and opcmethod in (403, 405) and opcintype = any(parts.oid || array(
        select casttarget from pg_cast where castsource = parts.oid and castmethod = 'b' and castcontext = 'i'))));
end $$;

create or replace view pgbaton_group.tables as
select c.oid as relid, c.relreplident as identity,
  c.relkind = 'r' and c.relpersistence = 'p' and not exists (
    select from pgbaton_group.state, jsonb_array_elements_text(rules -> 'exclude') regex, pg_class a
      join pg_namespace an on an.oid = a.relnamespace
    where a.oid = any(c.oid || array(select relid::oid from pg_partition_ancestors(c.oid)))
      and an.nspname || chr(31) || a.relname ~ regex) as carried,
  (select i.indkey[0:i.indnkeyatts - 1] from pg_index i
   where i.indrelid = c.oid and i.indisvalid and i.indimmediate
     and case c.relreplident when 'd' then i.indisprimary when 'i' then i.indisreplident else false end) as key,
  (select tgenabled from pg_trigger where tgrelid = c.oid and tgname = 'pgbaton_fence') as fence,
  (select tgenabled from pg_trigger where tgrelid = c.oid and tgname = 'pgbaton_truncate') as truncation,
  (select tgenabled from pg_trigger where tgrelid = c.oid and tgname = '!pgbaton_log') as log,
  (select tgenabled from pg_trigger where tgrelid = c.oid and tgname = '!pgbaton_amend') as amendment,
  (select rules ? 'throttles' from pgbaton_group.state)
    and not exists (select from pg_trigger where tgrelid = c.oid and tgname = 'pgbaton_delay') as lacks_delay
from pg_class c join pg_namespace n on n.oid = c.relnamespace
where c.relkind in ('r', 'p') and c.oid >= 16384 and c.relpersistence <> 't'
  and n.nspname not in ('pgbaton', 'pgbaton_group', 'information_schema')
  and n.nspname <> all((select pgbaton_group.left_out())::name[])
  and not exists (select from pg_depend where classid = 'pg_class'::regclass and objid = c.oid and deptype = 'e');

-- Whether Postgres cannot replicate its updates and deletes: a follower could not find the row, or from 18 the writer
-- would refuse them for a generated column in the identity.
create or replace function pgbaton_group.needs_amendments(relation oid, key int2[]) returns boolean
language plpgsql stable set search_path = pg_catalog, pg_temp as $$
begin
  if current_setting('server_version_num')::int >= 180000 and exists (
    select from pg_attribute where attrelid = relation and attgenerated <> '' and not attisdropped and (key is null or attnum = any(key)))
  then
    return true;
  end if;
  if key is not null or exists (select from pg_index where indrelid = relation and indisprimary and indisvalid and indimmediate) then
    return false;
  end if;
  return not pgbaton_group.is_comparable(relation);
end $$;

-- Telling which partition a row belongs to then runs nobody's code.
create or replace function pgbaton_group.has_plain_partition_key(relation oid) returns boolean language sql stable as $$
  select exists (
    select from pg_catalog.pg_partitioned_table
    where partrelid = relation and partexprs is null and 16384 > all(partclass::oid[]) and not exists (
      select from pg_catalog.pg_attribute where attrelid = relation and attnum = any(partattrs) and atttypid >= 16384))
$$;

-- A statement's trigger does not see what other triggers do in between. Nor does it see the rows that come through a
-- parent, so each of a partition's ancestors needs one too. Those read the rows once for each partition.
create or replace function pgbaton_group.may_log_statements(relation oid) returns boolean
language plpgsql stable set search_path = pg_catalog, pg_temp as $$
declare
  most_partitions constant int := 64;
  ancestors constant oid[] := array(select relid from pg_partition_ancestors(relation) where relid <> relation);
begin
  if exists (select from pg_trigger where tgrelid = any(relation || ancestors) and not tgisinternal and tgname !~ '^!?pgbaton_') then
    return false;
  elsif ancestors = '{}' then
    return not exists (select from pg_inherits where inhrelid = relation) and not exists (select from pg_inherits where inhparent = relation);
  elsif 3 * cardinality(ancestors) <> (select count(*) from pg_trigger where tgrelid = any(ancestors) and tgname ~ '^!pgbaton_log_' and tgenabled = 'O') then
    return false;
  end if;
  return (select count(*) from pg_partition_tree(pg_partition_root(relation)) where isleaf) <= most_partitions;
end $$;

create or replace function pgbaton_group.log_statements(relation regclass) returns void
language plpgsql set search_path = pg_catalog, pg_temp as $$
declare
  operation text;
begin
  foreach operation in array array['insert', 'update', 'delete'] loop
    if exists (select from pg_trigger where tgrelid = relation and tgname = ('!pgbaton_log_' || operation)::name) then
      execute format('alter table only %s enable trigger "!pgbaton_log_%s"', relation, operation);
    else
      execute format('create trigger "!pgbaton_log_%2$s" after %2$s on %1$s referencing %3$s %4$s execute function pgbaton_group.log_statement(%5$s)',
        relation, operation, case when operation <> 'insert' then 'old table pgbaton_old' end,
        case when operation <> 'delete' then 'new table pgbaton_new' end, (select 'partitions' from pg_class where oid = relation and relkind = 'p'));
    end if;
  end loop;
end $$;

-- Whether the triggers of a table that is logged are as they should be. The stream fires no statement's trigger.
create or replace function pgbaton_group.is_log_sound(relation oid) returns boolean language sql stable as $$
  select (select pg_catalog.string_agg(tgenabled::text, '' order by tgname) from pg_catalog.pg_trigger
          where tgrelid = relation and tgname ~ '^!pgbaton_log')
    = any(case when pgbaton_group.may_log_statements(relation) then array['ROOO'] else array['A', 'ADDD'] end)
$$;

create or replace view pgbaton_group.unequipped as
select * from pgbaton_group.tables
where fence is distinct from 'O' or lacks_delay or case when log is not null then not pgbaton_group.is_log_sound(relid) end
  or (truncation is distinct from 'A' or key is null and identity <> 'f'
    or coalesce(amendment, 'D') <> case when pgbaton_group.needs_amendments(relid, key) then 'A' else 'D' end::"char") and carried;

create or replace function pgbaton_group.equip_log(relation regclass) returns void
language plpgsql set search_path = pg_catalog, pg_temp as $$
declare
  name name;
begin
  if pgbaton_group.is_log_sound(relation) then return; end if;
  if pgbaton_group.may_log_statements(relation) then
    execute format('alter table only %s enable replica trigger "!pgbaton_log"', relation);
    perform pgbaton_group.log_statements(relation);
    return;
  end if;
  execute format('alter table only %s enable always trigger "!pgbaton_log"', relation);
  for name in select tgname from pg_trigger where tgrelid = relation and tgname ~ '^!pgbaton_log_' loop
    execute format('alter table only %s disable trigger %I', relation, name);
  end loop;
end $$;

-- For the members that receive every table, a table with amendments has only its inserts published.
create or replace function pgbaton_group.choose_channel(relation regclass) returns void
language plpgsql set search_path = pg_catalog, pg_temp as $$
declare
  amended constant boolean := exists (select from pg_trigger where tgrelid = relation and tgname = '!pgbaton_amend' and tgenabled = 'A');
  publication record;
begin
  for publication in
    select pubname as name, pubupdate or pubdelete as changes,
      pubname ~ '_[ai]$' and substring(pubname from '_([0-9]+)_.$')::int = any(pgbaton_group.feeds()) as whole
    from pg_publication_rel join pg_publication p on p.oid = prpubid where prrelid = relation and pubname ~ '^pgbaton_g_.*_[aiud]$'
  loop
    continue when publication.changes <> amended or not (amended or publication.whole);
    -- Any other member copies it again once it has a key. With a generated column, withdraw_unsuited() decides that.
    continue when not publication.whole and pgbaton_group.is_comparable(relation);
    execute format('alter publication %I drop table only %s', publication.name, relation);
    if publication.whole then
      execute format('alter publication %I add table only %s', left(publication.name, -1) || case when amended then 'i' else 'a' end, relation);
    end if;
  end loop;
end $$;

create or replace function pgbaton_group.equip_amendments(relation regclass) returns void
language plpgsql set search_path = pg_catalog, pg_temp as $$
declare
  t constant pgbaton_group.tables := (select one from pgbaton_group.tables one where relid = relation);
begin
  if pgbaton_group.needs_amendments(relation, t.key) then
    if t.amendment = 'A' then return; end if;
    if t.amendment is null then
      execute format('create trigger "!pgbaton_amend" after update or delete on %s for each row execute function pgbaton_group.log_amendment()', relation);
    end if;
    execute format('alter table only %s enable always trigger "!pgbaton_amend"', relation);
  elsif t.amendment is null then
    return;
  else
    execute format('drop trigger "!pgbaton_amend" on %s', relation);
  end if;
  perform pgbaton_group.choose_channel(relation);
end $$;

-- Postgres would refuse the application's updates of a table that is published with a filter or columns that its
-- identity does not suit. The operator copies it again once it does.
create or replace function pgbaton_group.withdraw_unsuited(relation regclass) returns void
language plpgsql set search_path = pg_catalog, pg_temp set enable_seqscan = off set jit = off as $$
declare
  version constant int := current_setting('server_version_num')::int / 10000;
  publication name;
begin
  if version < 15 then return; end if;
  for publication in
    select p.pubname
    from pg_publication_rel r join pg_publication p on p.oid = r.prpubid join pgbaton_group.tables t on t.relid = relation
    where r.prrelid = relation and p.pubname ~ '^pgbaton_g_' and (p.pubupdate or p.pubdelete) and (
      case when t.key is null then r.prattrs is not null
        else not (t.key <@ coalesce(r.prattrs::int2[], t.key) and t.key @> array(
          select number[1]::int2 from regexp_matches(r.prqual::text, ':varattno ([0-9]+)', 'g') number)) end
      or version >= 18 and exists (
        select from pg_attribute
        where attrelid = relation and attgenerated <> '' and not attisdropped and (t.key is null or attnum = any(t.key))))
  loop
    execute format('alter publication %I drop table only %s', publication, relation);
  end loop;
end $$;

create or replace function pgbaton_group.equip(relation regclass) returns void
language plpgsql set search_path = pg_catalog, pg_temp set enable_seqscan = off set jit = off as $$
declare
  t pgbaton_group.tables;
begin
  select * into t from pgbaton_group.tables where relid = relation;
  if not found then return; end if;
  if t.fence is null then
    execute format(
      'create trigger pgbaton_fence before insert or update or delete or truncate on %s for each statement
       when (pg_sequence_last_value(''pgbaton_group.open'') is null) execute function pgbaton_group.fence()', relation);
  elsif t.fence <> 'O' then
    execute format('alter table only %s enable trigger pgbaton_fence', relation);
  end if;
  if t.lacks_delay then
    execute format(
      'create trigger pgbaton_delay before insert or update or delete on %s for each statement
       when (pg_sequence_last_value(''pgbaton_group.throttle'') > date_part(''epoch'', statement_timestamp()) * 16777216)
       execute function pgbaton_group.delay()', relation);
  end if;
  if t.log is not null then perform pgbaton_group.equip_log(relation); end if;
  if not t.carried then return; end if;

  if t.truncation is null then
    execute format(
      'create trigger pgbaton_truncate after truncate on %s execute function pgbaton_group.log_truncate()', relation);
  end if;
  if t.truncation is distinct from 'A' then
    execute format('alter table only %s enable always trigger pgbaton_truncate', relation);
  end if;

  if t.key is null and t.identity <> 'f' then
    execute format('alter table only %s replica identity full', relation);
    insert into pgbaton_group.identities values (relation) on conflict do nothing;

  elsif t.identity = 'f' and exists (select from pgbaton_group.identities where relid = relation)
    and exists (select from pg_index where indrelid = relation and indisprimary and indisvalid and indimmediate)
    and not exists (select from pg_publication_rel r where prrelid = relation and to_jsonb(r) ->> 'prqual' is not null)
  then
    execute format('alter table only %s replica identity default', relation);
    delete from pgbaton_group.identities where relid = relation;
  end if;
  perform pgbaton_group.equip_amendments(relation);
  perform pgbaton_group.withdraw_unsuited(relation);
end $$;

-- A follower must not need more of a row than its upstream sends, so identities change in order with the data.
create or replace function pgbaton_group.identify(relation regclass, index_name name) returns void
language plpgsql set search_path = pg_catalog, pg_temp set enable_seqscan = off set jit = off as $$
begin
  execute format('alter table only %s replica identity %s', relation,
    case when index_name is null then 'default' else format('using index %I', index_name) end);
  insert into pgbaton_group.identities values (relation) on conflict do nothing;
  perform pgbaton_group.equip(relation);
  perform pgbaton_group.send('identity', jsonb_build_object('table', relation::text, 'index', index_name));
end $$;

create or replace function pgbaton_group.resolve(name text, path text) returns regclass
language plpgsql set search_path = pg_catalog, pg_temp as $$
begin
  perform pg_catalog.set_config('search_path', path, true);
  return pg_catalog.to_regclass(name);
exception when others then
  return null;
end $$;

-- The lock keeps other sessions from publishing or withdrawing the table between this and the script's own lock.
create or replace function pgbaton_group.unpublish(relation regclass) returns void
language plpgsql set search_path = pg_catalog, pg_temp as $$
declare
  publication name;
  was_sent boolean := false;
begin
  execute format('lock table only %s in share update exclusive mode', relation);
  for publication in
    select pubname from pg_publication_rel join pg_publication p on p.oid = prpubid where prrelid = relation and pubname ~ '^pgbaton_g_'
  loop
    begin
      execute format('alter publication %I drop table only %s', publication, relation);
      was_sent := was_sent or publication ~ '_[aiud]$';
    exception when undefined_object then
      null; -- The transaction's snapshot is older than the lock.
    end;
  end loop;
  -- Followers miss its changes from here, and must not check later DDL against the rows that they have.
  if was_sent then
    perform pgbaton_group.send('reload', jsonb_build_object('table', relation::text, 'links', '[]'::jsonb, 'withdrawn', true));
  end if;
exception when undefined_table or syntax_error then
  null; -- It has just been dropped or renamed. The script will say so, if that is an error.
end $$;

-- Before a script runs, takes away what pgbaton has done to a table that would make its ALTER TABLE fail: a unique index
-- as the replica identity, whose columns must stay NOT NULL, and the publications, which take no unlogged table.
create or replace function pgbaton_group.make_way(script text, path text, issuer name) returns void
language plpgsql set search_path = pg_catalog, pg_temp as $$
declare
  identifier constant text := '(?:"(?:[^"]|"")+"|[^\s".;*]+)';
  altered record;
begin
  if script !~* 'unlogged' and not exists (
    select from pgbaton_group.identities where (select relreplident from pg_class where oid = relid) = 'i')
  then
    return;
  end if;
  for altered in
    select c.oid::regclass as relation, relreplident, relkind, parts[2] as actions
    from regexp_matches(script, format('\malter\s+table\s+(?:if\s+exists\s+)?(?:only\s+)?((?:%1$s\s*[.]\s*)*%1$s)([^;]*)', identifier), 'gi') parts,
      pgbaton_group.resolve(parts[1], path) named,
      pg_class c
    where parts[2] ~* '\m(drop|unlogged)\M' and c.oid = any(named::oid || array(select relid::oid from pg_partition_tree(named)))
      and pg_has_role(issuer, relowner, 'member') and pg_has_role(relowner, 'usage')
  loop
    if altered.relreplident = 'i' and exists (select from pgbaton_group.identities where relid = altered.relation) and (
      exists (
        select from pg_index join pg_attribute on attrelid = indrelid and attnum = any(indkey)
        where indrelid = altered.relation and indisreplident and altered.actions ~* (pgbaton_group.name_pattern(attname) || '\s*drop\s+not\s+null'))
      or exists (
        select from pg_constraint
        where conrelid = altered.relation and contype = 'n' and altered.actions ~* pgbaton_group.name_pattern(conname)))
    then
      perform pgbaton_group.identify(altered.relation, null);
    end if;
    if altered.actions ~* '\mset\s+unlogged\M' and altered.relkind = 'r' then
      perform pgbaton_group.unpublish(altered.relation);
    end if;
  end loop;
end $$;
