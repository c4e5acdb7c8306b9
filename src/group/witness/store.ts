// The record and status of a group with a Witness, for one pass. The Witness has the original, and the resource a copy.
import { isDeepStrictEqual } from "node:util";
import { GroupRecord } from "../../api/group-record.ts";
import { GroupStatus } from "../../api/group-status.ts";
import type { Group } from "../model/group.ts";
import { statusWithRecord, isNewer } from "../model/record.ts";
import { withOwnSources } from "../model/shared-spec.ts";
import { asJson, Superseded, type RecordStore } from "../record-store.ts";
import type { WitnessRow } from "./tables.ts";
import type { Witness } from "./witness.ts";

const newer = (a: GroupRecord | undefined, b: GroupRecord | undefined) => (b && isNewer(b, a) ? b : a);

/** So that a field which the Witness lacks is taken out of the copy. */
const NO_FIELDS: GroupStatus = Object.fromEntries(Object.keys(GroupStatus.shape).map((field) => [field, undefined]));

export class WitnessStore {
  status: GroupStatus;
  /** The resource's copy, if the Witness has lost the record or gone back in time. */
  readonly mirrored: GroupRecord | undefined;
  /** The edit of the spec that the status is about. */
  #generation: number | null;

  /** `group` is as this site's own spec has it. */
  constructor(
    private readonly local: RecordStore,
    private readonly witness: Witness,
    group: Group,
    private readonly steers: boolean,
    private readonly row: WitnessRow | undefined,
  ) {
    const copy = local.status.record;
    const original = row?.record == null ? undefined : withOwnSources(GroupRecord.parse(row.record), group, copy);
    const { observedGeneration, conditions } = local.status;
    const shared = GroupStatus.safeParse(row?.status ?? undefined).data ?? local.status;
    this.mirrored = newer(original, copy) === original ? undefined : copy;
    this.#generation = row?.status_generation ?? null;
    this.status = {
      ...NO_FIELDS,
      ...shared,
      observedGeneration,
      // Generations are counted by each site for itself.
      conditions:
        shared.conditions?.map((one) => ({ ...one, observedGeneration: observedGeneration ?? 0 })) ?? conditions,
      record: steers ? original : newer(original, copy),
    };
  }

  /** It is decided once the Witness has it, whether or not this site's API server answers. */
  async writeRecord(record: GroupRecord, rest: GroupStatus = {}): Promise<void> {
    await this.#share({ ...rest, ...statusWithRecord(record, this.status.record, Date.now()) });
    await this.local.writeStatus(this.#copy()).catch(() => undefined);
  }

  async writeStatus(changes: GroupStatus): Promise<void> {
    await this.#share(changes);
    await this.local.writeStatus(this.#copy());
  }

  async publishStatus(changes: GroupStatus): Promise<void> {
    const generation = this.row?.generation ?? null;
    const isNews =
      generation !== this.#generation ||
      !isDeepStrictEqual(asJson({ ...this.status, ...changes }), asJson(this.status));
    this.#generation = generation;
    if (this.steers && isNews) await this.#share(changes);
    else this.status = { ...this.status, ...changes };
    await this.local.publishStatus(this.#copy());
  }

  removeAnnotation(name: string, ifValue?: string): Promise<void> {
    return this.local.removeAnnotation(name, ifValue);
  }

  async #share(changes: GroupStatus): Promise<void> {
    const next = GroupStatus.parse({ ...this.status, ...changes });
    if (!(await this.witness.swap(this.status.record?.sequence ?? 0, next, this.#generation)))
      throw new Superseded("another operator has changed the record, or steers now");
    this.status = { ...NO_FIELDS, ...next };
  }

  #copy(): GroupStatus {
    return { ...this.status, record: newer(this.status.record, this.mirrored) };
  }
}
