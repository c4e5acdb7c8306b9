# Generated from charts/pgbaton by `npm run generate`.
apiVersion: v1
kind: Namespace
metadata:
  name: pgbaton-system
  labels:
    pod-security.kubernetes.io/enforce: restricted
---
# Source: pgbaton/templates/poddisruptionbudget.yaml
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: pgbaton
  namespace: "pgbaton-system"
  labels:
    app.kubernetes.io/name: pgbaton
    app.kubernetes.io/instance: "pgbaton"
    app.kubernetes.io/component: operator
    app.kubernetes.io/version: "0.1.0"
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      app.kubernetes.io/name: pgbaton
      app.kubernetes.io/instance: "pgbaton"

---
# Source: pgbaton/templates/serviceaccount.yaml
apiVersion: v1
kind: ServiceAccount
metadata:
  name: pgbaton
  namespace: "pgbaton-system"
  labels:
    app.kubernetes.io/name: pgbaton
    app.kubernetes.io/instance: "pgbaton"
    app.kubernetes.io/component: operator
    app.kubernetes.io/version: "0.1.0"

---
# Source: pgbaton/templates/rbac-operator.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: pgbaton
  labels:
    app.kubernetes.io/name: pgbaton
    app.kubernetes.io/instance: "pgbaton"
    app.kubernetes.io/component: operator
    app.kubernetes.io/version: "0.1.0"
rules:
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
  # For the zones of the members.
  - apiGroups: [""]
    resources: [nodes]
    verbs: [get]
  # To refuse a class that does not exist, before a member gives up its volume.
  - apiGroups: [storage.k8s.io]
    resources: [storageclasses]
    verbs: [get]
---
# Source: pgbaton/templates/rbac-users.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: pgbaton-view
  labels:
    app.kubernetes.io/name: pgbaton
    app.kubernetes.io/instance: "pgbaton"
    app.kubernetes.io/component: operator
    app.kubernetes.io/version: "0.1.0"
    rbac.authorization.k8s.io/aggregate-to-view: "true"
rules:
  - apiGroups: [pgbaton.io]
    resources: [postgresreplications, replicationgroups, postgrescopies, postgressyncs]
    verbs: [get, list, watch]
---
# Source: pgbaton/templates/rbac-users.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: pgbaton-edit
  labels:
    app.kubernetes.io/name: pgbaton
    app.kubernetes.io/instance: "pgbaton"
    app.kubernetes.io/component: operator
    app.kubernetes.io/version: "0.1.0"
    rbac.authorization.k8s.io/aggregate-to-edit: "true"
rules:
  - apiGroups: [pgbaton.io]
    resources: [postgresreplications, replicationgroups, postgrescopies, postgressyncs]
    verbs: [get, list, watch, create, update, patch, delete, deletecollection]
  - apiGroups: [pgbaton.io]
    resources: [postgresreplications/scale]
    verbs: [get, update, patch]

---
# Source: pgbaton/templates/rbac-operator.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: pgbaton
  labels:
    app.kubernetes.io/name: pgbaton
    app.kubernetes.io/instance: "pgbaton"
    app.kubernetes.io/component: operator
    app.kubernetes.io/version: "0.1.0"
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: ClusterRole
  name: pgbaton
subjects:
  - kind: ServiceAccount
    name: pgbaton
    namespace: "pgbaton-system"

---
# Source: pgbaton/templates/rbac-lease.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: pgbaton-lease
  namespace: "pgbaton-system"
  labels:
    app.kubernetes.io/name: pgbaton
    app.kubernetes.io/instance: "pgbaton"
    app.kubernetes.io/component: operator
    app.kubernetes.io/version: "0.1.0"
rules:
  # RBAC cannot limit a create by name.
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    verbs: [create]
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    resourceNames: [pgbaton]
    verbs: [get, update]
---
# Source: pgbaton/templates/rbac-lease.yaml
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: pgbaton-lease
  namespace: "pgbaton-system"
  labels:
    app.kubernetes.io/name: pgbaton
    app.kubernetes.io/instance: "pgbaton"
    app.kubernetes.io/component: operator
    app.kubernetes.io/version: "0.1.0"
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: Role
  name: pgbaton-lease
subjects:
  - kind: ServiceAccount
    name: pgbaton
    namespace: "pgbaton-system"

---
# Source: pgbaton/templates/deployment.yaml
apiVersion: apps/v1
kind: Deployment
metadata:
  name: pgbaton
  namespace: "pgbaton-system"
  labels:
    app.kubernetes.io/name: pgbaton
    app.kubernetes.io/instance: "pgbaton"
    app.kubernetes.io/component: operator
    app.kubernetes.io/version: "0.1.0"
spec:
  replicas: 2
  strategy:
    rollingUpdate: { maxUnavailable: 0, maxSurge: 100% }
  selector:
    matchLabels:
      app.kubernetes.io/name: pgbaton
      app.kubernetes.io/instance: "pgbaton"
  template:
    metadata:
      labels:
        app.kubernetes.io/component: operator
        app.kubernetes.io/instance: pgbaton
        app.kubernetes.io/name: pgbaton
        app.kubernetes.io/version: 0.1.0
    spec:
      serviceAccountName: pgbaton
      securityContext:
        runAsNonRoot: true
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: operator
          image: "pgbaton:0.1.0"
          imagePullPolicy: IfNotPresent
          args:
            - operator
            - --agent-image=pgbaton:0.1.0
            - --health-port=8081
            - --log-level=info
          env:
            - name: POD_NAME
              valueFrom: { fieldRef: { fieldPath: metadata.name } }
            - name: POD_NAMESPACE
              valueFrom: { fieldRef: { fieldPath: metadata.namespace } }
          ports:
            - { name: health, containerPort: 8081 }
          startupProbe:
            httpGet: { path: /healthz, port: health }
            periodSeconds: 1
            timeoutSeconds: 10
            failureThreshold: 600
          livenessProbe:
            httpGet: { path: /healthz, port: health }
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: { path: /readyz, port: health }
            periodSeconds: 3
            timeoutSeconds: 3
          resources:
            limits:
              memory: 512Mi
            requests:
              cpu: 100m
              memory: 192Mi
          securityContext:
            allowPrivilegeEscalation: false
            capabilities:
              drop:
              - ALL
            readOnlyRootFilesystem: true
          terminationMessagePolicy: FallbackToLogsOnError
          volumeMounts:
            - { name: tmp, mountPath: /tmp }
      volumes:
        - { name: tmp, emptyDir: { sizeLimit: 64Mi } }
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: DoNotSchedule
          nodeTaintsPolicy: Honor
          matchLabelKeys: [pod-template-hash]
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: pgbaton
              app.kubernetes.io/instance: "pgbaton"
        - topologyKey: topology.kubernetes.io/zone
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          nodeTaintsPolicy: Honor
          matchLabelKeys: [pod-template-hash]
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: pgbaton
              app.kubernetes.io/instance: "pgbaton"
