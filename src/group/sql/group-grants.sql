select pgbaton_group.revoke_all('schema pgbaton_group', nspacl, nspowner) from pg_namespace where nspname = 'pgbaton_group';
select pgbaton_group.revoke_all('function ' || oid::regprocedure, proacl, proowner) from pg_proc
where pronamespace = 'pgbaton_group'::regnamespace;
select pgbaton_group.revoke_all('table ' || oid::regclass, relacl, relowner) from pg_class
where relnamespace = 'pgbaton_group'::regnamespace and relkind in ('r', 'v', 'S');
grant usage on schema pgbaton_group to public;
grant select on all tables in schema pgbaton_group to public;
grant select on all sequences in schema pgbaton_group to public;
