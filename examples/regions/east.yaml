# One of two regions. Apply this in the Kubernetes cluster of the east, and west.yaml in the other. See docs/regions.md.
apiVersion: pgbaton.io/v1alpha1
kind: PostgresReplication
metadata: { name: shop }
spec:
  instances: 3
  storage: { size: 100Gi }
  superuser: { enabled: true } # the login of the other region's operator
  services: { rw: { type: LoadBalancer } }
  tls: { extraNames: [shop.east.example.com] }
---
apiVersion: pgbaton.io/v1alpha1
kind: ReplicationGroup
metadata: { name: shop-all }
spec:
  writer: east
  members:
    - { name: east, location: east, cluster: shop, address: { host: shop.east.example.com } }
    - { name: west, location: west, secretRef: { name: west } }
    - { name: third, role: Witness, secretRef: { name: third } }
  commitScope: { copies: 1, in: OtherLocation, degradeAfter: 30s }
  failover: { enabled: true, after: 5s }
