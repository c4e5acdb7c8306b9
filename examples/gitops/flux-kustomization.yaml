# Health checks for Flux 2.5 or later. Copy healthCheckExprs into the Kustomization that applies your databases.
apiVersion: kustomize.toolkit.fluxcd.io/v1
kind: Kustomization
metadata: { name: databases, namespace: flux-system }
spec:
  interval: 10m
  path: ./databases
  prune: true
  wait: true
  timeout: 15m
  sourceRef: { kind: GitRepository, name: flux-system }
  healthCheckExprs:
    - apiVersion: pgbaton.io/v1alpha1
      kind: PostgresReplication
      inProgress: status.observedGeneration != metadata.generation
      failed: >-
        status.conditions.exists(c, c.type == 'Configured' && c.status == 'False'
          && !(c.reason in ['Paused', 'RestartNeeded', 'VolumeGrowing', 'CertificatePending']))
      current: >-
        status.conditions.exists(c, c.type == 'Ready' && (c.status == 'True' || c.reason == 'Hibernated'))
          && !status.conditions.exists(c, c.type == 'Progressing' && c.status == 'True' || c.reason == 'Applying')
    - apiVersion: pgbaton.io/v1alpha1
      kind: ReplicationGroup
      inProgress: status.observedGeneration != metadata.generation
      failed: status.conditions.exists(c, c.type == 'Ready' && c.reason in ['InvalidSpec', 'CheckFailed'])
      current: >-
        status.conditions.exists(c, c.type == 'Ready' && c.status == 'True')
          && !status.conditions.exists(c, c.type == 'Progressing' && c.status == 'True')
    - apiVersion: pgbaton.io/v1alpha1
      kind: PostgresCopy
      inProgress: status.observedGeneration != metadata.generation
      failed: status.conditions.exists(c, c.type == 'Ready' && c.reason in ['InvalidSpec', 'InvalidPodTemplate', 'Failed'])
      current: status.conditions.exists(c, c.type == 'Ready' && c.reason in ['Copied', 'Scheduled', 'Suspended'])
    - apiVersion: pgbaton.io/v1alpha1
      kind: PostgresSync
      inProgress: status.observedGeneration != metadata.generation
      failed: status.conditions.exists(c, c.type == 'Ready' && c.reason in ['InvalidSpec', 'InvalidPodTemplate', 'InstallRefused'])
      current: status.conditions.exists(c, c.type == 'Ready' && c.status == 'True')
