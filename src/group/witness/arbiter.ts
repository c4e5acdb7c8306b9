// Finds, at the start of each pass, where a group's record is: in the resource, or in a Witness.
import { GroupRecord, type RecordedMember } from "../../api/group-record.ts";
import type { Problem } from "../../api/problem.ts";
import { withSession } from "../../postgres/session.ts";
import { digest } from "../../runtime/digest.ts";
import { sleep } from "../../runtime/wait.ts";
import type { Access } from "../database/sessions.ts";
import type { Unreachable } from "../model/database.ts";
import { sourceOf, type Group } from "../model/group.ts";
import { withSharedSpec } from "../model/shared-spec.ts";
import type { Observation } from "../model/snapshot.ts";
import type { RecordStore } from "../record-store.ts";
import { WitnessStore } from "./store.ts";
import { prepareWitness, markLeft } from "./tables.ts";
import { Witness, siteKeyOf } from "./witness.ts";

const LEAVE_MS = 3000;
const LEAVE_AGAIN_MS = 2000;

export interface Arbitration extends Pick<Observation, "sites" | "mirrored"> {
  /** With the spec that is in force, and the status that `store` has. */
  group: Group;
  store: RecordStore | WitnessStore;
  witness?: Witness;
}

export class Arbiter {
  #current: { source: string; witness: Witness } | undefined;
  /** The last former Witness. It is told so until it has heard. */
  #leaving: { source: string; stop: AbortController } | undefined;

  constructor(
    private readonly findAccess: (
      group: Group,
      source: RecordedMember["source"],
      signal: AbortSignal,
    ) => Promise<Access | Unreachable>,
    private readonly reached: () => string[],
    private readonly wake: () => void,
  ) {}

  async open(own: Group, local: RecordStore): Promise<Arbitration | Problem> {
    const source = own.witness && sourceOf(own.witness);
    if (this.#current && this.#current.source !== digest(source ?? null)) await this.#disconnect();
    this.#leaveFormer(own);
    if (!source) return { group: own, store: local };

    const { reached, wake } = this;
    const findAccess = (group: Group, stopped: AbortSignal) => this.findAccess(group, source, stopped);
    this.#current ??= { source: digest(source), witness: new Witness(own, { findAccess, reached, wake }) };
    const { witness } = this.#current;
    await witness.follow(own);
    const { row } = witness;
    const sites = witness.sites();
    const group = row?.spec ? withSharedSpec(own, row.spec, row.generation) : own;
    if (!group || (row?.record != null && !GroupRecord.safeParse(row.record).success))
      return {
        reason: "InvalidSpec",
        message: "Another site's operator has written what this release cannot read. Upgrade this one.",
      };
    const store = new WitnessStore(local, witness, own, sites.steers, row);
    return {
      group: { ...group, object: { ...group.object, status: store.status } },
      store,
      witness,
      sites,
      mirrored: store.mirrored,
    };
  }

  /** For a group that is being deleted. */
  async withdraw(): Promise<void> {
    await this.#current?.witness.withdraw();
    await this.close();
  }

  async close(): Promise<void> {
    this.#leaving?.stop.abort();
    await this.#disconnect();
  }

  async #disconnect(): Promise<void> {
    await this.#current?.witness.close();
    this.#current = undefined;
  }

  /** A site that reaches no member of this one's would not learn otherwise that it is to decide nothing more. */
  #leaveFormer(group: Group): void {
    const present = digest(sourceOf(group.witness ?? {}));
    if (this.#leaving?.source === present) this.#leaving.stop.abort();
    const { witness, arbiter } = group.object.status.record ?? {};
    if (!witness || !arbiter) return;
    const source = digest(sourceOf(witness.source));
    if (source === present || (source === this.#leaving?.source && !this.#leaving.stop.signal.aborted)) return;
    this.#leaving?.stop.abort();
    this.#leaving = { source, stop: new AbortController() };
    void this.#markUntilDone(group, witness.source, arbiter.id, this.#leaving.stop.signal);
  }

  async #markUntilDone(group: Group, former: RecordedMember["source"], id: string, signal: AbortSignal): Promise<void> {
    const mark = async () => {
      const access = await this.findAccess(group, former, signal);
      if ("problem" in access) return false;
      return withSession(access.endpoint, { timeoutMs: LEAVE_MS, signal, guest: !access.managed }, async (session) => {
        await prepareWitness(session);
        // Another Secret may lead to the same database.
        const present = this.#current && this.#current.witness.row?.id;
        if (this.#current && present === undefined) return false;
        if (present !== id) await markLeft(session, siteKeyOf(group));
        return true;
      });
    };
    while (!signal.aborted && !(await mark().catch(() => false))) await sleep(LEAVE_AGAIN_MS, signal);
  }
}
