# Generated from src/api by `npm run generate`.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: postgressyncs.pgbaton.io
spec:
  group: pgbaton.io
  scope: Namespaced
  names:
    kind: PostgresSync
    plural: postgressyncs
    singular: postgressync
    shortNames:
      - pgsync
    categories:
      - pgbaton
  versions:
    - name: v1alpha1
      served: true
      storage: true
      subresources:
        status: {}
      additionalPrinterColumns:
        - name: Pods
          type: integer
          jsonPath: .status.readyInstances
        - name: Ready
          type: string
          jsonPath: .status.conditions[?(@.type=="Ready")].status
        - name: Status
          type: string
          jsonPath: .status.conditions[?(@.type=="Ready")].reason
        - name: Lag-Seconds
          type: integer
          jsonPath: .status.lagSeconds
        - name: Age
          type: date
          jsonPath: .metadata.creationTimestamp
        - name: URL
          type: string
          jsonPath: .status.url
          priority: 1
      schema:
        openAPIV3Schema:
          type: object
          description: An HTTP gateway from which offline clients pull their own rows, and to which they push their changes.
          required:
            - spec
          properties:
            metadata:
              type: object
              properties:
                name:
                  type: string
            spec:
              type: object
              required:
                - source
                - auth
                - tables
              description: Which tables offline clients sync, and how their users are identified.
              properties:
                source:
                  type: object
                  description: The database whose tables are synced.
                  x-kubernetes-validations:
                    - rule: "[has(self.cluster), has(self.secretRef), has(self.group)].filter(given, given).size() == 1"
                      message: give one of cluster, secretRef and group
                    - rule: has(self.cluster) || !has(self.database)
                      message: database goes only with cluster
                    - rule: self == oldSelf || has(self.group) != has(oldSelf.group)
                      message: "can change only from a group to its writer, or back: delete the PostgresSync, and create it again"
                  properties:
                    cluster:
                      description: The name of the PostgresReplication in this namespace that has the database.
                      type: string
                      minLength: 1
                      maxLength: 63
                    database:
                      description: "The name of the database in that PostgresReplication. Default: the first database in its spec."
                      type: string
                      minLength: 1
                      maxLength: 63
                    secretRef:
                      description: The Secret that holds a connection string to the database, which may be on any Postgres server. If the
                        Secret has a ca.crt, that CA is trusted.
                      type: object
                      required:
                        - name
                      properties:
                        name:
                          type: string
                          maxLength: 253
                          pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                          description: A Secret in this namespace.
                        key:
                          default: uri
                          description: The key in the Secret that holds the value.
                          type: string
                          minLength: 1
                          maxLength: 253
                    group:
                      description: The name of a ReplicationGroup in this namespace, with one writer. The sync follows that writer.
                      type: string
                      minLength: 1
                      maxLength: 63
                auth:
                  type: object
                  description: How a request's user is identified.
                  x-kubernetes-validations:
                    - rule: "[has(self.jwksUrl), has(self.keySecretRef), has(self.trustedHeader)].filter(given, given).size() == 1"
                      message: give one of jwksUrl, keySecretRef and trustedHeader
                    - rule: has(self.trustedHeader) || has(self.issuer) && has(self.audience)
                      message: give issuer and audience, or a token that was made for another application would be accepted
                  properties:
                    jwksUrl:
                      description: The URL of the JSON Web Key Set against which tokens are checked.
                      type: string
                      maxLength: 2000
                      pattern: ^https?:\/\/[^\s/]+(\/\S*)?$
                    keySecretRef:
                      description: "The Secret that holds the key against which tokens are checked: a public key or certificate in PEM, a JWK,
                        a JWKS, or a shared secret of at least 32 bytes."
                      type: object
                      required:
                        - name
                      properties:
                        name:
                          type: string
                          maxLength: 253
                          pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                          description: A Secret in this namespace.
                        key:
                          default: key
                          description: The key in the Secret that holds the value.
                          type: string
                          minLength: 1
                          maxLength: 253
                    issuer:
                      description: The value that a token's claim iss must have.
                      type: string
                      minLength: 1
                      maxLength: 1000
                    audience:
                      description: The value that a token's claim aud must have or include.
                      type: string
                      minLength: 1
                      maxLength: 1000
                    userClaim:
                      default: sub
                      description: The claim that holds the user's id.
                      type: string
                      minLength: 1
                      maxLength: 200
                    trustedHeader:
                      description: In place of tokens, the HTTP header in which your own proxy gives the user's id. Whoever can reach the
                        Service can then act as any user.
                      type: string
                      maxLength: 100
                      pattern: ^[A-Za-z0-9-]+$
                tables:
                  minItems: 1
                  maxItems: 200
                  type: array
                  description: The tables that clients sync, and who owns each row.
                  x-kubernetes-list-type: map
                  x-kubernetes-list-map-keys:
                    - name
                  items:
                    type: object
                    required:
                      - name
                    description: A table that clients sync.
                    x-kubernetes-validations:
                      - rule: "!has(self.owner) || !has(self.ownedVia)"
                        message: give either owner or ownedVia
                      - rule: has(self.owner) || has(self.ownedVia) || has(self.readOnly)
                        message: "without owner or ownedVia, every user gets every row: add one of them, or confirm with readOnly: true"
                    properties:
                      name:
                        type: string
                        minLength: 1
                        maxLength: 300
                        description: The table, as schema.table. A name with no schema is in public.
                      owner:
                        type: string
                        minLength: 1
                        maxLength: 63
                        description: The column that holds the id of the user who owns the row. It must be text, a UUID or an integer.
                        x-kubernetes-validations:
                          - rule: size(bytes(self)) <= 63
                            message: Postgres allows at most 63 bytes in a name
                          - rule: "!self.matches('[\\\\x00-\\\\x1f]')"
                            message: must not hold control characters
                          - rule: "!self.contains('\\ufffd')"
                            message: "is garbled: save the file as UTF-8"
                      ownedVia:
                        type: string
                        minLength: 1
                        maxLength: 63
                        description: A column with a foreign key to the primary key of another listed table. The row belongs to the owner of the
                          row that it refers to.
                        x-kubernetes-validations:
                          - rule: size(bytes(self)) <= 63
                            message: Postgres allows at most 63 bytes in a name
                          - rule: "!self.matches('[\\\\x00-\\\\x1f]')"
                            message: must not hold control characters
                          - rule: "!self.contains('\\ufffd')"
                            message: "is garbled: save the file as UTF-8"
                      readOnly:
                        description: Whether clients may not write to the table. A table with neither owner nor ownedVia is everyone's, and must
                          set this field.
                        type: boolean
                      deletedAt:
                        type: string
                        minLength: 1
                        maxLength: 63
                        description: A soft-delete column, which is a timestamp, a date or a boolean. Clients do not have a row in which it is
                          set, and a client's delete sets it.
                        x-kubernetes-validations:
                          - rule: size(bytes(self)) <= 63
                            message: Postgres allows at most 63 bytes in a name
                          - rule: "!self.matches('[\\\\x00-\\\\x1f]')"
                            message: must not hold control characters
                          - rule: "!self.contains('\\ufffd')"
                            message: "is garbled: save the file as UTF-8"
                      onConflict:
                        default: LastWriterWins
                        description: What happens if a client changes a value that has changed on the server since the client read it. With
                          LastWriterWins, the change that arrives last is kept. With ServerWins, the client's change is
                          refused.
                        type: string
                        enum:
                          - LastWriterWins
                          - ServerWins
                      protectedColumns:
                        description: Columns that clients may read and not write.
                        maxItems: 100
                        type: array
                        items:
                          type: string
                          minLength: 1
                          maxLength: 63
                      hiddenColumns:
                        description: Columns that clients may neither read nor write.
                        maxItems: 100
                        type: array
                        items:
                          type: string
                          minLength: 1
                          maxLength: 63
                compactAfter:
                  default: 1h
                  description: The age after which the changelog drops an update that a later one has replaced.
                  x-kubernetes-validations:
                    - rule: duration(self) >= duration('1s') && duration(self) <= duration('8760h')
                      message: must be from 1s to 8760h
                  type: string
                  maxLength: 10
                  pattern: ^([0-9]{1,6})(ms|s|m|h)$
                keepChangesFor:
                  default: 168h
                  description: How long the changelog keeps a change. A client that has been away for longer starts again from a snapshot,
                    and keeps its own changes.
                  x-kubernetes-validations:
                    - rule: duration(self) >= duration('1s') && duration(self) <= duration('8760h')
                      message: must be from 1s to 8760h
                  type: string
                  maxLength: 10
                  pattern: ^([0-9]{1,6})(ms|s|m|h)$
                limits:
                  description: The limits past which a request is refused.
                  default: {}
                  type: object
                  properties:
                    bodySize:
                      minimum: 0
                      maxLength: 32
                      pattern: ^([0-9]+(?:\.[0-9]+)?)(m|k|M|G|T|P|Ki|Mi|Gi|Ti|Pi)?$
                      default: 1Mi
                      description: The largest body of a push.
                      x-kubernetes-validations:
                        - rule: "!quantity(string(self)).isLessThan(quantity('1Ki')) && !quantity(string(self)).isGreaterThan(quantity('16Mi'))"
                          message: must be from 1Ki to 16Mi
                      x-kubernetes-int-or-string: true
                    batchSize:
                      default: 500
                      description: The most changes in one push.
                      type: integer
                      minimum: 1
                      maximum: 10000
                    connectionsPerUser:
                      default: 50
                      description: The most requests that one user may have open on one pod.
                      type: integer
                      minimum: 1
                      maximum: 10000
                    requestsPerSecond:
                      default: 100
                      description: The most requests that one user may make to one pod in a second.
                      type: integer
                      minimum: 1
                      maximum: 100000
                    connections:
                      default: 10000
                      description: The most requests that all users together may have open on one pod.
                      type: integer
                      minimum: 1
                      maximum: 100000
                allowedOrigins:
                  description: The origins, such as https://app.example.com, whose web pages may call the Service (CORS). * allows all,
                    but without cookies.
                  maxItems: 32
                  type: array
                  items:
                    type: string
                    maxLength: 300
                    pattern: ^(\*|[a-z][a-z0-9+.-]*:\/\/[^\s/]+)$
                instances:
                  default: 2
                  description: The number of gateway pods.
                  type: integer
                  minimum: 1
                  maximum: 50
                service:
                  description: Settings for the Service <name>-sync.
                  x-kubernetes-validations:
                    - rule: (has(self.type) && self.type == 'LoadBalancer') || !(has(self.loadBalancerClass) ||
                        has(self.loadBalancerSourceRanges) && size(self.loadBalancerSourceRanges) > 0)
                      message: "loadBalancerClass and loadBalancerSourceRanges need type: LoadBalancer"
                    - rule: "!has(self.externalTrafficPolicy) || (has(self.type) && self.type != 'ClusterIP')"
                      message: "externalTrafficPolicy needs type: NodePort or LoadBalancer"
                  type: object
                  properties:
                    type:
                      description: "The Service's type. Default: ClusterIP."
                      type: string
                      enum:
                        - ClusterIP
                        - NodePort
                        - LoadBalancer
                    labels:
                      description: Labels to add to the Service.
                      maxProperties: 32
                      type: object
                      additionalProperties:
                        type: string
                        maxLength: 63
                    annotations:
                      description: Annotations to add to the Service, such as those that configure a load balancer.
                      maxProperties: 32
                      type: object
                      additionalProperties:
                        type: string
                        maxLength: 4096
                    loadBalancerClass:
                      description: The implementation of a LoadBalancer Service.
                      type: string
                      maxLength: 253
                    loadBalancerSourceRanges:
                      description: "The CIDR ranges of the clients that a LoadBalancer Service admits. Default: all."
                      maxItems: 100
                      type: array
                      items:
                        type: string
                        maxLength: 50
                    externalTrafficPolicy:
                      description: With Local, the pod sees the address of an outside client, but the load balancer turns to another node, as
                        after a failover, only after its own health check.
                      type: string
                      enum:
                        - Cluster
                        - Local
                    ipFamilyPolicy:
                      description: "Whether the Service gets both an IPv4 and an IPv6 address. Default: SingleStack."
                      type: string
                      enum:
                        - SingleStack
                        - PreferDualStack
                        - RequireDualStack
                resources:
                  description: The CPU and memory of each gateway pod.
                  x-kubernetes-validations:
                    - rule: "!has(self.requests) || !has(self.limits) || !('cpu' in self.requests) || !('cpu' in self.limits) ||
                        !quantity(string(self.requests['cpu'])).isGreaterThan(quantity(string(self.limits['cpu'])))"
                      message: requests.cpu must not be more than limits.cpu
                    - rule: "!has(self.requests) || !has(self.limits) || !('memory' in self.requests) || !('memory' in self.limits) ||
                        !quantity(string(self.requests['memory'])).isGreaterThan(quantity(string(self.limits['memory'])\
                        ))"
                      message: requests.memory must not be more than limits.memory
                  type: object
                  properties:
                    requests:
                      description: The resources that the scheduler reserves for the container, such as cpu and memory.
                      maxProperties: 16
                      type: object
                      additionalProperties:
                        minimum: 0
                        maxLength: 32
                        pattern: ^([0-9]+(?:\.[0-9]+)?)(m|k|M|G|T|P|Ki|Mi|Gi|Ti|Pi)?$
                        x-kubernetes-int-or-string: true
                    limits:
                      description: The most of each resource that the container may use, such as cpu and memory.
                      maxProperties: 16
                      type: object
                      additionalProperties:
                        minimum: 0
                        maxLength: 32
                        pattern: ^([0-9]+(?:\.[0-9]+)?)(m|k|M|G|T|P|Ki|Mi|Gi|Ti|Pi)?$
                        x-kubernetes-int-or-string: true
                nodeSelector:
                  description: The labels that a node must have to run a gateway pod.
                  maxProperties: 64
                  type: object
                  additionalProperties:
                    type: string
                tolerations:
                  description: The taints that the gateway pods tolerate.
                  maxItems: 32
                  type: array
                  items:
                    type: object
                    properties:
                      key:
                        description: The key of the taint to tolerate. An empty key matches every taint.
                        type: string
                      operator:
                        description: Whether the taint must have the given value (Equal), or may have any value (Exists).
                        type: string
                        enum:
                          - Equal
                          - Exists
                      value:
                        description: The value of the taint to tolerate.
                        type: string
                      effect:
                        description: The effect of the taint to tolerate.
                        type: string
                        enum:
                          - NoSchedule
                          - PreferNoSchedule
                          - NoExecute
                      tolerationSeconds:
                        description: How many seconds the pod stays on a node that has a matching NoExecute taint.
                        type: integer
                imagePullSecrets:
                  description: The Secrets for pulling the operator's image, which the gateway pods run.
                  maxItems: 16
                  type: array
                  items:
                    type: object
                    required:
                      - name
                    properties:
                      name:
                        type: string
                        maxLength: 253
                        description: The name of an image pull Secret in this namespace.
                podTemplate:
                  description: A pod template (metadata and spec) that is merged over the gateway pods, for sidecars, environment
                    variables and volumes. Lists are merged by name, and pgbaton's own container is named gateway.
                  type: object
                  x-kubernetes-preserve-unknown-fields: true
                commonLabels:
                  maxProperties: 32
                  description: Labels to add to every object and pod that is made for this resource. A change replaces the pods.
                  x-kubernetes-validations:
                    - rule: "!('app.kubernetes.io/managed-by' in self)"
                      message: "pgbaton finds its objects by app.kubernetes.io/managed-by: remove it"
                  type: object
                  additionalProperties:
                    type: string
                    maxLength: 63
                commonAnnotations:
                  maxProperties: 32
                  description: Annotations to add to every object and pod that is made for this resource. A change replaces the pods.
                  type: object
                  additionalProperties:
                    type: string
                    maxLength: 4096
                runAsUser:
                  minimum: 1
                  maximum: 2147483647
                  maxLength: 8
                  pattern: ^Platform$
                  description: "The user and group id of every pod, or Platform to leave them to admission, as OpenShift requires.
                    Default: 999 for pods that run Postgres, and 65532 for the others."
                  x-kubernetes-int-or-string: true
            status:
              type: object
              properties:
                observedGeneration:
                  description: The metadata.generation that this status was computed for.
                  type: integer
                conditions:
                  description: The sync's conditions. Ready is true if a gateway pod serves every table, and the changelog follows the
                    database.
                  x-kubernetes-list-type: map
                  x-kubernetes-list-map-keys:
                    - type
                  type: array
                  items:
                    type: object
                    required:
                      - type
                      - status
                      - reason
                      - message
                      - observedGeneration
                      - lastTransitionTime
                    properties:
                      type:
                        type: string
                        description: "The kind of condition: Ready or TablesReady."
                      status:
                        type: string
                        enum:
                          - "True"
                          - "False"
                          - Unknown
                        description: Whether the condition holds.
                      reason:
                        type: string
                        description: The reason for the condition's status, as one CamelCase word.
                      message:
                        type: string
                        description: An explanation of the condition's status, and what to do about it.
                      observedGeneration:
                        type: integer
                        description: The metadata.generation that the condition was computed for.
                      lastTransitionTime:
                        type: string
                        description: When the condition's status last changed.
                url:
                  description: The URL of the gateway's Service inside the Kubernetes cluster.
                  type: string
                role:
                  description: The Postgres role that applies pushes. Grant it whatever your tables' triggers need.
                  type: string
                readyInstances:
                  description: The number of gateway pods that are ready.
                  type: integer
                tables:
                  description: The state of each table.
                  type: array
                  items:
                    type: object
                    required:
                      - name
                      - state
                    properties:
                      name:
                        type: string
                        description: The table's name, as in the spec.
                      state:
                        type: string
                        enum:
                          - Synced
                          - Loading
                          - Refused
                        description: Whether clients get the table, it is still being read, or it cannot be synced.
                      message:
                        description: Why the table cannot be synced, and how to mend that.
                        type: string
                lagBytes:
                  description: The WAL that the changelog has not confirmed. It confirms every second or so.
                  type: integer
                lagSeconds:
                  description: How long the oldest of that WAL has waited.
                  type: integer
                retainedWalBytes:
                  description: The WAL that the sync's replication slot keeps.
                  type: integer
                changelogBytes:
                  description: The disk space of the changelog and of its copy of the rows.
                  type: integer
          x-kubernetes-validations:
            - rule: size(self.metadata.name) <= 50
              message: metadata.name may have at most 50 characters, since pods and labels are named after it
            - rule: self.metadata.name.matches('^[a-z][a-z0-9-]*$')
              message: metadata.name must start with a letter and hold no dots, since Services are named after it
