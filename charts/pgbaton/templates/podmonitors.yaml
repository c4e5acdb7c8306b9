{{- /* After `helm upgrade --reuse-values` from an older chart, any of these values may be absent. */}}
{{- $values := (.Values.monitoring).podMonitor | default dict }}
{{- if $values.enabled }}
{{- $labels := merge (include "pgbaton.labels" . | fromYaml) ($values.labels | default dict) }}
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: {{ include "pgbaton.fullname" . }}-operator
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- toYaml $labels | nindent 4 }}
spec:
  selector:
    matchLabels:
      {{- include "pgbaton.selector" . | nindent 6 }}
  podMetricsEndpoints:
    - { port: health, interval: {{ $values.interval | default "30s" }} }
---
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: {{ include "pgbaton.fullname" . }}-instances
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- toYaml $labels | nindent 4 }}
spec:
  namespaceSelector:
    {{- with .Values.watchNamespaces }}
    matchNames: {{ toJson . }}
    {{- else }}
    any: true
    {{- end }}
  selector:
    matchLabels: { app.kubernetes.io/managed-by: pgbaton }
    matchExpressions:
      - { key: pgbaton.io/cluster, operator: Exists }
      - { key: pgbaton.io/pooler, operator: DoesNotExist }
  podMetricsEndpoints:
    - { port: probes, interval: {{ $values.interval | default "30s" }} }
---
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: {{ include "pgbaton.fullname" . }}-poolers
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- toYaml $labels | nindent 4 }}
spec:
  namespaceSelector:
    {{- with .Values.watchNamespaces }}
    matchNames: {{ toJson . }}
    {{- else }}
    any: true
    {{- end }}
  selector:
    matchLabels: { app.kubernetes.io/managed-by: pgbaton, pgbaton.io/metrics: "true" }
  podTargetLabels: [pgbaton.io/pooler, pgbaton.io/read-pooler, pgbaton.io/group, pgbaton.io/sync]
  podMetricsEndpoints:
    - { port: probes, interval: {{ $values.interval | default "30s" }} }
{{- end }}
