# Namespaces whose PostgresReplications the operator runs. Empty means all, by a ClusterRole.
# With a list it gets a Role in each and nothing cluster-wide. They must exist before the install.
watchNamespaces: []

# Every replica can fail a cluster over, so a second one covers the loss of the first one's node.
replicas: 2

# Database pods copy their agent from this image, so every node must be able to pull it.
image:
  repository: pgbaton
  tag: "" # the chart's appVersion when empty
  digest: "" # sha256:..., which takes the place of the tag
  pullPolicy: IfNotPresent
imagePullSecrets: []

logLevel: info # debug, info, warn or error

# No CPU limit: a throttled operator is slow to fail over.
resources:
  requests: { cpu: 100m, memory: 192Mi }
  limits: { memory: 512Mi }

serviceAccount:
  create: true
  name: "" # the release's full name when empty
  annotations: {}

rbac:
  create: true
  # Lets the built-in roles view, edit and admin use PostgresReplications. Only when watchNamespaces is empty.
  aggregate: true

podDisruptionBudget:
  enabled: true # only with two replicas or more

podSecurityContext:
  runAsNonRoot: true
  seccompProfile: { type: RuntimeDefault }
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities: { drop: [ALL] }

# When empty, replicas go to different nodes, and to different zones where they can.
topologySpreadConstraints: []
affinity: {}
nodeSelector: {}
tolerations: []
priorityClassName: ""

podAnnotations: {}
podLabels: {}
extraEnv: []
fullnameOverride: ""
