# Generated from src/api by `npm run generate`.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: postgresreplications.pgbaton.io
spec:
  group: pgbaton.io
  scope: Namespaced
  names:
    kind: PostgresReplication
    plural: postgresreplications
    singular: postgresreplication
    shortNames:
      - pgr
    categories:
      - pgbaton
  versions:
    - name: v1alpha1
      served: true
      storage: true
      subresources:
        status: {}
        scale:
          specReplicasPath: .spec.instances
          statusReplicasPath: .status.instances
          labelSelectorPath: .status.selector
      additionalPrinterColumns:
        - name: Instances
          type: integer
          jsonPath: .spec.instances
        - name: Healthy
          type: integer
          jsonPath: .status.readyInstances
        - name: Primary
          type: string
          jsonPath: .status.primary
        - name: Ready
          type: string
          jsonPath: .status.conditions[?(@.type=="Ready")].status
        - name: Failover-Ready
          type: string
          jsonPath: .status.conditions[?(@.type=="FailoverReady")].status
        - name: Status
          type: string
          jsonPath: .status.conditions[?(@.type=="Ready")].reason
        - name: Age
          type: date
          jsonPath: .metadata.creationTimestamp
        - name: Logical-Ready
          type: string
          jsonPath: .status.conditions[?(@.type=="LogicalReady")].status
          priority: 1
        - name: Backup-Ready
          type: string
          jsonPath: .status.conditions[?(@.type=="BackupReady")].status
          priority: 1
        - name: Version
          type: integer
          jsonPath: .spec.version
          priority: 1
        - name: Durability
          type: string
          jsonPath: .status.durability
          priority: 1
        - name: Term
          type: integer
          jsonPath: .status.term
          priority: 1
      schema:
        openAPIV3Schema:
          type: object
          description: "A Postgres cluster: a primary and its standbys, with automatic failover."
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
                - storage
              description: The desired state of the Postgres cluster.
              x-kubernetes-validations:
                - rule: "!has(self.follow) || !has(self.bootstrap) || oldSelf.hasValue()"
                  optionalOldSelf: true
                  message: "a new cluster that follows takes its data from its source: remove bootstrap"
                  fieldPath: .bootstrap
                - rule: has(self.runAsUser) == has(oldSelf.runAsUser) && (!has(self.runAsUser) || string(self.runAsUser) ==
                    string(oldSelf.runAsUser))
                  message: "cannot change, since that user owns the files: clone or restore the cluster into a new one"
                  fieldPath: .runAsUser
                - rule: self.instances > 1 || !has(self.durability) || self.durability != 'Quorum'
                  message: "Quorum needs at least 2 instances: add one, or leave durability out"
                  fieldPath: .durability
                - rule: "!has(self.commitAcrossZones) || !self.commitAcrossZones || (self.instances > 1 && !(has(self.durability) &&
                    self.durability == 'Async'))"
                  message: "needs a standby that commits wait for: use at least 2 instances, and a durability other than Async"
                  fieldPath: .commitAcrossZones
                - rule: "!has(self.image) || (has(oldSelf.image) && oldSelf.image == self.image && oldSelf.version == self.version) ||
                    !self.image.matches('(^|/)postgres(ql)?:[12][0-9]([^0-9]|$)') || (self.version == 15 &&
                    self.image.contains(':15')) || (self.version == 16 && self.image.contains(':16')) || (self.version
                    == 17 && self.image.contains(':17')) || (self.version == 18 && self.image.contains(':18'))"
                  message: "this image is not of spec.version: to upgrade, change both together"
                  fieldPath: .image
                - rule: "!has(self.primary) || !has(self.members) || !self.members.exists(m, m.name == self.primary && (m.priority == 0 ||
                    has(m.applyDelay)))"
                  message: "this member never leads: choose another, or change its entry in spec.members"
                  fieldPath: .primary
              properties:
                instances:
                  default: 3
                  description: The number of Postgres servers. One is the primary, and the rest are standbys.
                  type: integer
                  minimum: 1
                  maximum: 9
                storage:
                  type: object
                  required:
                    - size
                  description: The members' data volumes. Their PersistentVolumeClaims are kept when the resource is deleted or scaled
                    down.
                  x-kubernetes-validations:
                    - rule: "!has(self.growTo) || !quantity(string(self.growTo)).isLessThan(quantity(string(self.size)))"
                      message: must be at least size
                      fieldPath: .growTo
                  properties:
                    size:
                      minimum: 0
                      maxLength: 32
                      pattern: ^([0-9]+(?:\.[0-9]+)?)(m|k|M|G|T|P|Ki|Mi|Gi|Ti|Pi)?$
                      description: The size of each member's PersistentVolumeClaim, such as 10Gi. Raising it expands the volumes, if the
                        StorageClass allows that. Lowering it rebuilds the members on new volumes, one at a time.
                      x-kubernetes-validations:
                        - rule: "!quantity(string(self)).isLessThan(quantity('256Mi'))"
                          message: must be at least 256Mi; write the unit, as in 10Gi
                      x-kubernetes-int-or-string: true
                    growTo:
                      minimum: 0
                      maxLength: 32
                      pattern: ^([0-9]+(?:\.[0-9]+)?)(m|k|M|G|T|P|Ki|Mi|Gi|Ti|Pi)?$
                      description: If set, the volumes are expanded by half whenever one is 80% full, up to this size. The StorageClass must
                        allow expansion.
                      x-kubernetes-int-or-string: true
                    storageClassName:
                      description: "The StorageClass of the volumes. Changing it rebuilds the members on new volumes, one at a time. Default:
                        the Kubernetes cluster's default StorageClass."
                      type: string
                      maxLength: 253
                walStorage:
                  type: object
                  required:
                    - size
                  description: A second volume on each member, for its write-ahead log (pg_wal). Adding it restarts the members. It cannot
                    be removed.
                  x-kubernetes-validations:
                    - rule: "!has(self.growTo) || !quantity(string(self.growTo)).isLessThan(quantity(string(self.size)))"
                      message: must be at least size
                      fieldPath: .growTo
                  properties:
                    size:
                      minimum: 0
                      maxLength: 32
                      pattern: ^([0-9]+(?:\.[0-9]+)?)(m|k|M|G|T|P|Ki|Mi|Gi|Ti|Pi)?$
                      description: The size of each member's PersistentVolumeClaim, such as 10Gi. Raising it expands the volumes, if the
                        StorageClass allows that. Lowering it rebuilds the members on new volumes, one at a time.
                      x-kubernetes-validations:
                        - rule: "!quantity(string(self)).isLessThan(quantity('256Mi'))"
                          message: must be at least 256Mi; write the unit, as in 10Gi
                      x-kubernetes-int-or-string: true
                    growTo:
                      minimum: 0
                      maxLength: 32
                      pattern: ^([0-9]+(?:\.[0-9]+)?)(m|k|M|G|T|P|Ki|Mi|Gi|Ti|Pi)?$
                      description: If set, the volumes are expanded by half whenever one is 80% full, up to this size. The StorageClass must
                        allow expansion.
                      x-kubernetes-int-or-string: true
                    storageClassName:
                      description: "The StorageClass of the volumes. Changing it rebuilds the members on new volumes, one at a time. Default:
                        the Kubernetes cluster's default StorageClass."
                      type: string
                      maxLength: 253
                version:
                  default: 17
                  description: The major version of Postgres. Raising it starts an upgrade. It can be lowered only to undo one, while
                    status.upgrade.reversible is true.
                  type: integer
                  minimum: 15
                  maximum: 18
                upgrade:
                  description: Settings for a major upgrade, which starts when spec.version is raised.
                  type: object
                  properties:
                    method:
                      default: Online
                      description: How a major upgrade is done. Online copies the data to a second cluster by logical replication, and clients
                        of the pooler see only a pause. InPlace stops the cluster and runs pg_upgrade --link, which
                        needs no room for a second copy.
                      type: string
                      enum:
                        - Online
                        - InPlace
                    cutover:
                      default: Automatic
                      description: When clients move to the new version. Automatic does it once the new version is ready and the maintenance
                        window is open. Manual waits for `pgbaton upgrade --cutover`.
                      type: string
                      enum:
                        - Automatic
                        - Manual
                    keepOldFor:
                      default: 1h
                      description: How long the old version keeps following after an Online cutover. In that time, setting spec.version back
                        undoes the upgrade with nothing lost.
                      x-kubernetes-validations:
                        - rule: duration(self) >= duration('0s') && duration(self) <= duration('720h')
                          message: must be from 0s to 720h
                      type: string
                      maxLength: 10
                      pattern: ^([0-9]{1,6})(ms|s|m|h)$
                    ignoreFindings:
                      description: Findings of the upgrade's check that you accept, so that they do not block it.
                      maxItems: 13
                      type: array
                      items:
                        type: string
                        enum:
                          - AllTablesPublication
                          - CollationChanges
                          - Followers
                          - OwnServices
                          - SchemaDiffers
                          - SecurityLabels
                          - SettingsDiffer
                          - Slots
                          - Subscriptions
                          - TemplateDatabases
                          - TemplateObjects
                          - UnloggedTables
                          - Unverified
                image:
                  description: "The Postgres image. It must be based on glibc, match spec.version, and have Postgres's programs on its
                    PATH. Default: postgres:<version>-trixie, or the stock image that the cluster already runs."
                  type: string
                  maxLength: 512
                  pattern: ^\S+$
                durability:
                  description: What a commit waits for. With Quorum (the default from 3 instances), a majority of the instances must have
                    it. QuorumIfAvailable (the default below 3) is the same, but writes go on without standbys that are
                    down. With Async, a commit waits for no standby, so a failover can lose commits.
                  type: string
                  enum:
                    - Quorum
                    - QuorumIfAvailable
                    - Async
                commitAcrossZones:
                  description: If true, commits wait only for standbys outside the primary's availability zone, so that losing one zone
                    loses no commit.
                  type: boolean
                failover:
                  description: Settings for automatic failover, which replaces a failed primary with a standby.
                  default: {}
                  type: object
                  properties:
                    enabled:
                      default: true
                      description: Whether the operator automatically promotes a standby when the primary fails.
                      type: boolean
                    after:
                      default: 3s
                      description: "How long the standbys must have heard nothing from the primary before a failover starts. A crash causes a
                        failover at once. Raise it for slow nodes: the operator's time-outs, and the time after which an
                        isolated primary stops itself, grow with it."
                      x-kubernetes-validations:
                        - rule: duration(self) >= duration('1s') && duration(self) <= duration('1h')
                          message: must be from 1s to 1h
                      type: string
                      maxLength: 8
                      pattern: ^([0-9]{1,6})(ms|s|m|h)$
                    maxLag:
                      minimum: 0
                      maxLength: 32
                      pattern: ^([0-9]+(?:\.[0-9]+)?)(m|k|M|G|T|P|Ki|Mi|Gi|Ti|Pi)?$
                      default: 16Mi
                      description: How much WAL a standby may lack and still be the target of a switchover, or be promoted in a failover under
                        Async durability.
                      x-kubernetes-int-or-string: true
                parameters:
                  maxProperties: 200
                  description: Postgres settings (postgresql.conf). They override those that pgbaton computes from the resources. Quote
                    "on", "off" and fractions.
                  x-kubernetes-validations:
                    - rule: "!('synchronous_commit' in self)"
                      message: "synchronous_commit cannot be set: set spec.durability instead"
                    - rule: "!('synchronous_standby_names' in self)"
                      message: "synchronous_standby_names cannot be set: set spec.durability instead"
                    - rule: "!('fsync' in self)"
                      message: "fsync cannot be set: acknowledged commits depend on it"
                    - rule: "!('full_page_writes' in self)"
                      message: "full_page_writes cannot be set: acknowledged commits depend on it"
                    - rule: "!('hot_standby' in self)"
                      message: "hot_standby cannot be set: failover depends on it"
                    - rule: "!('primary_conninfo' in self)"
                      message: "primary_conninfo cannot be set: failover depends on it"
                    - rule: "!('primary_slot_name' in self)"
                      message: "primary_slot_name cannot be set: failover depends on it"
                    - rule: "!('promote_trigger_file' in self)"
                      message: "promote_trigger_file cannot be set: failover depends on it"
                    - rule: "!('recovery_min_apply_delay' in self)"
                      message: "recovery_min_apply_delay cannot be set: failover depends on it"
                    - rule: "!('recovery_target' in self)"
                      message: "recovery_target cannot be set: failover depends on it"
                    - rule: "!('recovery_target_action' in self)"
                      message: "recovery_target_action cannot be set: failover depends on it"
                    - rule: "!('recovery_target_lsn' in self)"
                      message: "recovery_target_lsn cannot be set: failover depends on it"
                    - rule: "!('recovery_target_name' in self)"
                      message: "recovery_target_name cannot be set: failover depends on it"
                    - rule: "!('recovery_target_time' in self)"
                      message: "recovery_target_time cannot be set: failover depends on it"
                    - rule: "!('recovery_target_timeline' in self)"
                      message: "recovery_target_timeline cannot be set: failover depends on it"
                    - rule: "!('recovery_target_xid' in self)"
                      message: "recovery_target_xid cannot be set: failover depends on it"
                    - rule: "!('restore_command' in self)"
                      message: "restore_command cannot be set: failover depends on it"
                    - rule: "!('sync_replication_slots' in self)"
                      message: "sync_replication_slots cannot be set: failover depends on it"
                    - rule: "!('synchronized_standby_slots' in self)"
                      message: "synchronized_standby_slots cannot be set: failover depends on it"
                    - rule: "!('wal_level' in self)"
                      message: "wal_level cannot be set: failover depends on it"
                    - rule: "!('wal_log_hints' in self)"
                      message: "wal_log_hints cannot be set: failover depends on it"
                    - rule: "!('allow_alter_system' in self)"
                      message: "allow_alter_system cannot be set: failover depends on it"
                    - rule: "!('archive_mode' in self)"
                      message: "archive_mode cannot be set: pgbaton keeps WAL archiving for itself"
                    - rule: "!('archive_command' in self)"
                      message: "archive_command cannot be set: pgbaton keeps WAL archiving for itself"
                    - rule: "!('archive_library' in self)"
                      message: "archive_library cannot be set: pgbaton keeps WAL archiving for itself"
                    - rule: "!('config_file' in self)"
                      message: "config_file cannot be set: the pod's layout depends on it"
                    - rule: "!('data_directory' in self)"
                      message: "data_directory cannot be set: the pod's layout depends on it"
                    - rule: "!('external_pid_file' in self)"
                      message: "external_pid_file cannot be set: the pod's layout depends on it"
                    - rule: "!('hba_file' in self)"
                      message: "hba_file cannot be set: the pod's layout depends on it"
                    - rule: "!('ident_file' in self)"
                      message: "ident_file cannot be set: the pod's layout depends on it"
                    - rule: "!('include' in self)"
                      message: "include cannot be set: the pod's layout depends on it"
                    - rule: "!('include_dir' in self)"
                      message: "include_dir cannot be set: the pod's layout depends on it"
                    - rule: "!('include_if_exists' in self)"
                      message: "include_if_exists cannot be set: the pod's layout depends on it"
                    - rule: "!('listen_addresses' in self)"
                      message: "listen_addresses cannot be set: the pod's layout depends on it"
                    - rule: "!('logging_collector' in self)"
                      message: "logging_collector cannot be set: the pod's layout depends on it"
                    - rule: "!('port' in self)"
                      message: "port cannot be set: the pod's layout depends on it"
                    - rule: "!('unix_socket_directories' in self)"
                      message: "unix_socket_directories cannot be set: the pod's layout depends on it"
                    - rule: "!('lc_messages' in self)"
                      message: "lc_messages cannot be set: pgbaton reads subscriptions' errors from the log"
                    - rule: "!('log_destination' in self)"
                      message: "log_destination cannot be set: pgbaton reads subscriptions' errors from the log"
                    - rule: "!('log_error_verbosity' in self)"
                      message: "log_error_verbosity cannot be set: pgbaton reads subscriptions' errors from the log"
                    - rule: "!('log_line_prefix' in self)"
                      message: "log_line_prefix cannot be set: pgbaton reads subscriptions' errors from the log"
                    - rule: "!('ssl' in self)"
                      message: "ssl cannot be set: pgbaton manages TLS"
                    - rule: "!('ssl_ca_file' in self)"
                      message: "ssl_ca_file cannot be set: pgbaton manages TLS"
                    - rule: "!('ssl_cert_file' in self)"
                      message: "ssl_cert_file cannot be set: pgbaton manages TLS"
                    - rule: "!('ssl_key_file' in self)"
                      message: "ssl_key_file cannot be set: pgbaton manages TLS"
                  type: object
                  additionalProperties:
                    maxLength: 4096
                    x-kubernetes-int-or-string: true
                pgHba:
                  description: Your own pg_hba.conf rules. They come before the default rule, which lets any role log in with its password
                    over TLS.
                  maxItems: 100
                  type: array
                  items:
                    type: string
                    maxLength: 1024
                    description: One line of pg_hba.conf.
                    x-kubernetes-validations:
                      - rule: self.matches('^(local|host|hostssl|hostnossl|hostgssenc|hostnogssenc)[ \\t][^\\x00\\r\\n]*[^\\x00\\r\\n\\\\]$')
                        message: "must be one line of pg_hba.conf, such as: hostssl app app 10.0.0.0/8 scram-sha-256"
                databases:
                  default:
                    - name: app
                      owner: app
                  description: The databases to create. A database that you remove from this list is kept, with its data.
                  x-kubernetes-list-type: map
                  x-kubernetes-list-map-keys:
                    - name
                  maxItems: 64
                  type: array
                  items:
                    type: object
                    required:
                      - name
                    description: A database and its owner.
                    x-kubernetes-validations:
                      - rule: has(self.owner) || !(self.name in ['public', 'none'] || self.name.startsWith('pg_') ||
                          self.name.startsWith('pgbaton'))
                        message: "this name is reserved as a role name: set owner"
                    properties:
                      name:
                        type: string
                        minLength: 1
                        maxLength: 63
                        description: The database's name, exactly as Postgres will have it.
                        x-kubernetes-validations:
                          - rule: size(bytes(self)) <= 63
                            message: Postgres allows at most 63 bytes in a name
                          - rule: "!self.matches('[\\\\x00-\\\\x1f]')"
                            message: must not hold control characters
                          - rule: "!self.contains('\\ufffd')"
                            message: "is garbled: save the file as UTF-8"
                          - rule: "!(self in ['postgres', 'template0', 'template1'])"
                            message: "this database belongs to Postgres: choose another name"
                      owner:
                        type: string
                        minLength: 1
                        maxLength: 63
                        description: "The role that owns the database. Its credentials are in the Secret <cluster>-<owner>. Default: a role with
                          the database's name."
                        x-kubernetes-validations:
                          - rule: size(bytes(self)) <= 63
                            message: Postgres allows at most 63 bytes in a name
                          - rule: "!self.matches('[\\\\x00-\\\\x1f]')"
                            message: must not hold control characters
                          - rule: "!self.contains('\\ufffd')"
                            message: "is garbled: save the file as UTF-8"
                          - rule: "!(self in ['postgres', 'public', 'none']) && !self.startsWith('pg_') && !self.startsWith('pgbaton')"
                            message: "postgres, public, none and names that start with pg_ or pgbaton are reserved: choose another"
                      encoding:
                        description: "The database's character encoding. It cannot change once the database exists. Default: UTF8."
                        type: string
                        maxLength: 20
                        pattern: ^[\w-]+$
                      locale:
                        description: "How the database sorts and classifies text. It cannot change once the database exists. Default: the
                          image's locale, or C with another encoding than UTF8."
                        type: object
                        required:
                          - name
                        properties:
                          provider:
                            default: libc
                            description: The library that sorts and classifies text. The provider builtin needs Postgres 17.
                            type: string
                            enum:
                              - libc
                              - icu
                              - builtin
                          name:
                            type: string
                            maxLength: 100
                            pattern: ^[\w.@=;-]+$
                            description: The locale's name for that provider, such as de-DE for icu, C.UTF-8 for builtin, or en_US.utf8 for libc.
                              The image must have it.
                      extensions:
                        description: The extensions to create in the database, in the order in which to create them. Adding one whose library
                          must be preloaded, such as pg_stat_statements, restarts the members.
                        x-kubernetes-list-type: map
                        x-kubernetes-list-map-keys:
                          - name
                        maxItems: 64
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
                              description: The name of the extension. The Postgres image must include it.
                            version:
                              description: "The version of the extension. Default: the image's default version at the time when the extension is
                                created."
                              type: string
                              minLength: 1
                              maxLength: 63
                            schema:
                              description: "The schema in which to create the extension. Default: the schema that the extension names, or else
                                public."
                              type: string
                              minLength: 1
                              maxLength: 63
                      grants:
                        description: Privileges to grant on the database's tables.
                        maxItems: 100
                        type: array
                        items:
                          type: object
                          required:
                            - role
                            - privileges
                            - tables
                          properties:
                            role:
                              type: string
                              minLength: 1
                              maxLength: 63
                              description: The role that gets the privileges. It also gets USAGE on the tables' schemas.
                            privileges:
                              minItems: 1
                              maxItems: 7
                              type: array
                              description: The privileges to grant on the tables. With insert, the role may also use the tables' own sequences.
                              items:
                                type: string
                                enum:
                                  - select
                                  - insert
                                  - update
                                  - delete
                                  - truncate
                                  - references
                                  - trigger
                            tables:
                              minItems: 1
                              maxItems: 500
                              type: array
                              description: The tables and views on which to grant, as names or as patterns such as public.*. New ones that match a
                                pattern are included.
                              items:
                                type: string
                                minLength: 1
                                maxLength: 300
                      publications:
                        description: The database's logical replication publications. The operator creates them, and keeps them as declared.
                        x-kubernetes-list-type: map
                        x-kubernetes-list-map-keys:
                          - name
                        maxItems: 32
                        type: array
                        items:
                          type: object
                          required:
                            - name
                          description: A publication.
                          x-kubernetes-validations:
                            - rule: has(self.tables) || has(self.schemas) || self.allTables
                              message: "give tables, schemas or allTables: true"
                          properties:
                            name:
                              type: string
                              minLength: 1
                              maxLength: 63
                              description: The publication's name.
                              x-kubernetes-validations:
                                - rule: size(bytes(self)) <= 63
                                  message: Postgres allows at most 63 bytes in a name
                                - rule: "!self.matches('[\\\\x00-\\\\x1f]')"
                                  message: must not hold control characters
                                - rule: "!self.contains('\\ufffd')"
                                  message: "is garbled: save the file as UTF-8"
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
                            viaPartitionRoot:
                              default: true
                              description: If true, changes to a partition are published as changes to its root table (publish_via_partition_root).
                              type: boolean
                            adopt:
                              default: false
                              description: If true, pgbaton manages an object of this name that already exists, instead of refusing it. An adopted
                                object is not dropped when you remove it from the spec.
                              type: boolean
                      subscriptions:
                        description: The database's logical replication subscriptions. The operator creates them, and keeps them as declared.
                        x-kubernetes-list-type: map
                        x-kubernetes-list-map-keys:
                          - name
                        maxItems: 16
                        type: array
                        items:
                          type: object
                          required:
                            - name
                            - source
                            - publications
                          properties:
                            name:
                              type: string
                              minLength: 1
                              maxLength: 63
                              description: The subscription's name, unique in the cluster.
                              x-kubernetes-validations:
                                - rule: size(bytes(self)) <= 63
                                  message: Postgres allows at most 63 bytes in a name
                                - rule: "!self.matches('[\\\\x00-\\\\x1f]')"
                                  message: must not hold control characters
                                - rule: "!self.contains('\\ufffd')"
                                  message: "is garbled: save the file as UTF-8"
                            source:
                              type: object
                              description: The publisher to subscribe to. Set either cluster or secretRef.
                              x-kubernetes-validations:
                                - rule: has(self.cluster) != has(self.secretRef)
                                  message: give either cluster or secretRef
                                - rule: has(self.cluster) || !has(self.database)
                                  message: with secretRef, name the database in the Secret
                              properties:
                                cluster:
                                  description: The name of the PostgresReplication in this namespace that publishes.
                                  type: string
                                  minLength: 1
                                  maxLength: 63
                                database:
                                  description: "The publishing database in that cluster. Default: the first database in the cluster's spec."
                                  type: string
                                  minLength: 1
                                  maxLength: 63
                                secretRef:
                                  description: The Secret that holds a connection string to the publisher, which may be any Postgres server. If the Secret
                                    has a ca.crt, that CA is trusted.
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
                            publications:
                              minItems: 1
                              maxItems: 32
                              type: array
                              description: The names of the publications on the publisher to subscribe to.
                              items:
                                type: string
                                minLength: 1
                                maxLength: 63
                            copySchema:
                              default: false
                              description: If true, published tables that the subscriber lacks are created as the publisher has them.
                              type: boolean
                            copyData:
                              default: true
                              description: Whether to copy the existing rows when the subscription starts. Tables that are published later are always
                                copied.
                              type: boolean
                            paused:
                              default: false
                              description: If true, the subscription stops applying changes. The publisher keeps WAL for it meanwhile, up to the
                                publisher's limit.
                              type: boolean
                            binary:
                              default: false
                              description: If true, values are sent in binary form. Column types must then match exactly on both sides.
                              type: boolean
                            slotName:
                              type: string
                              maxLength: 63
                              pattern: ^[a-z0-9_]+$
                              description: "The name of the subscription's replication slot on the publisher. Default: a generated name that no other
                                subscription has."
                              x-kubernetes-validations:
                                - rule: "!self.matches('^pg(baton)?_')"
                                  message: names that start with pg_ or pgbaton_ are reserved
                            onSlotLost:
                              default: Stop
                              description: What to do when the replication slot is lost, and changes with it. Stop reports the loss, and waits for
                                `pgbaton resync`. Resync empties the subscribed tables, and copies them again.
                              type: string
                              enum:
                                - Stop
                                - Resync
                            adopt:
                              default: false
                              description: If true, pgbaton manages an object of this name that already exists, instead of refusing it. An adopted
                                object is not dropped when you remove it from the spec.
                              type: boolean
                      slots:
                        description: Logical replication slots for change data capture (CDC) consumers, such as Debezium.
                        x-kubernetes-list-type: map
                        x-kubernetes-list-map-keys:
                          - name
                        maxItems: 16
                        type: array
                        items:
                          type: object
                          required:
                            - name
                          properties:
                            name:
                              type: string
                              maxLength: 63
                              pattern: ^[a-z0-9_]+$
                              description: The slot's name, which must be unique in the cluster. The consumer's credentials are in the Secret
                                <cluster>-slot-<name>.
                              x-kubernetes-validations:
                                - rule: "!self.matches('^pg(baton)?_')"
                                  message: names that start with pg_ or pgbaton_ are reserved
                            plugin:
                              default: pgoutput
                              description: The slot's logical decoding output plugin. The Postgres image must include it.
                              type: string
                              maxLength: 63
                              pattern: ^[A-Za-z0-9_]+$
                            publication:
                              description: "The publication that the slot's consumer reads. Default: all the database's publications."
                              type: string
                              minLength: 1
                              maxLength: 63
                            heartbeatTable:
                              description: A table for Debezium's heartbeat.action.query, as schema.table. It is created if it is missing, added to
                                the slot's publication, and the slot's login may write to it.
                              type: string
                              minLength: 1
                              maxLength: 300
                            signalTable:
                              description: A table for Debezium's signal.data.collection, as schema.table. It is created if it is missing, added to
                                the slot's publication, and the slot's login may write to it.
                              type: string
                              minLength: 1
                              maxLength: 300
                            onSlotLost:
                              default: Stop
                              description: What to do when the replication slot is lost, and changes with it. Stop reports the loss, and waits for
                                `pgbaton resync`. Resync creates a new slot, and the consumer misses the changes in
                                between.
                              type: string
                              enum:
                                - Stop
                                - Resync
                            adopt:
                              default: false
                              description: If true, pgbaton manages an object of this name that already exists, instead of refusing it. An adopted
                                object is not dropped when you remove it from the spec.
                              type: boolean
                roles:
                  description: The Postgres roles to create and manage. A role that you remove from this list is dropped if pgbaton
                    created it.
                  x-kubernetes-list-type: map
                  x-kubernetes-list-map-keys:
                    - name
                  maxItems: 200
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
                        description: The role's name.
                        x-kubernetes-validations:
                          - rule: size(bytes(self)) <= 63
                            message: Postgres allows at most 63 bytes in a name
                          - rule: "!self.matches('[\\\\x00-\\\\x1f]')"
                            message: must not hold control characters
                          - rule: "!self.contains('\\ufffd')"
                            message: "is garbled: save the file as UTF-8"
                          - rule: "!(self in ['postgres', 'public', 'none']) && !self.startsWith('pg_') && !self.startsWith('pgbaton')"
                            message: "postgres, public, none and names that start with pg_ or pgbaton are reserved: choose another"
                      login:
                        default: true
                        description: Whether the role may log in. If so, its credentials are in the Secret <cluster>-<name>.
                        type: boolean
                      passwordSecretRef:
                        description: "The Secret that holds the role's password. Changes to the Secret are applied. Default: a generated
                          password."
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
                      createDatabase:
                        default: false
                        description: Whether the role may create databases (CREATEDB).
                        type: boolean
                      createRole:
                        default: false
                        description: Whether the role may create other roles (CREATEROLE).
                        type: boolean
                      replication:
                        default: false
                        description: Whether the role may make replication connections (REPLICATION).
                        type: boolean
                      bypassRowSecurity:
                        default: false
                        description: Whether the role bypasses row-level security (BYPASSRLS).
                        type: boolean
                      connectionLimit:
                        default: -1
                        description: The most sessions that the role may have at once, or -1 for no limit.
                        type: integer
                        minimum: -1
                        maximum: 262143
                      inRoles:
                        description: The roles that this role is a member of, such as pg_monitor.
                        maxItems: 32
                        type: array
                        items:
                          type: string
                          minLength: 1
                          maxLength: 63
                atMostOnce:
                  description: If set, each declared database has the functions pgbaton.once and pgbaton.outcome, by which a client whose
                    connection broke learns whether its transaction was committed (at-most-once commit).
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
                  description: If true, each declared database has the functions pgbaton.position and pgbaton.wait_for, by which a client
                    waits until a replica has its last commit.
                  type: boolean
                superuser:
                  description: Access as a superuser over the network. Without it, only kubectl exec gives a superuser's session.
                  type: object
                  properties:
                    enabled:
                      default: false
                      description: If true, the Secret <name>-postgres holds a superuser's login and password.
                      type: boolean
                maxRetainedWal:
                  minimum: 0
                  maxLength: 32
                  pattern: ^([0-9]+(?:\.[0-9]+)?)(m|k|M|G|T|P|Ki|Mi|Gi|Ti|Pi)?$
                  description: "The most WAL that a replication slot may keep (max_slot_wal_keep_size). A slot that falls further behind
                    is lost. Default: 20% of the data volume, or half of the WAL volume."
                  x-kubernetes-validations:
                    - rule: "!quantity(string(self)).isLessThan(quantity('32Mi'))"
                      message: must be at least 32Mi
                  x-kubernetes-int-or-string: true
                backup:
                  description: Scheduled backups and a continuous WAL archive, for point-in-time recovery. Adding or removing this field
                    restarts the members.
                  type: object
                  required:
                    - repository
                  x-kubernetes-validations:
                    - rule: "!has(self.secondRepository) || !has(self.secondRepository.volume) || !has(self.repository.volume)"
                      message: only one of the two repositories can be on a volume
                      fieldPath: .secondRepository
                  properties:
                    repository:
                      type: object
                      description: Where backups and archived WAL are stored. No other cluster may write to the same repository.
                      x-kubernetes-validations:
                        - rule: "[has(self.s3), has(self.gcs), has(self.azure), has(self.volume)].exists_one(given, given)"
                          message: give one of s3, gcs, azure and volume
                      properties:
                        s3:
                          type: object
                          required:
                            - bucket
                          description: A repository in S3-compatible object storage.
                          x-kubernetes-validations:
                            - rule: has(self.secretName) || self.workloadIdentity || (has(self.podIdentity) && self.podIdentity)
                              message: "give secretName, or workloadIdentity: true, or podIdentity: true"
                            - rule: "!self.workloadIdentity || !has(self.podIdentity) || !self.podIdentity"
                              message: give either workloadIdentity or podIdentity
                            - rule: "!has(self.stsEndpoint) || self.workloadIdentity"
                              message: "stsEndpoint needs workloadIdentity: true"
                          properties:
                            bucket:
                              type: string
                              maxLength: 63
                              pattern: ^[a-z0-9][a-z0-9.-]*$
                              description: The name of the S3 bucket. The bucket must already exist.
                            region:
                              default: us-east-1
                              description: The bucket's region, such as eu-west-1.
                              type: string
                              maxLength: 63
                              pattern: ^[\w-]+$
                            endpoint:
                              description: "The URL of the S3 service, as https://host[:port]. With http://, nothing is encrypted on the way. Default:
                                Amazon's endpoint for the region."
                              type: string
                              maxLength: 300
                              pattern: ^https?:\/\/[A-Za-z0-9.-]+(:[0-9]{1,5})?\/?$
                            pathStyle:
                              description: "Whether to put the bucket in the URL's path rather than in the host name. Default: true if endpoint is
                                set."
                              type: boolean
                            secretName:
                              description: The name of a Secret with the keys AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY. It may also hold
                                AWS_SESSION_TOKEN, and the endpoint's CA as ca.crt.
                              type: string
                              maxLength: 253
                              pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                            workloadIdentity:
                              default: false
                              description: If true, the pods authenticate with the web identity token of spec.serviceAccountName (IRSA) instead of
                                access keys.
                              type: boolean
                            stsEndpoint:
                              description: "With workloadIdentity: the URL of the STS service, such as https://sts.eu-west-1.amazonaws.com. Default:
                                the global one."
                              type: string
                              maxLength: 300
                              pattern: ^https:\/\/[A-Za-z0-9.-]+(:[0-9]{1,5})?\/?$
                            podIdentity:
                              description: If true, the pods authenticate as spec.serviceAccountName by EKS Pod Identity instead of access keys.
                              type: boolean
                        gcs:
                          type: object
                          required:
                            - bucket
                          description: A repository in Google Cloud Storage.
                          x-kubernetes-validations:
                            - rule: has(self.secretName) || self.workloadIdentity
                              message: "give secretName, or workloadIdentity: true"
                          properties:
                            bucket:
                              type: string
                              maxLength: 222
                              pattern: ^[a-z0-9][a-z0-9._-]*$
                              description: The name of the Google Cloud Storage bucket. The bucket must already exist.
                            endpoint:
                              description: "The URL of the storage service, as https://host[:port]. Default: https://storage.googleapis.com."
                              type: string
                              maxLength: 300
                              pattern: ^https:\/\/[A-Za-z0-9.-]+(:[0-9]{1,5})?\/?$
                            secretName:
                              description: The name of a Secret with a Google service account's key as key.json. It may also hold the endpoint's CA as
                                ca.crt.
                              type: string
                              maxLength: 253
                              pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                            workloadIdentity:
                              default: false
                              description: If true, the pods authenticate as spec.serviceAccountName by GKE's Workload Identity instead of a key.
                              type: boolean
                        azure:
                          type: object
                          required:
                            - account
                            - container
                          description: A repository in Azure Blob Storage.
                          x-kubernetes-validations:
                            - rule: has(self.secretName) || self.workloadIdentity
                              message: "give secretName, or workloadIdentity: true"
                          properties:
                            account:
                              type: string
                              maxLength: 24
                              pattern: ^[a-z0-9]{3,}$
                              description: The name of the Azure storage account.
                            container:
                              type: string
                              maxLength: 63
                              pattern: ^[a-z0-9][a-z0-9-]+[a-z0-9]$
                              description: The name of the blob container. The container must already exist.
                            endpoint:
                              description: "The URL of the account's blob service. The account's name begins its host, or is its path. Default:
                                https://<account>.blob.core.windows.net."
                              type: string
                              maxLength: 300
                              pattern: ^https?:\/\/[A-Za-z0-9.-]+(:[0-9]{1,5})?(\/[a-z0-9]+)?\/?$
                            secretName:
                              description: The name of a Secret with the key AZURE_STORAGE_KEY or AZURE_STORAGE_SAS_TOKEN. It may also hold the
                                endpoint's CA as ca.crt.
                              type: string
                              maxLength: 253
                              pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                            workloadIdentity:
                              default: false
                              description: If true, the pods authenticate as spec.serviceAccountName by Microsoft Entra Workload ID instead of a key.
                              type: boolean
                        volume:
                          description: A repository on a PersistentVolumeClaim, which a separate pod serves to the members.
                          type: object
                          properties:
                            size:
                              minimum: 0
                              maxLength: 32
                              pattern: ^([0-9]+(?:\.[0-9]+)?)(m|k|M|G|T|P|Ki|Mi|Gi|Ti|Pi)?$
                              description: The size of the repository's PersistentVolumeClaim. If it is set, pgbaton creates the claim, and grows it
                                when you raise the size. The claim is never deleted.
                              x-kubernetes-int-or-string: true
                            storageClassName:
                              description: "The StorageClass of the repository's volume. Default: the Kubernetes cluster's default StorageClass."
                              type: string
                              maxLength: 253
                            claimName:
                              description: "The name of the repository's PersistentVolumeClaim. Default: <name>-backups."
                              type: string
                              maxLength: 253
                              pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                            resources:
                              description: "The CPU and memory of the pod that serves the repository's volume to the members. Default: a small amount
                                of each resource that spec.resources names."
                              x-kubernetes-validations:
                                - rule: "!has(self.requests) || !has(self.limits) || !('cpu' in self.requests) || !('cpu' in self.limits) ||
                                    !quantity(string(self.requests['cpu'])).isGreaterThan(quantity(string(self.limits['\
                                    cpu'])))"
                                  message: requests.cpu must not be more than limits.cpu
                                - rule: "!has(self.requests) || !has(self.limits) || !('memory' in self.requests) || !('memory' in self.limits) ||
                                    !quantity(string(self.requests['memory'])).isGreaterThan(quantity(string(self.limit\
                                    s['memory'])))"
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
                        path:
                          description: "The repository's folder in the bucket, container or volume. Default: /<namespace>/<name> in an object
                            store, and /repository on a volume."
                          type: string
                          maxLength: 200
                          pattern: ^(\/[A-Za-z0-9_][A-Za-z0-9_.-]*)+$
                        encryptionSecretRef:
                          description: The Secret that holds the passphrase with which the repository is encrypted (AES-256). The passphrase
                            cannot change, and nothing can be restored without it.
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
                    secondRepository:
                      type: object
                      description: A second place for backups and archived WAL, with the same schedule and retention. If either repository is
                        down, the other goes on.
                      x-kubernetes-validations:
                        - rule: "[has(self.s3), has(self.gcs), has(self.azure), has(self.volume)].exists_one(given, given)"
                          message: give one of s3, gcs, azure and volume
                      properties:
                        s3:
                          type: object
                          required:
                            - bucket
                          description: A repository in S3-compatible object storage.
                          x-kubernetes-validations:
                            - rule: has(self.secretName) || self.workloadIdentity || (has(self.podIdentity) && self.podIdentity)
                              message: "give secretName, or workloadIdentity: true, or podIdentity: true"
                            - rule: "!self.workloadIdentity || !has(self.podIdentity) || !self.podIdentity"
                              message: give either workloadIdentity or podIdentity
                            - rule: "!has(self.stsEndpoint) || self.workloadIdentity"
                              message: "stsEndpoint needs workloadIdentity: true"
                          properties:
                            bucket:
                              type: string
                              maxLength: 63
                              pattern: ^[a-z0-9][a-z0-9.-]*$
                              description: The name of the S3 bucket. The bucket must already exist.
                            region:
                              default: us-east-1
                              description: The bucket's region, such as eu-west-1.
                              type: string
                              maxLength: 63
                              pattern: ^[\w-]+$
                            endpoint:
                              description: "The URL of the S3 service, as https://host[:port]. With http://, nothing is encrypted on the way. Default:
                                Amazon's endpoint for the region."
                              type: string
                              maxLength: 300
                              pattern: ^https?:\/\/[A-Za-z0-9.-]+(:[0-9]{1,5})?\/?$
                            pathStyle:
                              description: "Whether to put the bucket in the URL's path rather than in the host name. Default: true if endpoint is
                                set."
                              type: boolean
                            secretName:
                              description: The name of a Secret with the keys AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY. It may also hold
                                AWS_SESSION_TOKEN, and the endpoint's CA as ca.crt.
                              type: string
                              maxLength: 253
                              pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                            workloadIdentity:
                              default: false
                              description: If true, the pods authenticate with the web identity token of spec.serviceAccountName (IRSA) instead of
                                access keys.
                              type: boolean
                            stsEndpoint:
                              description: "With workloadIdentity: the URL of the STS service, such as https://sts.eu-west-1.amazonaws.com. Default:
                                the global one."
                              type: string
                              maxLength: 300
                              pattern: ^https:\/\/[A-Za-z0-9.-]+(:[0-9]{1,5})?\/?$
                            podIdentity:
                              description: If true, the pods authenticate as spec.serviceAccountName by EKS Pod Identity instead of access keys.
                              type: boolean
                        gcs:
                          type: object
                          required:
                            - bucket
                          description: A repository in Google Cloud Storage.
                          x-kubernetes-validations:
                            - rule: has(self.secretName) || self.workloadIdentity
                              message: "give secretName, or workloadIdentity: true"
                          properties:
                            bucket:
                              type: string
                              maxLength: 222
                              pattern: ^[a-z0-9][a-z0-9._-]*$
                              description: The name of the Google Cloud Storage bucket. The bucket must already exist.
                            endpoint:
                              description: "The URL of the storage service, as https://host[:port]. Default: https://storage.googleapis.com."
                              type: string
                              maxLength: 300
                              pattern: ^https:\/\/[A-Za-z0-9.-]+(:[0-9]{1,5})?\/?$
                            secretName:
                              description: The name of a Secret with a Google service account's key as key.json. It may also hold the endpoint's CA as
                                ca.crt.
                              type: string
                              maxLength: 253
                              pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                            workloadIdentity:
                              default: false
                              description: If true, the pods authenticate as spec.serviceAccountName by GKE's Workload Identity instead of a key.
                              type: boolean
                        azure:
                          type: object
                          required:
                            - account
                            - container
                          description: A repository in Azure Blob Storage.
                          x-kubernetes-validations:
                            - rule: has(self.secretName) || self.workloadIdentity
                              message: "give secretName, or workloadIdentity: true"
                          properties:
                            account:
                              type: string
                              maxLength: 24
                              pattern: ^[a-z0-9]{3,}$
                              description: The name of the Azure storage account.
                            container:
                              type: string
                              maxLength: 63
                              pattern: ^[a-z0-9][a-z0-9-]+[a-z0-9]$
                              description: The name of the blob container. The container must already exist.
                            endpoint:
                              description: "The URL of the account's blob service. The account's name begins its host, or is its path. Default:
                                https://<account>.blob.core.windows.net."
                              type: string
                              maxLength: 300
                              pattern: ^https?:\/\/[A-Za-z0-9.-]+(:[0-9]{1,5})?(\/[a-z0-9]+)?\/?$
                            secretName:
                              description: The name of a Secret with the key AZURE_STORAGE_KEY or AZURE_STORAGE_SAS_TOKEN. It may also hold the
                                endpoint's CA as ca.crt.
                              type: string
                              maxLength: 253
                              pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                            workloadIdentity:
                              default: false
                              description: If true, the pods authenticate as spec.serviceAccountName by Microsoft Entra Workload ID instead of a key.
                              type: boolean
                        volume:
                          description: A repository on a PersistentVolumeClaim, which a separate pod serves to the members.
                          type: object
                          properties:
                            size:
                              minimum: 0
                              maxLength: 32
                              pattern: ^([0-9]+(?:\.[0-9]+)?)(m|k|M|G|T|P|Ki|Mi|Gi|Ti|Pi)?$
                              description: The size of the repository's PersistentVolumeClaim. If it is set, pgbaton creates the claim, and grows it
                                when you raise the size. The claim is never deleted.
                              x-kubernetes-int-or-string: true
                            storageClassName:
                              description: "The StorageClass of the repository's volume. Default: the Kubernetes cluster's default StorageClass."
                              type: string
                              maxLength: 253
                            claimName:
                              description: "The name of the repository's PersistentVolumeClaim. Default: <name>-backups."
                              type: string
                              maxLength: 253
                              pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                            resources:
                              description: "The CPU and memory of the pod that serves the repository's volume to the members. Default: a small amount
                                of each resource that spec.resources names."
                              x-kubernetes-validations:
                                - rule: "!has(self.requests) || !has(self.limits) || !('cpu' in self.requests) || !('cpu' in self.limits) ||
                                    !quantity(string(self.requests['cpu'])).isGreaterThan(quantity(string(self.limits['\
                                    cpu'])))"
                                  message: requests.cpu must not be more than limits.cpu
                                - rule: "!has(self.requests) || !has(self.limits) || !('memory' in self.requests) || !('memory' in self.limits) ||
                                    !quantity(string(self.requests['memory'])).isGreaterThan(quantity(string(self.limit\
                                    s['memory'])))"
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
                        path:
                          description: "The repository's folder in the bucket, container or volume. Default: /<namespace>/<name> in an object
                            store, and /repository on a volume."
                          type: string
                          maxLength: 200
                          pattern: ^(\/[A-Za-z0-9_][A-Za-z0-9_.-]*)+$
                        encryptionSecretRef:
                          description: The Secret that holds the passphrase with which the repository is encrypted (AES-256). The passphrase
                            cannot change, and nothing can be restored without it.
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
                    from:
                      description: "The member from whose volume backups are read. With Standby, that is the primary only while no standby
                        streams. Default: Primary."
                      type: string
                      enum:
                        - Primary
                        - Standby
                    podTemplate:
                      description: A pod template (metadata and spec) that is merged over the pods of restore drills and of a repository on a
                        volume, for sidecars, environment variables and volumes. Lists are merged by name, and pgbaton's
                        own container is named drill or sftp.
                      type: object
                      x-kubernetes-preserve-unknown-fields: true
                    schedule:
                      description: When backups are taken. One is also taken when backups are turned on, and after a gap in the WAL archive.
                      default: {}
                      type: object
                      properties:
                        full:
                          default: 0 2 * * 0
                          description: When to take a full backup, in cron format.
                          type: string
                          minLength: 1
                          maxLength: 100
                        incremental:
                          default: 0 2 * * *
                          description: When to take an incremental backup, in cron format. If a full backup is due at the same time, only that is
                            taken.
                          type: string
                          minLength: 1
                          maxLength: 100
                        timeZone:
                          default: Etc/UTC
                          description: The IANA time zone of the backup schedules and of the restore drill's schedule.
                          type: string
                          minLength: 1
                          maxLength: 63
                    retention:
                      description: How long backups are kept. Older ones are deleted after each backup. Set either full or days.
                      x-kubernetes-validations:
                        - rule: "!has(self.full) || !has(self.days)"
                          message: give either full or days
                      default: {}
                      type: object
                      properties:
                        full:
                          description: "The number of full backups to keep, with all later backups and WAL. Default: 2."
                          type: integer
                          minimum: 1
                          maximum: 1000
                        days:
                          description: Keep the backups and WAL that are needed to restore to any moment in this many past days.
                          type: integer
                          minimum: 1
                          maximum: 3650
                    compression:
                      default: zstd
                      description: The compression of backups and archived WAL.
                      type: string
                      enum:
                        - zstd
                        - lz4
                        - gzip
                        - none
                    archiveEvery:
                      default: 60s
                      description: How long a commit may wait before its WAL is sent to the archive. This is the recovery point objective
                        (RPO) if the whole cluster is lost.
                      x-kubernetes-validations:
                        - rule: duration(self) >= duration('5s') && duration(self) <= duration('1h')
                          message: must be from 5s to 1h
                      type: string
                      maxLength: 10
                      pattern: ^([0-9]{1,6})(ms|s|m|h)$
                    drill:
                      description: A scheduled restore drill, which restores the latest state in a scratch pod and checks it.
                      type: object
                      required:
                        - schedule
                      properties:
                        schedule:
                          type: string
                          minLength: 1
                          maxLength: 100
                          description: When to run the restore drill, in cron format.
                        database:
                          type: string
                          minLength: 1
                          maxLength: 63
                          description: "The database in which the drill's check query runs. Default: the first database in the spec."
                          x-kubernetes-validations:
                            - rule: size(bytes(self)) <= 63
                              message: Postgres allows at most 63 bytes in a name
                            - rule: "!self.matches('[\\\\x00-\\\\x1f]')"
                              message: must not hold control characters
                            - rule: "!self.contains('\\ufffd')"
                              message: "is garbled: save the file as UTF-8"
                        check:
                          description: An SQL query that must return true on the restored data. It runs as a role that can read every table, but
                            is not a superuser.
                          type: string
                          minLength: 1
                          maxLength: 10000
                        timeout:
                          default: 12h
                          description: How long a restore drill may take before it counts as failed.
                          x-kubernetes-validations:
                            - rule: duration(self) >= duration('1s') && duration(self) <= duration('720h')
                              message: must be from 1s to 720h
                          type: string
                          maxLength: 10
                          pattern: ^([0-9]{1,6})(ms|s|m|h)$
                bootstrap:
                  type: object
                  description: Where a new cluster gets its initial data. It has no effect once the cluster has data.
                  x-kubernetes-validations:
                    - rule: has(self.restore) != has(self.clone)
                      message: give either restore or clone
                  properties:
                    restore:
                      description: Restore the initial data from backups. Set either cluster or repository.
                      x-kubernetes-validations:
                        - rule: has(self.cluster) != has(self.repository)
                          message: give either cluster or repository
                        - rule: "!has(self.ifPresent) || !self.ifPresent || (has(self.repository) && !has(self.target))"
                          message: ifPresent needs a repository, and takes no target
                      type: object
                      properties:
                        cluster:
                          description: The name of a PostgresReplication in this namespace, from whose backup repository to restore.
                          type: string
                          maxLength: 50
                          pattern: ^[a-z][a-z0-9-]*$
                        repository:
                          type: object
                          description: The backup repository to restore from.
                          x-kubernetes-validations:
                            - rule: "[has(self.s3), has(self.gcs), has(self.azure), has(self.volume)].exists_one(given, given)"
                              message: give one of s3, gcs, azure and volume
                          properties:
                            s3:
                              type: object
                              required:
                                - bucket
                              description: A repository in S3-compatible object storage.
                              x-kubernetes-validations:
                                - rule: has(self.secretName) || self.workloadIdentity || (has(self.podIdentity) && self.podIdentity)
                                  message: "give secretName, or workloadIdentity: true, or podIdentity: true"
                                - rule: "!self.workloadIdentity || !has(self.podIdentity) || !self.podIdentity"
                                  message: give either workloadIdentity or podIdentity
                                - rule: "!has(self.stsEndpoint) || self.workloadIdentity"
                                  message: "stsEndpoint needs workloadIdentity: true"
                              properties:
                                bucket:
                                  type: string
                                  maxLength: 63
                                  pattern: ^[a-z0-9][a-z0-9.-]*$
                                  description: The name of the S3 bucket. The bucket must already exist.
                                region:
                                  default: us-east-1
                                  description: The bucket's region, such as eu-west-1.
                                  type: string
                                  maxLength: 63
                                  pattern: ^[\w-]+$
                                endpoint:
                                  description: "The URL of the S3 service, as https://host[:port]. With http://, nothing is encrypted on the way. Default:
                                    Amazon's endpoint for the region."
                                  type: string
                                  maxLength: 300
                                  pattern: ^https?:\/\/[A-Za-z0-9.-]+(:[0-9]{1,5})?\/?$
                                pathStyle:
                                  description: "Whether to put the bucket in the URL's path rather than in the host name. Default: true if endpoint is
                                    set."
                                  type: boolean
                                secretName:
                                  description: The name of a Secret with the keys AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY. It may also hold
                                    AWS_SESSION_TOKEN, and the endpoint's CA as ca.crt.
                                  type: string
                                  maxLength: 253
                                  pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                                workloadIdentity:
                                  default: false
                                  description: If true, the pods authenticate with the web identity token of spec.serviceAccountName (IRSA) instead of
                                    access keys.
                                  type: boolean
                                stsEndpoint:
                                  description: "With workloadIdentity: the URL of the STS service, such as https://sts.eu-west-1.amazonaws.com. Default:
                                    the global one."
                                  type: string
                                  maxLength: 300
                                  pattern: ^https:\/\/[A-Za-z0-9.-]+(:[0-9]{1,5})?\/?$
                                podIdentity:
                                  description: If true, the pods authenticate as spec.serviceAccountName by EKS Pod Identity instead of access keys.
                                  type: boolean
                            gcs:
                              type: object
                              required:
                                - bucket
                              description: A repository in Google Cloud Storage.
                              x-kubernetes-validations:
                                - rule: has(self.secretName) || self.workloadIdentity
                                  message: "give secretName, or workloadIdentity: true"
                              properties:
                                bucket:
                                  type: string
                                  maxLength: 222
                                  pattern: ^[a-z0-9][a-z0-9._-]*$
                                  description: The name of the Google Cloud Storage bucket. The bucket must already exist.
                                endpoint:
                                  description: "The URL of the storage service, as https://host[:port]. Default: https://storage.googleapis.com."
                                  type: string
                                  maxLength: 300
                                  pattern: ^https:\/\/[A-Za-z0-9.-]+(:[0-9]{1,5})?\/?$
                                secretName:
                                  description: The name of a Secret with a Google service account's key as key.json. It may also hold the endpoint's CA as
                                    ca.crt.
                                  type: string
                                  maxLength: 253
                                  pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                                workloadIdentity:
                                  default: false
                                  description: If true, the pods authenticate as spec.serviceAccountName by GKE's Workload Identity instead of a key.
                                  type: boolean
                            azure:
                              type: object
                              required:
                                - account
                                - container
                              description: A repository in Azure Blob Storage.
                              x-kubernetes-validations:
                                - rule: has(self.secretName) || self.workloadIdentity
                                  message: "give secretName, or workloadIdentity: true"
                              properties:
                                account:
                                  type: string
                                  maxLength: 24
                                  pattern: ^[a-z0-9]{3,}$
                                  description: The name of the Azure storage account.
                                container:
                                  type: string
                                  maxLength: 63
                                  pattern: ^[a-z0-9][a-z0-9-]+[a-z0-9]$
                                  description: The name of the blob container. The container must already exist.
                                endpoint:
                                  description: "The URL of the account's blob service. The account's name begins its host, or is its path. Default:
                                    https://<account>.blob.core.windows.net."
                                  type: string
                                  maxLength: 300
                                  pattern: ^https?:\/\/[A-Za-z0-9.-]+(:[0-9]{1,5})?(\/[a-z0-9]+)?\/?$
                                secretName:
                                  description: The name of a Secret with the key AZURE_STORAGE_KEY or AZURE_STORAGE_SAS_TOKEN. It may also hold the
                                    endpoint's CA as ca.crt.
                                  type: string
                                  maxLength: 253
                                  pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                                workloadIdentity:
                                  default: false
                                  description: If true, the pods authenticate as spec.serviceAccountName by Microsoft Entra Workload ID instead of a key.
                                  type: boolean
                            volume:
                              description: A repository on a PersistentVolumeClaim, which a separate pod serves to the members.
                              type: object
                              properties:
                                size:
                                  minimum: 0
                                  maxLength: 32
                                  pattern: ^([0-9]+(?:\.[0-9]+)?)(m|k|M|G|T|P|Ki|Mi|Gi|Ti|Pi)?$
                                  description: The size of the repository's PersistentVolumeClaim. If it is set, pgbaton creates the claim, and grows it
                                    when you raise the size. The claim is never deleted.
                                  x-kubernetes-int-or-string: true
                                storageClassName:
                                  description: "The StorageClass of the repository's volume. Default: the Kubernetes cluster's default StorageClass."
                                  type: string
                                  maxLength: 253
                                claimName:
                                  description: "The name of the repository's PersistentVolumeClaim. Default: <name>-backups."
                                  type: string
                                  maxLength: 253
                                  pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                                resources:
                                  description: "The CPU and memory of the pod that serves the repository's volume to the members. Default: a small amount
                                    of each resource that spec.resources names."
                                  x-kubernetes-validations:
                                    - rule: "!has(self.requests) || !has(self.limits) || !('cpu' in self.requests) || !('cpu' in self.limits) ||
                                        !quantity(string(self.requests['cpu'])).isGreaterThan(quantity(string(self.limi\
                                        ts['cpu'])))"
                                      message: requests.cpu must not be more than limits.cpu
                                    - rule: "!has(self.requests) || !has(self.limits) || !('memory' in self.requests) || !('memory' in self.limits) ||
                                        !quantity(string(self.requests['memory'])).isGreaterThan(quantity(string(self.l\
                                        imits['memory'])))"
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
                            path:
                              description: "The repository's folder in the bucket, container or volume. Default: /<namespace>/<name> in an object
                                store, and /repository on a volume."
                              type: string
                              maxLength: 200
                              pattern: ^(\/[A-Za-z0-9_][A-Za-z0-9_.-]*)+$
                            encryptionSecretRef:
                              description: The Secret that holds the passphrase with which the repository is encrypted (AES-256). The passphrase
                                cannot change, and nothing can be restored without it.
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
                        target:
                          type: object
                          description: "The point to restore to (point-in-time recovery). Set one of time, lsn and name. Default: the end of the
                            WAL archive."
                          x-kubernetes-validations:
                            - rule: "[has(self.time), has(self.lsn), has(self.name)].exists_one(given, given)"
                              message: give one of time, lsn and name
                          properties:
                            time:
                              description: Restore up to the last commit at or before this time. Include the time zone, as in 2030-01-31T09:30:00Z.
                              type: string
                              maxLength: 40
                              pattern: ^[0-9]{4}-[0-9]{2}-[0-9]{2}[T ][0-9]{2}:[0-9]{2}:[0-9]{2}(\.[0-9]{1,6})? ?(Z|[+-][0-9]{2}(:[0-9]{2})?)$
                            lsn:
                              description: Restore up to just before this WAL position (LSN).
                              type: string
                              maxLength: 17
                              pattern: ^[0-9A-Fa-f]{1,8}\/[0-9A-Fa-f]{1,8}$
                            name:
                              description: Restore up to the restore point of this name, which pg_create_restore_point created.
                              type: string
                              maxLength: 63
                              pattern: ^[^\n\r]+$
                        ifPresent:
                          description: If true, the cluster starts empty if the repository has no backup. If the repository is also that of
                            spec.backup, the cluster takes it over once its last owner is gone.
                          type: boolean
                    clone:
                      description: Copy the initial data from a running Postgres server of the same major version. Set either cluster or
                        secretRef.
                      x-kubernetes-validations:
                        - rule: has(self.cluster) != has(self.secretRef)
                          message: give either cluster or secretRef
                      type: object
                      properties:
                        cluster:
                          description: The name of a PostgresReplication in this namespace to clone.
                          type: string
                          maxLength: 50
                          pattern: ^[a-z][a-z0-9-]*$
                        secretRef:
                          description: The Secret that holds a connection string to the source, for a role with REPLICATION. If the Secret has a
                            ca.crt, that CA is trusted.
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
                follow:
                  type: object
                  description: Makes the whole cluster a read-only standby of another Postgres server, the source. Removing this field
                    promotes the cluster.
                  x-kubernetes-validations:
                    - rule: has(self.cluster) != (has(self.secretRef) || has(self.repository))
                      message: give either cluster, or one or both of secretRef and repository
                  properties:
                    cluster:
                      description: The name of a PostgresReplication in this namespace to follow. WAL comes by streaming, and from that
                        cluster's archive if it has one.
                      type: string
                      maxLength: 50
                      pattern: ^[a-z][a-z0-9-]*$
                    secretRef:
                      description: The Secret that holds a connection string to the source, for a role with REPLICATION. If the Secret has a
                        ca.crt, that CA is trusted.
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
                    repository:
                      type: object
                      description: The source's backup repository, from which to read archived WAL. It is only read.
                      x-kubernetes-validations:
                        - rule: "[has(self.s3), has(self.gcs), has(self.azure), has(self.volume)].exists_one(given, given)"
                          message: give one of s3, gcs, azure and volume
                      properties:
                        s3:
                          type: object
                          required:
                            - bucket
                          description: A repository in S3-compatible object storage.
                          x-kubernetes-validations:
                            - rule: has(self.secretName) || self.workloadIdentity || (has(self.podIdentity) && self.podIdentity)
                              message: "give secretName, or workloadIdentity: true, or podIdentity: true"
                            - rule: "!self.workloadIdentity || !has(self.podIdentity) || !self.podIdentity"
                              message: give either workloadIdentity or podIdentity
                            - rule: "!has(self.stsEndpoint) || self.workloadIdentity"
                              message: "stsEndpoint needs workloadIdentity: true"
                          properties:
                            bucket:
                              type: string
                              maxLength: 63
                              pattern: ^[a-z0-9][a-z0-9.-]*$
                              description: The name of the S3 bucket. The bucket must already exist.
                            region:
                              default: us-east-1
                              description: The bucket's region, such as eu-west-1.
                              type: string
                              maxLength: 63
                              pattern: ^[\w-]+$
                            endpoint:
                              description: "The URL of the S3 service, as https://host[:port]. With http://, nothing is encrypted on the way. Default:
                                Amazon's endpoint for the region."
                              type: string
                              maxLength: 300
                              pattern: ^https?:\/\/[A-Za-z0-9.-]+(:[0-9]{1,5})?\/?$
                            pathStyle:
                              description: "Whether to put the bucket in the URL's path rather than in the host name. Default: true if endpoint is
                                set."
                              type: boolean
                            secretName:
                              description: The name of a Secret with the keys AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY. It may also hold
                                AWS_SESSION_TOKEN, and the endpoint's CA as ca.crt.
                              type: string
                              maxLength: 253
                              pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                            workloadIdentity:
                              default: false
                              description: If true, the pods authenticate with the web identity token of spec.serviceAccountName (IRSA) instead of
                                access keys.
                              type: boolean
                            stsEndpoint:
                              description: "With workloadIdentity: the URL of the STS service, such as https://sts.eu-west-1.amazonaws.com. Default:
                                the global one."
                              type: string
                              maxLength: 300
                              pattern: ^https:\/\/[A-Za-z0-9.-]+(:[0-9]{1,5})?\/?$
                            podIdentity:
                              description: If true, the pods authenticate as spec.serviceAccountName by EKS Pod Identity instead of access keys.
                              type: boolean
                        gcs:
                          type: object
                          required:
                            - bucket
                          description: A repository in Google Cloud Storage.
                          x-kubernetes-validations:
                            - rule: has(self.secretName) || self.workloadIdentity
                              message: "give secretName, or workloadIdentity: true"
                          properties:
                            bucket:
                              type: string
                              maxLength: 222
                              pattern: ^[a-z0-9][a-z0-9._-]*$
                              description: The name of the Google Cloud Storage bucket. The bucket must already exist.
                            endpoint:
                              description: "The URL of the storage service, as https://host[:port]. Default: https://storage.googleapis.com."
                              type: string
                              maxLength: 300
                              pattern: ^https:\/\/[A-Za-z0-9.-]+(:[0-9]{1,5})?\/?$
                            secretName:
                              description: The name of a Secret with a Google service account's key as key.json. It may also hold the endpoint's CA as
                                ca.crt.
                              type: string
                              maxLength: 253
                              pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                            workloadIdentity:
                              default: false
                              description: If true, the pods authenticate as spec.serviceAccountName by GKE's Workload Identity instead of a key.
                              type: boolean
                        azure:
                          type: object
                          required:
                            - account
                            - container
                          description: A repository in Azure Blob Storage.
                          x-kubernetes-validations:
                            - rule: has(self.secretName) || self.workloadIdentity
                              message: "give secretName, or workloadIdentity: true"
                          properties:
                            account:
                              type: string
                              maxLength: 24
                              pattern: ^[a-z0-9]{3,}$
                              description: The name of the Azure storage account.
                            container:
                              type: string
                              maxLength: 63
                              pattern: ^[a-z0-9][a-z0-9-]+[a-z0-9]$
                              description: The name of the blob container. The container must already exist.
                            endpoint:
                              description: "The URL of the account's blob service. The account's name begins its host, or is its path. Default:
                                https://<account>.blob.core.windows.net."
                              type: string
                              maxLength: 300
                              pattern: ^https?:\/\/[A-Za-z0-9.-]+(:[0-9]{1,5})?(\/[a-z0-9]+)?\/?$
                            secretName:
                              description: The name of a Secret with the key AZURE_STORAGE_KEY or AZURE_STORAGE_SAS_TOKEN. It may also hold the
                                endpoint's CA as ca.crt.
                              type: string
                              maxLength: 253
                              pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                            workloadIdentity:
                              default: false
                              description: If true, the pods authenticate as spec.serviceAccountName by Microsoft Entra Workload ID instead of a key.
                              type: boolean
                        volume:
                          description: A repository on a PersistentVolumeClaim, which a separate pod serves to the members.
                          type: object
                          properties:
                            size:
                              minimum: 0
                              maxLength: 32
                              pattern: ^([0-9]+(?:\.[0-9]+)?)(m|k|M|G|T|P|Ki|Mi|Gi|Ti|Pi)?$
                              description: The size of the repository's PersistentVolumeClaim. If it is set, pgbaton creates the claim, and grows it
                                when you raise the size. The claim is never deleted.
                              x-kubernetes-int-or-string: true
                            storageClassName:
                              description: "The StorageClass of the repository's volume. Default: the Kubernetes cluster's default StorageClass."
                              type: string
                              maxLength: 253
                            claimName:
                              description: "The name of the repository's PersistentVolumeClaim. Default: <name>-backups."
                              type: string
                              maxLength: 253
                              pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                            resources:
                              description: "The CPU and memory of the pod that serves the repository's volume to the members. Default: a small amount
                                of each resource that spec.resources names."
                              x-kubernetes-validations:
                                - rule: "!has(self.requests) || !has(self.limits) || !('cpu' in self.requests) || !('cpu' in self.limits) ||
                                    !quantity(string(self.requests['cpu'])).isGreaterThan(quantity(string(self.limits['\
                                    cpu'])))"
                                  message: requests.cpu must not be more than limits.cpu
                                - rule: "!has(self.requests) || !has(self.limits) || !('memory' in self.requests) || !('memory' in self.limits) ||
                                    !quantity(string(self.requests['memory'])).isGreaterThan(quantity(string(self.limit\
                                    s['memory'])))"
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
                        path:
                          description: "The repository's folder in the bucket, container or volume. Default: /<namespace>/<name> in an object
                            store, and /repository on a volume."
                          type: string
                          maxLength: 200
                          pattern: ^(\/[A-Za-z0-9_][A-Za-z0-9_.-]*)+$
                        encryptionSecretRef:
                          description: The Secret that holds the passphrase with which the repository is encrypted (AES-256). The passphrase
                            cannot change, and nothing can be restored without it.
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
                    onLost:
                      default: Stop
                      description: What to do if this cluster has WAL that the source lacks, or if the WAL that it needs is gone. Stop keeps
                        its data and reports SourceLost. Reclone discards its data, and copies the source's again.
                      type: string
                      enum:
                        - Stop
                        - Reclone
                serviceAccountName:
                  description: The ServiceAccount of the database pods, for workload identity.
                  type: string
                  maxLength: 253
                  pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                primary:
                  description: The pod that should be the primary. The operator switches over to it whenever it is healthy and has caught
                    up.
                  type: string
                  maxLength: 52
                  pattern: ^[a-z][a-z0-9-]*-[0-8]$
                members:
                  description: Settings for individual members. List only those that differ from the default.
                  x-kubernetes-list-type: map
                  x-kubernetes-list-map-keys:
                    - name
                  maxItems: 9
                  type: array
                  items:
                    type: object
                    required:
                      - name
                    properties:
                      name:
                        type: string
                        maxLength: 52
                        pattern: ^[a-z][a-z0-9-]*-[0-8]$
                        description: The name of the member's pod, such as shop-2.
                      priority:
                        default: 1
                        description: Among standbys that have the same WAL, the one with the highest priority is promoted. A member with
                          priority 0 is not chosen as the primary.
                        type: integer
                        minimum: 0
                        maximum: 1000
                      applyDelay:
                        description: Makes the member a delayed standby, which replays each commit this much later. It is then outside the
                          quorum and the Service <name>-ro, and is not chosen as the primary.
                        x-kubernetes-validations:
                          - rule: duration(self) >= duration('1s') && duration(self) <= duration('576h')
                            message: must be from 1s to 576h
                        type: string
                        maxLength: 8
                        pattern: ^([0-9]{1,6})(ms|s|m|h)$
                      fenced:
                        default: false
                        description: If true, the member's Postgres is stopped, and the operator leaves its pod and data alone.
                        type: boolean
                pooler:
                  description: A PgBouncer connection pooler in front of the primary, behind the Service <name>-pooler. Without this
                    field, there is no pooler.
                  type: object
                  properties:
                    instances:
                      default: 2
                      description: The number of PgBouncer pods.
                      type: integer
                      minimum: 1
                      maximum: 16
                    mode:
                      default: transaction
                      description: "PgBouncer's pool mode: whether a client keeps its server connection for one transaction or for its whole
                        session. In session mode, a switchover disconnects clients."
                      type: string
                      enum:
                        - transaction
                        - session
                    poolSize:
                      default: 20
                      description: The most server connections that each PgBouncer pod opens for each pair of role and database.
                      type: integer
                      minimum: 1
                      maximum: 1000
                    maxClients:
                      default: 1000
                      description: The most client connections that each PgBouncer pod accepts.
                      type: integer
                      minimum: 1
                      maximum: 50000
                    drainTimeout:
                      default: 10s
                      description: How long a switchover waits for the pooler's open transactions before it ends them.
                      x-kubernetes-validations:
                        - rule: duration(self) >= duration('1s') && duration(self) <= duration('60s')
                          message: must be from 1s to 60s
                      type: string
                      maxLength: 8
                      pattern: ^([0-9]{1,6})(ms|s|m|h)$
                    parameters:
                      maxProperties: 50
                      description: Settings of PgBouncer (pgbouncer.ini), such as server_idle_timeout. They apply with no restart.
                      type: object
                      additionalProperties:
                        maxLength: 1000
                        x-kubernetes-int-or-string: true
                    readOnly:
                      description: If true, as many PgBouncer pods again stand in front of the standbys, behind the Service <name>-pooler-ro.
                      type: boolean
                    podTemplate:
                      description: A pod template (metadata and spec) that is merged over the PgBouncer pods, for sidecars, environment
                        variables and volumes. Lists are merged by name, and pgbaton's own container is named pgbouncer.
                      type: object
                      x-kubernetes-preserve-unknown-fields: true
                    resources:
                      description: The CPU and memory of each PgBouncer pod.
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
                      description: The labels that a node must have to run a PgBouncer pod.
                      maxProperties: 64
                      type: object
                      additionalProperties:
                        type: string
                    tolerations:
                      description: The taints that the PgBouncer pods tolerate.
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
                readOnly:
                  description: Settings for the Service <name>-ro, which reaches the standbys.
                  default: {}
                  type: object
                  properties:
                    maxLag:
                      minimum: 0
                      maxLength: 32
                      pattern: ^([0-9]+(?:\.[0-9]+)?)(m|k|M|G|T|P|Ki|Mi|Gi|Ti|Pi)?$
                      default: 1Gi
                      description: A standby with more than this much WAL to replay gets no new clients from the Service <name>-ro, until its
                        lag is down to half.
                      x-kubernetes-validations:
                        - rule: "!quantity(string(self)).isLessThan(quantity('64Ki'))"
                          message: must be at least 64Ki; write the unit, as in 16Mi
                      x-kubernetes-int-or-string: true
                services:
                  description: The types and annotations of the cluster's Services.
                  type: object
                  properties:
                    rw:
                      description: Settings for the Service <name>-rw, which reaches the primary.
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
                    ro:
                      description: Settings for the Service <name>-ro, which reaches the standbys.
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
                    pooler:
                      description: Settings for the Service <name>-pooler.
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
                    poolerRo:
                      description: Settings for the Service <name>-pooler-ro.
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
                tls:
                  description: "The TLS server certificate of Postgres and the pooler. Default: a certificate from the cluster's own CA."
                  type: object
                  properties:
                    secretName:
                      description: The name of a Secret with your own certificate as tls.crt, tls.key and ca.crt, such as cert-manager
                        creates. Changes to it are applied with no restart.
                      type: string
                      maxLength: 253
                      pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                    extraNames:
                      description: More names for the certificate of Postgres and the pooler, such as that of a load balancer. A change needs
                        no restart.
                      maxItems: 32
                      type: array
                      items:
                        type: string
                        maxLength: 253
                        description: A DNS name, which may begin with a wildcard, or an IP address.
                        x-kubernetes-validations:
                          - rule: isIP(self) || self.matches('^([*][.])?[a-z0-9]([a-z0-9-]*[a-z0-9])?([.][a-z0-9]([a-z0-9-]*[a-z0-9])?)*$')
                            message: must be a DNS name in small letters, such as db.example.com, or an IP address
                maintenanceWindow:
                  description: "When rolling restarts may take place. Restarts for a changed spec wait for this window, and a new agent is
                    rolled out in it. Default: a changed spec restarts the members at once."
                  type: object
                  required:
                    - start
                  properties:
                    days:
                      description: "The days on which the maintenance window opens. Default: every day."
                      minItems: 1
                      maxItems: 7
                      type: array
                      items:
                        type: string
                        enum:
                          - Sun
                          - Mon
                          - Tue
                          - Wed
                          - Thu
                          - Fri
                          - Sat
                    start:
                      type: string
                      pattern: ^([01][0-9]|2[0-3]):[0-5][0-9]$
                      description: The time of day at which the maintenance window opens, such as "02:30". Quote it in YAML.
                    duration:
                      default: 2h
                      description: How long the maintenance window stays open.
                      x-kubernetes-validations:
                        - rule: duration(self) >= duration('10m') && duration(self) <= duration('24h')
                          message: must be from 10m to 24h
                      type: string
                      maxLength: 8
                      pattern: ^([0-9]{1,6})(ms|s|m|h)$
                    timeZone:
                      default: UTC
                      description: The IANA time zone of the maintenance window, such as Europe/Berlin.
                      type: string
                      minLength: 1
                      maxLength: 64
                repair:
                  description: Settings for rebuilding a member on another node, when its volume is tied to a node that is gone or stays
                    cordoned.
                  default: {}
                  type: object
                  properties:
                    enabled:
                      default: true
                      description: Whether the operator may force-delete the pod of a member on a lost node, and delete its
                        PersistentVolumeClaim to rebuild it elsewhere.
                      type: boolean
                    after:
                      default: 30m
                      description: How long a member must have been away before the operator rebuilds it elsewhere.
                      x-kubernetes-validations:
                        - rule: duration(self) >= duration('10s') && duration(self) <= duration('720h')
                          message: must be from 10s to 720h
                      type: string
                      maxLength: 8
                      pattern: ^([0-9]{1,6})(ms|s|m|h)$
                paused:
                  default: false
                  description: If true, the operator changes no Kubernetes object, setting, role or certificate, and restarts or rebuilds
                    nothing. Failover, promotions, fencing, the quorum and the pooler keep working.
                  type: boolean
                hibernated:
                  default: false
                  description: If true, all database and pooler pods are stopped. The PersistentVolumeClaims, Services and Secrets stay.
                  type: boolean
                hooks:
                  description: SQL scripts that the operator runs. One that fails is rolled back, reported, and tried again.
                  type: object
                  properties:
                    afterCreate:
                      description: An SQL script that runs once, after the database and its extensions exist. A new cluster is not Ready
                        before it has been tried.
                      x-kubernetes-validations:
                        - rule: "!has(self.role) || !self.superuser"
                          message: give either role or superuser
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
                        database:
                          description: "The declared database in which the script runs. Default: the first one."
                          type: string
                          minLength: 1
                          maxLength: 63
                        role:
                          description: "The declared login role as which the script runs. Default: the database's owner."
                          type: string
                          minLength: 1
                          maxLength: 63
                        superuser:
                          default: false
                          description: If true, the script runs as the superuser postgres.
                          type: boolean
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
                      description: An SQL script that runs once on each new primary, after a failover or a switchover.
                      x-kubernetes-validations:
                        - rule: "!has(self.role) || !self.superuser"
                          message: give either role or superuser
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
                        database:
                          description: "The declared database in which the script runs. Default: the first one."
                          type: string
                          minLength: 1
                          maxLength: 63
                        role:
                          description: "The declared login role as which the script runs. Default: the database's owner."
                          type: string
                          minLength: 1
                          maxLength: 63
                        superuser:
                          default: false
                          description: If true, the script runs as the superuser postgres.
                          type: boolean
                        timeout:
                          default: 5m
                          description: How long the script may take before it is rolled back.
                          x-kubernetes-validations:
                            - rule: duration(self) >= duration('1s') && duration(self) <= duration('1h')
                              message: must be from 1s to 1h
                          type: string
                          maxLength: 10
                          pattern: ^([0-9]{1,6})(ms|s|m|h)$
                metrics:
                  description: Your own Prometheus metrics, which each member computes with SQL queries at every scrape.
                  type: object
                  required:
                    - queriesRef
                  properties:
                    queriesRef:
                      type: object
                      required:
                        - name
                      description: The ConfigMap that holds the queries, in the format of postgres_exporter. They run as the role
                        pgbaton_metrics.
                      properties:
                        name:
                          type: string
                          maxLength: 253
                          pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                          description: A ConfigMap in this namespace.
                        key:
                          default: queries.yaml
                          description: The key in the ConfigMap that holds the text.
                          type: string
                          minLength: 1
                          maxLength: 253
                    timeout:
                      default: 2s
                      description: How long each metrics query may take.
                      x-kubernetes-validations:
                        - rule: duration(self) >= duration('10ms') && duration(self) <= duration('8s')
                          message: must be from 10ms to 8s
                      type: string
                      maxLength: 10
                      pattern: ^([0-9]{1,6})(ms|s|m|h)$
                resources:
                  description: The CPU and memory of the postgres container. Postgres's memory and worker settings are computed from them.
                    Always request CPU.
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
                affinity:
                  description: The affinity of the database pods, as in a pod's spec. Unless it has a podAntiAffinity, members prefer
                    different nodes.
                  type: object
                  x-kubernetes-preserve-unknown-fields: true
                topologySpreadConstraints:
                  description: The topologySpreadConstraints of the database pods. They replace the default, which prefers different
                    zones.
                  maxItems: 8
                  type: array
                  items:
                    type: object
                    x-kubernetes-preserve-unknown-fields: true
                nodeSelector:
                  description: The labels that a node must have to run a database pod.
                  maxProperties: 64
                  type: object
                  additionalProperties:
                    type: string
                tolerations:
                  description: The taints that the database pods tolerate.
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
                priorityClassName:
                  description: The PriorityClass of the database pods.
                  type: string
                  maxLength: 253
                podAnnotations:
                  description: Annotations to add to the database pods.
                  x-kubernetes-validations:
                    - rule: "!('pgbaton.io/restart' in self) && !('pgbaton.io/rebuild' in self)"
                      message: "pgbaton.io/restart and pgbaton.io/rebuild are requests, which every new pod would repeat: remove them"
                  maxProperties: 64
                  type: object
                  additionalProperties:
                    type: string
                podLabels:
                  description: Labels to add to the database pods.
                  x-kubernetes-validations:
                    - rule: "!('pgbaton.io/cluster' in self) && !('pgbaton.io/role' in self) && !('app.kubernetes.io/managed-by' in self)"
                      message: "pgbaton sets pgbaton.io/cluster, pgbaton.io/role, app.kubernetes.io/managed-by: remove them"
                  maxProperties: 64
                  type: object
                  additionalProperties:
                    type: string
                imagePullPolicy:
                  default: IfNotPresent
                  description: The pull policy of the Postgres image.
                  type: string
                  enum:
                    - Always
                    - IfNotPresent
                    - Never
                imagePullSecrets:
                  description: The Secrets for pulling the Postgres image, and the operator's image, which each database pod runs as an
                    init container.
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
                podTemplate:
                  description: A pod template (metadata and spec) that is merged over the database pods, for sidecars, environment
                    variables and volumes. Lists are merged by name, and pgbaton's own container is named postgres.
                  type: object
                  x-kubernetes-preserve-unknown-fields: true
            status:
              type: object
              description: The state of the cluster, as the operator last observed it.
              properties:
                observedGeneration:
                  description: The metadata.generation that this status was computed for.
                  type: integer
                primary:
                  description: The name of the primary's pod. It is absent during an election.
                  type: string
                version:
                  description: The major version of Postgres that serves clients.
                  type: integer
                term:
                  description: A number that rises with every election of a primary.
                  type: integer
                durability:
                  description: "The durability in force: spec.durability, or its default."
                  type: string
                instances:
                  description: The number of database pods, for the scale subresource.
                  type: integer
                selector:
                  description: The label selector of the database pods, for the scale subresource.
                  type: string
                readyInstances:
                  description: The number of healthy members.
                  type: integer
                members:
                  description: The state of each Postgres instance.
                  type: array
                  items:
                    type: object
                    required:
                      - name
                      - role
                      - state
                      - healthy
                    properties:
                      name:
                        type: string
                        description: The name of the member's pod.
                      role:
                        type: string
                        enum:
                          - primary
                          - standby
                        description: Whether the member is the primary or a standby.
                      state:
                        type: string
                        description: What the member is doing, such as Serving, Streaming, Delayed, Cloning, Fenced or Unreachable.
                      healthy:
                        type: boolean
                        description: True if the member serves as the primary, streams from the primary as part of the quorum, or is delayed as
                          the spec asks.
                      node:
                        description: The node that runs the member's pod.
                        type: string
                      lagBytes:
                        description: The bytes of WAL that the member has yet to replay. While there is no primary, the bytes that it is known
                          to lack. Updated at most every 10 seconds.
                        type: integer
                      message:
                        description: What is wrong with the member, if anything.
                        type: string
                      awaits:
                        description: The restart or rebuild that is due for the member, and the reason for it.
                        type: string
                readyPoolers:
                  description: The number of pooler pods that accept clients.
                  type: integer
                conditions:
                  description: The cluster's current conditions.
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
                        description: "The kind of condition: Ready, FailoverReady, LogicalReady, Configured, Progressing, ResourcesRequested,
                          CollationsMatch, with backups BackupReady and SecondBackupReady, and once spec.version has
                          changed Upgraded."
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
                  description: The last failover, or the result of the last switchover request.
                  type: object
                  required:
                    - from
                    - to
                    - term
                    - reason
                    - result
                    - dataLoss
                    - message
                    - time
                  properties:
                    from:
                      type: string
                      description: The member that was the primary before the promotion.
                    to:
                      type: string
                      description: The member that was promoted, or whose promotion was requested.
                    term:
                      type: integer
                      description: The cluster's term after the promotion.
                    reason:
                      type: string
                      description: "Why the promotion took place: Switchover, Forced, or the fault that caused a failover."
                    result:
                      type: string
                      enum:
                        - Succeeded
                        - Refused
                        - Failed
                      description: How the promotion ended. Refused means that the primary never stopped. Failed means that the requested
                        member did not become the primary.
                    dataLoss:
                      type: string
                      enum:
                        - None
                        - Possible
                      description: Whether the promotion may have lost acknowledged commits.
                    message:
                      type: string
                      description: A description of what happened in the promotion.
                    time:
                      type: string
                      description: When the outcome of the promotion was decided.
                backup:
                  description: The state of the backup repository, as the primary last saw it.
                  type: object
                  properties:
                    repository:
                      description: The location of the backup repository.
                      type: string
                    window:
                      description: The latest recovery window. A new cluster can be restored to any moment in it.
                      type: object
                      required:
                        - from
                        - to
                      properties:
                        from:
                          type: string
                          description: The earliest time in the recovery window.
                        to:
                          type: string
                          description: The latest time in the recovery window.
                        version:
                          description: The major version on which this window is restored. It is present once the cluster has been upgraded.
                          type: integer
                    earlierWindows:
                      description: Earlier recovery windows, each of which ends at a gap in the WAL archive or at a major upgrade.
                      type: array
                      items:
                        type: object
                        required:
                          - from
                          - to
                        properties:
                          from:
                            type: string
                            description: The earliest time in the recovery window.
                          to:
                            type: string
                            description: The latest time in the recovery window.
                          version:
                            description: The major version on which this window is restored. It is present once the cluster has been upgraded.
                            type: integer
                    lastBackup:
                      description: The latest complete backup.
                      type: object
                      required:
                        - name
                        - type
                        - startTime
                        - completionTime
                        - databaseBytes
                        - storedBytes
                      properties:
                        name:
                          type: string
                          description: The backup's label in pgBackRest.
                        type:
                          type: string
                          enum:
                            - full
                            - incremental
                          description: The kind of backup. An incremental backup holds what has changed since the previous backup.
                        startTime:
                          type: string
                          description: When the backup began.
                        completionTime:
                          type: string
                          description: When the backup ended.
                        databaseBytes:
                          type: integer
                          description: The size of the data that the backup restores, in bytes.
                        storedBytes:
                          type: integer
                          description: The bytes that the backup added to the repository.
                        standby:
                          description: The standby that the backup was read from, if it was not the primary.
                          type: string
                    backups:
                      description: The latest 100 backups, oldest first.
                      type: array
                      items:
                        type: object
                        required:
                          - name
                          - type
                          - startTime
                          - completionTime
                          - databaseBytes
                          - storedBytes
                        properties:
                          name:
                            type: string
                            description: The backup's label in pgBackRest.
                          type:
                            type: string
                            enum:
                              - full
                              - incremental
                            description: The kind of backup. An incremental backup holds what has changed since the previous backup.
                          startTime:
                            type: string
                            description: When the backup began.
                          completionTime:
                            type: string
                            description: When the backup ended.
                          databaseBytes:
                            type: integer
                            description: The size of the data that the backup restores, in bytes.
                          storedBytes:
                            type: integer
                            description: The bytes that the backup added to the repository.
                          standby:
                            description: The standby that the backup was read from, if it was not the primary.
                            type: string
                    running:
                      description: The kind of backup that is being taken now, if any.
                      type: string
                      enum:
                        - full
                        - incremental
                    lastRequest:
                      description: The result of the last `pgbaton backup` command.
                      type: object
                      required:
                        - id
                        - time
                      properties:
                        id:
                          type: string
                          description: The id of the backup request.
                        time:
                          type: string
                          description: When the request was completed or failed.
                        error:
                          description: Why the request failed, if it did.
                          type: string
                    lastDrill:
                      description: The result of the latest restore drill.
                      type: object
                      required:
                        - job
                        - result
                        - completionTime
                      properties:
                        job:
                          type: string
                          description: The name of the drill's Job.
                        result:
                          type: string
                          enum:
                            - Succeeded
                            - Failed
                          description: Whether the drill succeeded.
                        completionTime:
                          type: string
                          description: When the drill ended.
                        backup:
                          description: The backup that the drill restored.
                          type: string
                        restoreSeconds:
                          description: The seconds that the drill's restore and WAL replay took.
                          type: number
                        checkSeconds:
                          description: The seconds that the drill's checks took.
                          type: number
                        error:
                          description: Why the drill failed, if it did.
                          type: string
                secondBackup:
                  description: The state of spec.backup.secondRepository.
                  type: object
                  properties:
                    repository:
                      description: The location of the backup repository.
                      type: string
                    window:
                      description: The latest recovery window. A new cluster can be restored to any moment in it.
                      type: object
                      required:
                        - from
                        - to
                      properties:
                        from:
                          type: string
                          description: The earliest time in the recovery window.
                        to:
                          type: string
                          description: The latest time in the recovery window.
                        version:
                          description: The major version on which this window is restored. It is present once the cluster has been upgraded.
                          type: integer
                    earlierWindows:
                      description: Earlier recovery windows, each of which ends at a gap in the WAL archive or at a major upgrade.
                      type: array
                      items:
                        type: object
                        required:
                          - from
                          - to
                        properties:
                          from:
                            type: string
                            description: The earliest time in the recovery window.
                          to:
                            type: string
                            description: The latest time in the recovery window.
                          version:
                            description: The major version on which this window is restored. It is present once the cluster has been upgraded.
                            type: integer
                    lastBackup:
                      description: The latest complete backup.
                      type: object
                      required:
                        - name
                        - type
                        - startTime
                        - completionTime
                        - databaseBytes
                        - storedBytes
                      properties:
                        name:
                          type: string
                          description: The backup's label in pgBackRest.
                        type:
                          type: string
                          enum:
                            - full
                            - incremental
                          description: The kind of backup. An incremental backup holds what has changed since the previous backup.
                        startTime:
                          type: string
                          description: When the backup began.
                        completionTime:
                          type: string
                          description: When the backup ended.
                        databaseBytes:
                          type: integer
                          description: The size of the data that the backup restores, in bytes.
                        storedBytes:
                          type: integer
                          description: The bytes that the backup added to the repository.
                        standby:
                          description: The standby that the backup was read from, if it was not the primary.
                          type: string
                    backups:
                      description: The latest 100 backups, oldest first.
                      type: array
                      items:
                        type: object
                        required:
                          - name
                          - type
                          - startTime
                          - completionTime
                          - databaseBytes
                          - storedBytes
                        properties:
                          name:
                            type: string
                            description: The backup's label in pgBackRest.
                          type:
                            type: string
                            enum:
                              - full
                              - incremental
                            description: The kind of backup. An incremental backup holds what has changed since the previous backup.
                          startTime:
                            type: string
                            description: When the backup began.
                          completionTime:
                            type: string
                            description: When the backup ended.
                          databaseBytes:
                            type: integer
                            description: The size of the data that the backup restores, in bytes.
                          storedBytes:
                            type: integer
                            description: The bytes that the backup added to the repository.
                          standby:
                            description: The standby that the backup was read from, if it was not the primary.
                            type: string
                    running:
                      description: The kind of backup that is being taken now, if any.
                      type: string
                      enum:
                        - full
                        - incremental
                restore:
                  description: The restore in place that is under way, or the last one.
                  type: object
                  required:
                    - id
                    - phase
                    - message
                    - scratch
                  properties:
                    id:
                      type: string
                      description: The id of the request.
                    phase:
                      type: string
                      enum:
                        - Restoring
                        - Stopping
                        - Removing
                        - Replacing
                        - Joining
                        - Succeeded
                        - Cancelled
                        - Refused
                      description: How far the restore has come. While it is Restoring, the cluster serves its old data. Until it is Removing,
                        the request can be withdrawn.
                    message:
                      type: string
                      description: What the restore is doing or waiting for.
                    target:
                      description: The point that is restored to. If it is absent, that is the end of the archive.
                      type: object
                      properties:
                        time:
                          description: The time that is restored to.
                          type: string
                        lsn:
                          description: The WAL position that is restored to.
                          type: string
                        name:
                          description: The restore point that is restored to.
                          type: string
                    scratch:
                      type: string
                      description: The temporary PostgresReplication into which the backup is restored first.
                    formerCluster:
                      description: The id in the record that the restore replaces.
                      type: string
                    formerClaims:
                      description: The uids of the PersistentVolumeClaims that it replaces.
                      type: array
                      items:
                        type: string
                upgrade:
                  description: The major upgrade that is under way, or the last one.
                  type: object
                  required:
                    - from
                    - to
                    - method
                    - phase
                    - since
                    - message
                    - blocked
                    - reversible
                  properties:
                    from:
                      type: integer
                      description: The major version before the upgrade.
                    to:
                      type: integer
                      description: The major version that is upgraded to.
                    method:
                      type: string
                      enum:
                        - Online
                        - InPlace
                      description: How the upgrade is done.
                    phase:
                      type: string
                      enum:
                        - Checking
                        - Ready
                        - Undoing
                        - Copying
                        - Verifying
                        - Keeping
                        - Retiring
                        - Adopting
                        - Rebuilding
                        - Finishing
                        - Rehearsing
                        - Holding
                        - Stopping
                        - Converting
                        - Starting
                        - Opening
                        - Cloning
                        - Succeeded
                        - Cancelled
                        - Failed
                      description: How far the upgrade has come.
                    since:
                      type: string
                      description: When the phase began.
                    message:
                      type: string
                      description: What the upgrade is doing or waiting for.
                    blocked:
                      type: boolean
                      description: True while something keeps the upgrade from going on that may need a person.
                    reversible:
                      type: boolean
                      description: True while setting spec.version back undoes the upgrade.
                    awaitsCutover:
                      description: True while the cutover waits only for a person or for the maintenance window.
                      type: boolean
                    shadow:
                      description: The temporary PostgresReplication that runs the new version. Its Service <shadow>-rw reaches it.
                      type: string
                    cutoverTime:
                      description: When the new version began to take writes.
                      type: string
                    keepsOldUntil:
                      description: The time until which the old version follows the new one.
                      type: string
                    pauses:
                      description: Each cutover, with the time for which it held the poolers' clients.
                      type: array
                      items:
                        type: object
                        required:
                          - to
                          - ms
                        properties:
                          to:
                            type: integer
                            description: The major version to which clients were moved.
                          ms:
                            type: integer
                            description: How many milliseconds the poolers held their clients.
                    findings:
                      description: The findings of the check, each with its fix.
                      type: array
                      items:
                        type: object
                        required:
                          - code
                          - blocks
                          - message
                          - fix
                        properties:
                          code:
                            type: string
                            description: The kind of finding, such as UnloggedTables.
                          database:
                            description: The database that the finding is about, if it is about one.
                            type: string
                          blocks:
                            type: boolean
                            description: Whether the upgrade waits until the finding is fixed or accepted.
                          message:
                            type: string
                            description: What the check found.
                          fix:
                            type: string
                            description: How to fix the finding.
                    databases:
                      description: The progress of each database.
                      type: array
                      items:
                        type: object
                        required:
                          - name
                          - state
                        properties:
                          name:
                            type: string
                            description: The name of the database.
                          state:
                            type: string
                            description: The state of its copy on the side that does not serve, such as Copying or Streaming.
                          percentCopied:
                            description: The progress of the copy, as a percentage by size.
                            type: integer
                          lagBytes:
                            description: The bytes of WAL that the copy has yet to confirm.
                            type: integer
                upgradeCheck:
                  description: The result of the last `pgbaton upgrade --check`.
                  type: object
                  required:
                    - id
                    - to
                    - method
                    - findings
                  properties:
                    id:
                      type: string
                      description: The id of the request for the check.
                    to:
                      type: integer
                      description: The major version that was checked for.
                    method:
                      type: string
                      enum:
                        - Online
                        - InPlace
                      description: The method that was checked for.
                    findings:
                      type: array
                      description: What the check found.
                      items:
                        type: object
                        required:
                          - code
                          - blocks
                          - message
                          - fix
                        properties:
                          code:
                            type: string
                            description: The kind of finding, such as UnloggedTables.
                          database:
                            description: The database that the finding is about, if it is about one.
                            type: string
                          blocks:
                            type: boolean
                            description: Whether the upgrade waits until the finding is fixed or accepted.
                          message:
                            type: string
                            description: What the check found.
                          fix:
                            type: string
                            description: How to fix the finding.
                    dataBytes:
                      description: The size of all databases.
                      type: integer
                    roomBytes:
                      description: The storage that the upgrade claims in addition, while it runs.
                      type: integer
                    seconds:
                      description: "A rough estimate: Online, of the time until the cutover, and InPlace, of the outage."
                      type: integer
                storage:
                  description: The members' volumes, as they are in force. It differs from the spec while a change is refused.
                  type: object
                  required:
                    - data
                  properties:
                    data:
                      type: object
                      required:
                        - requestedBytes
                        - bytes
                      description: The data volumes, as they are in force.
                      properties:
                        requestedBytes:
                          type: integer
                          description: The size in the spec that was last accepted, in bytes.
                        bytes:
                          type: integer
                          description: The size that the volumes are given, in bytes. It is larger once they have grown by themselves.
                        storageClassName:
                          description: The StorageClass that was last accepted.
                          type: string
                        revision:
                          description: Changes whenever a change is accepted for which the members are rebuilt on new volumes.
                          type: string
                    wal:
                      description: The WAL volumes, as they are in force.
                      type: object
                      required:
                        - requestedBytes
                        - bytes
                      properties:
                        requestedBytes:
                          type: integer
                          description: The size in the spec that was last accepted, in bytes.
                        bytes:
                          type: integer
                          description: The size that the volumes are given, in bytes. It is larger once they have grown by themselves.
                        storageClassName:
                          description: The StorageClass that was last accepted.
                          type: string
                        revision:
                          description: Changes whenever a change is accepted for which the members are rebuilt on new volumes.
                          type: string
                preloadedLibraries:
                  description: The libraries that are preloaded for extensions. Each stays until its extension has been dropped.
                  type: array
                  items:
                    type: string
                extraMember:
                  description: A member beyond spec.instances, which keeps a small cluster serving while another gets new volumes or a new
                    pod template.
                  type: object
                  required:
                    - name
                    - leaving
                  properties:
                    name:
                      type: string
                      description: The name of the extra member's pod.
                    leaving:
                      type: boolean
                      description: True once it is no longer needed. Its pod and its volumes are then removed.
                following:
                  description: The progress of replication from the source. It is present only while the cluster is a read-only standby of
                    another server (spec.follow).
                  type: object
                  properties:
                    cluster:
                      description: The name of the cluster that is being followed, if it is in this namespace.
                      type: string
                    lsn:
                      description: The WAL position up to which the standby leader has replayed.
                      type: string
                    lastCommitTime:
                      description: When the source made the last commit that has been replayed here.
                      type: string
                publications:
                  description: The state of each publication in the spec.
                  type: array
                  items:
                    type: object
                    required:
                      - database
                      - name
                      - state
                    properties:
                      database:
                        type: string
                        description: The database that the publication, subscription or slot belongs to.
                      name:
                        type: string
                        description: The name of the publication, subscription or slot.
                      message:
                        description: What is wrong, if anything, and what to do about it.
                        type: string
                      state:
                        type: string
                        description: "The publication's state: Published, Incomplete, Refused or Unknown."
                      tables:
                        description: The number of tables in the publication.
                        type: integer
                subscriptions:
                  description: The state of each subscription in the spec.
                  type: array
                  items:
                    type: object
                    required:
                      - database
                      - name
                      - state
                    properties:
                      database:
                        type: string
                        description: The database that the publication, subscription or slot belongs to.
                      name:
                        type: string
                        description: The name of the publication, subscription or slot.
                      message:
                        description: What is wrong, if anything, and what to do about it.
                        type: string
                      state:
                        type: string
                        description: "The subscription's state: Streaming, Copying, Starting, Paused, Blocked, Failing, SlotLost, Refused or
                          Unknown."
                      slot:
                        description: The name of the subscription's replication slot on the publisher.
                        type: string
                      tables:
                        description: The number of tables that the subscription receives.
                        type: integer
                      tablesReady:
                        description: The number of subscribed tables whose initial copy is complete.
                        type: integer
                      copying:
                        description: Up to 20 subscribed tables whose initial copy is not complete.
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
                              description: The number of rows copied so far.
                              type: integer
                            bytesCopied:
                              description: The number of bytes copied so far.
                              type: integer
                      lastError:
                        description: Postgres's error while the subscription is failing, with row values removed.
                        type: string
                      failedLsn:
                        description: The LSN of the transaction that fails to apply. `pgbaton skip` passes over it.
                        type: string
                      lagBytes:
                        description: The bytes of WAL that the slot's consumer has not yet confirmed.
                        type: integer
                      lagSeconds:
                        description: A lower bound on how many seconds the oldest unconfirmed WAL has waited.
                        type: integer
                      retainedWalBytes:
                        description: The bytes of WAL that the slot keeps on the publisher.
                        type: integer
                      lastLoss:
                        description: When replication last started afresh because changes had been lost.
                        type: string
                slots:
                  description: The state of each logical slot in the spec.
                  type: array
                  items:
                    type: object
                    required:
                      - database
                      - name
                      - state
                    properties:
                      database:
                        type: string
                        description: The database that the publication, subscription or slot belongs to.
                      name:
                        type: string
                        description: The name of the publication, subscription or slot.
                      message:
                        description: What is wrong, if anything, and what to do about it.
                        type: string
                      state:
                        type: string
                        description: "The slot's state: Active (a consumer is connected), Inactive, Preparing, SlotLost, Refused or Unknown."
                      lagBytes:
                        description: The bytes of WAL that the slot's consumer has not yet confirmed.
                        type: integer
                      lagSeconds:
                        description: A lower bound on how many seconds the oldest unconfirmed WAL has waited.
                        type: integer
                      retainedWalBytes:
                        description: The bytes of WAL that the slot keeps on the publisher.
                        type: integer
                      lastLoss:
                        description: When replication last started afresh because changes had been lost.
                        type: string
                lastAction:
                  description: The result of the last `pgbaton skip` or `pgbaton resync` command.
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
          x-kubernetes-validations:
            - rule: size(self.metadata.name) <= 50
              message: metadata.name may have at most 50 characters, since pods and labels are named after it
            - rule: self.metadata.name.matches('^[a-z][a-z0-9-]*$')
              message: metadata.name must start with a letter and hold no dots, since Services are named after it
            - rule: has(self.spec.walStorage) || !has(oldSelf.spec.walStorage) || !has(oldSelf.status) || !has(oldSelf.status.storage)
                || !has(oldSelf.status.storage.wal)
              message: "cannot be removed once the volumes exist: clone or restore the cluster into a new one"
              fieldPath: .spec.walStorage
            - rule: self.spec.version == oldSelf.spec.version || has(oldSelf.status) && (has(oldSelf.status.version) ||
                has(oldSelf.status.readyInstances) && oldSelf.status.readyInstances == 0 && !oldSelf.spec.hibernated)
              message: "cannot change until the operator has set status.version: upgrade the operator, or wait for it"
              fieldPath: .spec.version
            - rule: self.spec.version >= oldSelf.spec.version || !has(oldSelf.status) || !has(oldSelf.status.version) ||
                (has(oldSelf.status.upgrade) && oldSelf.status.upgrade.reversible && self.spec.version ==
                oldSelf.status.upgrade.from) || self.spec.version >= oldSelf.status.version &&
                (!has(oldSelf.status.upgrade) || oldSelf.status.upgrade.reversible || oldSelf.status.upgrade.phase in
                ['Succeeded', 'Cancelled', 'Failed'] || self.spec.version >= oldSelf.status.upgrade.to)
              message: "cannot be lowered, but to undo an upgrade while status.upgrade.reversible is true: move the data to an older
                cluster with a ReplicationGroup"
              fieldPath: .spec.version
