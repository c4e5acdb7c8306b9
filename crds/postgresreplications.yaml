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
              description: The cluster that is wanted.
              x-kubernetes-validations:
                - rule: "!has(self.follow) || !has(self.bootstrap) || oldSelf.hasValue()"
                  optionalOldSelf: true
                  message: "a new cluster that follows takes its data from its source: remove bootstrap"
                  fieldPath: .bootstrap
                - rule: self.instances > 1 || !has(self.durability) || self.durability != 'Quorum'
                  message: "Quorum needs at least 2 instances: add one, or leave durability out"
                  fieldPath: .durability
                - rule: "!has(self.commitAcrossZones) || !self.commitAcrossZones || (self.instances > 1 && !(has(self.durability) &&
                    self.durability == 'Async'))"
                  message: "needs a standby that commits wait for: use at least 2 instances, and a durability other than Async"
                  fieldPath: .commitAcrossZones
                - rule: "!has(self.image) || (has(oldSelf.image) && oldSelf.image == self.image) ||
                    !self.image.matches('(^|/)postgres(ql)?:[12][0-9]([^0-9]|$)') || (self.version == 15 &&
                    self.image.contains(':15')) || (self.version == 16 && self.image.contains(':16')) || (self.version
                    == 17 && self.image.contains(':17')) || (self.version == 18 && self.image.contains(':18'))"
                  message: "this image is not of spec.version, and the major version cannot change in place: create a new cluster, and
                    move the data to it with a ReplicationGroup"
                  fieldPath: .image
                - rule: "!has(self.primary) || !has(self.members) || !self.members.exists(m, m.name == self.primary && (m.priority == 0 ||
                    has(m.applyDelay)))"
                  message: "this member never leads: choose another, or change its entry in spec.members"
                  fieldPath: .primary
              properties:
                instances:
                  default: 3
                  description: "How many Postgres servers: one primary, the rest standbys."
                  type: integer
                  minimum: 1
                  maximum: 9
                storage:
                  type: object
                  required:
                    - size
                  description: The volumes. They are kept when the resource is deleted or scaled down.
                  x-kubernetes-validations:
                    - rule: has(self.storageClassName) == has(oldSelf.storageClassName) && (!has(self.storageClassName) ||
                        self.storageClassName == oldSelf.storageClassName)
                      message: cannot change once the volumes exist
                      fieldPath: .storageClassName
                  properties:
                    size:
                      minimum: 0
                      maxLength: 32
                      pattern: ^([0-9]+(?:\.[0-9]+)?)(m|k|M|G|T|P|Ki|Mi|Gi|Ti|Pi)?$
                      description: The size of each member's volume, such as 10Gi. It can be raised where the storage class allows that.
                      x-kubernetes-validations:
                        - rule: "!quantity(string(self)).isLessThan(quantity('256Mi'))"
                          message: must be at least 256Mi; write the unit, as in 10Gi
                        - rule: "!quantity(string(self)).isLessThan(quantity(string(oldSelf)))"
                          message: "volumes cannot shrink: keep the size or raise it"
                      x-kubernetes-int-or-string: true
                    storageClassName:
                      description: "The volumes' StorageClass. Default: the cluster's."
                      type: string
                      maxLength: 253
                version:
                  default: 17
                  description: The major version of Postgres.
                  x-kubernetes-validations:
                    - rule: self == oldSelf
                      message: "the major version cannot change in place: create a new cluster, and move the data to it with a
                        ReplicationGroup"
                  type: integer
                  minimum: 15
                  maximum: 18
                image:
                  description: "A Debian-based image of that version, laid out as the stock one. Default: postgres:<version>-trixie, or
                    the stock image that the cluster already runs."
                  type: string
                  maxLength: 512
                  pattern: ^\S+$
                durability:
                  description: "What a commit waits for. Quorum (the default from 3 instances): a majority of the instances.
                    QuorumIfAvailable (the default below that): the same, but it goes on without standbys that are down.
                    Async: no standby, so a failover can lose commits."
                  type: string
                  enum:
                    - Quorum
                    - QuorumIfAvailable
                    - Async
                commitAcrossZones:
                  description: Commits wait only for standbys outside the primary's zone, so that the loss of a zone loses none.
                  type: boolean
                failover:
                  description: When the primary is replaced.
                  default: {}
                  type: object
                  properties:
                    enabled:
                      default: true
                      description: Whether a failed primary is replaced without a person.
                      type: boolean
                    after:
                      default: 3s
                      description: "How long the standbys must have heard nothing from the primary. A crash is acted on at once. Raise it for
                        slow nodes: the time after which an unconfirmed primary stops itself, and the operator's
                        timeouts, grow with it."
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
                      description: "The most WAL that a standby may lack: to be the target of a switchover, or promoted under Async."
                      x-kubernetes-int-or-string: true
                parameters:
                  maxProperties: 200
                  description: Postgres settings, over those computed from the resources. Quote "on", "off" and fractions.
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
                  description: Rules that come before the default, which lets any role in with its password over TLS.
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
                  description: Databases to create. One that leaves this list is kept, with its data.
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
                        description: "The role that owns it, whose login is in Secret <cluster>-<owner>. Default: the name."
                        x-kubernetes-validations:
                          - rule: size(bytes(self)) <= 63
                            message: Postgres allows at most 63 bytes in a name
                          - rule: "!self.matches('[\\\\x00-\\\\x1f]')"
                            message: must not hold control characters
                          - rule: "!self.contains('\\ufffd')"
                            message: "is garbled: save the file as UTF-8"
                          - rule: "!(self in ['postgres', 'public', 'none']) && !self.startsWith('pg_') && !self.startsWith('pgbaton')"
                            message: "postgres, public, none and names that start with pg_ or pgbaton are reserved: choose another"
                      extensions:
                        description: Extensions, in the order in which to create them.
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
                              description: An extension that the image has.
                            version:
                              description: "Its version. Default: the image's when it is created."
                              type: string
                              minLength: 1
                              maxLength: 63
                            schema:
                              description: "The schema to create it in. Default: its own, or public."
                              type: string
                              minLength: 1
                              maxLength: 63
                      grants:
                        description: Privileges on tables.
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
                              description: The role that gets the privileges, and the use of the tables' schemas.
                            privileges:
                              minItems: 1
                              maxItems: 7
                              type: array
                              description: With insert comes the use of the tables' own sequences.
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
                              description: Tables, views and patterns. New ones that match are included.
                              items:
                                type: string
                                minLength: 1
                                maxLength: 300
                      publications:
                        description: Publications, kept as declared.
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
                            viaPartitionRoot:
                              default: true
                              description: Publish a partition's changes as its root table's.
                              type: boolean
                            adopt:
                              default: false
                              description: Manage one of this name that already exists. It is kept when it leaves the spec.
                              type: boolean
                      subscriptions:
                        description: Subscriptions, kept as declared.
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
                              description: The publisher.
                              x-kubernetes-validations:
                                - rule: has(self.cluster) != has(self.secretRef)
                                  message: give either cluster or secretRef
                                - rule: has(self.cluster) || !has(self.database)
                                  message: with secretRef, name the database in the Secret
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
                            publications:
                              minItems: 1
                              maxItems: 32
                              type: array
                              description: The publisher's publications.
                              items:
                                type: string
                                minLength: 1
                                maxLength: 63
                            copySchema:
                              default: false
                              description: Create published tables that are missing here, as the publisher has them.
                              type: boolean
                            copyData:
                              default: true
                              description: Copy the existing rows at the start. Tables that join later are always copied.
                              type: boolean
                            paused:
                              default: false
                              description: Stop applying. The publisher keeps WAL meanwhile, up to its cap.
                              type: boolean
                            binary:
                              default: false
                              description: Send values in binary form. Column types must match exactly.
                              type: boolean
                            slotName:
                              type: string
                              maxLength: 63
                              pattern: ^[a-z0-9_]+$
                              description: "The slot on the publisher. Default: a name that no other subscription has."
                              x-kubernetes-validations:
                                - rule: "!self.matches('^pg(baton)?_')"
                                  message: names that start with pg_ or pgbaton_ are reserved
                            onSlotLost:
                              default: Stop
                              description: "When changes have been lost with the slot. Stop: say so and wait for a person. Resync: empty the
                                subscribed tables and copy them again."
                              type: string
                              enum:
                                - Stop
                                - Resync
                            adopt:
                              default: false
                              description: Manage one of this name that already exists. It is kept when it leaves the spec.
                              type: boolean
                      slots:
                        description: Logical slots for change-data-capture consumers.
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
                              description: The slot's name, unique in the cluster. Its consumer's login is in Secret <cluster>-slot-<name>.
                              x-kubernetes-validations:
                                - rule: "!self.matches('^pg(baton)?_')"
                                  message: names that start with pg_ or pgbaton_ are reserved
                            plugin:
                              default: pgoutput
                              description: The output plugin, which the image must have.
                              type: string
                              maxLength: 63
                              pattern: ^[A-Za-z0-9_]+$
                            publication:
                              description: "What its consumer reads. Default: the database's publications."
                              type: string
                              minLength: 1
                              maxLength: 63
                            onSlotLost:
                              default: Stop
                              description: "When changes have been lost with the slot. Stop: say so and wait for a person. Resync: make a new slot,
                                which starts after a gap."
                              type: string
                              enum:
                                - Stop
                                - Resync
                            adopt:
                              default: false
                              description: Manage one of this name that already exists. It is kept when it leaves the spec.
                              type: boolean
                roles:
                  description: Roles. One that pgbaton created is dropped when it leaves this list.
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
                        description: Whether it may log in. Its login is then in Secret <cluster>-<name>.
                        type: boolean
                      passwordSecretRef:
                        description: "Its password, followed when it changes. Default: a generated one."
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
                      createDatabase:
                        default: false
                        description: CREATEDB.
                        type: boolean
                      createRole:
                        default: false
                        description: CREATEROLE.
                        type: boolean
                      replication:
                        default: false
                        description: REPLICATION.
                        type: boolean
                      bypassRowSecurity:
                        default: false
                        description: BYPASSRLS.
                        type: boolean
                      connectionLimit:
                        default: -1
                        description: The most sessions at once; -1 for no limit.
                        type: integer
                        minimum: -1
                        maximum: 262143
                      inRoles:
                        description: Roles that it is a member of.
                        maxItems: 32
                        type: array
                        items:
                          type: string
                          minLength: 1
                          maxLength: 63
                maxRetainedWal:
                  minimum: 0
                  maxLength: 32
                  pattern: ^([0-9]+(?:\.[0-9]+)?)(m|k|M|G|T|P|Ki|Mi|Gi|Ti|Pi)?$
                  description: "The most WAL that a slot may keep. Past it the slot is lost. Default: 20% of the volume."
                  x-kubernetes-validations:
                    - rule: "!quantity(string(self)).isLessThan(quantity('32Mi'))"
                      message: must be at least 32Mi
                  x-kubernetes-int-or-string: true
                backup:
                  description: Backups, and a WAL archive. Adding or removing this restarts the members.
                  type: object
                  required:
                    - repository
                  properties:
                    repository:
                      type: object
                      description: Where backups and WAL go. It belongs to this cluster alone.
                      x-kubernetes-validations:
                        - rule: has(self.s3) != has(self.volume)
                          message: give either s3 or volume
                      properties:
                        s3:
                          type: object
                          required:
                            - bucket
                          description: S3-compatible storage.
                          x-kubernetes-validations:
                            - rule: has(self.secretName) || self.workloadIdentity
                              message: "give secretName, or workloadIdentity: true"
                          properties:
                            bucket:
                              type: string
                              maxLength: 63
                              pattern: ^[a-z0-9][a-z0-9.-]*$
                              description: It must exist.
                            region:
                              default: us-east-1
                              description: The bucket's.
                              type: string
                              maxLength: 63
                              pattern: ^[\w-]+$
                            endpoint:
                              description: "https://host[:port]. Default: Amazon's for the region."
                              type: string
                              maxLength: 300
                              pattern: ^https:\/\/[A-Za-z0-9.-]+(:[0-9]{1,5})?\/?$
                            pathStyle:
                              description: "Put the bucket in the path, and not in the host name. Default: with an endpoint."
                              type: boolean
                            secretName:
                              description: A Secret with AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, and perhaps AWS_SESSION_TOKEN and the endpoint's
                                ca.crt.
                              type: string
                              maxLength: 253
                              pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                            workloadIdentity:
                              default: false
                              description: Use the web identity token of spec.serviceAccountName in place of keys.
                              type: boolean
                        volume:
                          description: A volume, which a pod of its own serves to the members.
                          type: object
                          properties:
                            size:
                              minimum: 0
                              maxLength: 32
                              pattern: ^([0-9]+(?:\.[0-9]+)?)(m|k|M|G|T|P|Ki|Mi|Gi|Ti|Pi)?$
                              description: If given, the claim is made, and can be grown. It is never deleted.
                              x-kubernetes-int-or-string: true
                            storageClassName:
                              description: "Its StorageClass. Default: the cluster's."
                              type: string
                              maxLength: 253
                            claimName:
                              description: "Default: <name>-backups."
                              type: string
                              maxLength: 253
                              pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                            resources:
                              description: CPU and memory of the pod that serves the volume to the members.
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
                        path:
                          description: "The folder in it. Default: /<namespace>/<name> in a bucket, and /repository on a volume."
                          type: string
                          maxLength: 200
                          pattern: ^(\/[A-Za-z0-9_][A-Za-z0-9_.-]*)+$
                        encryptionSecretRef:
                          description: A passphrase for AES-256. It cannot change, and nothing can be restored without it.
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
                    schedule:
                      description: A backup is also made at the start, and after a gap in the archive.
                      default: {}
                      type: object
                      properties:
                        full:
                          default: 0 2 * * 0
                          description: When a full backup is due, in cron's format.
                          type: string
                          minLength: 1
                          maxLength: 100
                        incremental:
                          default: 0 2 * * *
                          description: When an incremental one is, unless a full one is due too.
                          type: string
                          minLength: 1
                          maxLength: 100
                        timeZone:
                          default: Etc/UTC
                          description: Of these, and of the drill's.
                          type: string
                          minLength: 1
                          maxLength: 63
                    retention:
                      description: What is deleted after a backup.
                      x-kubernetes-validations:
                        - rule: "!has(self.full) || !has(self.days)"
                          message: give either full or days
                      default: {}
                      type: object
                      properties:
                        full:
                          description: "Keep this many full backups, and all that came after them. Default: 2."
                          type: integer
                          minimum: 1
                          maximum: 1000
                        days:
                          description: Keep what it takes to recover to any moment of this many days.
                          type: integer
                          minimum: 1
                          maximum: 3650
                    compression:
                      default: zstd
                      description: Of backups and WAL.
                      type: string
                      enum:
                        - zstd
                        - lz4
                        - gzip
                        - none
                    archiveEvery:
                      default: 60s
                      description: How long a commit may wait to be sent to the archive.
                      x-kubernetes-validations:
                        - rule: duration(self) >= duration('5s') && duration(self) <= duration('1h')
                          message: must be from 5s to 1h
                      type: string
                      maxLength: 10
                      pattern: ^([0-9]{1,6})(ms|s|m|h)$
                    drill:
                      description: Restore the latest state in a scratch pod, and check it.
                      type: object
                      required:
                        - schedule
                      properties:
                        schedule:
                          type: string
                          minLength: 1
                          maxLength: 100
                          description: When, in cron's format.
                        database:
                          type: string
                          minLength: 1
                          maxLength: 63
                          description: "Where `check` runs. Default: the first that is declared."
                          x-kubernetes-validations:
                            - rule: size(bytes(self)) <= 63
                              message: Postgres allows at most 63 bytes in a name
                            - rule: "!self.matches('[\\\\x00-\\\\x1f]')"
                              message: must not hold control characters
                            - rule: "!self.contains('\\ufffd')"
                              message: "is garbled: save the file as UTF-8"
                        check:
                          description: A query that must return true. Its role reads every table, and is no superuser.
                          type: string
                          minLength: 1
                          maxLength: 10000
                        timeout:
                          default: 12h
                          description: A drill that takes longer has failed.
                          x-kubernetes-validations:
                            - rule: duration(self) >= duration('1s') && duration(self) <= duration('720h')
                              message: must be from 1s to 720h
                          type: string
                          maxLength: 10
                          pattern: ^([0-9]{1,6})(ms|s|m|h)$
                bootstrap:
                  type: object
                  description: Where the first data comes from. It has no effect once there is data.
                  x-kubernetes-validations:
                    - rule: has(self.restore) != has(self.clone)
                      message: give either restore or clone
                  properties:
                    restore:
                      description: From backups.
                      x-kubernetes-validations:
                        - rule: has(self.cluster) != has(self.repository)
                          message: give either cluster or repository
                      type: object
                      properties:
                        cluster:
                          description: From the repository of this PostgresReplication in the namespace.
                          type: string
                          maxLength: 50
                          pattern: ^[a-z][a-z0-9-]*$
                        repository:
                          type: object
                          description: From this repository, which is only read.
                          x-kubernetes-validations:
                            - rule: has(self.s3) != has(self.volume)
                              message: give either s3 or volume
                          properties:
                            s3:
                              type: object
                              required:
                                - bucket
                              description: S3-compatible storage.
                              x-kubernetes-validations:
                                - rule: has(self.secretName) || self.workloadIdentity
                                  message: "give secretName, or workloadIdentity: true"
                              properties:
                                bucket:
                                  type: string
                                  maxLength: 63
                                  pattern: ^[a-z0-9][a-z0-9.-]*$
                                  description: It must exist.
                                region:
                                  default: us-east-1
                                  description: The bucket's.
                                  type: string
                                  maxLength: 63
                                  pattern: ^[\w-]+$
                                endpoint:
                                  description: "https://host[:port]. Default: Amazon's for the region."
                                  type: string
                                  maxLength: 300
                                  pattern: ^https:\/\/[A-Za-z0-9.-]+(:[0-9]{1,5})?\/?$
                                pathStyle:
                                  description: "Put the bucket in the path, and not in the host name. Default: with an endpoint."
                                  type: boolean
                                secretName:
                                  description: A Secret with AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, and perhaps AWS_SESSION_TOKEN and the endpoint's
                                    ca.crt.
                                  type: string
                                  maxLength: 253
                                  pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                                workloadIdentity:
                                  default: false
                                  description: Use the web identity token of spec.serviceAccountName in place of keys.
                                  type: boolean
                            volume:
                              description: A volume, which a pod of its own serves to the members.
                              type: object
                              properties:
                                size:
                                  minimum: 0
                                  maxLength: 32
                                  pattern: ^([0-9]+(?:\.[0-9]+)?)(m|k|M|G|T|P|Ki|Mi|Gi|Ti|Pi)?$
                                  description: If given, the claim is made, and can be grown. It is never deleted.
                                  x-kubernetes-int-or-string: true
                                storageClassName:
                                  description: "Its StorageClass. Default: the cluster's."
                                  type: string
                                  maxLength: 253
                                claimName:
                                  description: "Default: <name>-backups."
                                  type: string
                                  maxLength: 253
                                  pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                                resources:
                                  description: CPU and memory of the pod that serves the volume to the members.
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
                            path:
                              description: "The folder in it. Default: /<namespace>/<name> in a bucket, and /repository on a volume."
                              type: string
                              maxLength: 200
                              pattern: ^(\/[A-Za-z0-9_][A-Za-z0-9_.-]*)+$
                            encryptionSecretRef:
                              description: A passphrase for AES-256. It cannot change, and nothing can be restored without it.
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
                        target:
                          type: object
                          description: "Default: the end of the archive."
                          x-kubernetes-validations:
                            - rule: "[has(self.time), has(self.lsn), has(self.name)].exists_one(given, given)"
                              message: give one of time, lsn and name
                          properties:
                            time:
                              description: "Up to the last commit at or before this, with its zone: 2030-01-31T09:30:00Z."
                              type: string
                              maxLength: 40
                              pattern: ^[0-9]{4}-[0-9]{2}-[0-9]{2}[T ][0-9]{2}:[0-9]{2}:[0-9]{2}(\.[0-9]{1,6})? ?(Z|[+-][0-9]{2}(:[0-9]{2})?)$
                            lsn:
                              description: Up to just before this WAL position.
                              type: string
                              maxLength: 17
                              pattern: ^[0-9A-Fa-f]{1,8}\/[0-9A-Fa-f]{1,8}$
                            name:
                              description: Up to this point, which pg_create_restore_point made.
                              type: string
                              maxLength: 63
                              pattern: ^[^\n\r]+$
                    clone:
                      description: From a running Postgres of the same major version.
                      x-kubernetes-validations:
                        - rule: has(self.cluster) != has(self.secretRef)
                          message: give either cluster or secretRef
                      type: object
                      properties:
                        cluster:
                          description: A PostgresReplication in the namespace.
                          type: string
                          maxLength: 50
                          pattern: ^[a-z][a-z0-9-]*$
                        secretRef:
                          description: A connection string of a role with REPLICATION. The Secret's ca.crt, if any, is trusted.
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
                follow:
                  type: object
                  description: Be a read-only standby of another Postgres. Removing this promotes the cluster.
                  x-kubernetes-validations:
                    - rule: has(self.cluster) != (has(self.secretRef) || has(self.repository))
                      message: give either cluster, or one or both of secretRef and repository
                  properties:
                    cluster:
                      description: "A PostgresReplication in the namespace: by streaming, and by its archive if it has one."
                      type: string
                      maxLength: 50
                      pattern: ^[a-z][a-z0-9-]*$
                    secretRef:
                      description: A connection string of a role with REPLICATION. The Secret's ca.crt, if any, is trusted.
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
                    repository:
                      type: object
                      description: The source's repository, which is only read.
                      x-kubernetes-validations:
                        - rule: has(self.s3) != has(self.volume)
                          message: give either s3 or volume
                      properties:
                        s3:
                          type: object
                          required:
                            - bucket
                          description: S3-compatible storage.
                          x-kubernetes-validations:
                            - rule: has(self.secretName) || self.workloadIdentity
                              message: "give secretName, or workloadIdentity: true"
                          properties:
                            bucket:
                              type: string
                              maxLength: 63
                              pattern: ^[a-z0-9][a-z0-9.-]*$
                              description: It must exist.
                            region:
                              default: us-east-1
                              description: The bucket's.
                              type: string
                              maxLength: 63
                              pattern: ^[\w-]+$
                            endpoint:
                              description: "https://host[:port]. Default: Amazon's for the region."
                              type: string
                              maxLength: 300
                              pattern: ^https:\/\/[A-Za-z0-9.-]+(:[0-9]{1,5})?\/?$
                            pathStyle:
                              description: "Put the bucket in the path, and not in the host name. Default: with an endpoint."
                              type: boolean
                            secretName:
                              description: A Secret with AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, and perhaps AWS_SESSION_TOKEN and the endpoint's
                                ca.crt.
                              type: string
                              maxLength: 253
                              pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                            workloadIdentity:
                              default: false
                              description: Use the web identity token of spec.serviceAccountName in place of keys.
                              type: boolean
                        volume:
                          description: A volume, which a pod of its own serves to the members.
                          type: object
                          properties:
                            size:
                              minimum: 0
                              maxLength: 32
                              pattern: ^([0-9]+(?:\.[0-9]+)?)(m|k|M|G|T|P|Ki|Mi|Gi|Ti|Pi)?$
                              description: If given, the claim is made, and can be grown. It is never deleted.
                              x-kubernetes-int-or-string: true
                            storageClassName:
                              description: "Its StorageClass. Default: the cluster's."
                              type: string
                              maxLength: 253
                            claimName:
                              description: "Default: <name>-backups."
                              type: string
                              maxLength: 253
                              pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                            resources:
                              description: CPU and memory of the pod that serves the volume to the members.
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
                        path:
                          description: "The folder in it. Default: /<namespace>/<name> in a bucket, and /repository on a volume."
                          type: string
                          maxLength: 200
                          pattern: ^(\/[A-Za-z0-9_][A-Za-z0-9_.-]*)+$
                        encryptionSecretRef:
                          description: A passphrase for AES-256. It cannot change, and nothing can be restored without it.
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
                    onLost:
                      default: Stop
                      description: When it has WAL that the source lacks, or the WAL it needs is gone. Reclone gives up its data, and copies
                        the source's.
                      type: string
                      enum:
                        - Stop
                        - Reclone
                serviceAccountName:
                  description: The pods' ServiceAccount, for workload identity.
                  type: string
                  maxLength: 253
                  pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                primary:
                  description: The pod that leads whenever it is healthy and has caught up.
                  type: string
                  maxLength: 52
                  pattern: ^[a-z][a-z0-9-]*-[0-8]$
                members:
                  description: Members that differ from the default.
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
                        description: The pod, such as shop-2.
                      priority:
                        default: 1
                        description: Among members with the same WAL, the highest is promoted. 0 never leads.
                        type: integer
                        minimum: 0
                        maximum: 1000
                      applyDelay:
                        description: It replays each commit this much later. It is then outside the quorum and -ro, and never leads.
                        x-kubernetes-validations:
                          - rule: duration(self) >= duration('1s') && duration(self) <= duration('576h')
                            message: must be from 1s to 576h
                        type: string
                        maxLength: 8
                        pattern: ^([0-9]{1,6})(ms|s|m|h)$
                      fenced:
                        default: false
                        description: Postgres is stopped, and its pod and data are left alone.
                        type: boolean
                pooler:
                  description: PgBouncer, behind Service <name>-pooler. Without this field there is none.
                  type: object
                  properties:
                    instances:
                      default: 2
                      description: How many PgBouncer pods.
                      type: integer
                      minimum: 1
                      maximum: 16
                    mode:
                      default: transaction
                      description: For how long a client keeps a server connection. Sessions do not survive a switchover.
                      type: string
                      enum:
                        - transaction
                        - session
                    poolSize:
                      default: 20
                      description: The most server connections for each pod, role and database.
                      type: integer
                      minimum: 1
                      maximum: 1000
                    maxClients:
                      default: 1000
                      description: The most clients of each pod.
                      type: integer
                      minimum: 1
                      maximum: 50000
                    drainTimeout:
                      default: 10s
                      description: How long a switchover waits for open transactions before it cuts them.
                      x-kubernetes-validations:
                        - rule: duration(self) >= duration('1s') && duration(self) <= duration('60s')
                          message: must be from 1s to 60s
                      type: string
                      maxLength: 8
                      pattern: ^([0-9]{1,6})(ms|s|m|h)$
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
                readOnly:
                  description: Service <name>-ro.
                  default: {}
                  type: object
                  properties:
                    maxLag:
                      minimum: 0
                      maxLength: 32
                      pattern: ^([0-9]+(?:\.[0-9]+)?)(m|k|M|G|T|P|Ki|Mi|Gi|Ti|Pi)?$
                      default: 1Gi
                      description: A standby with more WAL than this to replay gets no new clients, until it is down to half.
                      x-kubernetes-validations:
                        - rule: "!quantity(string(self)).isLessThan(quantity('64Ki'))"
                          message: must be at least 64Ki; write the unit, as in 16Mi
                      x-kubernetes-int-or-string: true
                tls:
                  description: "Your own certificate for Postgres and the pooler. Default: one from the cluster's CA."
                  type: object
                  required:
                    - secretName
                  properties:
                    secretName:
                      type: string
                      maxLength: 253
                      pattern: ^[a-z0-9]([a-z0-9.-]*[a-z0-9])?$
                      description: A Secret with tls.crt, tls.key and ca.crt, as cert-manager makes it. It is followed when it changes.
                maintenanceWindow:
                  description: "Restarts for a changed spec wait for it, and a new agent is rolled out in it. Default: restart at once."
                  type: object
                  required:
                    - start
                  properties:
                    days:
                      description: "The days on which it opens. Default: every day."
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
                      description: When it opens, as "02:30". Quote it.
                    duration:
                      default: 2h
                      description: How long it stays open.
                      x-kubernetes-validations:
                        - rule: duration(self) >= duration('10m') && duration(self) <= duration('24h')
                          message: must be from 10m to 24h
                      type: string
                      maxLength: 8
                      pattern: ^([0-9]{1,6})(ms|s|m|h)$
                    timeZone:
                      default: UTC
                      description: An IANA name, such as Europe/Berlin.
                      type: string
                      minLength: 1
                      maxLength: 64
                repair:
                  description: Rebuilding elsewhere a member whose volume is tied to a node that is gone or stays cordoned.
                  default: {}
                  type: object
                  properties:
                    enabled:
                      default: true
                      description: Whether such a member's claim is deleted without a person.
                      type: boolean
                    after:
                      default: 30m
                      description: How long it must have been away.
                      x-kubernetes-validations:
                        - rule: duration(self) >= duration('10s') && duration(self) <= duration('720h')
                          message: must be from 10s to 720h
                      type: string
                      maxLength: 8
                      pattern: ^([0-9]{1,6})(ms|s|m|h)$
                paused:
                  default: false
                  description: No object, setting, role or certificate changes, and nothing is restarted or rebuilt. Failover, promotions,
                    fences, the quorum and the pooler go on.
                  type: boolean
                hibernated:
                  default: false
                  description: No pod runs. The claims, Services and Secrets stay.
                  type: boolean
                resources:
                  description: Resources of the postgres container. Postgres's memory and worker settings are computed from them.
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
                affinity:
                  description: A pod's affinity. Unless it has a podAntiAffinity, members prefer different nodes.
                  type: object
                  x-kubernetes-preserve-unknown-fields: true
                topologySpreadConstraints:
                  description: A pod's topologySpreadConstraints. They replace the default, which prefers different zones.
                  maxItems: 8
                  type: array
                  items:
                    type: object
                    x-kubernetes-preserve-unknown-fields: true
                nodeSelector:
                  description: Labels that a node must have to run a member.
                  maxProperties: 64
                  type: object
                  additionalProperties:
                    type: string
                tolerations:
                  description: Taints that the members tolerate.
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
                priorityClassName:
                  description: The pods' PriorityClass.
                  type: string
                  maxLength: 253
                podAnnotations:
                  description: Annotations for the pods.
                  x-kubernetes-validations:
                    - rule: "!('pgbaton.io/restart' in self) && !('pgbaton.io/rebuild' in self)"
                      message: "pgbaton.io/restart and pgbaton.io/rebuild are requests, which every new pod would repeat: remove them"
                  maxProperties: 64
                  type: object
                  additionalProperties:
                    type: string
                podLabels:
                  description: Labels for the pods.
                  x-kubernetes-validations:
                    - rule: "!('pgbaton.io/cluster' in self) && !('pgbaton.io/role' in self) && !('app.kubernetes.io/managed-by' in self)"
                      message: "pgbaton sets pgbaton.io/cluster, pgbaton.io/role, app.kubernetes.io/managed-by: remove them"
                  maxProperties: 64
                  type: object
                  additionalProperties:
                    type: string
                imagePullPolicy:
                  default: IfNotPresent
                  description: When the Postgres image is pulled.
                  type: string
                  enum:
                    - Always
                    - IfNotPresent
                    - Never
                imagePullSecrets:
                  description: Credentials for pulling the Postgres image and the operator's, which the init container runs.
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
              description: What the operator last saw.
              properties:
                observedGeneration:
                  description: The generation of the spec that this status is about.
                  type: integer
                primary:
                  description: The pod that leads. Absent during an election.
                  type: string
                term:
                  description: Rises with every election.
                  type: integer
                durability:
                  description: The spec's durability, or its default.
                  type: string
                readyInstances:
                  description: How many members are healthy.
                  type: integer
                members:
                  description: Each instance.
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
                        description: The pod.
                      role:
                        type: string
                        enum:
                          - primary
                          - standby
                        description: Its role in the record.
                      state:
                        type: string
                        description: What it is doing, such as Serving, Streaming, Delayed, Cloning, Fenced or Unreachable.
                      healthy:
                        type: boolean
                        description: It serves as the primary, streams from it as a member of the quorum, or is delayed as declared.
                      node:
                        description: The node that runs it.
                        type: string
                      lagBytes:
                        description: WAL that it has yet to replay; with no primary, WAL that it is known to lack. Written at most every 10
                          seconds.
                        type: integer
                      message:
                        description: What is wrong with it.
                        type: string
                      awaits:
                        description: The restart or rebuild that is to come, and what for.
                        type: string
                readyPoolers:
                  description: How many PgBouncer pods take clients.
                  type: integer
                conditions:
                  description: What holds of the cluster now.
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
                        description: Ready, FailoverReady, LogicalReady, Configured, Progressing, ResourcesRequested, CollationsMatch, or with
                          spec.backup BackupReady.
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
                  description: The last failover, or the answer to the last switchover request.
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
                      description: The primary before.
                    to:
                      type: string
                      description: The member that was promoted, or that was asked for.
                    term:
                      type: integer
                      description: The term afterwards.
                    reason:
                      type: string
                      description: Switchover, Forced, or the fault that caused a failover.
                    result:
                      type: string
                      enum:
                        - Succeeded
                        - Refused
                        - Failed
                      description: Refused means that the primary never stopped.
                    dataLoss:
                      type: string
                      enum:
                        - None
                        - Possible
                      description: Whether acknowledged commits may be missing.
                    message:
                      type: string
                      description: What happened, in a sentence.
                    time:
                      type: string
                      description: When it was decided.
                backup:
                  description: The repository, as the primary last saw it.
                  type: object
                  properties:
                    repository:
                      description: Where it is.
                      type: string
                    window:
                      description: The latest stretch of time to any moment of which a cluster can be restored.
                      type: object
                      required:
                        - from
                        - to
                      properties:
                        from:
                          type: string
                          description: Its first moment.
                        to:
                          type: string
                          description: Its last.
                    earlierWindows:
                      description: Those before a gap in the archive.
                      type: array
                      items:
                        type: object
                        required:
                          - from
                          - to
                        properties:
                          from:
                            type: string
                            description: Its first moment.
                          to:
                            type: string
                            description: Its last.
                    lastBackup:
                      description: The latest that is complete.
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
                          description: pgBackRest's label.
                        type:
                          type: string
                          enum:
                            - full
                            - incremental
                          description: An incremental backup holds what has changed since the one before.
                        startTime:
                          type: string
                          description: When it began.
                        completionTime:
                          type: string
                          description: When it ended.
                        databaseBytes:
                          type: integer
                          description: The size of what it restores.
                        storedBytes:
                          type: integer
                          description: What it added to the repository.
                    backups:
                      description: The latest 100, oldest first.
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
                            description: pgBackRest's label.
                          type:
                            type: string
                            enum:
                              - full
                              - incremental
                            description: An incremental backup holds what has changed since the one before.
                          startTime:
                            type: string
                            description: When it began.
                          completionTime:
                            type: string
                            description: When it ended.
                          databaseBytes:
                            type: integer
                            description: The size of what it restores.
                          storedBytes:
                            type: integer
                            description: What it added to the repository.
                    running:
                      description: The backup that is under way.
                      type: string
                      enum:
                        - full
                        - incremental
                    lastRequest:
                      description: The answer to the last `pgbaton backup`.
                      type: object
                      required:
                        - id
                        - time
                      properties:
                        id:
                          type: string
                          description: The request's.
                        time:
                          type: string
                          description: When it ended.
                        error:
                          description: Why it failed.
                          type: string
                    lastDrill:
                      description: The latest restore drill.
                      type: object
                      required:
                        - job
                        - result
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
                        completionTime:
                          type: string
                          description: When.
                        backup:
                          description: The backup that it began from.
                          type: string
                        restoreSeconds:
                          description: How long the restore and the replay took.
                          type: number
                        checkSeconds:
                          description: How long the checks took.
                          type: number
                        error:
                          description: Why it failed.
                          type: string
                following:
                  description: Present while the cluster is a read-only standby of another.
                  type: object
                  properties:
                    cluster:
                      description: The source, if it is in this namespace.
                      type: string
                    lsn:
                      description: How far the leading member has replayed.
                      type: string
                    lastCommitTime:
                      description: When the source made the last commit that is here.
                      type: string
                publications:
                  description: Each declared publication.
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
                        description: Its database.
                      name:
                        type: string
                        description: Its name.
                      message:
                        description: What is wrong, and what to do about it.
                        type: string
                      state:
                        type: string
                        description: Published, Incomplete, Refused or Unknown.
                      tables:
                        description: How many tables it publishes.
                        type: integer
                subscriptions:
                  description: Each declared subscription.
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
                        description: Its database.
                      name:
                        type: string
                        description: Its name.
                      message:
                        description: What is wrong, and what to do about it.
                        type: string
                      state:
                        type: string
                        description: Streaming, Copying, Starting, Paused, Blocked, Failing, SlotLost, Refused or Unknown.
                      slot:
                        description: Its slot on the publisher.
                        type: string
                      tables:
                        description: How many tables it receives.
                        type: integer
                      tablesReady:
                        description: How many of them have been copied.
                        type: integer
                      copying:
                        description: Up to 20 of the others.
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
                              description: Rows so far.
                              type: integer
                            bytesCopied:
                              description: Bytes so far.
                              type: integer
                      lastError:
                        description: Postgres's error, while it fails, without row values.
                        type: string
                      failedLsn:
                        description: The transaction that fails, which `pgbaton skip` would pass.
                        type: string
                      lagBytes:
                        description: WAL that has not been confirmed.
                        type: integer
                      lagSeconds:
                        description: For at least this long, some WAL has waited to be confirmed.
                        type: integer
                      retainedWalBytes:
                        description: WAL that the slot keeps on the publisher.
                        type: integer
                      lastLoss:
                        description: When it last started afresh, after a gap.
                        type: string
                slots:
                  description: Each declared slot.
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
                        description: Its database.
                      name:
                        type: string
                        description: Its name.
                      message:
                        description: What is wrong, and what to do about it.
                        type: string
                      state:
                        type: string
                        description: Active (it has a consumer), Inactive, Preparing, SlotLost, Refused or Unknown.
                      lagBytes:
                        description: WAL that has not been confirmed.
                        type: integer
                      lagSeconds:
                        description: For at least this long, some WAL has waited to be confirmed.
                        type: integer
                      retainedWalBytes:
                        description: WAL that the slot keeps on the publisher.
                        type: integer
                      lastLoss:
                        description: When it last started afresh, after a gap.
                        type: string
                lastAction:
                  description: The answer to the last `pgbaton skip` or `pgbaton resync`.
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
          x-kubernetes-validations:
            - rule: size(self.metadata.name) <= 50
              message: metadata.name may have at most 50 characters, since pods and labels are named after it
            - rule: self.metadata.name.matches('^[a-z][a-z0-9-]*$')
              message: metadata.name must start with a letter and hold no dots, since Services are named after it
