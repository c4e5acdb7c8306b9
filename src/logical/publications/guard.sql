-- Acts inside the application's own DDL, where the operator's next pass would be too late: a new table joins its
-- publications before its first row, and a published table that has no key never refuses an update.
create schema if not exists pgbaton;
-- Unlogged, so that no FOR ALL TABLES publication takes it. Readable, so that the owner's pg_dump still works.
create unlogged table if not exists pgbaton.full_identity (relid oid primary key);
grant usage on schema pgbaton to public;
grant select on pgbaton.full_identity to public;

create or replace function pgbaton.guard() returns event_trigger
language plpgsql security definer set search_path = pg_catalog, pg_temp set lock_timeout = '1s' as $$
declare
  rules constant jsonb := pgbaton.join_rules();
  found record;
begin
  for found in
    select distinct c.oid::regclass as relation, p.pubname
    from pg_event_trigger_ddl_commands() command
      join pg_class c on c.oid = command.objid and command.classid = 'pg_class'::regclass
      join pg_namespace n on n.oid = c.relnamespace,
      jsonb_each(rules) rule join pg_publication p on p.pubname = rule.key,
      lateral (select n.nspname || chr(31) || c.relname as name) matched
    where command.command_tag in ('CREATE TABLE', 'CREATE TABLE AS', 'SELECT INTO') and not command.in_extension
      and c.relkind in ('r', 'p') and c.relpersistence = 'p' and not c.relispartition and n.nspname <> 'pgbaton'
      and not p.puballtables
      and exists (select from jsonb_array_elements_text(rule.value -> 'include') regex where matched.name ~ regex)
      and not exists (select from jsonb_array_elements_text(rule.value -> 'exclude') regex where matched.name ~ regex)
  loop
    begin
      execute format('alter publication %I add table only %s', found.pubname, found.relation);
    exception when lock_not_available or deadlock_detected or duplicate_object then
      null; -- The operator adds it a moment later.
    end;
  end loop;

  for found in
    with keyless as materialized (
      select c.oid from pg_class c
      where c.relkind = 'r' and c.relpersistence = 'p' and c.oid >= 16384 and c.relreplident <> 'f' and not exists (
        select from pg_index i where i.indrelid = c.oid and i.indisvalid and i.indimmediate
          and case c.relreplident when 'd' then i.indisprimary when 'i' then i.indisreplident else false end))
    select k.oid::regclass as relation, p.pubname, r.prrelid::regclass as entry,
      r.prattrs is null and (current_setting('server_version_num')::int < 180000 or not exists (
        select from pg_attribute where attrelid = k.oid and attgenerated <> '' and not attisdropped)) as takes_full
    from keyless k join pg_publication p on rules ? p.pubname and (p.pubupdate or p.pubdelete)
      left join pg_publication_rel r on r.prpubid = p.oid
        and r.prrelid = any(k.oid || array(select relid::oid from pg_partition_ancestors(k.oid)))
    where r.oid is not null or p.puballtables
  loop
    if found.takes_full then
      if (select relreplident <> 'f' from pg_class where oid = found.relation) then
        insert into pgbaton.full_identity values (found.relation) on conflict do nothing;
        execute format('alter table only %s replica identity full', found.relation);
      end if;
    elsif exists (select from pg_publication_rel r join pg_publication p on p.oid = r.prpubid
                  where p.pubname = found.pubname and r.prrelid = found.entry) then
      raise warning '% has no key, so pgbaton has taken % out of publication %', found.relation, found.entry, found.pubname;
      execute format('alter publication %I drop table only %s', found.pubname, found.entry);
    end if;
  end loop;
end $$;

comment on function pgbaton.guard() is 'pgbaton format 1';
drop event trigger if exists pgbaton_guard;
create event trigger pgbaton_guard on ddl_command_end
  when tag in ('CREATE TABLE', 'CREATE TABLE AS', 'SELECT INTO', 'ALTER TABLE', 'DROP INDEX')
  execute function pgbaton.guard();
