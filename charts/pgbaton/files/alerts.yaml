# Alerts drop the labels of the operator's pod and the reason of a condition, so that a change in either does not make
# a new alert. Each carries its resource's namespace as `namespace`, by which Alertmanager routes.
groups:
  - name: pgbaton-operator
    rules:
      - alert: PgbatonOperatorAbsent
        expr: |-
          absent(pgbaton_operator_leader == 1)
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "No operator leads, or none is scraped. The alerts on clusters and groups are blind."
          runbook_url: docs/runbooks.md#pgbatonoperatorabsent
      - alert: PgbatonOperatorNotSynced
        expr: |-
          pgbaton_operator_caches_synced == 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "Operator {{ $labels.pod }} cannot list all that it watches."
          runbook_url: docs/runbooks.md#pgbatonoperatornotsynced
      - alert: PgbatonOperatorApiErrors
        expr: |-
          sum by (namespace, pod) (rate(pgbaton_operator_api_requests_total{code=~"401|403|429|5..|unreachable"}[5m])) > 0.1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "Requests of operator {{ $labels.pod }} to the API server keep failing."
          runbook_url: docs/runbooks.md#pgbatonoperatorapierrors
  - name: pgbaton-clusters
    rules:
      - alert: PgbatonClusterNotReady
        expr: |-
          max by (resource_namespace, pg_cluster) (pgbaton_cluster_condition{type="Ready", status!="True"})
          unless on (resource_namespace, pg_cluster) pgbaton_cluster_condition{reason="Hibernated"}
        for: 5m
        labels: { severity: critical, namespace: "{{ $labels.resource_namespace }}" }
        annotations:
          summary: "Cluster {{ $labels.resource_namespace }}/{{ $labels.pg_cluster }} may take no writes."
          runbook_url: docs/runbooks.md#pgbatonclusternotready
      - alert: PgbatonFailoverNotReady
        expr: |-
          max by (resource_namespace, pg_cluster) (pgbaton_cluster_condition{type="FailoverReady", status!="True", reason!~"SingleInstance|Async|FailoverDisabled"})
          unless on (resource_namespace, pg_cluster) pgbaton_cluster_condition{reason="Hibernated"}
        for: 15m
        labels: { severity: warning, namespace: "{{ $labels.resource_namespace }}" }
        annotations:
          summary: "Cluster {{ $labels.resource_namespace }}/{{ $labels.pg_cluster }} could not lose its primary safely."
          runbook_url: docs/runbooks.md#pgbatonfailovernotready
      - alert: PgbatonFailedOver
        expr: |-
          time() - max by (resource_namespace, pg_cluster) (pgbaton_cluster_last_promotion_timestamp_seconds{result="Succeeded", reason!="Switchover"}) < 900
          unless on (resource_namespace, pg_cluster) pgbaton_cluster_condition{reason="Hibernated"}
        labels: { severity: info, namespace: "{{ $labels.resource_namespace }}" }
        annotations:
          summary: "Cluster {{ $labels.resource_namespace }}/{{ $labels.pg_cluster }} has failed over."
          runbook_url: docs/runbooks.md#pgbatonfailedover
      - alert: PgbatonPossibleDataLoss
        expr: |-
          max by (resource_namespace, pg_cluster) (pgbaton_cluster_last_promotion_possible_loss) == 1
          and on (resource_namespace, pg_cluster) time() - pgbaton_cluster_last_promotion_timestamp_seconds < 3600
          unless on (resource_namespace, pg_cluster) pgbaton_cluster_condition{reason="Hibernated"}
        labels: { severity: critical, namespace: "{{ $labels.resource_namespace }}" }
        annotations:
          summary: "A promotion in cluster {{ $labels.resource_namespace }}/{{ $labels.pg_cluster }} may have lost acknowledged commits."
          runbook_url: docs/runbooks.md#pgbatonpossibledataloss
      - alert: PgbatonSpecNotApplied
        expr: |-
          max by (resource_namespace, pg_cluster) (pgbaton_cluster_condition{type="Configured", status="False", reason!~"RestartNeeded|Paused"})
          unless on (resource_namespace, pg_cluster) pgbaton_cluster_condition{reason="Hibernated"}
        for: 15m
        labels: { severity: warning, namespace: "{{ $labels.resource_namespace }}" }
        annotations:
          summary: "The spec of cluster {{ $labels.resource_namespace }}/{{ $labels.pg_cluster }} is not in force."
          runbook_url: docs/runbooks.md#pgbatonspecnotapplied
      - alert: PgbatonUpgradeStuck
        expr: |-
          max by (resource_namespace, pg_cluster) (pgbaton_cluster_upgrade_blocked) == 1
          unless on (resource_namespace, pg_cluster) pgbaton_cluster_condition{reason="Hibernated"}
        for: 15m
        labels: { severity: warning, namespace: "{{ $labels.resource_namespace }}" }
        annotations:
          summary: "The major upgrade of cluster {{ $labels.resource_namespace }}/{{ $labels.pg_cluster }} does not go on."
          runbook_url: docs/runbooks.md#pgbatonupgradestuck
      - alert: PgbatonMemberUnhealthy
        expr: |-
          max by (resource_namespace, pg_cluster, member) (pgbaton_member_healthy) == 0
          unless on (resource_namespace, pg_cluster, member) pgbaton_member_info{state="Fenced"}
          unless on (resource_namespace, pg_cluster) pgbaton_cluster_condition{reason="Hibernated"}
        for: 15m
        labels: { severity: warning, namespace: "{{ $labels.resource_namespace }}" }
        annotations:
          summary: "Member {{ $labels.resource_namespace }}/{{ $labels.member }} is not healthy."
          runbook_url: docs/runbooks.md#pgbatonmemberunhealthy
      - alert: PgbatonMemberLagging
        expr: |-
          max by (resource_namespace, pg_cluster, member) (pgbaton_member_lag_bytes) > 256 * 1024 * 1024
          unless on (resource_namespace, pg_cluster, member) pgbaton_member_info{state=~"Delayed|Fenced"}
          unless on (resource_namespace, pg_cluster) pgbaton_cluster_condition{reason="Hibernated"}
        for: 10m
        labels: { severity: warning, namespace: "{{ $labels.resource_namespace }}" }
        annotations:
          summary: "Standby {{ $labels.resource_namespace }}/{{ $labels.member }} is {{ $value | humanize1024 }}B behind."
          runbook_url: docs/runbooks.md#pgbatonmemberlagging
      - alert: PgbatonCertificateExpiring
        expr: |-
          min by (resource_namespace, pg_cluster, certificate) (pgbaton_cluster_certificate_expiry_timestamp_seconds) - time() < 14 * 86400
          unless on (resource_namespace, pg_cluster) pgbaton_cluster_condition{reason="Hibernated"}
        for: 15m
        labels: { severity: warning, namespace: "{{ $labels.resource_namespace }}" }
        annotations:
          summary: "The {{ $labels.certificate }} certificate of cluster {{ $labels.resource_namespace }}/{{ $labels.pg_cluster }} runs out within 14 days."
          runbook_url: docs/runbooks.md#pgbatoncertificateexpiring
      - alert: PgbatonLogicalNotReady
        expr: |-
          max by (resource_namespace, pg_cluster) (pgbaton_cluster_condition{type="LogicalReady", status="False", reason!="Copying"})
          unless on (resource_namespace, pg_cluster) pgbaton_cluster_condition{reason="Hibernated"}
        for: 15m
        labels: { severity: warning, namespace: "{{ $labels.resource_namespace }}" }
        annotations:
          summary: "A publication, subscription or slot of cluster {{ $labels.resource_namespace }}/{{ $labels.pg_cluster }} is not as declared."
          runbook_url: docs/runbooks.md#pgbatonlogicalnotready
      - alert: PgbatonSubscriptionLagging
        expr: |-
          max by (resource_namespace, pg_cluster, database, subscription) (pgbaton_subscription_lag_seconds) > 300
          and on (resource_namespace, pg_cluster, database, subscription) pgbaton_subscription_info{state="Streaming"}
          unless on (resource_namespace, pg_cluster) pgbaton_cluster_condition{reason="Hibernated"}
        for: 10m
        labels: { severity: warning, namespace: "{{ $labels.resource_namespace }}" }
        annotations:
          summary: "Subscription {{ $labels.subscription }} of cluster {{ $labels.resource_namespace }}/{{ $labels.pg_cluster }} is over 5 minutes behind."
          runbook_url: docs/runbooks.md#pgbatonsubscriptionlagging
      - alert: PgbatonSlotLost
        expr: |-
          max by (resource_namespace, pg_cluster, database, slot, subscription) (pgbaton_slot_info{state="SlotLost"} or pgbaton_subscription_info{state="SlotLost"})
          unless on (resource_namespace, pg_cluster) pgbaton_cluster_condition{reason="Hibernated"}
        for: 1m
        labels: { severity: critical, namespace: "{{ $labels.resource_namespace }}" }
        annotations:
          summary: "{{ $labels.slot }}{{ $labels.subscription }} of cluster {{ $labels.resource_namespace }}/{{ $labels.pg_cluster }} has lost its slot, and misses changes."
          runbook_url: docs/runbooks.md#pgbatonslotlost
  - name: pgbaton-instances
    rules:
      - alert: PgbatonPrimarySelfFenced
        expr: |-
          sum by (namespace, pg_cluster, member) (increase(pgbaton_instance_self_fences_total{reason="Unconfirmed"}[15m])) > 0
        labels: { severity: warning }
        annotations:
          summary: "Primary {{ $labels.namespace }}/{{ $labels.member }} stopped itself, because it was cut off or starved of CPU."
          runbook_url: docs/runbooks.md#pgbatonprimaryselffenced
      - alert: PgbatonVolumeFilling
        expr: |-
          min by (namespace, pg_cluster, member) (pgbaton_instance_volume_free_bytes / pgbaton_instance_volume_size_bytes) < 0.2
          or min by (namespace, pg_cluster, member) (pgbaton_instance_wal_volume_free_bytes / pgbaton_instance_wal_volume_size_bytes) < 0.2
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "A volume of {{ $labels.namespace }}/{{ $labels.member }} is over 80% full."
          runbook_url: docs/runbooks.md#pgbatonvolumefilling
      - alert: PgbatonVolumeAlmostFull
        expr: |-
          min by (namespace, pg_cluster, member) (pgbaton_instance_volume_free_bytes / pgbaton_instance_volume_size_bytes) < 0.05
          or min by (namespace, pg_cluster, member) (pgbaton_instance_wal_volume_free_bytes / pgbaton_instance_wal_volume_size_bytes) < 0.05
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "A volume of {{ $labels.namespace }}/{{ $labels.member }} is over 95% full."
          runbook_url: docs/runbooks.md#pgbatonvolumealmostfull
      - alert: PgbatonConnectionsHigh
        expr: |-
          sum without (state) (pgbaton_instance_connections) / pgbaton_instance_max_connections > 0.9
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.namespace }}/{{ $labels.member }} uses over 90% of its connections."
          runbook_url: docs/runbooks.md#pgbatonconnectionshigh
      - alert: PgbatonLongTransaction
        expr: |-
          max by (namespace, pg_cluster, member) (pgbaton_instance_oldest_transaction_seconds) > 3600
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "A transaction on {{ $labels.namespace }}/{{ $labels.member }} has been open for over an hour."
          runbook_url: docs/runbooks.md#pgbatonlongtransaction
      - alert: PgbatonTransactionIdsRunningOut
        expr: |-
          max by (namespace, pg_cluster, database) (pgbaton_instance_transaction_id_age) > 1e9
        for: 15m
        labels: { severity: critical }
        annotations:
          summary: "Database {{ $labels.database }} of cluster {{ $labels.namespace }}/{{ $labels.pg_cluster }} is nearing transaction id wraparound."
          runbook_url: docs/runbooks.md#pgbatontransactionidsrunningout
      - alert: PgbatonSlotRetainingWal
        expr: |-
          max by (namespace, pg_cluster, member, slot) (pgbaton_instance_slot_retained_wal_bytes > pgbaton_instance_slot_safe_wal_bytes)
          and on (namespace, member) pgbaton_instance_primary == 1
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "Slot {{ $labels.slot }} on {{ $labels.namespace }}/{{ $labels.member }} keeps over half of the WAL that it may."
          runbook_url: docs/runbooks.md#pgbatonslotretainingwal
  - name: pgbaton-groups
    rules:
      - alert: PgbatonGroupNotReady
        expr: |-
          max by (resource_namespace, pg_group) (pgbaton_group_condition{type="Ready", status!="True", reason!~"Member(Waiting|CopyingSchema|Copying|Indexing|Merging|Parting)"})
        for: 5m
        labels: { severity: critical, namespace: "{{ $labels.resource_namespace }}" }
        annotations:
          summary: "Group {{ $labels.resource_namespace }}/{{ $labels.pg_group }} does not replicate to every member, or takes no writes."
          runbook_url: docs/runbooks.md#pgbatongroupnotready
      - alert: PgbatonGroupFailoverNotReady
        expr: |-
          max by (resource_namespace, pg_group) (pgbaton_group_condition{type="FailoverReady", status="False", reason=~"QuorumMissing|NoOperatorElsewhere|WitnessChanging"})
        for: 5m
        labels: { severity: warning, namespace: "{{ $labels.resource_namespace }}" }
        annotations:
          summary: "Group {{ $labels.resource_namespace }}/{{ $labels.pg_group }} could not fail over if its writer's location were lost."
          runbook_url: docs/runbooks.md#pgbatongroupfailovernotready
      - alert: PgbatonGroupMembersDiffer
        expr: |-
          max by (resource_namespace, pg_group) (pgbaton_group_condition{type="Verified", status="False"})
        labels: { severity: warning, namespace: "{{ $labels.resource_namespace }}" }
        annotations:
          summary: "The scheduled comparison of group {{ $labels.resource_namespace }}/{{ $labels.pg_group }} found a difference."
          runbook_url: docs/runbooks.md#pgbatongroupmembersdiffer
      - alert: PgbatonGroupMemberLagging
        expr: |-
          max by (resource_namespace, pg_group, member) (pgbaton_group_member_lag_seconds) > 300
          and on (resource_namespace, pg_group, member) pgbaton_group_member_info{state=~"Streaming|Writer"}
        for: 10m
        labels: { severity: warning, namespace: "{{ $labels.resource_namespace }}" }
        annotations:
          summary: "Member {{ $labels.member }} of group {{ $labels.resource_namespace }}/{{ $labels.pg_group }} is over 5 minutes behind."
          runbook_url: docs/runbooks.md#pgbatongroupmemberlagging
      - alert: PgbatonGroupPossibleDataLoss
        expr: |-
          max by (resource_namespace, pg_group) (pgbaton_group_last_promotion_possible_loss) == 1
          and on (resource_namespace, pg_group) time() - pgbaton_group_last_promotion_timestamp_seconds < 3600
        labels: { severity: critical, namespace: "{{ $labels.resource_namespace }}" }
        annotations:
          summary: "A forced promotion in group {{ $labels.resource_namespace }}/{{ $labels.pg_group }} may have lost commits."
          runbook_url: docs/runbooks.md#pgbatongrouppossibledataloss
      - alert: PgbatonGroupChangesParked
        expr: |-
          max by (resource_namespace, pg_group, member) (pgbaton_group_member_parked_changes) > 0
        for: 5m
        labels: { severity: warning, namespace: "{{ $labels.resource_namespace }}" }
        annotations:
          summary: "Member {{ $labels.member }} of group {{ $labels.resource_namespace }}/{{ $labels.pg_group }} holds changes for a person."
          runbook_url: docs/runbooks.md#pgbatongroupchangesparked
      - alert: PgbatonGroupRowsDiffer
        expr: |-
          max by (resource_namespace, pg_group) (pgbaton_group_condition{type="RowsAgree", status="False"})
        for: 1m
        labels: { severity: critical, namespace: "{{ $labels.resource_namespace }}" }
        annotations:
          summary: "The writers of group {{ $labels.resource_namespace }}/{{ $labels.pg_group }} hold different rows."
          runbook_url: docs/runbooks.md#pgbatongrouprowsdiffer
      - alert: PgbatonGroupOrphans
        expr: |-
          max by (resource_namespace, pg_group) (pgbaton_group_condition{type="NoOrphans", status="False"})
        for: 10m
        labels: { severity: warning, namespace: "{{ $labels.resource_namespace }}" }
        annotations:
          summary: "Group {{ $labels.resource_namespace }}/{{ $labels.pg_group }} has rows whose foreign keys refer to nothing."
          runbook_url: docs/runbooks.md#pgbatongrouporphans
      - alert: PgbatonGroupClockSkew
        expr: |-
          max by (resource_namespace, pg_group) (pgbaton_group_condition{type="ClocksAgree", status="False"})
        for: 10m
        labels: { severity: warning, namespace: "{{ $labels.resource_namespace }}" }
        annotations:
          summary: "The clocks of the writers of group {{ $labels.resource_namespace }}/{{ $labels.pg_group }} disagree."
          runbook_url: docs/runbooks.md#pgbatongroupclockskew
      - alert: PgbatonBackupFailing
        expr: |-
          max by (resource_namespace, pg_cluster) (pgbaton_cluster_condition{type=~"BackupReady|SecondBackupReady", status="False", reason!~"NoBackup|RestartNeeded|Following|Hibernated"})
          unless on (resource_namespace, pg_cluster) pgbaton_cluster_condition{type="Ready", reason="Hibernated"}
        for: 10m
        labels: { severity: critical, namespace: "{{ $labels.resource_namespace }}" }
        annotations:
          summary: "{{ $labels.resource_namespace }}/{{ $labels.pg_cluster }} may not be restorable to the present."
          runbook_url: docs/runbooks.md#pgbatonbackupfailing
      - alert: PgbatonNoBackup
        expr: |-
          max by (resource_namespace, pg_cluster) (pgbaton_cluster_condition{type=~"BackupReady|SecondBackupReady", reason=~"NoBackup|RestartNeeded"})
          unless on (resource_namespace, pg_cluster) pgbaton_cluster_condition{type="Ready", reason="Hibernated"}
        for: 1h
        labels: { severity: warning, namespace: "{{ $labels.resource_namespace }}" }
        annotations:
          summary: "{{ $labels.resource_namespace }}/{{ $labels.pg_cluster }} asks for backups, and has none yet."
          runbook_url: docs/runbooks.md#pgbatonnobackup
      - alert: PgbatonCopyFailing
        expr: |-
          max by (resource_namespace, pg_copy) (pgbaton_copy_condition{type="Ready", status="False", reason!~"Running|Suspended"})
        for: 10m
        labels: { severity: warning, namespace: "{{ $labels.resource_namespace }}" }
        annotations:
          summary: "Copy {{ $labels.resource_namespace }}/{{ $labels.pg_copy }} has failed, or cannot start."
          runbook_url: docs/runbooks.md#pgbatoncopyfailing
      - alert: PgbatonSyncNotReady
        expr: |-
          max by (resource_namespace, pg_sync) (pgbaton_sync_condition{type="Ready", status="False"})
        for: 10m
        labels: { severity: warning, namespace: "{{ $labels.resource_namespace }}" }
        annotations:
          summary: "The clients of sync {{ $labels.resource_namespace }}/{{ $labels.pg_sync }} are not getting every change."
          runbook_url: docs/runbooks.md#pgbatonsyncnotready
