{{- $values := (.Values.monitoring).dashboard | default dict }}
{{- if $values.enabled }}
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ include "pgbaton.fullname" . }}-dashboard
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- merge (include "pgbaton.labels" . | fromYaml) ($values.labels | default (dict "grafana_dashboard" "1")) | toYaml | nindent 4 }}
data:
  pgbaton.json: |
    {{- .Files.Get "files/dashboard.json" | nindent 4 }}
{{- end }}
