select pgbaton_group.revoke_all('schema pgbaton_group', nspacl, nspowner) from pg_namespace where nspname = 'pgbaton_group';
select pgbaton_group.revoke_all('function ' || oid::regprocedure, proacl, proowner) from pg_proc
where pronamespace = 'pgbaton_group'::regnamespace and proname !~ '^peer_(row|scan|swap|bulk)_[0-9]';
select pgbaton_group.revoke_all('table ' || oid::regclass, relacl, relowner) from pg_class
where relnamespace = 'pgbaton_group'::regnamespace and relkind in ('r', 'v', 'S') and relname !~ '^unacknowledged_';
grant usage on schema pgbaton_group to public;
do $$ begin
  execute (select format('grant select on %s to public', string_agg(oid::regclass::text, ', ')) from pg_class
    where relnamespace = 'pgbaton_group'::regnamespace and relkind in ('r', 'v', 'S') and relname !~ '^(peer|unacknowledged_)');
  execute (select format('grant execute on function %s to public', string_agg(oid::regprocedure::text, ', ')) from pg_proc
    where pronamespace = 'pgbaton_group'::regnamespace and proname in ('send_position', 'skip_replication'));
end $$;
