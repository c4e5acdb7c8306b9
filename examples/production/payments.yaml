# Three voting members and a delayed one, behind a pooler. Connect with pooler-uri in Secret payments-app.
apiVersion: pgbaton.io/v1alpha1
kind: PostgresReplication
metadata: { name: payments }
spec:
  instances: 4
  version: 17
  storage: { size: 20Gi }
  resources:
    requests: { cpu: 100m, memory: 1Gi }
    limits: { memory: 1Gi }

  # Its clients see a switchover as a pause.
  pooler:
    instances: 2
    # For each pod, role and database. The sum must fit in max_connections.
    poolSize: 20
    # A switchover cuts the transactions that are still open after this.
    drainTimeout: 5s
    resources:
      requests: { cpu: 50m, memory: 96Mi }

  members:
    # The first primary, and the first choice among standbys with the same WAL.
    - { name: payments-0, priority: 10 }
    # An hour behind, to read back what a mistake has deleted. It is outside the quorum and -ro, and never leads.
    - { name: payments-3, applyDelay: 1h }

  # Restarts for a changed spec wait for this, and a new agent is rolled out in it.
  maintenanceWindow:
    days: [Sat, Sun]
    start: "02:30"
    duration: 2h
    timeZone: Europe/Berlin

  # A standby whose volume is on a lost or cordoned node is cloned elsewhere after this, and its old claim is deleted.
  # Make it longer than your node maintenance takes.
  repair: { after: 2h }
