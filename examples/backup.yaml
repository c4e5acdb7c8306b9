# A cluster that is backed up to a volume, and proves every week that it can be restored.
apiVersion: pgbaton.io/v1alpha1
kind: PostgresReplication
metadata:
  name: accounts
spec:
  instances: 3
  storage: { size: 10Gi }
  backup:
    repository:
      volume: { size: 50Gi }
    retention: { days: 14 }
    drill:
      schedule: "0 5 * * 1"
