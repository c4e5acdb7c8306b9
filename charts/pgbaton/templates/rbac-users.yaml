{{- if and .Values.rbac.create .Values.rbac.aggregate (empty .Values.watchNamespaces) }}
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: {{ include "pgbaton.fullname" . }}-view
  labels:
    {{- include "pgbaton.labels" . | nindent 4 }}
    rbac.authorization.k8s.io/aggregate-to-view: "true"
rules:
  - apiGroups: [pgbaton.io]
    resources: [postgresreplications, replicationgroups, postgrescopies, postgressyncs]
    verbs: [get, list, watch]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: {{ include "pgbaton.fullname" . }}-edit
  labels:
    {{- include "pgbaton.labels" . | nindent 4 }}
    rbac.authorization.k8s.io/aggregate-to-edit: "true"
rules:
  - apiGroups: [pgbaton.io]
    resources: [postgresreplications, replicationgroups, postgrescopies, postgressyncs]
    verbs: [get, list, watch, create, update, patch, delete, deletecollection]
  - apiGroups: [pgbaton.io]
    resources: [postgresreplications/scale]
    verbs: [get, update, patch]
{{- end }}
