// One Kubernetes cluster: its endpoint, its copy of the group's status, what its operator reaches, and its heartbeats.
import { annotations } from "../../../src/api/names.ts";
import { parseGroup } from "../../../src/group/model/group.ts";
import { linkIdOf } from "../../../src/group/model/names.ts";
import { withOwnSources } from "../../../src/group/model/shared-spec.ts";
import { leaseMs, silenceMs } from "../../../src/group/model/vitals.ts";
import { shouldSteer } from "../../../src/group/plan/steering.ts";

export const LOCATIONS = { a: "east", b: "west", c: "west", d: "east" };

const WITNESS = { name: "witness", secretRef: { name: "witness" }, role: "Witness" };

export class Site {
  isDown = false;
  reachesWitness = true;
  endpoint = { sequence: 0, paused: true, member: undefined };
  /** Only with a Witness does it differ from the model's. */
  status = {};
  report = { errors: {} };
  /** As the Witness has it. */
  heartbeat = undefined;
  #heardAt = new Map();

  /** Without a `location`, it is the only one, and reaches both. */
  constructor(model, location) {
    Object.assign(this, { model, location, id: location });
  }

  get steers() {
    return !this.location || (this.reachesWitness && this.model.steering === this.id);
  }

  reaches(name) {
    const { members, isSplit } = this.model;
    return members.get(name).state === "up" && !(isSplit && this.location && LOCATIONS[name] !== this.location);
  }

  /** The resource as a pass begins with it, and what is known of the other sites. */
  read() {
    const { model, location } = this;
    const { metadata, spec } = structuredClone({ metadata: model.metadata, spec: model.spec });
    if (!location) return { group: parseGroup({ metadata, spec, status: structuredClone(model.status) }) };
    const asOwn = (member) =>
      LOCATIONS[member.name] === location ? { ...member, secretRef: undefined, cluster: member.name } : member;
    const own = parseGroup({ metadata, spec: { ...spec, members: [...spec.members.map(asOwn), WITNESS] }, status: {} });
    const status = structuredClone(this.reachesWitness ? model.status : this.status);
    status.record &&= withOwnSources(status.record, own, this.status.record);
    const hold = model.hold && { sequence: model.hold.sequence, leftMs: model.hold.until - model.now };
    const sites = {
      problem: this.reachesWitness ? undefined : { reason: "WitnessUnreachable", message: "It does not answer." },
      steers: this.steers,
      others: this.#others(),
      hold: this.reachesWitness && hold?.leftMs > 0 ? hold : undefined,
      arbiter: "witness",
      isCurrent: true,
      differences: [],
    };
    return { group: { ...own, object: { ...own.object, status } }, sites };
  }

  /** As src/group/observe/monitor.ts would have them. */
  vitals(group) {
    const { members, now, record } = this.model;
    const silences = [...this.#heardAt].map(([name, at]) => [name, now - at]);
    const { slots, wal } = members.get(record?.writer ?? "a");
    const links = [...slots].map(([name, { confirmed, readAt }]) => {
      const behindMs = now - (wal[confirmed]?.at ?? now);
      const isConnected = now - readAt < 1000;
      return [
        linkIdOf(group, name),
        { waitedMs: Math.max(behindMs, isConnected ? 0 : now - readAt), behindMs, isConnected },
      ];
    });
    return { silentMs: new Map(silences.filter(([, ms]) => ms > silenceMs(group.spec))), links: new Map(links) };
  }

  /** Returns whether its operator is to be woken. */
  tick() {
    const { model, location, id } = this;
    const names = [...model.members.keys()];
    for (const name of names) if (this.reaches(name) || this.isDown) this.#heardAt.set(name, model.now);
    if (!location || this.isDown || !this.reachesWitness) return false;
    const own = {
      ...this.report,
      location,
      manages: names.filter((name) => LOCATIONS[name] === location),
      reaches: names.filter((name) => this.reaches(name)),
      hasRequest:
        this.steers && (model.record?.promoting !== undefined || annotations.action in model.metadata.annotations),
    };
    this.heartbeat = { ...own, id, at: model.now };
    const holder = this.#others().find((other) => other.id === model.steering);
    if (!this.steers && shouldSteer({ own, holder, writer: model.record?.writer })) {
      model.log(`${id} takes the lease`);
      model.steering = id;
      model.counts.takeOvers += 1;
      return true;
    }
    return (
      !this.steers &&
      (model.record?.sequence !== this.status.record?.sequence || model.hold?.sequence === model.record?.sequence)
    );
  }

  #others() {
    const { sites, now, spec } = this.model;
    const isLive = ({ at }) => this.reachesWitness && now - at < leaseMs(spec);
    return sites.flatMap(({ heartbeat, id }) =>
      heartbeat && id !== this.id ? [{ ...structuredClone(heartbeat), isLive: isLive(heartbeat) }] : [],
    );
  }
}
