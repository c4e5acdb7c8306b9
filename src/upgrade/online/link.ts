// One database on both sides, joined as a group with two members and no endpoint. The group's record is part of the
// upgrade's, and its status is kept only here.
import { recorded, type GroupRecord } from "../../api/group-record.ts";
import { GroupSpec } from "../../api/group-spec.ts";
import type { GroupMemberStatus, GroupStatus } from "../../api/group-status.ts";
import { otherSide, type LinkedDatabase, type Side, type UpgradeRecord } from "../../api/upgrade-record.ts";
import { upgradeSpecOf } from "../../api/upgrade-spec.ts";
import type { Cluster } from "../../cluster/context.ts";
import type { ApplyContext } from "../../group/apply/handlers.ts";
import { GroupMembers, type Pass } from "../../group/members.ts";
import type { Group } from "../../group/model/group.ts";
import { linkRole } from "../../group/model/names.ts";
import { statusWithRecord } from "../../group/model/record.ts";
import { accessToCluster } from "../../group/observe/access.ts";
import type { FindAccess } from "../../group/observe/observer.ts";
import { startingRecord } from "../../group/plan/starting-record.ts";
import { resourceOn, type UpgradeContext } from "../context.ts";
import { trouble, type Wait } from "../plan/facts.ts";
import { SlotMirror } from "../server/slots.ts";

/** The installed SQL knows the beginning of this key. */
export const UPGRADE_KEY = "upgrade:";

const identityOf = ({ name }: Cluster, { id }: UpgradeRecord, database: string) => ({
  name: "upgrade",
  key: `${UPGRADE_KEY}${name}:${id}:${database}`,
});

export const newDatabase = (cluster: Cluster, upgrade: UpgradeRecord, name: string): LinkedDatabase => ({
  name,
  linkRole: linkRole(identityOf(cluster, upgrade, name)),
});

/** The id of the link through which the side that does not serve follows, once it has all of the database. */
export function followingLink({ group }: LinkedDatabase, serving: Side): number | undefined {
  const follower = group && recorded(group, otherSide(serving));
  return follower?.phase === "Following" ? follower.link?.id : undefined;
}

/** In these phases the side that does not serve is given up, and the other is cleared. */
export const isUnlinking = ({ phase }: UpgradeRecord): boolean => phase === "Retiring" || phase === "Undoing";

/** A group's events that tell the user something here too. */
const NOTABLE = ["SlotLost", "JoinRestarted", "DriftRepaired"];

const NO_POOLERS = { order: () => Promise.resolve([]) };

export class DatabaseLink {
  readonly slots = new SlotMirror();
  readonly #members: GroupMembers;
  #status: GroupStatus = {};

  constructor(
    private context: UpgradeContext,
    readonly name: string,
    wake: () => void,
  ) {
    this.#members = new GroupMembers(context.operator, this.#findAccess, context.log.child({ database: name }), wake);
  }

  get entry(): LinkedDatabase | undefined {
    return this.context.store.record.databases.find(({ name }) => name === this.name);
  }

  get status(): GroupStatus {
    return { ...this.#status, record: this.entry?.group };
  }

  memberOn(side: Side): GroupMemberStatus | undefined {
    return this.#status.members?.find(({ name }) => name === side);
  }

  /** Looks at the database on both sides. */
  async observe(context: UpgradeContext, password: string): Promise<Pass | Wait> {
    this.context = context;
    const { signal } = context;
    const observed = await this.#members.observe(this.#group(), password, signal);
    const record = startingRecord(observed.observation);
    if ("reason" in record) return trouble(record.message);
    return this.#members.begin({
      ...observed,
      record,
      signal,
      problems: [],
      logins: { link: password, standIn: "", given: new Map(), clients: [] },
      store: this.#store(),
      poolers: NO_POOLERS,
      recordEvent: (event) => {
        const message = `In database ${this.name}: ${event.message}`;
        if (NOTABLE.includes(event.reason)) context.recordEvent({ reason: "UpgradeSetBack", message, warning: true });
      },
    });
  }

  /** The record as it is to be stored after this one. */
  succeeding(record: GroupRecord): GroupRecord {
    return statusWithRecord(record, this.entry?.group, Date.now()).record ?? record;
  }

  disconnect(): void {
    this.#members.disconnect();
  }

  close(): Promise<void> {
    return this.#members.close();
  }

  readonly #findAccess: FindAccess = (group, { cluster: name = "" }, password, signal) => {
    const { operator, cluster, store } = this.context;
    const { record } = store;
    if (isUnlinking(record) && name !== resourceOn(cluster, record, record.serving))
      return { problem: "it is being removed.", cause: "gone" };
    return accessToCluster(operator, group, { name, front: cluster.name, dbname: this.name }, password, signal);
  };

  #group(): Group {
    const { cluster, store } = this.context;
    const { record } = store;
    const accepted = upgradeSpecOf(cluster.declared).ignoreFindings;
    const member = (name: Side) => ({
      name,
      cluster: resourceOn(cluster, record, name),
      database: this.name,
      onSlotLost: "Resync",
    });
    const spec = GroupSpec.parse({
      writer: record.serving,
      members: [member("old"), member("new")],
      ignoreFindings: accepted?.filter((code) => code === "SchemaDiffers" || code === "SettingsDiffer"),
    });
    const deletionTimestamp = isUnlinking(record) ? record.since : undefined;
    const metadata = { ...cluster.object.metadata, annotations: {}, deletionTimestamp };
    return {
      ...identityOf(cluster, record, this.name),
      namespace: cluster.namespace,
      object: { metadata, spec, status: this.status },
      spec,
      owner: cluster.owner,
      isUpgrade: true,
    };
  }

  #store(): ApplyContext["store"] {
    const { store } = this.context;
    const status = () => this.status;
    const keep = (changes: GroupStatus = {}) => {
      this.#status = { ...this.#status, ...changes };
      return Promise.resolve();
    };
    return {
      get status() {
        return status();
      },
      writeRecord: async (record, rest) => {
        await store.changeDatabase(this.name, { group: this.succeeding(record) });
        await keep(rest);
      },
      writeStatus: keep,
      publishStatus: keep,
      removeAnnotation: () => Promise.resolve(),
    };
  }
}
