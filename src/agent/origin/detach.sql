-- Run in each database of a copy, before anything else runs there. It cuts every tie to what the original is part of.
set session_replication_role = replica;
do $$
declare
  statement text;
begin
  -- Without its slot, not even dropping a subscription can harm the original.
  for statement in
    select format(action, subname)
    from pg_subscription, unnest(array['alter subscription %I disable', 'alter subscription %I set (slot_name = none)']) with ordinality a (action, place)
    where subdbid = (select oid from pg_database where datname = current_database()) order by place
  loop
    execute statement;
  end loop;

  -- A member of a group would otherwise stay fenced, or log its changes for nobody.
  if to_regnamespace('pgbaton_group') is not null then
    for statement in
      select format('drop event trigger %I', evtname) from pg_event_trigger where evtname ~ '^!pgbaton_group_'
      union all select format('drop publication %I', pubname) from pg_publication where pubname ~ '^pgbaton_[gp]_'
    loop
      execute statement;
    end loop;
    -- A copy of a follower must have the writer's triggers and row security. Another role's function is never run.
    if exists (
      select from pg_proc p join pg_roles r on r.oid = proowner join pg_namespace n on n.oid = pronamespace
      where p.oid = to_regprocedure('pgbaton_group.restore_adjusted()') and rolsuper and nspowner = proowner)
    then
      perform pgbaton_group.restore_adjusted();
    end if;
    drop schema pgbaton_group cascade;
  end if;

  -- The side of an upgrade that does not serve is closed to clients, as src/upgrade/server/access.ts has it.
  for statement in
    select case when setrole = 0
      then format('alter database %1$I connection limit %2$s; alter database %1$I reset pgbaton.closed', datname, substr(setting, 16)::int)
      else format('alter role %1$s login; alter role %1$s reset pgbaton.closed', setrole::regrole) end
    from pg_db_role_setting left join pg_database d on d.oid = setdatabase, unnest(setconfig) setting
    where setting ~ '^pgbaton\.closed=-?\d{1,9}$' and (setrole = 0) <> (setdatabase = 0)
  loop
    execute statement;
  end loop;

  -- No slot came along, so none is lost. What the new spec does not declare is kept, and not pruned.
  -- A table of that name which another role has made could run that role's code, as the superuser.
  if current_database() = 'postgres' and to_regclass('pgbaton.marks') is not null
    and exists (select from pg_namespace join pg_roles r on r.oid = nspowner where nspname = 'pgbaton' and rolsuper)
  then
    -- The login by which the scratch cluster of a restore in place was cloned.
    update pgbaton.marks set owner = 'PostgresReplication' where owner = 'restore';
    delete from pgbaton.marks where kind in ('subscription', 'slot', 'served-slot');
    update pgbaton.marks set data = data || '{"adopted": true}' where kind in ('role', 'publication') and name !~ '^pgbaton_';
  end if;
end $$;
