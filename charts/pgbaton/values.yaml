# Namespaces whose resources the operator runs. Empty means all, by a ClusterRole.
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

# With a podTemplate, whoever may edit a resource can run any container in its namespace.
allowPodTemplates: true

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
  # Lets the built-in roles view, edit and admin use pgbaton's resources. Only when watchNamespaces is empty.
  aggregate: true

podDisruptionBudget:
  enabled: true # only with two replicas or more

# See docs/monitoring.md. PodMonitors and the PrometheusRule need the CRDs of the Prometheus Operator.
monitoring:
  podMonitor:
    enabled: false
    interval: 30s
    labels: {} # those by which your Prometheus selects PodMonitors
  rules:
    enabled: false
    labels: {} # those by which it selects PrometheusRules
    runbookUrl: docs/runbooks.md # where your people can read that page; each alert adds its anchor
    disabled: [] # names of alerts to leave out
  dashboard:
    enabled: false
    labels: { grafana_dashboard: "1" } # those by which Grafana's sidecar finds the ConfigMap

# Limits who can connect to the operator and to pgbaton's pods. Each list of peers is a NetworkPolicy's `from`.
networkPolicy:
  enabled: false
  databaseNamespaces: [] # where pgbaton's pods get a policy; watchNamespaces when empty
  clients: # may reach port 5432: by default, every pod of the database's own namespace
    - podSelector: {}
  syncClients: # may reach the gateway of a PostgresSync: add your ingress controller
    - podSelector: {}
  monitoring: # may reach the metrics
    - namespaceSelector: { matchLabels: { kubernetes.io/metadata.name: monitoring } }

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
