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
              description: The desired state of the replication group.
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
                    !has(u.sets) && u.role != 'Subscriber' && u.role != 'Witness'))
                  message: an upstream must be another member that receives every table and has no upstream of its own
                  fieldPath: .members
                - rule: self.mode != 'MultiWriter' || self.members.all(m, m.role != 'Data' || !has(m.sets) && !has(m.upstream))
                  message: "with several writers, a Data member shares every table with all the others: use exclude, and no sets or
                    upstream"
                  fieldPath: .members
                - rule: self.conflicts.policy != 'Priority' || has(self.conflicts.member)
                  message: Priority needs the member that wins
                  fieldPath: .conflicts.member
                - rule: self.members.filter(m, m.role == 'Witness').size() <= 1
                  message: a group has at most one Witness, which may be a cluster itself
                  fieldPath: .members
              properties:
                mode:
                  default: SingleWriter
                  description: Whether one member takes writes (SingleWriter), or every Data member does (MultiWriter, or active-active).
                  type: string
                  enum:
                    - SingleWriter
                    - MultiWriter
                writer:
                  type: string
                  maxLength: 40
                  pattern: ^[a-z0-9]([a-z0-9_-]*[a-z0-9])?$
                  description: The name of the member that takes writes. Changing it promotes that member. With several writers, this
                    member takes the DDL and the endpoint's clients.
                members:
                  minItems: 1
                  maxItems: 16
                  type: array
                  description: The databases in the group. A member that you remove from this list keeps its data, and everything that
                    pgbaton installed in it is removed.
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
                      - rule: self.role == 'Subscriber' || !has(self.applyDelay)
                        message: only a Subscriber can have applyDelay
                      - rule: self.role != 'Witness' || !has(self.sets) && !has(self.upstream)
                        message: "a Witness receives no data: remove sets and upstream"
                    properties:
                      name:
                        type: string
                        maxLength: 40
                        pattern: ^[a-z0-9]([a-z0-9_-]*[a-z0-9])?$
                        description: The member's name within the group.
                      cluster:
                        description: The name of the PostgresReplication in this namespace that has the database. Set either cluster or
                          secretRef.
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
                      role:
                        default: Data
                        description: The member's role. A Data member may become the writer. A Standby receives every table, but can become the
                          writer only after you change its role. A Subscriber never becomes the writer. A Witness holds
                          no data, but only the group's record, so that an operator in each region can share it.
                        type: string
                        enum:
                          - Data
                          - Standby
                          - Subscriber
                          - Witness
                      sets:
                        description: "The sets whose tables the member receives. Default: every table, or for a Subscriber every set in
                          spec.sets."
                        minItems: 1
                        maxItems: 16
                        type: array
                        items:
                          type: string
                          maxLength: 40
                          pattern: ^[a-z0-9]([a-z0-9_-]*[a-z0-9])?$
                          description: The name of a set in spec.sets.
                      priority:
                        default: 100
                        description: The member with the higher priority wins a tie in a failover. With several writers, the endpoint falls back
                          to the live writer with the highest priority. A member with priority 0 is never promoted.
                        type: integer
                        minimum: 0
                        maximum: 1000
                      fenced:
                        default: false
                        description: If true, the endpoint never routes to this member. It is not promoted, and while it is the writer, the
                          endpoint holds its clients.
                        type: boolean
                      paused:
                        default: false
                        description: If true, the member stops applying changes. Its upstream keeps WAL for it meanwhile.
                        type: boolean
                      location:
                        description: A label for where the member runs, such as a region. A commit scope can ask for another location than the
                          writer's, and an endpoint prefers its own. In a tie, a failover prefers a member in the
                          writer's location.
                        type: string
                        maxLength: 63
                      upstream:
                        type: string
                        maxLength: 40
                        pattern: ^[a-z0-9]([a-z0-9_-]*[a-z0-9])?$
                        description: "The member from which this member takes its changes. Default: the writer, or under a commit scope, for a
                          Subscriber or a Standby, a member that the scope counts."
                      applyDelay:
                        description: "For a Subscriber: it applies no change until this long after its commit, so that a mistake can be undone
                          from it."
                        x-kubernetes-validations:
                          - rule: duration(self) >= duration('1s') && duration(self) <= duration('168h')
                            message: must be from 1s to 168h
                        type: string
                        maxLength: 10
                        pattern: ^([0-9]{1,6})(ms|s|m|h)$
                      address:
                        description: The address at which the other members reach this member, if it differs from the one that the operator
                          uses.
                        type: object
                        required:
                          - host
                        properties:
                          host:
                            type: string
                            maxLength: 253
                            pattern: ^[A-Za-z0-9:][A-Za-z0-9.:_-]*$
                            description: The host name or IP address at which the other members reach this member.
                          port:
                            default: 5432
                            description: The port at which the other members reach this member.
                            type: integer
                            minimum: 1
                            maximum: 65535
                      roleNames:
                        description: "Other names for the group's roles on this member, such as { postgres: app }. They take effect when the
                          member joins, or is copied again. A role that would be a superuser only here gets a safe name
                          even if it is not listed."
                        type: object
                        maxProperties: 64
                        additionalProperties:
                          type: string
                          minLength: 1
                          maxLength: 63
                      overwrite:
                        default: false
                        description: If true, the member joins even though it holds rows. Its objects that the writer also has are dropped, with
                          their data, and copied from the writer.
                        type: boolean
                      onSlotLost:
                        default: Stop
                        description: What to do when the member has missed changes for good. Stop reports the loss, and waits for `pgbaton
                          resync`. Resync copies the member again automatically.
                        type: string
                        enum:
                          - Stop
                          - Resync
                sets:
                  description: Named selections of tables, for members that should not receive all the data.
                  x-kubernetes-list-type: map
                  x-kubernetes-list-map-keys:
                    - name
                  maxItems: 16
                  type: array
                  items:
                    type: object
                    required:
                      - name
                    description: A named selection of tables. It includes matching tables that are created later.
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
                        description: The tables to replicate, as names or patterns. An entry with an exact name overrides a pattern.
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
                              description: A table, as schema.table and exactly as spelt, or a pattern in which * matches any text. If a part of a
                                name contains . or *, put it in "quotes".
                            where:
                              description: A row filter, as one SQL expression. Only the rows that match it are replicated.
                              type: string
                              minLength: 1
                              maxLength: 4096
                            columns:
                              description: "The columns to replicate. Default: all of them."
                              minItems: 1
                              maxItems: 1600
                              type: array
                              items:
                                type: string
                                minLength: 1
                                maxLength: 63
                      schemas:
                        description: Schemas whose tables are all replicated.
                        maxItems: 100
                        type: array
                        items:
                          type: string
                          minLength: 1
                          maxLength: 63
                      allTables:
                        default: false
                        description: If true, every table in the database is replicated.
                        type: boolean
                      exclude:
                        description: The tables to leave out, as names or patterns.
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
                        description: The kinds of change to replicate.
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
                        description: How conflicts in this set's tables are resolved, if the group has several writers.
                        type: object
                        properties:
                          policy:
                            description: The conflict policy for these tables. It overrides spec.conflicts.policy.
                            type: string
                            enum:
                              - LastWriterWins
                              - FirstWriterWins
                              - Priority
                              - NewestByColumn
                              - Error
                              - Disjoint
                          member:
                            description: "The member whose write wins in these tables under the policy Priority. Default: spec.conflicts.member."
                            type: string
                            maxLength: 40
                          column:
                            description: "The column that decides in these tables under the policy NewestByColumn. Default: spec.conflicts.column."
                            type: string
                            minLength: 1
                            maxLength: 63
                      schemaChanges:
                        description: Which of the group's schema changes (DDL) the set has. A member applies those that any of its sets has.
                        type: object
                        properties:
                          include:
                            description: If set, the set has only the DDL statements that match one of these filters.
                            maxItems: 32
                            type: array
                            items:
                              type: object
                              description: A filter, which matches a DDL statement if all the fields that it sets match.
                              x-kubernetes-validations:
                                - rule: has(self.tag) || has(self.role) || has(self.query)
                                  message: give tag, role or query
                              properties:
                                tag:
                                  description: The command tag of the DDL statement, such as CREATE INDEX.
                                  type: string
                                  minLength: 1
                                  maxLength: 63
                                role:
                                  description: The role that issues the DDL statement.
                                  type: string
                                  minLength: 1
                                  maxLength: 63
                                query:
                                  description: A regular expression that is searched for in the statement's text, ignoring case.
                                  type: string
                                  minLength: 1
                                  maxLength: 500
                          exclude:
                            description: The set has no DDL statement that matches one of these filters.
                            maxItems: 32
                            type: array
                            items:
                              type: object
                              description: A filter, which matches a DDL statement if all the fields that it sets match.
                              x-kubernetes-validations:
                                - rule: has(self.tag) || has(self.role) || has(self.query)
                                  message: give tag, role or query
                              properties:
                                tag:
                                  description: The command tag of the DDL statement, such as CREATE INDEX.
                                  type: string
                                  minLength: 1
                                  maxLength: 63
                                role:
                                  description: The role that issues the DDL statement.
                                  type: string
                                  minLength: 1
                                  maxLength: 63
                                query:
                                  description: A regular expression that is searched for in the statement's text, ignoring case.
                                  type: string
                                  minLength: 1
                                  maxLength: 500
                exclude:
                  description: The tables whose rows are not replicated to any member, as names or patterns. With a pattern such as
                    auth.*, a schema that belongs to a managed service's own roles is left out altogether.
                  maxItems: 500
                  type: array
                  items:
                    type: string
                    minLength: 1
                    maxLength: 300
                excludeExtensions:
                  description: The extensions that are not created on the other members, such as those of a managed service.
                  maxItems: 100
                  type: array
                  items:
                    type: string
                    minLength: 1
                    maxLength: 63
                logins:
                  description: The roles that keep their login and password on the other members, although they own nothing in the
                    database and are granted nothing there.
                  maxItems: 500
                  type: array
                  items:
                    type: string
                    minLength: 1
                    maxLength: 63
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
                conflicts:
                  description: How concurrent writes to one row are resolved, if mode is MultiWriter.
                  default: {}
                  type: object
                  properties:
                    policy:
                      default: LastWriterWins
                      description: Which of two concurrent writes to one row wins. Under Error, each member keeps its own write and parks the
                        other's for your decision. Disjoint is for writers that never write the same key.
                      type: string
                      enum:
                        - LastWriterWins
                        - FirstWriterWins
                        - Priority
                        - NewestByColumn
                        - Error
                        - Disjoint
                    member:
                      description: The member whose write wins under the policy Priority.
                      type: string
                      maxLength: 40
                    column:
                      description: The column whose greater value wins under the policy NewestByColumn, such as last_modified. It must be a
                        timestamp, a date or an integer.
                      type: string
                      minLength: 1
                      maxLength: 63
                    orphans:
                      description: What to do with a row whose parent another writer has deleted meanwhile. Report, the default, turns the
                        condition NoOrphans false. Remove deletes the row, or sets its columns as the foreign key's ON
                        DELETE SET says, and logs it as a conflict.
                      type: string
                      enum:
                        - Report
                        - Remove
                    compareRowsPerSecond:
                      default: 5000
                      description: The most rows that the background comparison of the writers reads on each in a second, on average. With 0,
                        neither differences nor orphans are looked for.
                      type: integer
                      minimum: 0
                      maximum: 1000000
                    tables:
                      description: Conflict settings for individual tables. They override those of the table's set and of the group.
                      maxItems: 500
                      type: array
                      items:
                        type: object
                        required:
                          - name
                        description: The conflict settings of some tables. For each field, the first entry that matches a table and sets that
                          field decides.
                        x-kubernetes-validations:
                          - rule: "!has(self.policy) || self.policy != 'Disjoint' || !(has(self.counters) || has(self.key) ||
                              has(self.localColumns))"
                            message: "Disjoint sends whole rows as they are: remove counters, key and localColumns"
                        properties:
                          name:
                            type: string
                            minLength: 1
                            maxLength: 300
                            description: The table or pattern that this entry applies to. A partition uses its parent's entry.
                          policy:
                            description: The conflict policy for these tables. It overrides spec.conflicts.policy.
                            type: string
                            enum:
                              - LastWriterWins
                              - FirstWriterWins
                              - Priority
                              - NewestByColumn
                              - Error
                              - Disjoint
                          member:
                            description: "The member whose write wins in these tables under the policy Priority. Default: spec.conflicts.member."
                            type: string
                            maxLength: 40
                          column:
                            description: "The column that decides in these tables under the policy NewestByColumn. Default: spec.conflicts.column."
                            type: string
                            minLength: 1
                            maxLength: 63
                          counters:
                            description: Columns whose concurrent changes are added up instead of overwritten. Each must be NOT NULL, and of an
                              integer type or numeric.
                            minItems: 1
                            maxItems: 64
                            type: array
                            items:
                              type: string
                              minLength: 1
                              maxLength: 63
                          key:
                            description: Unique columns on which to match rows between writers, instead of the primary key. Each member then has its
                              own primary key values. A row in which one of them is null is not shared.
                            minItems: 1
                            maxItems: 64
                            type: array
                            items:
                              type: string
                              minLength: 1
                              maxLength: 63
                          localColumns:
                            description: Columns that are not replicated between writers. Each member has its own values, and other members need not
                              have these columns.
                            minItems: 1
                            maxItems: 64
                            type: array
                            items:
                              type: string
                              minLength: 1
                              maxLength: 63
                          orphans:
                            description: "What to do with a row of these tables whose parent another writer has deleted. Default:
                              spec.conflicts.orphans."
                            type: string
                            enum:
                              - Report
                              - Remove
                    maxClockSkew:
                      default: 1s
                      description: How far two writers' clocks may differ before the condition ClocksAgree turns false.
                      x-kubernetes-validations:
                        - rule: duration(self) >= duration('10ms') && duration(self) <= duration('24h')
                          message: must be from 10ms to 24h
                      type: string
                      maxLength: 10
                      pattern: ^([0-9]{1,6})(ms|s|m|h)$
                sequences:
                  description: How several writers share the values of sequences. A sequence that no entry matches is Interleaved.
                  maxItems: 100
                  type: array
                  items:
                    type: object
                    required:
                      - name
                      - kind
                    description: The kind of some sequences. The first entry that matches a sequence decides.
                    properties:
                      name:
                        type: string
                        minLength: 1
                        maxLength: 300
                        description: The name of a sequence, or a pattern such as *.* or public.orders_*.
                      kind:
                        type: string
                        enum:
                          - Interleaved
                          - Ranges
                          - TimeOrdered
                        description: Interleaved gives each writer every sixteenth value. Ranges keeps the increment, and gives each writer
                          blocks of values. TimeOrdered gives 64-bit values that rise with the clock on all writers.
                schemaChanges:
                  description: Settings for replicating schema changes (DDL) from the writer.
                  default: {}
                  type: object
                  properties:
                    enabled:
                      default: true
                      description: Whether DDL on the writer is replicated to the other members.
                      type: boolean
                    include:
                      description: If set, only DDL statements that match one of these filters are replicated.
                      maxItems: 32
                      type: array
                      items:
                        type: object
                        description: A filter, which matches a DDL statement if all the fields that it sets match.
                        x-kubernetes-validations:
                          - rule: has(self.tag) || has(self.role) || has(self.query)
                            message: give tag, role or query
                        properties:
                          tag:
                            description: The command tag of the DDL statement, such as CREATE INDEX.
                            type: string
                            minLength: 1
                            maxLength: 63
                          role:
                            description: The role that issues the DDL statement.
                            type: string
                            minLength: 1
                            maxLength: 63
                          query:
                            description: A regular expression that is searched for in the statement's text, ignoring case.
                            type: string
                            minLength: 1
                            maxLength: 500
                    exclude:
                      description: DDL statements that match one of these filters are not replicated.
                      maxItems: 32
                      type: array
                      items:
                        type: object
                        description: A filter, which matches a DDL statement if all the fields that it sets match.
                        x-kubernetes-validations:
                          - rule: has(self.tag) || has(self.role) || has(self.query)
                            message: give tag, role or query
                        properties:
                          tag:
                            description: The command tag of the DDL statement, such as CREATE INDEX.
                            type: string
                            minLength: 1
                            maxLength: 63
                          role:
                            description: The role that issues the DDL statement.
                            type: string
                            minLength: 1
                            maxLength: 63
                          query:
                            description: A regular expression that is searched for in the statement's text, ignoring case.
                            type: string
                            minLength: 1
                            maxLength: 500
                    drainTimeout:
                      default: 10s
                      description: "With several writers: how long a DDL statement that converts a table or adds a constraint waits for the
                        other writers' changes to that table, before it fails."
                      x-kubernetes-validations:
                        - rule: duration(self) >= duration('1s') && duration(self) <= duration('10m')
                          message: must be from 1s to 10m
                      type: string
                      maxLength: 10
                      pattern: ^([0-9]{1,6})(ms|s|m|h)$
                commitScope:
                  description: "Synchronous replication between members: each commit waits for other members, as well as for the writer's
                    own standbys. A failover then loses no acknowledged commit. It needs Postgres 17 or later, and one
                    writer."
                  type: object
                  properties:
                    copies:
                      default: 1
                      description: How many other members must confirm each commit.
                      type: integer
                      minimum: 1
                      maximum: 15
                    in:
                      default: Any
                      description: "Which Data members count: Any, OtherLocation for those whose location is not the writer's, or a list of
                        members' names."
                      x-kubernetes-preserve-unknown-fields: true
                    "on":
                      description: "When a member confirms a commit. Received: once it is in the member's memory. Durable, the default: once
                        it is on the member's disk and on its own quorum of standbys. Visible: once those standbys show
                        it too."
                      type: string
                      enum:
                        - Received
                        - Durable
                        - Visible
                    "true":
                      description: The same as `on`. YAML 1.1, which kubectl and Helm read, turns an unquoted key `on` into `true`.
                      type: string
                      enum:
                        - Received
                        - Durable
                        - Visible
                    degradeAfter:
                      description: If set, commits stop waiting for members that have confirmed nothing for this long, and the condition
                        FailoverReady says so. Without it, commits wait for as long as it takes.
                      x-kubernetes-validations:
                        - rule: duration(self) >= duration('1s') && duration(self) <= duration('24h')
                          message: must be from 1s to 24h
                      type: string
                      maxLength: 10
                      pattern: ^([0-9]{1,6})(ms|s|m|h)$
                lagControl:
                  description: If set, writing transactions are delayed while followers fall behind.
                  type: object
                  properties:
                    maxLag:
                      minimum: 0
                      maxLength: 32
                      pattern: ^([0-9]+(?:\.[0-9]+)?)(m|k|M|G|T|P|Ki|Mi|Gi|Ti|Pi)?$
                      default: 64Mi
                      description: The lag, in bytes of WAL, within which followers are to stay.
                      x-kubernetes-int-or-string: true
                    copies:
                      default: 1
                      description: How many Data members are to stay within maxLag. One that is down, paused or stuck is not counted.
                      type: integer
                      minimum: 1
                      maximum: 15
                    maxDelay:
                      default: 100ms
                      description: The longest delay that is added to a writing transaction.
                      x-kubernetes-validations:
                        - rule: duration(self) >= duration('1ms') && duration(self) <= duration('10s')
                          message: must be from 1ms to 10s
                      type: string
                      maxLength: 10
                      pattern: ^([0-9]{1,6})(ms|s|m|h)$
                atMostOnce:
                  description: If set, each member has the functions pgbaton.once and pgbaton.outcome, by which a client whose connection
                    broke learns whether its transaction was committed (at-most-once commit).
                  type: object
                  properties:
                    keepFor:
                      default: 24h
                      description: How long the outcome of a transaction is kept, counted from the time in its token. After that,
                        pgbaton.outcome answers unknown.
                      x-kubernetes-validations:
                        - rule: duration(self) >= duration('10s') && duration(self) <= duration('8760h')
                          message: must be from 10s to 8760h
                      type: string
                      maxLength: 10
                      pattern: ^([0-9]{1,6})(ms|s|m|h)$
                readYourWrites:
                  description: If true, each member has the functions pgbaton.position and pgbaton.wait_for, by which a client waits until
                    a replica has its last commit.
                  type: boolean
                skipReplication:
                  description: If true, the database's owner can keep a transaction from replicating, with
                    pgbaton_group.skip_replication(). Large transactions are then sent only after their commit.
                  type: boolean
                hooks:
                  description: SQL scripts that the operator runs. One that fails is rolled back, reported, and tried again. Each may run
                    more than once.
                  type: object
                  properties:
                    beforeJoin:
                      description: An SQL script that runs on a joining member, before it is given the writer's schema. It is not replicated.
                      type: object
                      required:
                        - configMapRef
                      properties:
                        configMapRef:
                          type: object
                          required:
                            - name
                          description: The ConfigMap that holds the SQL script. It runs as one transaction.
                          properties:
                            name:
                              type: string
                              maxLength: 253
                              pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                              description: A ConfigMap in this namespace.
                            key:
                              default: hook.sql
                              description: The key in the ConfigMap that holds the text.
                              type: string
                              minLength: 1
                              maxLength: 253
                        role:
                          description: "The role with whose rights the script runs. Default: the owner of the member's database."
                          type: string
                          minLength: 1
                          maxLength: 63
                        timeout:
                          default: 5m
                          description: How long the script may take before it is rolled back.
                          x-kubernetes-validations:
                            - rule: duration(self) >= duration('1s') && duration(self) <= duration('1h')
                              message: must be from 1s to 1h
                          type: string
                          maxLength: 10
                          pattern: ^([0-9]{1,6})(ms|s|m|h)$
                    afterJoin:
                      description: An SQL script that runs on a joining member, once it has all rows and indexes. It is not replicated.
                      type: object
                      required:
                        - configMapRef
                      properties:
                        configMapRef:
                          type: object
                          required:
                            - name
                          description: The ConfigMap that holds the SQL script. It runs as one transaction.
                          properties:
                            name:
                              type: string
                              maxLength: 253
                              pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                              description: A ConfigMap in this namespace.
                            key:
                              default: hook.sql
                              description: The key in the ConfigMap that holds the text.
                              type: string
                              minLength: 1
                              maxLength: 253
                        role:
                          description: "The role with whose rights the script runs. Default: the owner of the member's database."
                          type: string
                          minLength: 1
                          maxLength: 63
                        timeout:
                          default: 5m
                          description: How long the script may take before it is rolled back.
                          x-kubernetes-validations:
                            - rule: duration(self) >= duration('1s') && duration(self) <= duration('1h')
                              message: must be from 1s to 1h
                          type: string
                          maxLength: 10
                          pattern: ^([0-9]{1,6})(ms|s|m|h)$
                    afterPromotion:
                      description: An SQL script that runs on each new writer, once it takes writes. It is replicated like any other
                        transaction.
                      type: object
                      required:
                        - configMapRef
                      properties:
                        configMapRef:
                          type: object
                          required:
                            - name
                          description: The ConfigMap that holds the SQL script. It runs as one transaction.
                          properties:
                            name:
                              type: string
                              maxLength: 253
                              pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                              description: A ConfigMap in this namespace.
                            key:
                              default: hook.sql
                              description: The key in the ConfigMap that holds the text.
                              type: string
                              minLength: 1
                              maxLength: 253
                        role:
                          description: "The role with whose rights the script runs. Default: the owner of the member's database."
                          type: string
                          minLength: 1
                          maxLength: 63
                        timeout:
                          default: 5m
                          description: How long the script may take before it is rolled back.
                          x-kubernetes-validations:
                            - rule: duration(self) >= duration('1s') && duration(self) <= duration('1h')
                              message: must be from 1s to 1h
                          type: string
                          maxLength: 10
                          pattern: ^([0-9]{1,6})(ms|s|m|h)$
                verify:
                  description: If set, the members are compared with the writer on a schedule, as by `pgbaton verify`.
                  type: object
                  required:
                    - schedule
                  properties:
                    schedule:
                      type: string
                      minLength: 9
                      maxLength: 100
                      description: When to compare, in the five fields of cron, such as 0 3 * * *.
                    timeZone:
                      default: UTC
                      description: The time zone of the schedule, such as Europe/Berlin.
                      type: string
                      maxLength: 64
                promotion:
                  description: Settings for a planned promotion, which starts when spec.writer changes.
                  default: {}
                  type: object
                  properties:
                    timeout:
                      default: 15s
                      description: How long a promotion may hold writes. After that it is called off, and writes resume on the old writer.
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
                      description: A promotion starts only once the new writer is at most this much WAL behind.
                      x-kubernetes-int-or-string: true
                failover:
                  description: Settings for automatic failover when the writer is lost. They have no effect with several writers.
                  default: {}
                  type: object
                  properties:
                    enabled:
                      default: false
                      description: If true, the member that is furthest ahead is promoted automatically when the writer is lost. Without a
                        commit scope, this can lose commits.
                      type: boolean
                    after:
                      default: 60s
                      description: How long the writer must have been unreachable, for both the operator and the other members, before a
                        failover starts.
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
                      description: How much WAL a member may have lacked when it was last seen, and still be promoted automatically. It has no
                        effect under a commit scope.
                      x-kubernetes-int-or-string: true
                endpoint:
                  description: "Settings for the endpoint: the Service <group>-writer, through which applications reach the writer. It is
                    PgBouncer, in transaction mode and in session mode."
                  default: {}
                  type: object
                  properties:
                    instances:
                      default: 2
                      description: The number of PgBouncer pods for the endpoint.
                      type: integer
                      minimum: 1
                      maximum: 16
                    mode:
                      default: transaction
                      description: "PgBouncer's pool mode for the uri in each role's Secret: whether a client keeps its server connection for
                        one transaction or for its whole session. The session-uri is always in session mode. A promotion
                        disconnects session-mode clients, and a change of this field disconnects the clients of the
                        uri."
                      type: string
                      enum:
                        - transaction
                        - session
                    poolSize:
                      default: 20
                      description: The most connections to the writer that each endpoint pod opens for each role. The uri and the session-uri
                        each get this many.
                      type: integer
                      minimum: 1
                      maximum: 1000
                    maxClients:
                      default: 1000
                      description: The most client connections that each endpoint pod accepts.
                      type: integer
                      minimum: 1
                      maximum: 50000
                    roles:
                      description: "The roles that may log in through the endpoint. Default: app, or the owner of the writer's database if
                        there is no such role."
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
                            description: The name of a role on the writer. Its credentials for the endpoint are in the Secret <group>-<name>.
                            x-kubernetes-validations:
                              - rule: size(bytes(self)) <= 63
                                message: Postgres allows at most 63 bytes in a name
                              - rule: "!self.matches('[\\\\x00-\\\\x1f]')"
                                message: must not hold control characters
                              - rule: "!self.contains('\\ufffd')"
                                message: "is garbled: save the file as UTF-8"
                          passwordSecretRef:
                            description: The Secret that holds the role's password on members that are given by secretRef.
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
                                description: The key in the Secret that holds the value.
                                type: string
                                minLength: 1
                                maxLength: 253
                    location:
                      description: "The location of this endpoint. Reads, and with several writers also writes, go to members there if they
                        can. Default: that of the members that are given by cluster, for reads and in a group with a
                        Witness."
                      type: string
                      maxLength: 63
                    readers:
                      description: If set, the Service <group>-reader spreads read-only clients over the members that have every table.
                      type: object
                      properties:
                        maxLag:
                          default: 5s
                          description: A member that is further behind the writer than this gets no reads.
                          x-kubernetes-validations:
                            - rule: duration(self) >= duration('1s') && duration(self) <= duration('24h')
                              message: must be from 1s to 24h
                          type: string
                          maxLength: 10
                          pattern: ^([0-9]{1,6})(ms|s|m|h)$
                        instances:
                          description: "The number of PgBouncer pods for reads. Each reaches one member at a time. Default: one for each member,
                            and at least 2."
                          type: integer
                          minimum: 1
                          maximum: 16
                        service:
                          description: Settings for the Service <group>-reader.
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
                      description: The CPU and memory of each endpoint pod.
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
                      description: The labels that a node must have to run an endpoint pod.
                      maxProperties: 64
                      type: object
                      additionalProperties:
                        type: string
                    tolerations:
                      description: The taints that the endpoint pods tolerate.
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
                      description: The Secrets for pulling the operator's image, which the endpoint pods run.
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
                      description: A pod template (metadata and spec) that is merged over the endpoint pods, for sidecars, environment
                        variables and volumes. Lists are merged by name, and pgbaton's own container is named pgbouncer.
                      type: object
                      x-kubernetes-preserve-unknown-fields: true
                    service:
                      description: Settings for the Service <group>-writer.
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
                    extraNames:
                      description: More names for the endpoint's certificate, such as that of a load balancer. A change needs no restart.
                      maxItems: 32
                      type: array
                      items:
                        type: string
                        maxLength: 253
                        description: A DNS name, which may begin with a wildcard, or an IP address.
                        x-kubernetes-validations:
                          - rule: isIP(self) || self.matches('^([*][.])?[a-z0-9]([a-z0-9-]*[a-z0-9])?([.][a-z0-9]([a-z0-9-]*[a-z0-9])?)*$')
                            message: must be a DNS name in small letters, such as db.example.com, or an IP address
                ignoreFindings:
                  description: Findings of the preflight check that you accept, so that they block neither a join nor a promotion.
                  maxItems: 8
                  type: array
                  items:
                    type: string
                    enum:
                      - LargeObjects
                      - NoKey
                      - Encoding
                      - SchemaDiffers
                      - SettingsDiffer
                      - ExtensionTables
                      - GeneratedKeysCollide
            status:
              type: object
              description: The state of the group, as the operator last observed it.
              properties:
                observedGeneration:
                  description: The metadata.generation that this status was computed for.
                  type: integer
                writer:
                  description: The member that is currently the writer. With several writers, it is the one that takes DDL.
                  type: string
                endpoint:
                  description: With several writers, the member to which the endpoint currently routes.
                  type: string
                term:
                  description: A number that rises each time the writer changes.
                  type: integer
                members:
                  description: The state of each member.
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
                        description: The member's name.
                      role:
                        type: string
                        description: "The member's role in the spec: Data, Standby or Subscriber."
                      location:
                        description: The member's location, as the spec gives it.
                        type: string
                      state:
                        type: string
                        description: "The member's state: Writer, Streaming, Delayed, Starting, Recovering, Paused, Failing or Unreachable.
                          While it joins: Waiting, Blocked, CopyingSchema, Copying, Indexing or Merging. When it no
                          longer replicates: SlotLost, Diverged, Rejoining, Detached or Parting."
                      upstream:
                        description: The member from which this member takes its changes.
                        type: string
                      version:
                        description: The member's major version of Postgres.
                        type: integer
                      lagBytes:
                        description: The bytes of its upstream's WAL that the member has not yet confirmed. Updated at most every 10 seconds.
                        type: integer
                      lagSeconds:
                        description: How many seconds the oldest WAL that the member has not confirmed has waited.
                        type: integer
                      catchUpSeconds:
                        description: An estimate of the seconds until the member has caught up. It is absent unless its lag is shrinking.
                        type: integer
                      tables:
                        description: The number of tables that the member should receive.
                        type: integer
                      tablesReady:
                        description: The number of tables whose copy to the member is complete.
                        type: integer
                      copying:
                        description: The first 20 tables that are being copied to the member.
                        type: array
                        items:
                          type: object
                          required:
                            - table
                            - state
                          properties:
                            table:
                              type: string
                              description: The name of the table that is being copied.
                            state:
                              type: string
                              description: "The state of the table's copy: Waiting, Copying or CatchingUp."
                            rowsCopied:
                              description: The number of rows copied so far. Postgres 13 does not report it.
                              type: integer
                            estimatedRows:
                              description: The number of rows in the upstream's table, estimated from its statistics.
                              type: integer
                      percentCopied:
                        description: The progress of the member's copy, as a percentage by size. It is present only while tables are being
                          copied.
                        type: integer
                      secondsLeft:
                        description: An estimate of the seconds until the member's tables are copied, not counting the time to build indexes.
                        type: integer
                      failedChange:
                        description: The schema change that the member fails to apply. `pgbaton skip` passes over it.
                        type: string
                      conflicts:
                        description: With several writers, the number of conflicts that this member has resolved.
                        type: integer
                      parked:
                        description: With several writers, the number of changes that this member could not apply and has set aside. `pgbaton
                          conflicts` lists them.
                        type: integer
                      clockOffsetMs:
                        description: How many milliseconds the member's clock is ahead of the operator's. It is absent if they differ by less
                          than 100 ms.
                        type: integer
                      message:
                        description: What is wrong with the member, if anything, and what to do about it.
                        type: string
                      promotionBlocker:
                        description: Why the member cannot be promoted now.
                        type: string
                findings:
                  description: The findings of the preflight check, each with its fix.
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
                        description: The member on which the finding has to be fixed.
                      code:
                        type: string
                        description: The kind of finding, such as NoKey or LargeObjects.
                      blocks:
                        type: string
                        enum:
                          - Join
                          - Promotion
                          - Nothing
                        description: What the finding blocks. A finding that blocks a join also blocks a promotion.
                      message:
                        type: string
                        description: What the preflight check found.
                      fix:
                        type: string
                        description: How to fix the finding.
                readers:
                  description: The members to which the Service <group>-reader sends reads.
                  type: array
                  items:
                    type: string
                writeDelayMs:
                  description: How many milliseconds lag control adds to each writing transaction.
                  type: integer
                witness:
                  description: The state of the Witness, as this Kubernetes cluster's operator sees it.
                  type: object
                  required:
                    - name
                    - reachable
                    - steers
                    - operators
                  properties:
                    name:
                      type: string
                      description: The Witness's name.
                    reachable:
                      type: boolean
                      description: Whether this operator reaches the Witness.
                    steers:
                      type: boolean
                      description: Whether this operator is the one that decides for the group.
                    operators:
                      type: integer
                      description: How many Kubernetes clusters' operators are in touch with the Witness.
                lastVerification:
                  description: The result of the last comparison that spec.verify asked for.
                  type: object
                  required:
                    - time
                    - result
                    - message
                  properties:
                    time:
                      type: string
                      description: When the comparison ended, or the schedule was first seen.
                    result:
                      type: string
                      enum:
                        - Scheduled
                        - Equal
                        - Different
                        - Failed
                      description: What the comparison found.
                    message:
                      type: string
                      description: A summary of the result.
                unacknowledged:
                  description: What the writer that was last lost held on its return, and had never acknowledged.
                  type: object
                  required:
                    - member
                    - term
                    - transactions
                    - changes
                    - savedIn
                    - time
                  properties:
                    member:
                      type: string
                      description: The former writer.
                    term:
                      type: integer
                      description: The term that began without it.
                    transactions:
                      type: integer
                      description: How many transactions it held that its successor lacks.
                    changes:
                      type: integer
                      description: How many changes those made.
                    savedIn:
                      type: array
                      description: The tables in the former writer that hold those changes.
                      items:
                        type: string
                    time:
                      type: string
                      description: When they were saved.
                conditions:
                  description: The group's current conditions.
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
                        description: "The kind of condition: Ready, PromotionReady, FailoverReady or Progressing, with spec.verify also
                          Verified, and with several writers also NothingParked, ClocksAgree, RowsAgree or NoOrphans."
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
                lastPromotion:
                  description: The result of the last promotion.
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
                      description: The member that was the writer before the promotion.
                    to:
                      type: string
                      description: The member whose promotion was requested.
                    result:
                      type: string
                      enum:
                        - Succeeded
                        - Aborted
                        - Refused
                      description: How the promotion ended. After Aborted or Refused, the writer is unchanged.
                    time:
                      type: string
                      description: When the outcome of the promotion was decided.
                    message:
                      type: string
                      description: What happened in the promotion, and which commits may be missing.
                    dataLoss:
                      type: string
                      enum:
                        - None
                        - Possible
                      description: Whether the promotion may have lost commits, as a forced promotion can.
                    request:
                      description: The value of the annotation pgbaton.io/promote-id that this result answers.
                      type: string
                    pauseMs:
                      description: How many milliseconds the promotion held writes.
                      type: integer
                    steps:
                      description: The steps of the promotion, each with its duration.
                      type: array
                      items:
                        type: object
                        required:
                          - name
                          - ms
                        properties:
                          name:
                            type: string
                            description: The name of the promotion's step.
                          ms:
                            type: integer
                            description: How many milliseconds the step took.
                lastAction:
                  description: The result of the last `pgbaton skip`, `resync`, `verify`, `stats` or `conflicts` command.
                  type: object
                  required:
                    - id
                    - result
                    - message
                  properties:
                    id:
                      type: string
                      description: The id of the request that this result answers.
                    result:
                      type: string
                      enum:
                        - Succeeded
                        - Failed
                      description: Whether the request was carried out.
                    message:
                      type: string
                      description: What was done for the request, or why it failed.
                record:
                  description: The operator's internal record of which member is the writer, and which member follows which. Do not edit
                    it.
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
                      description: The version of the record's format.
                    sequence:
                      type: integer
                      description: A number that rises with every change to the record.
                    term:
                      type: integer
                      description: A number that rises each time the writer changes.
                    writer:
                      type: string
                      description: The member that is the writer. With several writers, it is the one that takes DDL.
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
                            description: The member's name.
                          source:
                            type: object
                            description: How the operator reaches the member. It is kept here so that the member can be cleaned up after it has left
                              the spec.
                            properties:
                              cluster:
                                description: The name of the PostgresReplication in this namespace that has the database. Set either cluster or
                                  secretRef.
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
                            description: The member's phase. Schema and Data are the two halves of a join. Only in those and in Following does the
                              member have a link to an upstream.
                          link:
                            description: "The member's link: the slot, publications and subscription through which it follows its upstream."
                            type: object
                            required:
                              - id
                              - upstream
                            properties:
                              id:
                                type: integer
                                description: The link's id, which ends the names of its slot, subscription and publications.
                              upstream:
                                type: string
                                description: The member from which the link takes changes.
                              wasReserve:
                                description: Whether the link was made ahead of a failover, and so lacks newer tables.
                                type: boolean
                          peer:
                            description: The member's identity as one of several writers. In the phase Following, the identity is only reserved.
                            type: object
                            required:
                              - id
                              - number
                            properties:
                              id:
                                type: integer
                                description: The writer's id, which appears in the names of the slots and subscriptions between writers.
                              number:
                                type: integer
                                description: The writer's number, from 1 to 16. It decides which values of each sequence this writer hands out.
                          replace:
                            description: Whether the member's join may drop the data that it already holds.
                            type: boolean
                          why:
                            description: Why the member no longer follows an upstream.
                            type: string
                          rejoin:
                            description: After a failover, what the member needs in order to follow again.
                            type: object
                            required:
                              - term
                              - oldLink
                              - lostAt
                              - startsAt
                            properties:
                              term:
                                type: integer
                                description: The term that began without the member.
                              oldLink:
                                type: integer
                                description: Its link to the lost writer, or for that writer itself, the successor's.
                              reserve:
                                description: The link that the successor keeps for the member.
                                type: object
                                required:
                                  - id
                                  - from
                                properties:
                                  id:
                                    type: integer
                                    description: The id of the reserve link.
                                  from:
                                    type: number
                                    description: The position in the lost writer's WAL from which it can be used.
                              lostAt:
                                type: number
                                description: The position in the lost writer's WAL up to which the successor has its commits.
                              startsAt:
                                type: number
                                description: The position in the successor's WAL at which its own commits begin.
                              wasWriter:
                                description: Whether the member is the lost writer.
                                type: boolean
                              lossFree:
                                description: Whether nothing that the successor lacks was acknowledged.
                                type: boolean
                    endpoint:
                      type: object
                      required:
                        - database
                        - role
                      description: The endpoint's defaults, which were taken from the group's first writer.
                      properties:
                        database:
                          type: string
                          description: The database name that clients use at the endpoint.
                        role:
                          type: string
                          description: The role that may log in at the endpoint if spec.endpoint.roles is not set.
                    promoting:
                      description: The target of a promotion that has started, and whose outcome is not yet decided.
                      type: string
                    answered:
                      description: The last promotion request that was called off. It is not tried again.
                      type: string
                    serving:
                      description: With several writers, the member to which the endpoint routes, if that is not the member in `writer`.
                      type: string
                    forcedTerm:
                      description: The last term that began with a forced promotion, without the old writer.
                      type: integer
                    scope:
                      description: The commit scope, as far as it is in force.
                      type: object
                      required:
                        - state
                        - epoch
                        - sync
                        - quorum
                        - since
                      properties:
                        state:
                          type: string
                          enum:
                            - Starting
                            - Enforced
                            - Degraded
                            - Closed
                          description: "Starting: too few members have caught up yet. Degraded: commits wait for fewer members than the spec asks.
                            Closed: too few members could confirm a commit, so the writer takes none."
                        epoch:
                          type: integer
                          description: A number that rises with each change of sync, and that the writer's settings show.
                        sync:
                          type: object
                          required:
                            - links
                            - copies
                          description: What the writer makes commits wait for.
                          properties:
                            links:
                              type: array
                              description: The ids of the links from the writer that count.
                              items:
                                type: integer
                            copies:
                              type: integer
                              description: How many of those links are needed.
                        quorum:
                          type: object
                          required:
                            - links
                            - copies
                          description: "What a failover may rely on: every acknowledged commit has passed this many of these links."
                          properties:
                            links:
                              type: array
                              description: The ids of the links from the writer that count.
                              items:
                                type: integer
                            copies:
                              type: integer
                              description: How many of those links are needed.
                        provenIn:
                          description: The epoch in which the quorum was last seen to hold.
                          type: integer
                        receivedOnly:
                          description: Whether a member may confirm a commit that is not on its disk.
                          type: boolean
                        since:
                          type: string
                          description: When the state began.
                        why:
                          description: Why the state is not Enforced.
                          type: string
                    reserves:
                      description: The links that members keep for each other, so that after a failover none has to be copied again.
                      type: array
                      items:
                        type: object
                        required:
                          - id
                          - member
                          - upstream
                          - basis
                          - selection
                        properties:
                          id:
                            type: integer
                            description: The id of the reserve link.
                          member:
                            type: string
                            description: The member that would follow by it.
                          upstream:
                            type: string
                            description: The member that keeps it, in case it becomes the writer.
                          basis:
                            type: string
                            description: The term and the two members' links. When they change, the reserve is void.
                          selection:
                            type: string
                            description: A digest of the tables that the member was to receive.
                          from:
                            description: The position in the writer's WAL from which it can be used. It is absent while the link is being made.
                            type: number
                    hookedTerm:
                      description: The last term for which the hook afterPromotion has run, or was not due.
                      type: integer
                    witness:
                      description: The member that holds the record, of which this is then a copy.
                      type: object
                      required:
                        - name
                        - source
                      properties:
                        name:
                          type: string
                          description: The Witness's name.
                        source:
                          type: object
                          description: How the operator reaches the Witness.
                          properties:
                            cluster:
                              description: The name of the PostgresReplication in this namespace that has the database. Set either cluster or
                                secretRef.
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
                    arbiter:
                      description: Where decisions are made, for a group that has or has had a Witness.
                      type: object
                      required:
                        - id
                        - changes
                      properties:
                        id:
                          type: string
                          description: The id of the group's row in the Witness, or of the one site that decides without a Witness.
                        changes:
                          type: integer
                          description: How often the group has changed its arbiter.
                        unconfirmed:
                          description: Whether some Data member has yet to store this record. Another site may be deciding by the former arbiter.
                          type: boolean
          x-kubernetes-validations:
            - rule: size(self.metadata.name) <= 50
              message: metadata.name may have at most 50 characters, since pods and labels are named after it
            - rule: self.metadata.name.matches('^[a-z][a-z0-9-]*$')
              message: metadata.name must start with a letter and hold no dots, since Services are named after it
