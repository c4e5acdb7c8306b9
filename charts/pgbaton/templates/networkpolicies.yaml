{{- $values := .Values.networkPolicy | default dict }}
{{- if $values.enabled }}
{{- /* The defaults of values.yaml again, which `helm upgrade --reuse-values` from an older chart lacks. */}}
{{- $clients := dig "clients" (list (dict "podSelector" dict)) $values }}
{{- $syncClients := dig "syncClients" (list (dict "podSelector" dict)) $values }}
{{- $monitoring := dig "monitoring" (fromYamlArray "- namespaceSelector: { matchLabels: { kubernetes.io/metadata.name: monitoring } }") $values }}
{{- $namespaces := $values.databaseNamespaces | default .Values.watchNamespaces }}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: {{ include "pgbaton.fullname" . }}-operator
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "pgbaton.labels" . | nindent 4 }}
spec:
  podSelector:
    matchLabels:
      {{- include "pgbaton.selector" . | nindent 6 }}
  policyTypes: [Ingress]
  {{- /* A rule with an empty `from` would admit everybody. */}}
  {{- with $monitoring }}
  ingress:
    - ports: [{ port: 8081 }]
      from: {{ toJson . }}
  {{- end }}
{{- range $namespaces }}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: {{ include "pgbaton.fullname" $ }}-databases
  namespace: {{ quote . }}
  labels:
    {{- include "pgbaton.labels" $ | nindent 4 }}
spec:
  podSelector:
    matchLabels: { app.kubernetes.io/managed-by: pgbaton }
  policyTypes: [Ingress]
  ingress:
    {{- /* Members, poolers and subscribers, which a resource can name only within its namespace; and the operator. */}}
    - ports: [{ port: 5432 }, { port: 8008 }]
      from:
        - podSelector:
            matchLabels: { app.kubernetes.io/managed-by: pgbaton }
        - namespaceSelector:
            matchLabels: { kubernetes.io/metadata.name: {{ $.Release.Namespace | quote }} }
          podSelector:
            matchLabels:
              {{- include "pgbaton.selector" $ | nindent 14 }}
    {{- with $clients }}
    - ports: [{ port: 5432 }]
      from: {{ toJson . }}
    {{- end }}
    {{- with $monitoring }}
    - ports: [{ port: 8009 }]
      from: {{ toJson . }}
    {{- end }}
    {{- with $syncClients }}
    - ports: [{ port: 8080 }]
      from: {{ toJson . }}
    {{- end }}
{{- end }}
{{- end }}
