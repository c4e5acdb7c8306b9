// Watches a group's members between passes. A pass asks much of each, and one that has gone would hold it up for seconds.
// So the monitor finds out who is silent, cuts short whatever waits for them, and calls for a pass when that is needed.
import type { GroupSpec } from "../../api/group-spec.ts";
import { parseDuration } from "../../api/units.ts";
import { digest } from "../../runtime/digest.ts";
import { now } from "../../runtime/wait.ts";
import type { Access } from "../database/sessions.ts";
import type { Unreachable } from "../model/database.ts";
import type { Group } from "../model/group.ts";
import { linkPrefix, linkIdOf } from "../model/names.ts";
import type { Member } from "../model/snapshot.ts";
import { silenceMs, type LinkVitals, type Vitals } from "../model/vitals.ts";
import { NEAR_MS, slowMs } from "../plan/scope/quorum.ts";
import { LinkClock } from "./link-clock.ts";
import { Probe, type Positions } from "./probe.ts";

const REVIEW_MS = 100;

interface Watched {
  source: string;
  probe: Probe;
  /** Aborted while the member is silent. */
  answering: AbortController;
  clocks: Map<number, LinkClock>;
}

/** The times at which a link's delay makes a difference to the plan. */
function limitsOf({ commitScope, endpoint }: GroupSpec): { waited: number[]; behind: number[] } {
  const maxLagMs = endpoint.readers && parseDuration(endpoint.readers.maxLag);
  return {
    waited: commitScope
      ? [NEAR_MS, slowMs(commitScope), ...(commitScope.degradeAfter ? [parseDuration(commitScope.degradeAfter)] : [])]
      : [],
    behind: [...(commitScope ? [NEAR_MS] : []), ...(maxLagMs ? [maxLagMs / 2, maxLagMs] : [])],
  };
}

export class Monitor {
  readonly #watched = new Map<string, Watched>();
  readonly #links = new Map<number, LinkVitals>();
  readonly #timer = setInterval(() => this.#review(), REVIEW_MS);
  #gist = "";

  constructor(
    private group: Group,
    private readonly on: { silence: (member: string) => void; change: () => void },
  ) {}

  follow(
    group: Group,
    members: Member[],
    findAccess: (member: Member, signal: AbortSignal) => Promise<Access | Unreachable>,
  ): void {
    this.group = group;
    for (const [name, { source, probe }] of this.#watched) {
      if (members.some((one) => one.name === name && digest(one.source) === source)) continue;
      void probe.close();
      this.#watched.delete(name);
    }
    for (const member of members.filter(({ name }) => !this.#watched.has(name))) {
      const clocks = new Map<number, LinkClock>();
      const probe = new Probe({
        findAccess: (signal) => findAccess(member, signal),
        prefix: linkPrefix(group),
        silenceMs: () => silenceMs(this.group.spec),
        onAnswer: (positions) => this.#see(clocks, positions),
      });
      this.#watched.set(member.name, {
        source: digest(member.source),
        probe,
        clocks,
        answering: new AbortController(),
      });
    }
  }

  vitals(): Vitals {
    const silent = [...this.#watched].filter(([, { answering }]) => answering.signal.aborted);
    return {
      silentMs: new Map(silent.map(([name, { probe }]) => [name, now() - probe.heardAt])),
      links: new Map(this.#links),
    };
  }

  /** The members that answer. */
  reached(): string[] {
    return [...this.#watched].flatMap(([name, { probe, answering }]) =>
      probe.positions && !answering.signal.aborted ? [name] : [],
    );
  }

  /** It aborts once the member is silent, with an `Unreachable` as its reason. */
  answering(name: string): AbortSignal | undefined {
    return this.#watched.get(name)?.answering.signal;
  }

  async close(): Promise<void> {
    clearInterval(this.#timer);
    await Promise.all([...this.#watched.values()].map(({ probe }) => probe.close()));
  }

  #see(clocks: Map<number, LinkClock>, { current, slots }: Positions): void {
    const at = now();
    const ids = slots.map(({ name }) => linkIdOf(this.group, name));
    for (const id of [...clocks.keys()].filter((one) => !ids.includes(one))) {
      clocks.delete(id);
      this.#links.delete(id);
    }
    for (const { name, confirmed, isConnected } of slots) {
      const id = linkIdOf(this.group, name);
      // Nobody reads a reserve's slot, and that must not count against it once it is in use.
      const isInUse = this.group.object.status.record?.members.some(({ link }) => link?.id === id);
      const clock = (isInUse ? clocks.get(id) : undefined) ?? new LinkClock(at);
      const received = Math.max(
        0,
        ...[...this.#watched.values()].map(({ probe }) => probe.positions?.received[name] ?? 0),
      );
      clocks.set(id, clock);
      this.#links.set(id, clock.see({ current, confirmed, received, isConnected }, at));
    }
  }

  #review(): void {
    const { spec, object } = this.group;
    for (const [name, watched] of this.#watched) {
      const { probe, answering, clocks } = watched;
      const isSilent = now() - probe.heardAt > silenceMs(spec);
      if (isSilent === answering.signal.aborted) continue;
      if (!isSilent) watched.answering = new AbortController();
      else {
        answering.abort({
          problem: probe.problem ?? "it has stopped answering.",
          cause: "silent",
        } satisfies Unreachable);
        // Its followers are not to blame for the time in which it is away.
        clocks.clear();
        this.on.silence(name);
      }
    }
    const { waited, behind } = limitsOf(spec);
    const inUse = object.status.record?.members.flatMap(({ link }) => this.#links.get(link?.id ?? 0) ?? []) ?? [];
    const levels = inUse.map(({ waitedMs, behindMs, isConnected }) => [
      isConnected,
      waited.filter((limit) => waitedMs >= limit).length,
      behind.filter((limit) => behindMs >= limit).length,
    ]);
    const gist = JSON.stringify([this.reached(), [...this.vitals().silentMs.keys()], levels]);
    if (gist !== this.#gist) this.on.change();
    this.#gist = gist;
  }
}
