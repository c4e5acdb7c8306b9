import { isDeepStrictEqual } from "node:util";
import type { GroupRecord } from "../api/group-record.ts";
import type { GroupStatus } from "../api/group-status.ts";
import { GROUP } from "../api/names.ts";
import { storeDetails } from "../kube/details.ts";
import { kinds, type GroupObject } from "../kube/kinds.ts";
import { hasStatus } from "../kube/transport.ts";
import type { Throttle } from "../runtime/throttle.ts";
import type { GroupContext } from "./context.ts";
import { parseGroup, groupLabels } from "./model/group.ts";
import { statusWithRecord } from "./model/record.ts";

const FINALIZER = `${GROUP}/part`;
const LAG_EVERY_MS = 10_000;
const PROGRESS_EVERY_MS = 2000;
/** The fields of status that move all the time. */
const FIGURES = [
  "lagBytes",
  "lagSeconds",
  "rowsCopied",
  "estimatedRows",
  "percentCopied",
  "secondsLeft",
  "conflicts",
  "clockOffsetMs",
  "catchUpSeconds",
  "writeDelayMs",
];

export const withoutFigures = (status: unknown): unknown => asJson(status ?? null, FIGURES);

export const asJson = (status: unknown, without: string[] = []): unknown =>
  JSON.parse(JSON.stringify(status, (key, value: unknown) => (without.includes(key) ? undefined : value)));

export class Superseded extends Error {}

/** The one writer of a ReplicationGroup, for one pass. No write succeeds over a record that it has not seen. */
export class RecordStore {
  constructor(
    private readonly operator: GroupContext,
    public object: GroupObject,
    private readonly statusThrottle: Throttle,
  ) {}

  get status(): GroupStatus {
    return this.object.status;
  }

  writeRecord(record: GroupRecord, rest: GroupStatus = {}): Promise<void> {
    return this.writeStatus({ ...rest, ...statusWithRecord(record, this.status.record, Date.now()) });
  }

  /** Writes only if something differs, and for figures alone only now and then. */
  async publishStatus(changes: GroupStatus): Promise<void> {
    const next = { ...this.status, ...changes };
    const differs = (without: string[]) => !isDeepStrictEqual(asJson(next, without), asJson(this.status, without));
    if (!differs([])) return;
    const figuresEveryMs = next.members?.some(({ copying }) => copying) ? PROGRESS_EVERY_MS : LAG_EVERY_MS;
    const everyMs = differs(FIGURES) ? 0 : figuresEveryMs;
    await this.statusThrottle.run({ key: "status", everyMs }, () => this.writeStatus(changes));
  }

  async setFinalizer(wanted: boolean): Promise<void> {
    const { kube, groups } = this.operator;
    const { finalizers = [], resourceVersion } = this.object.metadata;
    if (finalizers.includes(FINALIZER) === wanted) return;
    const next = wanted ? [...finalizers, FINALIZER] : finalizers.filter((one) => one !== FINALIZER);
    const patched = await kube.patch(groups.kind, this.object.metadata, {
      metadata: { resourceVersion, finalizers: next },
    });
    this.object = wanted ? groups.offer(patched) : patched;
  }

  async removeAnnotation(name: string, ifValue?: string): Promise<void> {
    const { kube, groups } = this.operator;
    const { metadata } = this.object;
    if (ifValue !== undefined && metadata.annotations[name] !== ifValue) return;
    const resourceVersion = ifValue === undefined ? undefined : metadata.resourceVersion;
    // The answer may hold another operator's record, so this store does not go on from it.
    groups.offer(
      await kube.patch(groups.kind, metadata, { metadata: { resourceVersion, annotations: { [name]: null } } }),
    );
  }

  async writeStatus(changes: GroupStatus): Promise<void> {
    const { kube, groups, caches } = this.operator;
    const { namespace, name, uid } = this.object.metadata;
    const status = { ...this.status, ...changes };
    // A record's write must not fail for want of these. The command says when one was not kept.
    const group = parseGroup(this.object);
    const owner =
      "owner" in group ? group.owner : { kind: kinds.group, object: this.object, labels: groupLabels(name) };
    await storeDetails(kube, caches.secrets, owner, status).catch(() => undefined);
    let { resourceVersion } = this.object.metadata;
    for (let tries = 1; ; tries++) {
      try {
        const manifest = { metadata: { namespace, name, resourceVersion }, status };
        this.object = groups.offer(await kube.apply(kinds.group, manifest, "status"));
        return;
      } catch (error) {
        if (!hasStatus(error, 409) || tries === 5) throw error;
        const newer = await kube.get(kinds.group, { namespace, name });
        if (newer) groups.offer(newer);
        if (newer?.metadata.uid !== uid || newer.status.record?.sequence !== this.status.record?.sequence)
          throw new Superseded("another operator has changed the record");
        resourceVersion = newer.metadata.resourceVersion;
      }
    }
  }
}
