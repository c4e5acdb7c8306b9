# Two clusters that both take writes. Applications use their own cluster's Secret, or regions-app for whichever is up.
apiVersion: pgbaton.io/v1alpha1
kind: ReplicationGroup
metadata: { name: regions }
spec:
  mode: MultiWriter
  writer: east # takes the schema changes
  members:
    - { name: east, cluster: shop-east }
    - { name: west, cluster: shop-west }
  endpoint:
    resources:
      requests: { cpu: 50m, memory: 96Mi }
  conflicts:
    policy: LastWriterWins
    tables:
      - { name: accounts, counters: [balance] }
      - { name: prices, policy: Priority, member: east }
      - { name: "events.*", policy: Disjoint }
