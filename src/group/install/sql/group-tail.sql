-- For a writer that was lost and has returned: saves the changes that its successor lacks, and undoes them.

-- Each owner's changes have a table of their own, which only that owner may read. So its pg_dump goes on working.
create or replace function pgbaton_group.saved_table(owner oid) returns regclass
language plpgsql set search_path = pg_catalog, pg_temp as $$
declare
  name constant text := format('pgbaton_group.%I', ('unacknowledged_' || pg_get_userbyid(owner))::name);
begin
  if to_regclass(name) is null then
    execute format('create table %s (
      term int not null, transaction pg_lsn not null, place int not null, committed_at timestamptz not null,
      operation text not null, table_name text, old jsonb, new jsonb, primary key (term, transaction, place))', name);
    perform pgbaton_group.revoke_all('table ' || name, relacl, relowner) from pg_class where oid = name::regclass;
    execute format('grant select on %s to %s', name, owner::regrole);
  end if;
  return name::regclass;
end $$;

-- False unless each of these rows was there, and is gone.
create or replace function pgbaton_group.undo_inserts(relation regclass, inserted jsonb[]) returns boolean
language plpgsql set search_path = pg_catalog, pg_temp as $$
begin
  return cardinality(pgbaton_group.columns(relation)) > 0 and pgbaton_group.delete_rows(relation, array(
    select '(' || string_agg(coalesce('"' || regexp_replace(one ->> name, '["\\]', '\&\&', 'g') || '"', ''), ',' order by place) || ')'
    from unnest(inserted) with ordinality given (one, number), unnest(pgbaton_group.columns(relation)) with ordinality own (name, place)
    group by number));
exception when integrity_constraint_violation or data_exception or undefined_function or insufficient_privilege then
  return false;
end $$;

-- An insert is undone by a delete. What an update or a delete has replaced is in no WAL, so that table is copied again.
-- Returns the tables in which the changes are saved.
create or replace function pgbaton_group.save_changes(of_term int, changes jsonb, undoes boolean) returns setof text
language plpgsql set search_path = pg_catalog, pg_temp as $$
declare
  batch record;
  saved regclass;
begin
  for batch in
    select relation, coalesce(relowner, (select oid from pg_roles where rolname = coalesce(issuer, current_user))) as owner,
      jsonb_agg(change) as changes, bool_and(change ->> 'operation' = 'insert') as only_inserts, array_agg(change -> 'new') as inserted
    from jsonb_array_elements(changes) change, to_regclass(change ->> 'table_name') relation left join pg_class on oid = relation,
      pgbaton_group.local_name(change ->> 'issuer') issuer
    group by 1, 2
  loop
    if coalesce(batch.relation::text, '') !~ '^pgbaton_once\.' then
      saved := pgbaton_group.saved_table(coalesce(batch.owner, current_user::text::regrole));
      execute format('insert into %1$s select $1, transaction, place, committed_at, operation, coalesce($3, table_name), old, new
        from jsonb_populate_recordset(null::%1$s, $2)', saved) using of_term, batch.changes, batch.relation::text;
      return next saved::text;
    end if;
    continue when not undoes or not exists (select from pgbaton_group.received where relid = batch.relation and not dirty);
    if not batch.only_inserts or not pgbaton_group.undo_inserts(batch.relation, batch.inserted) then
      perform pgbaton_group.spoil(batch.relation);
    end if;
  end loop;
end $$;
