# Moves an existing database into the cluster of shop.yaml. Secret legacy holds its connection string under `uri`.
apiVersion: pgbaton.io/v1alpha1
kind: ReplicationGroup
metadata: { name: move }
spec:
  writer: old # changing this is the promotion
  members:
    - { name: old, secretRef: { name: legacy } }
    - { name: new, cluster: shop, database: app }
  endpoint:
    resources:
      requests: { cpu: 50m, memory: 96Mi }
