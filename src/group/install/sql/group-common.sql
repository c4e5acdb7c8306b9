-- What the other files share: privileges, ids, the queue, sync markers and sequences.

-- Default privileges must not open anything of pgbaton's.
create or replace function pgbaton_group.revoke_all(what text, acl aclitem[], owner oid) returns void
language plpgsql set search_path = pg_catalog, pg_temp as $$
declare
  holder text;
begin
  execute format('revoke all on %s from public', what);
  for holder in select distinct grantee::regrole::text from aclexplode(acl) where grantee not in (0, owner) loop
    execute format('revoke all on %s from %s', what, holder);
  end loop;
end $$;

-- Whether a transaction that is not short holds it. The application would queue behind whoever waited for that.
create or replace function pgbaton_group.is_busy(relation oid, counting_readers boolean) returns boolean language sql as $$
  select exists (
    select from pg_catalog.pg_locks l join pg_catalog.pg_stat_activity a using (pid)
    where l.relation = $1 and l.database = a.datid and datname = pg_catalog.current_database() and granted
      and backend_type <> 'autovacuum worker' and xact_start < pg_catalog.clock_timestamp() - interval '1s'
      and (counting_readers or mode not in ('AccessShareLock', 'RowShareLock')))
$$;

create or replace function pgbaton_group.new_id() returns bigint language sql as $$
  select ('x' || left(replace(pg_catalog.gen_random_uuid()::text, '-', ''), 12))::bit(48)::bigint + 1
$$;

-- Its tables are always empty to the planner, and yet hold a dead row for each entry of the running transaction. A scan
-- of them would be quadratic.
create or replace function pgbaton_group.send(kind text, data jsonb) returns void
language plpgsql set search_path = pg_catalog, pg_temp set enable_seqscan = off set jit = off as $$
declare
  place tid;
begin
  if kind in ('change', 'load', 'amend') or kind like 'seed %' then
    insert into pgbaton_group.rows select pgbaton_group.new_id(), member, kind, data from pgbaton_group.state returning ctid into place;
    delete from pgbaton_group.rows where ctid = place;
  else
    insert into pgbaton_group.queue select pgbaton_group.new_id(), member, kind, data from pgbaton_group.state returning ctid into place;
    delete from pgbaton_group.queue where ctid = place;
  end if;
end $$;

-- A regular expression that matches the name, with or without its quotes.
create or replace function pgbaton_group.name_pattern(name text) returns text language sql immutable as $$
  select pg_catalog.format('(?:"%s"|\m%s(?![[:alnum:]_$]))', pg_catalog.replace(escaped, '"', '""'), escaped)
  from pg_catalog.regexp_replace(name, '([^[:alnum:]_"])', '\\\1', 'g') escaped
$$;

-- Whether a schema change passes the filters `include` and `exclude`.
create or replace function pgbaton_group.passes(filters jsonb, tag text, issuer text, statement text) returns boolean language sql as $$
  with matching as (
    select list from unnest(array['include', 'exclude']) list, jsonb_array_elements(filters -> list) rule
    where coalesce(upper(rule ->> 'tag') = tag, true) and coalesce(rule ->> 'role' = issuer, true)
      and coalesce(statement ~* (rule ->> 'query'), true))
  select not exists (select from matching where list = 'exclude')
    and (filters #> '{include,0}' is null or exists (select from matching where list = 'include'))
$$;

-- The schemas that each member has for itself: a vendor's that are in spec.exclude, and pg_repack's work tables. The
-- operator's left-out.ts has the same rule, for a database in which nothing is installed yet.
create or replace function pgbaton_group.left_out() returns name[]
language plpgsql stable set search_path = pg_catalog, pg_temp as $$
begin
  return array(
    select n.nspname
    from pgbaton_group.state, jsonb_array_elements_text(rules -> 'exclude') regex, pg_namespace n, pg_namespace own
    where own.nspname = 'pgbaton_group' and case when n.nspname <> 'public' and n.nspname || chr(31) || chr(1) ~ regex then not coalesce(
      (select bool_and(pg_has_role(own.nspowner, relowner, 'usage')) from pg_class where relnamespace = n.oid),
      pg_has_role(own.nspowner, n.nspowner, 'usage')) end
    union all select 'repack' from pg_extension where extname = 'pg_repack');
end $$;

create or replace function pgbaton_group.mark() returns bigint language plpgsql set search_path = pg_catalog, pg_temp as $$
declare
  written bigint;
  previous bigint;
begin
  -- Among several writers, not every marker reaches every follower.
  update pgbaton_group.progress p set mark = p.mark + 1, last_marker = case when to_regclass('pgbaton_group.peer') is null then p.mark + 1 end
  from (select last_marker from pgbaton_group.progress for update) before
  returning p.mark, case when p.last_marker is not null then before.last_marker end into written, previous;
  perform pgbaton_group.send('mark', jsonb_build_object('mark', written, 'previous', previous));
  return written;
end $$;

create or replace function pgbaton_group.sequences(out name text, out value bigint, out called boolean) returns setof record
language plpgsql set search_path = pg_catalog, pg_temp as $$
declare
  relation regclass;
begin
  for relation in
    select oid from pg_class
    where relkind = 'S' and relpersistence <> 't' and relnamespace <> 'pgbaton_group'::regnamespace
      and relnamespace not in (select oid from pg_namespace where nspname = any((select pgbaton_group.left_out())::name[]))
      and case when oid in (select objid from pg_depend where classid = 'pg_class'::regclass and deptype = 'e')
        then oid in (select unnest(extconfig) from pg_extension, pgbaton_group.state where not coalesce(rules -> 'extensions' ? extname, false))
          and pg_has_role(relowner, 'usage')
        else true end
  loop
    name := relation::text;
    value := pg_sequence_last_value(relation);
    called := true;
    if value is null then execute format('select last_value, is_called from %s', relation) into value, called; end if;
    return next;
  end loop;
end $$;
