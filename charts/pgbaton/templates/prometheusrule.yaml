{{- $values := (.Values.monitoring).rules | default dict }}
{{- if $values.enabled }}
{{- $disabled := $values.disabled | default list }}
{{- $groups := list }}
{{- $known := list }}
{{- range $group := (.Files.Get "files/alerts.yaml" | fromYaml).groups }}
{{- $rules := list }}
{{- range $group.rules }}
{{- $known = append $known .alert }}
{{- $_ := set .annotations "runbook_url" (printf "%s#%s" ($values.runbookUrl | default "docs/runbooks.md") (lower .alert)) }}
{{- if not (has .alert $disabled) }}{{ $rules = append $rules . }}{{ end }}
{{- end }}
{{- $groups = append $groups (dict "name" $group.name "rules" $rules) }}
{{- end }}
{{- range $disabled }}
{{- if not (has . $known) }}
{{- fail (printf "monitoring.rules.disabled: there is no alert %s. Choose from %s" . (join ", " $known)) }}
{{- end }}
{{- end }}
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  name: {{ include "pgbaton.fullname" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- merge (include "pgbaton.labels" . | fromYaml) ($values.labels | default dict) | toYaml | nindent 4 }}
spec:
  groups:
    {{- toYaml $groups | nindent 4 }}
{{- end }}
