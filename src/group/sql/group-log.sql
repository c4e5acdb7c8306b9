-- A subscription drops the rows of a table that it does not know. So a new table's rows travel through `rows` until the
-- operator has refreshed the subscription. Rows are printed by format(), since a cast could run the owner's code.
create function pgbaton_group.log_row() returns trigger
language plpgsql security definer set search_path = pg_catalog, pg_temp
set datestyle = iso set intervalstyle = postgres set extra_float_digits = 3 as $$
begin
  perform pgbaton_group.send('change', jsonb_build_object(
    'table', tg_relid::regclass::text,
    'old', case when tg_op <> 'INSERT' then format('%s', old) end,
    'new', case when tg_op <> 'DELETE' then array[format('%s', new)] end));
  return null;
end $$;

-- Postgres's own way of sending a TRUNCATE stops a follower on which another table refers to this one.
create function pgbaton_group.log_truncate() returns trigger
language plpgsql security definer set search_path = pg_catalog, pg_temp as $$
begin
  perform pgbaton_group.send('truncate', jsonb_build_object('table', tg_relid::regclass::text));
  return null;
end $$;

create function pgbaton_group.send_all_rows(relation regclass, kind text) returns void
language plpgsql set search_path = pg_catalog, pg_temp set row_security = off
set datestyle = iso set intervalstyle = postgres set extra_float_digits = 3 as $$
declare
  printed text;
  batch text[] := '{}';
  bytes bigint := 0;
begin
  for printed in execute format('select format(''%%s'', t.*) from only %s t', relation) loop
    batch := batch || printed;
    bytes := bytes + octet_length(printed);
    continue when bytes < 262144;
    perform pgbaton_group.send(kind, jsonb_build_object('table', relation::text, 'new', batch));
    batch := '{}';
    bytes := 0;
  end loop;
  if bytes > 0 then perform pgbaton_group.send(kind, jsonb_build_object('table', relation::text, 'new', batch)); end if;
end $$;

-- The links from this member that are sent `rows`.
create function pgbaton_group.feeds() returns int[] language sql as $$
  select array(
    select substring(pubname from '_([0-9]+)_i$')::int
    from pg_catalog.pg_publication p join pg_catalog.pg_publication_rel on prpubid = p.oid
    where prrelid = 'pgbaton_group.rows'::regclass and pubname ~ '^pgbaton_g_.*_[0-9]+_i$')
$$;

create function pgbaton_group.start_log(relation regclass) returns void
language plpgsql set search_path = pg_catalog, pg_temp as $$
declare
  links constant int[] := pgbaton_group.feeds();
begin
  if links = '{}' or not exists (select from pgbaton_group.tables where relid = relation and carried and log is null) then
    return;
  end if;
  -- Its name makes it fire before the table's own triggers, which may change the row again.
  execute format('create trigger "!pgbaton_log" after insert or update or delete on %1$s for each row
    execute function pgbaton_group.log_row(); alter table only %1$s enable always trigger "!pgbaton_log"', relation);
  insert into pgbaton_group.newborn select relation, unnest(links) on conflict do nothing;
  perform pgbaton_group.send('born', jsonb_build_object('table', relation::text, 'links', links));
  perform pgbaton_group.send_all_rows(relation, 'change');
end $$;

-- With a publication, the table's changes go on through that. The lock lets no transaction see both ways.
create function pgbaton_group.end_log(relation oid, of_link int, publication name, known name) returns void
language plpgsql set search_path = pg_catalog, pg_temp as $$
begin
  delete from pgbaton_group.newborn where relid = relation and link = of_link;
  if not exists (select from pg_class where oid = relation) then return; end if;
  if exists (select from pgbaton_group.newborn where relid = relation) then
    execute format('lock table only %s in share row exclusive mode', relation::regclass);
  else
    execute format('lock table only %1$s; drop trigger if exists "!pgbaton_log" on %1$s', relation::regclass);
  end if;
  if publication is null then return; end if;
  execute format('alter publication %1$I add table only %3$s; alter publication %2$I drop table only %3$s',
    publication, known, relation::regclass);
  perform pgbaton_group.withdraw_unsuited(relation);
  perform pgbaton_group.send('native', jsonb_build_object('table', relation::regclass::text, 'link', of_link));
end $$;
