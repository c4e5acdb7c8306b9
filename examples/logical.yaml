apiVersion: pgbaton.io/v1alpha1
kind: PostgresReplication
metadata: { name: catalog }
spec:
  storage: { size: 10Gi }
  resources:
    requests: { cpu: 100m, memory: 256Mi }
  databases:
    - name: app
      publications:
        - { name: products, schemas: [public] }
      slots:
        - { name: debezium, publication: products }
---
apiVersion: pgbaton.io/v1alpha1
kind: PostgresReplication
metadata: { name: reports }
spec:
  storage: { size: 10Gi }
  resources:
    requests: { cpu: 100m, memory: 256Mi }
  roles:
    - { name: analyst }
  databases:
    - name: app
      grants:
        - { role: analyst, privileges: [select], tables: ["public.*"] }
      subscriptions:
        - name: products
          source: { cluster: catalog, database: app }
          publications: [products]
          copySchema: true
