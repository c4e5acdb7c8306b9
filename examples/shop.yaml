apiVersion: pgbaton.io/v1alpha1
kind: PostgresReplication
metadata: { name: shop }
spec:
  instances: 3
  storage: { size: 10Gi }
