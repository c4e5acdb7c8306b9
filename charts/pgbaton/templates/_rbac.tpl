{{/* What the operator may do in a namespace that it watches. It deletes pods to restart them, a claim to rebuild a
member, the Secret of a role that it has dropped, and the objects of a pooler that has left the spec. */}}
{{- define "pgbaton.rules" -}}
- apiGroups: [pgbaton.io]
  resources: [postgresreplications, replicationgroups]
  verbs: [get, list, watch, patch]
- apiGroups: [pgbaton.io]
  resources: [postgresreplications/status, replicationgroups/status]
  verbs: [patch]
- apiGroups: [""]
  resources: [pods, persistentvolumeclaims]
  verbs: [list, watch, patch, delete]
- apiGroups: [""]
  resources: [services, secrets]
  verbs: [get, list, watch, create, patch, delete]
- apiGroups: [apps]
  resources: [statefulsets]
  verbs: [get, list, watch, create, patch]
- apiGroups: [apps]
  resources: [deployments]
  verbs: [get, list, watch, create, patch, delete]
- apiGroups: [policy]
  resources: [poddisruptionbudgets]
  verbs: [get, list, watch, create, patch, delete]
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
