apiVersion: pgbaton.io/v1alpha1
kind: PostgresReplication
metadata: { name: shop }
spec:
  instances: 3
  storage: { size: 10Gi }
  resources:
    requests: { cpu: 100m, memory: 256Mi }
