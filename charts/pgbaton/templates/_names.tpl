{{- define "pgbaton.fullname" -}}
{{- $name := ternary .Release.Name (printf "%s-pgbaton" .Release.Name) (contains "pgbaton" .Release.Name) -}}
{{- .Values.fullnameOverride | default $name | trunc 63 | trimSuffix "-" -}}
{{- end -}}

{{- define "pgbaton.serviceAccount" -}}
{{- .Values.serviceAccount.name | default (include "pgbaton.fullname" .) -}}
{{- end -}}

{{- define "pgbaton.image" -}}
{{- if .Values.image.digest -}}
{{ .Values.image.repository }}@{{ .Values.image.digest }}
{{- else -}}
{{ .Values.image.repository }}:{{ .Values.image.tag | default .Chart.AppVersion }}
{{- end -}}
{{- end -}}

{{- define "pgbaton.selector" -}}
app.kubernetes.io/name: pgbaton
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end -}}

{{- define "pgbaton.labels" -}}
{{ include "pgbaton.selector" . }}
app.kubernetes.io/component: operator
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
{{- end -}}
