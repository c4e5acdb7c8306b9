apiVersion: pgbaton.io/v1alpha1
kind: PostgresReplication
metadata: { name: orders }
spec:
  instances: 3
  version: 17
  storage: { size: 20Gi }
  resources:
    requests: { cpu: 100m, memory: 512Mi }
    limits: { memory: 512Mi }
  failover: { after: 5s }
  parameters:
    max_connections: "200"
    log_min_duration_statement: 500ms
  pgHba:
    - hostssl billing orders all reject
  databases:
    - { name: orders, owner: orders }
    - { name: billing, owner: billing }
