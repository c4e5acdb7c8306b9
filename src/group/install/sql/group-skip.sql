-- Keeps one transaction from replicating. A sender reads the catalogs as they were at each change, so it sends nothing
-- from between these two changes of the publications. No other transaction ever sees the first. That holds only if the
-- sender decodes the transaction in one piece, since others refill its cache between the pieces of a streamed one.

create or replace function pgbaton_group.skip_replication() returns void
language plpgsql security definer set search_path = pg_catalog, pg_temp set session_replication_role = replica as $$
declare
  caller constant name := coalesce(nullif(current_setting('role'), 'none'), session_user);
  publications jsonb;
  publication text;
begin
  if not pg_has_role(caller, (select datdba from pg_database where datname = current_database()), 'usage') then
    raise insufficient_privilege using message = 'only the owner of the database may keep a transaction from replicating';
  elsif to_regclass('pgbaton_group.peer') is not null then
    raise feature_not_supported using message = 'with several writers, a transaction cannot be kept from replicating';
  elsif not exists (select from pgbaton_group.state where rules ? 'skips') then
    raise object_not_in_prerequisite_state using message = 'this group is not ready to keep a transaction from replicating',
      hint = 'Set spec.skipReplication to true. It takes effect once every follower has been reached.';
  elsif pg_sequence_last_value('pgbaton_group.open') is null then
    perform pgbaton_group.refuse();
  end if;
  lock table pgbaton_group.unreplicated in exclusive mode;
  if exists (select from pgbaton_group.unreplicated) then return; end if;

  select coalesce(jsonb_object_agg(pubname, concat_ws(', ',
    case when pubinsert then 'insert' end, case when pubupdate then 'update' end, case when pubdelete then 'delete' end)), '{}')
  into publications from pg_publication where pubname ~ '^pgbaton_g_';
  for publication in select jsonb_object_keys(publications) loop
    execute format('alter publication %I set (publish = '''')', publication);
  end loop;
  set constraints pgbaton_group.resume_replication deferred;
  insert into pgbaton_group.unreplicated values (publications);
end $$;

create or replace function pgbaton_group.resume_replication() returns trigger
language plpgsql security definer set search_path = pg_catalog, pg_temp set session_replication_role = replica as $$
declare
  publication record;
  callers text;
begin
  -- It is called before the commit, so the rest of the transaction would replicate.
  get diagnostics callers = pg_context;
  if concat_ws(' ', current_query(), callers) ~* '\mset\s+constraints\M[^;]*\mimmediate\M' then
    raise feature_not_supported using message = 'a transaction that is kept from replicating cannot set its constraints to immediate';
  end if;
  -- It goes to the end of the queue, behind the application's deferred triggers and those that they cause.
  if new.turn < 10 then
    delete from pgbaton_group.unreplicated;
    insert into pgbaton_group.unreplicated values (new.publications, new.turn + 1);
    return null;
  end if;
  for publication in select * from jsonb_each_text(new.publications) where key in (select pubname from pg_publication) loop
    execute format('alter publication %I set (publish = %L)', publication.key, publication.value);
  end loop;
  delete from pgbaton_group.unreplicated;
  return null;
end $$;

do $$ begin
  if not exists (select from pg_trigger where tgrelid = 'pgbaton_group.unreplicated'::regclass) then
    create constraint trigger resume_replication after insert on pgbaton_group.unreplicated deferrable initially deferred
      for each row execute function pgbaton_group.resume_replication();
    alter table pgbaton_group.unreplicated enable always trigger resume_replication;
  end if;
end $$;
