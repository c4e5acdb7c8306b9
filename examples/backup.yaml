# A cluster that is backed up to a volume, and proves every week that it can be restored.
apiVersion: pgbaton.io/v1alpha1
kind: PostgresReplication
metadata:
  name: accounts
spec:
  instances: 3
  storage: { size: 10Gi }
  resources:
    requests: { cpu: 100m, memory: 256Mi }
  backup:
    repository:
      volume:
        size: 50Gi
        resources:
          requests: { cpu: 50m, memory: 32Mi }
    retention: { days: 14 }
    drill:
      schedule: "0 5 * * 1"
