{{/* What the operator may do in a namespace that it watches. It deletes pods to restart them, a claim to rebuild a
member, the Secret of a role that it has dropped, and the objects of a pooler that has left the spec. A copy's report is
in the log of its pod. It makes a StatefulSet again to change its claim templates. A restore in place makes a scratch cluster,
and removes the record. Events say why a pod is refused. */}}
{{- define "pgbaton.rules" -}}
- apiGroups: [pgbaton.io]
  resources: [postgresreplications, replicationgroups, postgrescopies, postgressyncs]
  verbs: [get, list, watch, patch]
- apiGroups: [pgbaton.io]
  resources: [postgresreplications]
  verbs: [create, delete]
- apiGroups: [pgbaton.io]
  resources: [postgresreplications/status, replicationgroups/status, postgrescopies/status, postgressyncs/status]
  verbs: [patch]
- apiGroups: [""]
  resources: [pods]
  verbs: [list, watch, patch, delete]
- apiGroups: [""]
  resources: [persistentvolumeclaims]
  verbs: [list, watch, create, patch, delete]
- apiGroups: [""]
  resources: [services, secrets]
  verbs: [get, list, watch, create, patch, delete]
- apiGroups: [apps]
  resources: [statefulsets, deployments]
  verbs: [get, list, watch, create, patch, delete]
- apiGroups: [batch]
  resources: [jobs, cronjobs]
  verbs: [get, list, watch, create, patch, delete]
- apiGroups: [""]
  resources: [pods/log]
  verbs: [get]
- apiGroups: [policy]
  resources: [poddisruptionbudgets]
  verbs: [get, list, watch, create, patch, delete]
- apiGroups: [""]
  resources: [configmaps]
  verbs: [get, list, watch, create, update, patch, delete]
- apiGroups: [""]
  resources: [events]
  verbs: [list, create]
{{- end -}}

{{- define "pgbaton.subjects" -}}
- kind: ServiceAccount
  name: {{ include "pgbaton.serviceAccount" . }}
  namespace: {{ .Release.Namespace | quote }}
{{- end -}}
