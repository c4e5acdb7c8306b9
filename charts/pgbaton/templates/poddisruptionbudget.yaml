{{- if and .Values.podDisruptionBudget.enabled (gt (int .Values.replicas) 1) }}
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: {{ include "pgbaton.fullname" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "pgbaton.labels" . | nindent 4 }}
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      {{- include "pgbaton.selector" . | nindent 6 }}
{{- end }}
