# A cluster with a task list's tables, and the sync that serves them. See docs/sync-quickstart.md.
apiVersion: v1
kind: ConfigMap
metadata: { name: tasks-schema }
data:
  schema.sql: |
    create table tasks (
      id uuid primary key,
      user_id text not null,
      title text not null check (title <> ''),
      done boolean not null default false,
      created_at timestamptz not null default now(),
      deleted_at timestamptz
    );
---
apiVersion: pgbaton.io/v1alpha1
kind: PostgresReplication
metadata: { name: shop }
spec:
  instances: 3
  storage: { size: 10Gi }
  resources:
    requests: { cpu: 100m, memory: 256Mi }
  hooks:
    afterCreate: { configMapRef: { name: tasks-schema, key: schema.sql } }
---
apiVersion: pgbaton.io/v1alpha1
kind: PostgresSync
metadata: { name: tasks }
spec:
  source: { cluster: shop }
  auth:
    keySecretRef: { name: tasks-tokens }
    issuer: tasks-login
    audience: tasks
  tables:
    - { name: tasks, owner: user_id, deletedAt: deleted_at, protectedColumns: [created_at] }
