{{/* What the operator may do in a namespace that it watches. It deletes only the Secret of a role that it has dropped. */}}
{{- define "pgbaton.rules" -}}
- apiGroups: [pgbaton.io]
  resources: [postgresreplications, replicationgroups]
  verbs: [get, list, watch, patch]
- apiGroups: [pgbaton.io]
  resources: [postgresreplications/status, replicationgroups/status]
  verbs: [patch]
- apiGroups: [""]
  resources: [pods, persistentvolumeclaims]
  verbs: [list, watch, patch]
- apiGroups: [""]
  resources: [services]
  verbs: [get, list, watch, create, patch]
- apiGroups: [""]
  resources: [secrets]
  verbs: [get, list, watch, create, patch, delete]
- apiGroups: [apps]
  resources: [statefulsets, deployments]
  verbs: [get, list, watch, create, patch]
- apiGroups: [policy]
  resources: [poddisruptionbudgets]
  verbs: [get, list, watch, create, patch]
- apiGroups: [""]
  resources: [configmaps]
  verbs: [get, list, watch, create, update]
- apiGroups: [""]
  resources: [events]
  verbs: [create]
{{- end -}}

{{- define "pgbaton.subjects" -}}
- kind: ServiceAccount
  name: {{ include "pgbaton.serviceAccount" . }}
  namespace: {{ .Release.Namespace | quote }}
{{- end -}}
