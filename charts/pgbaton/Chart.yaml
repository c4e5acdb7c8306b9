apiVersion: v2
name: pgbaton
description: An operator for replicated Postgres that fails over in seconds and loses no acknowledged commit
type: application
version: 0.1.0
appVersion: 0.1.0
kubeVersion: ">=1.30.0-0"
keywords: [postgres, postgresql, replication, failover, operator]
