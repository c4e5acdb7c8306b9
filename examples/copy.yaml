# Every night, the database of `shop` replaces that of `staging`, without its personal data.
apiVersion: pgbaton.io/v1alpha1
kind: PostgresReplication
metadata:
  name: staging
spec:
  instances: 1
  storage: { size: 10Gi }
  resources:
    requests: { cpu: 100m, memory: 256Mi }
---
apiVersion: pgbaton.io/v1alpha1
kind: PostgresCopy
metadata:
  name: refresh-staging
spec:
  from: { cluster: shop }
  to: { cluster: staging }
  toSafe: true
  schedule: "0 3 * * *"
  schemaFirst: true
  resources:
    requests: { cpu: 100m, memory: 256Mi }
  dataRules:
    - { match: email, rule: unique_email }
    - { match: last_name, rule: random_letter }
    - { match: "*password*", value: secret }
