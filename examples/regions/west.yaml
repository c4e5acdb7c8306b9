# One of two regions. Apply this in the Kubernetes cluster of the west, and east.yaml in the other. See docs/regions.md.
apiVersion: pgbaton.io/v1alpha1
kind: PostgresReplication
metadata: { name: shop }
spec:
  instances: 3
  storage: { size: 100Gi }
  superuser: { enabled: true } # the login of the other region's operator
  services: { rw: { type: LoadBalancer } }
  tls: { extraNames: [shop.west.example.com] }
---
apiVersion: pgbaton.io/v1alpha1
kind: ReplicationGroup
metadata: { name: shop-all }
spec:
  writer: east
  members:
    - { name: east, location: east, secretRef: { name: east } }
    - { name: west, location: west, cluster: shop, address: { host: shop.west.example.com } }
    - { name: third, role: Witness, secretRef: { name: third } }
  commitScope: { copies: 1, in: OtherLocation, degradeAfter: 30s }
  failover: { enabled: true, after: 5s }
