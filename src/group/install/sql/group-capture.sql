-- Event triggers that put schema changes in the stream. They pass what they learn to the last one in settings.
create or replace function pgbaton_group.noted(name text) returns jsonb language sql as $$
  select coalesce(nullif(pg_catalog.current_setting('pgbaton_group.' || name, true), ''), '[]')::jsonb
$$;

-- Whether an object is no business of the other members: temporary, pgbaton's own, pg_repack's, or in a schema that is left out.
create or replace function pgbaton_group.is_private(type text, identity text) returns boolean
language plpgsql stable set search_path = pg_catalog, pg_temp as $$
begin
  return identity ~ '(^| )(pg_temp(_[0-9]+)?|pg_toast|pgbaton|pgbaton_group)[.]|^repack_trigger on ' or type = 'large object'
    or type = 'extension' and coalesce((select rules -> 'extensions' ? btrim(identity, '"') from pgbaton_group.state), false)
    or exists (
      select from unnest(pgbaton_group.left_out()) name
      where identity ~ ('(^| )' || pgbaton_group.name_pattern(name) || case when type in ('schema', 'default acl') then '( |$)' else '[.]' end));
end $$;

-- A domain or function that is made of a temporary type goes with it, at the end of the session.
create or replace function pgbaton_group.is_transient(class oid, id oid) returns boolean
language plpgsql stable set search_path = pg_catalog, pg_temp as $$
begin
  return pg_my_temp_schema() <> 0 and class in ('pg_type'::regclass, 'pg_proc'::regclass) and exists (
    select from pg_depend where (classid, objid, refclassid) = (class, id, 'pg_type'::regclass)
      and (select typnamespace from pg_type where oid = refobjid) = pg_my_temp_schema());
end $$;

-- Whether this session has given objects to another role since the last call. Between two schema changes, only REASSIGN
-- OWNED can have. Postgres's count starts again whenever it reports it, so the answer can also be a needless yes.
create or replace function pgbaton_group.has_changed_owners() returns boolean language plpgsql set search_path = pg_catalog, pg_temp as $$
declare
  changes constant text := pg_stat_get_xact_tuples_updated('pg_shdepend'::regclass);
  before constant text := current_setting('pgbaton_group.owner_changes', true);
begin
  perform set_config('pgbaton_group.owner_changes', changes, false);
  return changes <> '0' and changes is distinct from before;
end $$;

create or replace function pgbaton_group.before_change(tag text, path text, callers text) returns void
language plpgsql set search_path = pg_catalog, pg_temp set session_replication_role = replica as $$
declare
  issuer constant name := coalesce(nullif(current_setting('role'), 'none'), session_user);
begin
  if pgbaton_group.is_fenced() then
    -- These would leave something behind if they were refused at their end.
    if tag in ('CREATE INDEX', 'DROP INDEX', 'ALTER TABLE') and current_query() ~* '[[:<:]]concurrently[[:>:]]' then
      perform pgbaton_group.refuse();
    end if;
  elsif pgbaton_group.noted('extensions') = '[]' then
    if pgbaton_group.may_send_unseen() then
      perform pgbaton_group.send_unseen(pgbaton_group.recent_relations(), callers <> '');
    end if;
    if pgbaton_group.has_changed_owners() and pgbaton_group.is_wanted('REASSIGN OWNED', issuer, 'reassign owned') then
      perform pgbaton_group.send('owners', pgbaton_group.owners());
    end if;
    if tag = 'ALTER TABLE' then
      perform pgbaton_group.make_way(case when callers = '' then current_query() else callers end, replace(path, '"$user"', quote_ident(issuer)), issuer);
    end if;
  end if;
  if tag in ('CREATE EXTENSION', 'ALTER EXTENSION') then
    perform set_config('pgbaton_group.extensions', (pgbaton_group.noted('extensions') || '1')::text, true);
  end if;
end $$;

create or replace function pgbaton_group.note_event(event text, tag text, path text, context text) returns void
language plpgsql set search_path = pg_catalog, pg_temp set enable_seqscan = off set jit = off as $$
begin
  if event = 'ddl_command_start' then
    perform pgbaton_group.before_change(tag, path, coalesce(substring(context from chr(10) || '(.*)$'), ''));
  elsif event = 'table_rewrite' then
    perform set_config('pgbaton_group.rewritten',
      (pgbaton_group.noted('rewritten') || to_jsonb(pg_event_trigger_table_rewrite_oid()::int8))::text, true);
  else
    perform set_config('pgbaton_group.dropped', jsonb_agg(jsonb_build_object(
      'type', object_type, 'identity', object_identity, 'original', original,
      'unseen', object_type in ('table', 'materialized view') and not exists (select from pgbaton_group.known where relid = objid),
      'temporary', is_temporary or original and pgbaton_group.is_private(object_type, object_identity)))::text, true)
    from pg_event_trigger_dropped_objects() where original or object_type in ('index', 'table');
  end if;
end $$;

-- It keeps the issuer's search_path in order to pass it on, and so names everything with its schema.
create or replace function pgbaton_group.on_event() returns event_trigger language plpgsql security definer as $$
declare
  context pg_catalog.text;
begin
  get diagnostics context = pg_context;
  perform pgbaton_group.note_event(tg_event, tg_tag, pg_catalog.current_setting('search_path'), context);
end $$;

-- The only one that runs as the issuer, and with the issuer's search_path. No other code runs before the next.
create or replace function pgbaton_group.note_issuer() returns event_trigger language plpgsql as $$
begin
  perform pg_catalog.set_config('pgbaton_group.issuer', pg_catalog.json_build_object(
    'role', current_user, 'schemas', pg_catalog.current_schemas(false),
    'timezone', pg_catalog.current_setting('timezone'), 'datestyle', pg_catalog.current_setting('datestyle'),
    'intervalstyle', pg_catalog.current_setting('intervalstyle'),
    'standard_conforming_strings', pg_catalog.current_setting('standard_conforming_strings'))::pg_catalog.text, true);
end $$;

create or replace function pgbaton_group.is_wanted(tag text, issuer text, statement text) returns boolean language sql as $$
  select (rules #>> '{schemaChanges,enabled}')::boolean and pgbaton_group.passes(rules -> 'schemaChanges', tag, issuer, statement)
  from pgbaton_group.state
$$;

-- For CREATE TABLE AS, whose query must not run twice. Its rows follow in the log.
create or replace function pgbaton_group.definition(relation regclass) returns text language sql as $$
  select format('create %s table %s (%s) %s', case when relpersistence = 'u' then 'unlogged' end, relation, (
      select string_agg(format('%I %s', attname, format_type(atttypid, atttypmod))
        || case when attcollation <> typcollation then ' collate ' || attcollation::regcollation else '' end
        || case when attnotnull then ' not null' else '' end, ', ' order by attnum)
      from pg_attribute join pg_type t on t.oid = atttypid where attrelid = relation and attnum > 0),
    'with (' || array_to_string(reloptions, ', ') || ')')
  from pg_class where oid = relation
$$;

-- Whether that definition is all there is to it.
create or replace function pgbaton_group.has_only_columns(relation oid) returns boolean language sql as $$
  select not (relhasindex or relispartition or relkind = 'p' or reloftype <> 0
    or exists (select from pg_catalog.pg_constraint where conrelid = relation and contype <> 'n')
    or exists (select from pg_catalog.pg_inherits where inhrelid = relation)
    or exists (select from pg_catalog.pg_attribute where attrelid = relation and (atthasdef or attidentity <> '')))
  from pg_catalog.pg_class where oid = relation
$$;

-- For an index on a partitioned table that has taken up a partition's failed one, which a follower lacks and could not
-- build either. Null for any other index.
create or replace function pgbaton_group.half_built_index(index regclass) returns text
language plpgsql set search_path = pg_catalog, pg_temp as $$
begin
  return (
    select string_agg(regexp_replace(pg_get_indexdef(relid), 'INDEX', 'INDEX IF NOT EXISTS')
      || coalesce('; alter index ' || parentrelid || ' attach partition ' || relid, ''), '; ' order by level) filter (where indisvalid or not isleaf)
    from pg_partition_tree(index) join pg_index on indexrelid = relid having bool_or(isleaf and not indisvalid));
end $$;

-- DETACH PARTITION CONCURRENTLY leaves the partition's bounds on it as a check, and the plain form that followers run does not.
create or replace function pgbaton_group.detached_checks(words text[]) returns text
language plpgsql set search_path = pg_catalog, pg_temp as $$
begin
  return (
    select string_agg(format(E'\n; do %L', format('begin alter table %s add constraint %I %s; exception when duplicate_object then null; end',
      conrelid::regclass, conname, pg_get_constraintdef(k.oid))), '')
    from pg_class c join pg_constraint k on conrelid = c.oid
    where relname = any(words::name[]) and not relispartition and contype = 'c'
      and c.oid in (select relation from pg_locks where pid = pg_backend_pid() and mode = 'AccessExclusiveLock')
      and pg_get_constraintdef(k.oid) !~ 'satisfies_hash_partition');
end $$;

-- Whether a rewrite with these words could give other values on a follower.
create or replace function pgbaton_group.is_erratic(words text[]) returns boolean language sql as $$
  select words && array['identity', 'serial', 'bigserial', 'smallserial', 'serial2', 'serial4', 'serial8', 'now', 'age',
      'current_timestamp', 'localtimestamp', 'current_time', 'localtime', 'current_date', 'statement_timestamp',
      'transaction_timestamp', 'current_setting', 'current_database', 'session_user', 'txid_current', 'pg_current_xact_id']
    or exists (select from pg_proc where proname = any(words::name[]) and (provolatile = 'v' or provolatile = 's' and oid >= 16384))
    or exists (select from pg_type where typname = any(words::name[]) and typdefault is not null)
$$;

-- Enters a schema change in the history, and sends it if it has a statement.
create or replace function pgbaton_group.announce(
  tag text, issuer jsonb, object text, statement text, words text[], created regclass[], touched regclass[], details jsonb default '{}'
) returns void language plpgsql set search_path = pg_catalog, pg_temp as $$
declare
  id constant bigint := pgbaton_group.new_id();
  role pg_roles;
  member_of oid[];
begin
  insert into pgbaton_group.history values (id, tag, issuer ->> 'role', object);
  if statement is null then return; end if;
  select * into role from pg_roles where rolname = issuer ->> 'role';
  with recursive above (oid) as (select role.oid union select roleid from pg_auth_members join above on member = above.oid)
  select array(select oid from above where oid >= 16384 and not role.rolsuper) into member_of;
  perform pgbaton_group.send('ddl', details || jsonb_build_object(
    'id', id, 'tag', tag, 'object', object, 'statement', statement,
    'role', pgbaton_group.group_name(role.rolname), 'superuser', role.rolsuper,
    'roles', (select jsonb_agg(pgbaton_group.describe_role(oid)) from pg_roles where oid = any(role.oid || member_of) or rolname = any(words::name[]))
      || (select coalesce(jsonb_agg(pgbaton_group.describe_role(oid) || '{"word": "session_user"}'), '[]') from pg_roles
          where rolname = session_user and 'session_user' = any(words)),
    'memberOf', array(select pgbaton_group.group_name(pg_get_userbyid(oid)) from unnest(member_of) oid),
    'mayCreate', has_database_privilege(role.oid, current_database(), 'create'),
    'owners', case when tag = 'DROP OWNED' then pgbaton_group.owners() end,
    'settings', issuer - 'role' - 'schemas' || jsonb_build_object('search_path', (
      select coalesce(string_agg(quote_ident(name), ','), '') from jsonb_array_elements_text(issuer -> 'schemas') name
      where name !~ '^pg_temp_')),
    'created', created::text[], 'touched', touched::text[],
    'tables', (select jsonb_object_agg(relation::text, pgbaton_group.describe_table(relation)) from unnest(touched) relation),
    -- What a new column holds in the old rows. A follower would compute now() anew.
    'defaults', (select jsonb_agg(jsonb_build_object(
        'table', attrelid::regclass::text, 'column', attname, 'value', (attmissingval::text::text[])[1]))
      from pg_attribute where attrelid = any(touched) and atthasmissing and not attisdropped and tag = 'ALTER TABLE')));
end $$;

-- Of a grant, Postgres does not tell what it was on.
create or replace function pgbaton_group.is_private_grant(words text[], statement text) returns boolean
language plpgsql stable set search_path = pg_catalog, pg_temp as $$
begin
  return exists (select from pg_class where relnamespace = pg_my_temp_schema() and relname = any(words::name[]))
    or 'pg_temp' = any(words) and statement ~* 'pg_temp"?[.]'
    or exists (
      select from unnest(pgbaton_group.left_out()) name
      where statement ~* format('\mschema\s+%1$s\s+(to|from)\M|%1$s[.]', pgbaton_group.name_pattern(name)));
end $$;

create or replace function pgbaton_group.capture() returns event_trigger
language plpgsql security definer set search_path = pg_catalog, pg_temp set enable_seqscan = off set jit = off
set session_replication_role = replica -- so that its own DDL does not call it again
set timezone = 'UTC' set datestyle = iso set intervalstyle = postgres set extra_float_digits = 3 as $$
declare
  issuer constant jsonb := pgbaton_group.noted('issuer');
  dropped constant jsonb := pgbaton_group.noted('dropped');
  rewritten constant jsonb := pgbaton_group.noted('rewritten');
  callers text;
  change record;
  statement text;
  object text;
  created regclass[];
  touched regclass[];
  relation regclass;
  wanted boolean;
  links int[];
begin
  perform set_config('pgbaton_group.dropped', '', true), set_config('pgbaton_group.rewritten', '', true), pgbaton_group.has_changed_owners();
  if tg_tag in ('CREATE EXTENSION', 'ALTER EXTENSION') then
    perform set_config('pgbaton_group.extensions', (pgbaton_group.noted('extensions') - 0)::text, true);
  end if;
  -- An extension's script runs on each member.
  if pgbaton_group.noted('extensions') <> '[]' or tg_tag = 'REINDEX' then return; end if;

  get diagnostics callers = pg_context;
  callers := coalesce(substring(callers from chr(10) || '(.*)$'), '');
  select null::text as head, null::text[] as words, null::text as statement into change;
  if tg_tag <> 'SELECT INTO' then
    change := pgbaton_group.running_change(callers, issuer ->> 'standard_conforming_strings' = 'off');
  end if;
  if tg_tag ~ ' (PUBLICATION|SUBSCRIPTION)$' then return; end if;

  select coalesce(object_identity, lower(object_type)) into object from pg_event_trigger_ddl_commands()
  where not pgbaton_group.is_private(lower(object_type), coalesce(object_identity, '')) and not pgbaton_group.is_transient(classid, objid) limit 1;
  object := coalesce(object, jsonb_path_query_first(dropped, '$[*] ? (@.original == true && !(@.temporary == true)).identity') #>> '{}',
    case when tg_tag = 'DROP OWNED' then 'privileges' end);
  -- It changed nothing, or only what is private. pg_repack enables its trigger with ALTER TABLE.
  if object is null or tg_tag in ('GRANT', 'REVOKE') and pgbaton_group.is_private_grant(change.words, change.statement)
    or change.head ~ '^alter table .* enable always trigger repack_trigger $' then
    return;
  end if;
  if pg_sequence_last_value('pgbaton_group.open') is null then perform pgbaton_group.refuse(); end if;
  if exists (select from pgbaton_group.unreplicated) then
    raise feature_not_supported using message = 'a transaction that is kept from replicating cannot change the schema',
      hint = 'To keep DDL on the writer, use spec.schemaChanges.exclude.';
  end if;
  if pgbaton_group.may_send_unseen() then perform pgbaton_group.refuse_unseen(); end if;

  with recursive family (oid, made) as (
    select objid, command_tag in ('CREATE TABLE', 'CREATE TABLE AS', 'SELECT INTO')
    from pg_event_trigger_ddl_commands() where classid = 'pg_class'::regclass
    union select (select tgrelid from pg_trigger where oid = objid), false
    from pg_event_trigger_ddl_commands() where classid = 'pg_trigger'::regclass
    union select unnest(array(select inhrelid from pg_inherits where inhparent = family.oid)), false from family where not made)
  select coalesce(array_agg(distinct oid) filter (where made), '{}'), coalesce(array_agg(distinct oid), '{}')
  into created, touched from family where (select relkind from pg_class c where c.oid = family.oid) in ('r', 'p');
  -- A table that has got its first child is logged otherwise, and a dropped index may have been a table's identity.
  touched := touched || array(
    select suspect::regclass from (
      select inhparent from pg_inherits where inhrelid = any(touched)
      union select l.relation from pg_locks l
      where dropped @> '[{"type": "index"}]' and pid = pg_backend_pid() and mode in ('AccessExclusiveLock', 'ShareUpdateExclusiveLock')
    ) suspects (suspect)
    where suspect <> all(touched) and exists (select from pgbaton_group.unequipped where relid = suspect offset 0));

  if tg_tag in ('CREATE TABLE AS', 'SELECT INTO') then
    statement := pgbaton_group.definition(created[1]);
  elsif tg_tag = 'DROP INDEX' or tg_tag ~ '^DROP (?!OWNED)' and dropped @? '$[*] ? (@.original == true && (@.temporary == true || @.unseen == true))'
    or tg_tag in ('DROP DOMAIN', 'DROP FUNCTION', 'DROP PROCEDURE') and pg_my_temp_schema() <> 0
  then
    -- A follower has nothing temporary or unseen, nor an index whose concurrent build failed.
    select format('%s if exists %s cascade', tg_tag, string_agg(one ->> 'identity', ', ')) into statement
    from jsonb_array_elements(dropped) one where one @> '{"original": true}' and not one @> '{"temporary": true}';
  elsif string_to_array(change.head, ' ') @> string_to_array(lower(tg_tag), ' ') then
    statement := change.statement;
    if tg_tag = 'CREATE INDEX' then
      statement := coalesce((
        select pgbaton_group.half_built_index(objid) from pg_event_trigger_ddl_commands() where object_type = 'index' limit 1), statement);
    elsif change.head ~ ' detach partition .* (concurrently|finalize) $' then
      statement := concat(statement, pgbaton_group.detached_checks(change.words));
    end if;
  end if;
  wanted := pgbaton_group.is_wanted(tg_tag, issuer ->> 'role', coalesce(change.statement, statement, current_query()));
  if wanted and statement is null then
    raise feature_not_supported using
      message = format('pgbaton cannot tell the text of this %s, so it cannot replicate it', tg_tag),
      hint = 'Send it by itself, or from a function that is in PL/pgSQL or has no namesake, or leave it out with spec.schemaChanges.exclude.';
  end if;

  if wanted and statement = change.statement and ('pg_temp' = any(change.words) and statement ~* 'pg_temp"?[.]' or exists (
    select from pg_class, unnest(array_positions(change.words, 'like')) place
    where tg_tag = 'CREATE TABLE' and relnamespace = pg_my_temp_schema() and relname = change.words[place + 1])) then
    statement := case when tg_tag = 'CREATE TABLE' and pgbaton_group.has_only_columns(created[1]) then pgbaton_group.definition(created[1]) end;
    if statement is null or statement ~ 'pg_temp' then
      raise feature_not_supported using
        message = format('this %s uses something temporary, which the other members of the group do not have', tg_tag),
        hint = 'Make that an ordinary object, and drop it afterwards.';
    end if;
  end if;

  perform pgbaton_group.announce(tg_tag, issuer, object, case when wanted then statement end, change.words, created, touched,
    jsonb_build_object('names', case when wanted then pgbaton_group.new_names(touched) end,
      'dropped', jsonb_path_query_array(dropped, '$[*] ? (@.type == "table" && !(@.temporary == true)).identity')));

  foreach relation in array touched loop
    -- The operator reports a table that pgbaton's role may not touch. The application goes on.
    continue when not pg_has_role((select relowner from pg_class where oid = relation), 'usage');
    perform pgbaton_group.equip(relation);
    continue when not wanted;
    if relation = any(created) then
      perform pgbaton_group.start_log(relation);
    elsif rewritten @> to_jsonb(relation::oid::int8) and pgbaton_group.is_erratic(change.words)
      and exists (select from pgbaton_group.tables where relid = relation and carried)
    then
      -- Rows that are hidden from their owner cannot be sent here. Followers then copy the table again.
      links := case when (select relforcerowsecurity from pg_class where oid = relation) then '{}' else pgbaton_group.feeds() end;
      perform pgbaton_group.send('reload',
        jsonb_build_object('table', relation::text, 'links', links, 'columns', pgbaton_group.columns(relation)));
      if links <> '{}' then perform pgbaton_group.send_all_rows(relation, 'load'); end if;
    end if;
  end loop;
  perform pgbaton_group.has_changed_owners();
end $$;

-- The error context is parsed in English. Only a superuser may ask for that.
do $$ begin
  alter function pgbaton_group.capture() set lc_messages = 'C';
exception when insufficient_privilege then null;
end $$;
