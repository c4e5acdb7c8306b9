# Generated from src/api by `npm run generate`.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: postgrescopies.pgbaton.io
spec:
  group: pgbaton.io
  scope: Namespaced
  names:
    kind: PostgresCopy
    plural: postgrescopies
    singular: postgrescopy
    shortNames:
      - pgcopy
    categories:
      - pgbaton
  versions:
    - name: v1alpha1
      served: true
      storage: true
      subresources:
        status: {}
      additionalPrinterColumns:
        - name: Schedule
          type: string
          jsonPath: .spec.schedule
        - name: Ready
          type: string
          jsonPath: .status.conditions[?(@.type=="Ready")].status
        - name: Status
          type: string
          jsonPath: .status.conditions[?(@.type=="Ready")].reason
        - name: Rows
          type: integer
          jsonPath: .status.lastRun.rows
        - name: Last-Success
          type: date
          jsonPath: .status.lastSuccessTime
        - name: Age
          type: date
          jsonPath: .metadata.creationTimestamp
        - name: Running
          type: string
          jsonPath: .status.running
          priority: 1
      schema:
        openAPIV3Schema:
          type: object
          description: A masked copy from one database to another, once or on a schedule.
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
                - from
                - to
                - dataRules
              description: What is wanted.
              x-kubernetes-validations:
                - rule: self.toSafe
                  message: "a copy replaces the rows of spec.to: check that it is the right database, and set toSafe: true"
                  fieldPath: .toSafe
                - rule: dyn(self.from) != dyn(self.to)
                  message: is the source
                  fieldPath: .to
                - rule: "[self.overwrite, self.preserve, self.truncate].filter(given, given).size() <= 1"
                  message: give at most one of overwrite, preserve and truncate
              properties:
                from:
                  type: object
                  description: The source. It is only read.
                  x-kubernetes-validations:
                    - rule: has(self.cluster) != has(self.secretRef)
                      message: give either cluster or secretRef
                    - rule: has(self.cluster) || !has(self.database) && !has(self.role)
                      message: with secretRef, name the database and the role in the Secret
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
                    role:
                      description: "A role that the cluster declares. Default: the database's owner."
                      type: string
                      minLength: 1
                      maxLength: 63
                to:
                  type: object
                  description: The target.
                  x-kubernetes-validations:
                    - rule: has(self.cluster) != has(self.secretRef)
                      message: give either cluster or secretRef
                    - rule: has(self.cluster) || !has(self.database) && !has(self.role)
                      message: with secretRef, name the database and the role in the Secret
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
                    role:
                      description: "A role that the cluster declares. Default: the database's owner."
                      type: string
                      minLength: 1
                      maxLength: 63
                toSafe:
                  default: false
                  description: "Must be true: it confirms that the target's rows may be replaced."
                  type: boolean
                schedule:
                  description: In cron's format. Without it, each change of the spec copies once.
                  type: string
                  minLength: 1
                  maxLength: 100
                timeZone:
                  default: Etc/UTC
                  description: The schedule's.
                  type: string
                  minLength: 1
                  maxLength: 63
                suspend:
                  default: false
                  description: Start no copy. One that is running goes on.
                  type: boolean
                timeout:
                  default: 24h
                  description: A run that takes longer is stopped.
                  x-kubernetes-validations:
                    - rule: duration(self) >= duration('1s') && duration(self) <= duration('720h')
                      message: must be from 1s to 720h
                  type: string
                  maxLength: 10
                  pattern: ^([0-9]{1,6})(ms|s|m|h)$
                tables:
                  description: "Tables, patterns and groups. Default: all."
                  minItems: 1
                  maxItems: 500
                  type: array
                  items:
                    type: string
                    minLength: 1
                    maxLength: 300
                where:
                  description: What follows the table in a SELECT, such as `where store_id = 1 limit 10`.
                  type: string
                  minLength: 1
                  maxLength: 10000
                groups:
                  description: Named lists of tables, each with its own clause.
                  x-kubernetes-list-type: map
                  x-kubernetes-list-map-keys:
                    - name
                  maxItems: 64
                  type: array
                  items:
                    type: object
                    required:
                      - name
                      - tables
                    properties:
                      name:
                        type: string
                        minLength: 1
                        maxLength: 63
                        description: Its name in `tables`, where `name:123` fills {1} in its clauses.
                      tables:
                        maxItems: 500
                        type: array
                        description: Its tables.
                        items:
                          type: object
                          required:
                            - name
                          properties:
                            name:
                              type: string
                              minLength: 1
                              maxLength: 300
                              description: A table or a pattern.
                            where:
                              description: A clause, as in spec.where.
                              type: string
                              minLength: 1
                              maxLength: 10000
                exclude:
                  description: Tables and patterns that are left alone.
                  maxItems: 500
                  type: array
                  items:
                    type: string
                    minLength: 1
                    maxLength: 300
                schemas:
                  description: Look for tables only in these.
                  minItems: 1
                  maxItems: 500
                  type: array
                  items:
                    type: string
                    minLength: 1
                    maxLength: 63
                related:
                  default: false
                  description: Add the rows that refer to the chosen ones, and all that any of them refer to.
                  type: boolean
                overwrite:
                  default: false
                  description: Keep the target's other rows, and overwrite those with the same key. The default with a clause.
                  type: boolean
                preserve:
                  default: false
                  description: Add only the rows whose key the target lacks.
                  type: boolean
                truncate:
                  default: false
                  description: Replace the whole table, even with a clause.
                  type: boolean
                schemaFirst:
                  default: false
                  description: Drop the target's tables, and make them as the source has them.
                  type: boolean
                schemaOnly:
                  default: false
                  description: The same, and copy no rows.
                  type: boolean
                inBatches:
                  default: false
                  description: Append the rows past the target's highest key, and commit after each batch.
                  type: boolean
                batchSize:
                  default: 10000
                  description: The rows of a batch.
                  type: integer
                  minimum: 1
                  maximum: 100000000
                sleep:
                  default: 0
                  description: Seconds between batches.
                  type: number
                  minimum: 0
                  maximum: 3600
                sequences:
                  default: true
                  description: Whether sequences follow.
                  type: boolean
                deferConstraints:
                  default: false
                  description: Change all tables in one transaction.
                  type: boolean
                disableUserTriggers:
                  default: false
                  description: Fire none of the target's triggers. Foreign keys are still checked.
                  type: boolean
                disableIntegrity:
                  default: false
                  description: Check no foreign key and fire no trigger. It needs a superuser, or SET on session_replication_role.
                  type: boolean
                jobs:
                  default: 4
                  description: The most tables, or parts of one, at a time.
                  type: integer
                  minimum: 1
                  maximum: 32
                failFast:
                  default: false
                  description: Stop at the first table that fails.
                  type: boolean
                strict:
                  default: false
                  description: Refuse to copy a column that no rule matches.
                  type: boolean
                dataRules:
                  maxItems: 1000
                  type: array
                  description: How columns are masked. The first match wins. [] masks nothing.
                  items:
                    type: object
                    required:
                      - match
                    description: A rule for the columns that match.
                    x-kubernetes-validations:
                      - rule: "[has(self.rule), has(self.value), has(self.statement)].exists_one(given, given)"
                        message: give one of rule, value and statement; the rule "null" needs its quotes
                    properties:
                      match:
                        type: string
                        minLength: 1
                        maxLength: 300
                        description: column, table.column or schema.table.column, each with * for any text.
                      rule:
                        description: What replaces the value.
                        type: string
                        enum:
                          - unique_email
                          - unique_phone
                          - unique_secret
                          - random_letter
                          - random_int
                          - random_date
                          - random_time
                          - random_ip
                          - random_number
                          - random_string
                          - pseudonym
                          - pseudonym_email
                          - "null"
                          - untouched
                      length:
                        description: "The characters of a pseudonym in a text column. Default: 20."
                        type: integer
                        minimum: 4
                        maximum: 64
                      value:
                        maxLength: 10000
                        description: A constant that replaces it.
                        x-kubernetes-int-or-string: true
                      statement:
                        description: An SQL expression that replaces it, computed on the source.
                        type: string
                        minLength: 1
                        maxLength: 10000
                pseudonymKeySecretRef:
                  description: "The key of the pseudonyms: 16 characters or more."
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
                      description: The key in it.
                      type: string
                      minLength: 1
                      maxLength: 253
                resources:
                  description: Resources of the pod.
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
                  description: Labels that a node must have to run it.
                  maxProperties: 64
                  type: object
                  additionalProperties:
                    type: string
                tolerations:
                  description: Taints that it tolerates.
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
            status:
              type: object
              properties:
                observedGeneration:
                  description: The generation of the spec that this status is about.
                  type: integer
                conditions:
                  description: "Ready: the last run succeeded, and nothing stands in the way of the next."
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
                        description: Ready.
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
                running:
                  description: The Job that is under way.
                  type: string
                lastRun:
                  description: The latest run that has ended.
                  type: object
                  required:
                    - job
                    - result
                    - startTime
                    - completionTime
                  properties:
                    job:
                      type: string
                      description: Its Job.
                    result:
                      type: string
                      enum:
                        - Succeeded
                        - Failed
                      description: How it ended.
                    startTime:
                      type: string
                      description: When its Job was made.
                    completionTime:
                      type: string
                      description: When it ended.
                    rows:
                      type: integer
                      description: Of all tables.
                    seconds:
                      type: number
                      description: Of the whole copy.
                    tables:
                      description: "By table, at most 500: those that failed, then the slowest. Absent if the pod's log is gone."
                      type: array
                      items:
                        type: object
                        required:
                          - name
                          - result
                          - rows
                          - seconds
                        properties:
                          name:
                            type: string
                            description: schema.table.
                          result:
                            type: string
                            enum:
                              - Copied
                              - Failed
                            description: A table that failed is as it was, but for batches that are done.
                          rows:
                            type: integer
                            description: The rows that were sent and committed.
                          seconds:
                            type: number
                            description: How long they took.
                          error:
                            description: Why it failed.
                            type: string
                    warnings:
                      type: array
                      description: What was left out, and rules that match nothing.
                      items:
                        type: string
                    error:
                      description: Why it failed.
                      type: string
                lastSuccessTime:
                  description: When a run last succeeded.
                  type: string
                lastError:
                  description: The latest run that failed. It stays after a success.
                  type: object
                  required:
                    - time
                    - message
                  properties:
                    time:
                      type: string
                      description: When.
                    message:
                      type: string
                      description: Why.
                started:
                  description: The latest run outside a schedule, so that each starts once.
                  type: object
                  required:
                    - generation
                    - request
                    - job
                  properties:
                    generation:
                      type: integer
                      description: The generation of the spec.
                    request:
                      type: string
                      description: The value of the annotation pgbaton.io/run.
                    job:
                      type: string
                      description: The Job.
          x-kubernetes-validations:
            - rule: size(self.metadata.name) <= 50
              message: metadata.name may have at most 50 characters, since pods and labels are named after it
            - rule: self.metadata.name.matches('^[a-z][a-z0-9-]*$')
              message: metadata.name must start with a letter and hold no dots, since Services are named after it
