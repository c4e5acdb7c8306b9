# Generated from src/api by `npm run generate`.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: replicationgroups.pgbaton.io
spec:
  group: pgbaton.io
  scope: Namespaced
  names:
    kind: ReplicationGroup
    plural: replicationgroups
    singular: replicationgroup
    shortNames:
      - pgg
    categories:
      - pgbaton
  versions:
    - name: v1alpha1
      served: true
      storage: true
      subresources:
        status: {}
      additionalPrinterColumns:
        - name: Writer
          type: string
          jsonPath: .status.writer
        - name: Ready
          type: string
          jsonPath: .status.conditions[?(@.type=="Ready")].status
        - name: Promotion-Ready
          type: string
          jsonPath: .status.conditions[?(@.type=="PromotionReady")].status
        - name: Status
          type: string
          jsonPath: .status.conditions[?(@.type=="Ready")].reason
        - name: Age
          type: date
          jsonPath: .metadata.creationTimestamp
        - name: Term
          type: integer
          jsonPath: .status.term
          priority: 1
      schema:
        openAPIV3Schema:
          type: object
          description: Databases joined by logical replication, of which one or several take writes.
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
                - writer
                - members
              description: What is wanted.
              x-kubernetes-validations:
                - rule: self.members.exists(m, m.name == self.writer)
                  message: must be the name of a member
                  fieldPath: .writer
                - rule: self.members.all(m, m.name != self.writer || m.role == 'Data' && m.priority > 0)
                  message: only a member with the role Data and a priority above 0 may lead
                  fieldPath: .writer
                - rule: self.members.all(m, !has(m.sets) || has(self.sets) && m.sets.all(n, self.sets.exists(s, s.name == n)))
                  message: a member names a set that spec.sets does not have
                  fieldPath: .members
                - rule: self.members.all(m, !has(m.upstream) || self.members.exists(u, u.name == m.upstream && !has(u.upstream) &&
                    !has(u.sets) && u.role != 'Subscriber'))
                  message: an upstream must be another member that receives every table and has no upstream of its own
                  fieldPath: .members
                - rule: self.mode != 'MultiWriter' || self.members.all(m, m.role != 'Data' || !has(m.sets) && !has(m.upstream))
                  message: "with several writers, a Data member shares every table with all the others: use exclude, and no sets or
                    upstream"
                  fieldPath: .members
                - rule: self.conflicts.policy != 'Priority' || has(self.conflicts.member)
                  message: Priority needs the member that wins
                  fieldPath: .conflicts.member
              properties:
                mode:
                  default: SingleWriter
                  description: Whether one member takes writes, or every Data member.
                  type: string
                  enum:
                    - SingleWriter
                    - MultiWriter
                writer:
                  type: string
                  maxLength: 40
                  pattern: ^[a-z0-9]([a-z0-9_-]*[a-z0-9])?$
                  description: The member that takes writes, or with several writers the schema changes. Changing it is the promotion.
                members:
                  minItems: 1
                  maxItems: 16
                  type: array
                  description: The databases. One that leaves this list keeps its data, and nothing of pgbaton's.
                  x-kubernetes-list-type: map
                  x-kubernetes-list-map-keys:
                    - name
                  items:
                    type: object
                    required:
                      - name
                    description: A database in the group.
                    x-kubernetes-validations:
                      - rule: has(self.cluster) != has(self.secretRef)
                        message: give either cluster or secretRef
                      - rule: has(self.cluster) || !has(self.database)
                        message: with secretRef, name the database in the Secret
                      - rule: self.role != 'Standby' || !has(self.sets)
                        message: "a Standby receives every table: remove sets"
                    properties:
                      name:
                        type: string
                        maxLength: 40
                        pattern: ^[a-z0-9]([a-z0-9_-]*[a-z0-9])?$
                        description: The member's name.
                      cluster:
                        description: A PostgresReplication in this namespace.
                        type: string
                        minLength: 1
                        maxLength: 63
                      database:
                        description: "Its database. Default: the first that it declares."
                        type: string
                        minLength: 1
                        maxLength: 63
                      secretRef:
                        description: A connection string for any Postgres. The Secret's ca.crt, if any, is trusted.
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
                            description: The key in it.
                            type: string
                            minLength: 1
                            maxLength: 253
                      role:
                        default: Data
                        description: Data may lead. Standby receives all, and leads only once its role is changed. Subscriber never leads.
                        type: string
                        enum:
                          - Data
                          - Standby
                          - Subscriber
                      sets:
                        description: "Receive only these sets. Default: every table, or for a Subscriber every declared set."
                        minItems: 1
                        maxItems: 16
                        type: array
                        items:
                          type: string
                          maxLength: 40
                          pattern: ^[a-z0-9]([a-z0-9_-]*[a-z0-9])?$
                          description: A set.
                      priority:
                        default: 100
                        description: Breaks a tie in a failover, and with several writers orders the endpoint's choices. With 0 it never leads.
                        type: integer
                        minimum: 0
                        maximum: 1000
                      fenced:
                        default: false
                        description: "The endpoint never routes to it: it is not promoted, and while it is the writer, clients are held."
                        type: boolean
                      paused:
                        default: false
                        description: Stop applying changes. Its upstream keeps WAL meanwhile.
                        type: boolean
                      location:
                        description: Where it is. A failover prefers the writer's location in a tie.
                        type: string
                        maxLength: 63
                      upstream:
                        type: string
                        maxLength: 40
                        pattern: ^[a-z0-9]([a-z0-9_-]*[a-z0-9])?$
                        description: Take changes from this member, and not from the writer.
                      address:
                        description: Where the other members reach it, if not where the operator does.
                        type: object
                        required:
                          - host
                        properties:
                          host:
                            type: string
                            maxLength: 253
                            pattern: ^[A-Za-z0-9:][A-Za-z0-9.:_-]*$
                            description: A name or an address.
                          port:
                            default: 5432
                            description: The port.
                            type: integer
                            minimum: 1
                            maximum: 65535
                      overwrite:
                        default: false
                        description: Join although it holds rows. Its objects that the writer also has are dropped, and copied.
                        type: boolean
                      onSlotLost:
                        default: Stop
                        description: "When it has missed changes for good. Stop: say so and wait for a person. Resync: copy it again."
                        type: string
                        enum:
                          - Stop
                          - Resync
                sets:
                  description: Parts of the data, for members that do not receive all of it.
                  x-kubernetes-list-type: map
                  x-kubernetes-list-map-keys:
                    - name
                  maxItems: 16
                  type: array
                  items:
                    type: object
                    required:
                      - name
                    description: Tables, with those that match later.
                    x-kubernetes-validations:
                      - rule: has(self.tables) || has(self.schemas) || self.allTables
                        message: "give tables, schemas or allTables: true"
                    properties:
                      name:
                        type: string
                        maxLength: 40
                        pattern: ^[a-z0-9]([a-z0-9_-]*[a-z0-9])?$
                        description: The set's name.
                      tables:
                        description: Tables and patterns. An exact name beats a pattern.
                        maxItems: 5000
                        type: array
                        items:
                          type: object
                          required:
                            - name
                          properties:
                            name:
                              type: string
                              minLength: 1
                              maxLength: 300
                              description: schema.table, exactly as spelt. * matches anything; put a part with . or * in "quotes".
                            where:
                              description: "A row filter: one SQL expression."
                              type: string
                              minLength: 1
                              maxLength: 4096
                            columns:
                              description: Publish only these columns.
                              minItems: 1
                              maxItems: 1600
                              type: array
                              items:
                                type: string
                                minLength: 1
                                maxLength: 63
                      schemas:
                        description: Every table in these schemas.
                        maxItems: 100
                        type: array
                        items:
                          type: string
                          minLength: 1
                          maxLength: 63
                      allTables:
                        default: false
                        description: Every table in the database.
                        type: boolean
                      exclude:
                        description: Tables and patterns to leave out.
                        maxItems: 500
                        type: array
                        items:
                          type: string
                          minLength: 1
                          maxLength: 300
                      operations:
                        default:
                          - insert
                          - update
                          - delete
                          - truncate
                        description: The changes to publish.
                        minItems: 1
                        maxItems: 4
                        type: array
                        items:
                          type: string
                          enum:
                            - insert
                            - update
                            - delete
                            - truncate
                      conflicts:
                        description: "With several writers: the policy of its tables."
                        type: object
                        properties:
                          policy:
                            description: Instead of the group's.
                            type: string
                            enum:
                              - LastWriterWins
                              - FirstWriterWins
                              - Priority
                              - Error
                              - Disjoint
                          member:
                            description: "Who wins under Priority. Default: the group's conflicts.member."
                            type: string
                            maxLength: 40
                exclude:
                  description: Tables and patterns whose rows no member receives.
                  maxItems: 500
                  type: array
                  items:
                    type: string
                    minLength: 1
                    maxLength: 300
                conflicts:
                  description: With several writers.
                  default: {}
                  type: object
                  properties:
                    policy:
                      default: LastWriterWins
                      description: Which of two concurrent writes to a row stays. Error parks the second. Disjoint is for writers that never
                        share a key.
                      type: string
                      enum:
                        - LastWriterWins
                        - FirstWriterWins
                        - Priority
                        - Error
                        - Disjoint
                    member:
                      description: Who wins under Priority.
                      type: string
                      maxLength: 40
                    tables:
                      description: Tables that differ from the group, or from their set.
                      maxItems: 500
                      type: array
                      items:
                        type: object
                        required:
                          - name
                        description: For each field, the first entry that matches a table and has it decides.
                        x-kubernetes-validations:
                          - rule: "!has(self.policy) || self.policy != 'Disjoint' || !(has(self.counters) || has(self.key) ||
                              has(self.localColumns))"
                            message: "Disjoint sends whole rows as they are: remove counters, key and localColumns"
                        properties:
                          name:
                            type: string
                            minLength: 1
                            maxLength: 300
                            description: A table or a pattern. A partition takes its parent's.
                          policy:
                            description: Instead of the group's.
                            type: string
                            enum:
                              - LastWriterWins
                              - FirstWriterWins
                              - Priority
                              - Error
                              - Disjoint
                          member:
                            description: "Who wins under Priority. Default: the group's conflicts.member."
                            type: string
                            maxLength: 40
                          counters:
                            description: NOT NULL integer or numeric columns whose concurrent changes add up.
                            minItems: 1
                            maxItems: 64
                            type: array
                            items:
                              type: string
                              minLength: 1
                              maxLength: 63
                          key:
                            description: Match rows on these unique NOT NULL columns. The primary key is then each member's own.
                            minItems: 1
                            maxItems: 64
                            type: array
                            items:
                              type: string
                              minLength: 1
                              maxLength: 63
                          localColumns:
                            description: Columns that are each member's own, and that another need not have.
                            minItems: 1
                            maxItems: 64
                            type: array
                            items:
                              type: string
                              minLength: 1
                              maxLength: 63
                    maxClockSkew:
                      default: 1s
                      description: ClocksAgree is false when two writers' clocks differ by more.
                      x-kubernetes-validations:
                        - rule: duration(self) >= duration('10ms') && duration(self) <= duration('24h')
                          message: must be from 10ms to 24h
                      type: string
                      maxLength: 10
                      pattern: ^([0-9]{1,6})(ms|s|m|h)$
                schemaChanges:
                  description: Schema changes on the writer.
                  default: {}
                  type: object
                  properties:
                    enabled:
                      default: true
                      description: Whether they are replicated.
                      type: boolean
                    include:
                      description: Replicate only statements that match one of these.
                      maxItems: 32
                      type: array
                      items:
                        type: object
                        description: Matches a statement when all of its fields do.
                        x-kubernetes-validations:
                          - rule: has(self.tag) || has(self.role) || has(self.query)
                            message: give tag, role or query
                        properties:
                          tag:
                            description: A command tag, such as CREATE INDEX.
                            type: string
                            minLength: 1
                            maxLength: 63
                          role:
                            description: The role that issues it.
                            type: string
                            minLength: 1
                            maxLength: 63
                          query:
                            description: A regular expression, found in its text in any case.
                            type: string
                            minLength: 1
                            maxLength: 500
                    exclude:
                      description: Do not replicate statements that match one of these.
                      maxItems: 32
                      type: array
                      items:
                        type: object
                        description: Matches a statement when all of its fields do.
                        x-kubernetes-validations:
                          - rule: has(self.tag) || has(self.role) || has(self.query)
                            message: give tag, role or query
                        properties:
                          tag:
                            description: A command tag, such as CREATE INDEX.
                            type: string
                            minLength: 1
                            maxLength: 63
                          role:
                            description: The role that issues it.
                            type: string
                            minLength: 1
                            maxLength: 63
                          query:
                            description: A regular expression, found in its text in any case.
                            type: string
                            minLength: 1
                            maxLength: 500
                promotion:
                  description: A change of spec.writer.
                  default: {}
                  type: object
                  properties:
                    timeout:
                      default: 15s
                      description: The longest that writes are held before it is called off.
                      x-kubernetes-validations:
                        - rule: duration(self) >= duration('1s') && duration(self) <= duration('100s')
                          message: must be from 1s to 100s
                      type: string
                      maxLength: 10
                      pattern: ^([0-9]{1,6})(ms|s|m|h)$
                    maxLag:
                      minimum: 0
                      maxLength: 32
                      pattern: ^([0-9]+(?:\.[0-9]+)?)(m|k|M|G|T|P|Ki|Mi|Gi|Ti|Pi)?$
                      default: 16Mi
                      description: It starts only once the new writer is within this much WAL.
                      x-kubernetes-int-or-string: true
                failover:
                  description: When the writer is lost.
                  default: {}
                  type: object
                  properties:
                    enabled:
                      default: false
                      description: Promote the member furthest ahead. This can lose commits.
                      type: boolean
                    after:
                      default: 60s
                      description: How long neither the operator nor a member has reached the writer.
                      x-kubernetes-validations:
                        - rule: duration(self) >= duration('1s') && duration(self) <= duration('24h')
                          message: must be from 1s to 24h
                      type: string
                      maxLength: 10
                      pattern: ^([0-9]{1,6})(ms|s|m|h)$
                    maxLag:
                      minimum: 0
                      maxLength: 32
                      pattern: ^([0-9]+(?:\.[0-9]+)?)(m|k|M|G|T|P|Ki|Mi|Gi|Ti|Pi)?$
                      default: 16Mi
                      description: The most WAL that the successor may have lacked when last seen.
                      x-kubernetes-int-or-string: true
                endpoint:
                  description: "The Service <group>-writer: PgBouncer, pooling by transaction."
                  default: {}
                  type: object
                  properties:
                    instances:
                      default: 2
                      description: How many PgBouncer pods.
                      type: integer
                      minimum: 1
                      maximum: 16
                    poolSize:
                      default: 20
                      description: The most connections to the writer for each pod and role.
                      type: integer
                      minimum: 1
                      maximum: 1000
                    maxClients:
                      default: 1000
                      description: The most clients of each pod.
                      type: integer
                      minimum: 1
                      maximum: 50000
                    roles:
                      description: "Who may log in. Default: app, or without such a role the owner of the writer's database."
                      x-kubernetes-list-type: map
                      x-kubernetes-list-map-keys:
                        - name
                      maxItems: 32
                      type: array
                      items:
                        type: object
                        required:
                          - name
                        properties:
                          name:
                            type: string
                            minLength: 1
                            maxLength: 63
                            description: A role on the writer. Its login is in Secret <group>-<name>.
                            x-kubernetes-validations:
                              - rule: size(bytes(self)) <= 63
                                message: Postgres allows at most 63 bytes in a name
                              - rule: "!self.matches('[\\\\x00-\\\\x1f]')"
                                message: must not hold control characters
                              - rule: "!self.contains('\\ufffd')"
                                message: "is garbled: save the file as UTF-8"
                          passwordSecretRef:
                            description: Its password on members that are given by secretRef.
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
                                default: password
                                description: The key in it.
                                type: string
                                minLength: 1
                                maxLength: 253
                    resources:
                      description: Resources of each pod.
                      x-kubernetes-validations:
                        - rule: "!has(self.requests) || !has(self.limits) || !('cpu' in self.requests) || !('cpu' in self.limits) ||
                            !quantity(string(self.requests['cpu'])).isGreaterThan(quantity(string(self.limits['cpu'])))"
                          message: requests.cpu must not be more than limits.cpu
                        - rule: "!has(self.requests) || !has(self.limits) || !('memory' in self.requests) || !('memory' in self.limits) ||
                            !quantity(string(self.requests['memory'])).isGreaterThan(quantity(string(self.limits['memor\
                            y'])))"
                          message: requests.memory must not be more than limits.memory
                      type: object
                      properties:
                        requests:
                          description: What the scheduler sets aside, such as cpu and memory.
                          maxProperties: 16
                          type: object
                          additionalProperties:
                            minimum: 0
                            maxLength: 32
                            pattern: ^([0-9]+(?:\.[0-9]+)?)(m|k|M|G|T|P|Ki|Mi|Gi|Ti|Pi)?$
                            x-kubernetes-int-or-string: true
                        limits:
                          description: The most that the container may use.
                          maxProperties: 16
                          type: object
                          additionalProperties:
                            minimum: 0
                            maxLength: 32
                            pattern: ^([0-9]+(?:\.[0-9]+)?)(m|k|M|G|T|P|Ki|Mi|Gi|Ti|Pi)?$
                            x-kubernetes-int-or-string: true
                    nodeSelector:
                      description: Labels that a node must have to run one.
                      maxProperties: 64
                      type: object
                      additionalProperties:
                        type: string
                    tolerations:
                      description: Taints that they tolerate.
                      maxItems: 32
                      type: array
                      items:
                        type: object
                        properties:
                          key:
                            description: The taint's key. Empty matches every taint.
                            type: string
                          operator:
                            description: How the value is matched.
                            type: string
                            enum:
                              - Equal
                              - Exists
                          value:
                            description: The taint's value.
                            type: string
                          effect:
                            description: The taint's effect.
                            type: string
                            enum:
                              - NoSchedule
                              - PreferNoSchedule
                              - NoExecute
                          tolerationSeconds:
                            description: How long a NoExecute taint is borne.
                            type: integer
                    imagePullSecrets:
                      description: Credentials for pulling the operator's image.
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
                            description: A Secret in this namespace.
                ignoreFindings:
                  description: Findings of the check that block nothing.
                  maxItems: 8
                  type: array
                  items:
                    type: string
                    enum:
                      - LargeObjects
                      - NoKey
                      - Encoding
                      - SchemaDiffers
            status:
              type: object
              description: What the operator last saw.
              properties:
                observedGeneration:
                  description: The generation of the spec that this status is about.
                  type: integer
                writer:
                  description: The member that takes writes.
                  type: string
                endpoint:
                  description: "With several writers: the member that the endpoint reaches."
                  type: string
                term:
                  description: Rises with every new writer.
                  type: integer
                members:
                  description: Each member.
                  type: array
                  items:
                    type: object
                    required:
                      - name
                      - role
                      - state
                    properties:
                      name:
                        type: string
                        description: Its name.
                      role:
                        type: string
                        description: Its role in the spec.
                      location:
                        description: Its location in the spec.
                        type: string
                      state:
                        type: string
                        description: Writer, Streaming, Starting, Paused, Failing, Unreachable; in a join Waiting, Blocked, CopyingSchema,
                          Copying, Indexing, Merging; without a link SlotLost, Diverged, Detached, Parting.
                      upstream:
                        description: The member that it follows.
                        type: string
                      version:
                        description: Postgres's major version.
                        type: integer
                      lagBytes:
                        description: WAL of its upstream that it has not confirmed. Written at most every 10 seconds.
                        type: integer
                      lagSeconds:
                        description: How long the oldest of that has waited.
                        type: integer
                      tables:
                        description: The tables that it is to receive.
                        type: integer
                      tablesReady:
                        description: Those that it has.
                        type: integer
                      copying:
                        description: The first 20 tables that are being copied.
                        type: array
                        items:
                          type: object
                          required:
                            - table
                            - state
                          properties:
                            table:
                              type: string
                              description: The table.
                            state:
                              type: string
                              description: Waiting, Copying or CatchingUp.
                            rowsCopied:
                              description: Rows so far. Postgres 13 does not tell.
                              type: integer
                            estimatedRows:
                              description: Rows upstream, by its statistics.
                              type: integer
                      percentCopied:
                        description: By size, while tables are being copied.
                        type: integer
                      secondsLeft:
                        description: An estimate for that copy, without the indexes.
                        type: integer
                      failedChange:
                        description: The schema change that it is stopped at, which `pgbaton skip` passes.
                        type: string
                      conflicts:
                        description: "With several writers: the conflicts that have been resolved on it."
                        type: integer
                      parked:
                        description: The changes that it holds for a person.
                        type: integer
                      clockOffsetMs:
                        description: How far its clock is ahead of the operator's, if by 100 ms or more.
                        type: integer
                      message:
                        description: What is wrong, and what to do about it.
                        type: string
                      promotionBlocker:
                        description: Why it cannot be promoted now.
                        type: string
                findings:
                  description: What the check has found.
                  type: array
                  items:
                    type: object
                    required:
                      - member
                      - code
                      - blocks
                      - message
                      - fix
                    properties:
                      member:
                        type: string
                        description: Where it is to be mended.
                      code:
                        type: string
                        description: Its kind.
                      blocks:
                        type: string
                        enum:
                          - Join
                          - Promotion
                          - Nothing
                        description: What it holds up. What blocks a join blocks a promotion.
                      message:
                        type: string
                        description: What was found.
                      fix:
                        type: string
                        description: What to do.
                conditions:
                  description: What holds of the group now.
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
                        description: Ready, PromotionReady, Progressing; with several writers NothingParked and ClocksAgree.
                      status:
                        type: string
                        enum:
                          - "True"
                          - "False"
                          - Unknown
                        description: Whether it holds.
                      reason:
                        type: string
                        description: Why, in one word.
                      message:
                        type: string
                        description: Why, and what to do about it.
                      observedGeneration:
                        type: integer
                        description: The generation of the spec that it was judged against.
                      lastTransitionTime:
                        type: string
                        description: When its status last changed.
                lastPromotion:
                  description: The last promotion.
                  type: object
                  required:
                    - from
                    - to
                    - result
                    - time
                    - message
                    - dataLoss
                  properties:
                    from:
                      type: string
                      description: The writer before.
                    to:
                      type: string
                      description: The target.
                    result:
                      type: string
                      enum:
                        - Succeeded
                        - Aborted
                        - Refused
                      description: After the last two, the writer is unchanged.
                    time:
                      type: string
                      description: When it was decided.
                    message:
                      type: string
                      description: What happened, and what may be missing.
                    dataLoss:
                      type: string
                      enum:
                        - None
                        - Possible
                      description: Possible after a forced promotion.
                    request:
                      description: The annotation pgbaton.io/promote-id that it answers.
                      type: string
                    pauseMs:
                      description: How long writes were held.
                      type: integer
                    steps:
                      description: The steps that were taken.
                      type: array
                      items:
                        type: object
                        required:
                          - name
                          - ms
                        properties:
                          name:
                            type: string
                            description: The step.
                          ms:
                            type: integer
                            description: Its time.
                lastAction:
                  description: The answer to the last `pgbaton skip`, `resync`, `verify` or `conflicts`.
                  type: object
                  required:
                    - id
                    - result
                    - message
                  properties:
                    id:
                      type: string
                      description: The request's id.
                    result:
                      type: string
                      enum:
                        - Succeeded
                        - Failed
                      description: Whether it was carried out.
                    message:
                      type: string
                      description: What was done, or why not.
                record:
                  description: The operator's own state.
                  type: object
                  required:
                    - version
                    - sequence
                    - term
                    - writer
                    - links
                    - members
                    - endpoint
                  properties:
                    version:
                      type: integer
                      minimum: 1
                      maximum: 1
                      description: The format.
                    sequence:
                      type: integer
                      description: Rises with every change.
                    term:
                      type: integer
                      description: Rises with every new writer.
                    writer:
                      type: string
                      description: The member that leads.
                    links:
                      type: integer
                      description: The highest link id that has been used.
                    members:
                      type: array
                      description: The members in which pgbaton has installed anything.
                      items:
                        type: object
                        required:
                          - name
                          - source
                          - phase
                        properties:
                          name:
                            type: string
                            description: Its name.
                          source:
                            type: object
                            description: How it is reached, also after it has left the spec.
                            properties:
                              cluster:
                                description: A PostgresReplication in this namespace.
                                type: string
                                minLength: 1
                                maxLength: 63
                              database:
                                description: "Its database. Default: the first that it declares."
                                type: string
                                minLength: 1
                                maxLength: 63
                              secretRef:
                                description: A connection string for any Postgres. The Secret's ca.crt, if any, is trusted.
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
                                    description: The key in it.
                                    type: string
                                    minLength: 1
                                    maxLength: 253
                          phase:
                            type: string
                            enum:
                              - Leading
                              - Schema
                              - Data
                              - Following
                              - Writing
                              - Lost
                              - Diverged
                              - Detached
                              - Parting
                            description: Schema and Data are the halves of a join. In the last five it has no link.
                          link:
                            description: How it follows.
                            type: object
                            required:
                              - id
                              - upstream
                            properties:
                              id:
                                type: integer
                                description: It ends the names of its slot, subscription and publications.
                              upstream:
                                type: string
                                description: The member that it reads from.
                          peer:
                            description: Its place among several writers. While it is Following, that is only reserved.
                            type: object
                            required:
                              - id
                              - number
                            properties:
                              id:
                                type: integer
                                description: It is in the names of the slots and subscriptions between writers.
                              number:
                                type: integer
                                description: From 1 to 16. It chooses its share of each sequence.
                          replace:
                            description: Its join may drop what it holds.
                            type: boolean
                          why:
                            description: Why it has no link.
                            type: string
                    endpoint:
                      type: object
                      required:
                        - database
                        - role
                      description: As the first writer had them.
                      properties:
                        database:
                          type: string
                          description: The database's name at the endpoint.
                        role:
                          type: string
                          description: The default role.
                    promoting:
                      description: The target of a promotion that has not been decided.
                      type: string
                    answered:
                      description: The last request that was called off, which is not tried again.
                      type: string
                    serving:
                      description: "With several writers: the one that the endpoint reaches, if not `writer`."
                      type: string
                    forcedTerm:
                      description: The last term that began without the old writer.
                      type: integer
          x-kubernetes-validations:
            - rule: size(self.metadata.name) <= 50
              message: metadata.name may have at most 50 characters, since pods and labels are named after it
            - rule: self.metadata.name.matches('^[a-z][a-z0-9-]*$')
              message: metadata.name must start with a letter and hold no dots, since Services are named after it
