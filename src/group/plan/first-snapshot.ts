// From an observation, and what the last pass remembered, to the snapshot that a pass starts with.
import { recorded, type GroupRecord } from "../../api/group-record.ts";
import type { Problem } from "../../api/problem.ts";
import { lagBytesOf } from "../../logical/slot-health.ts";
import { isDeleted } from "../model/group.ts";
import { linkName } from "../model/names.ts";
import {
  databaseOf,
  type LastSeen,
  type Member,
  type Memory,
  type Observation,
  type Snapshot,
} from "../model/snapshot.ts";
import { lastMarkerOf } from "./continuity.ts";
import { backlogOf } from "./copy-progress.ts";
import { advanceTimers } from "./timers.ts";

/** Its followers would be told that they have missed everything, and might be emptied for it. */
function withoutImpostor({ group, members }: Observation, record: GroupRecord): ReadonlyMap<string, Member> {
  const writer = members.get(record.writer);
  const hasLed = recorded(record, record.writer) !== undefined && record.members.length > 1;
  if (!writer?.database || writer.database.installed || !hasLed || isDeleted(group)) return members;
  const problem = "it has no schema pgbaton_group, so it is not the database that led. Point its source back.";
  return new Map(members).set(writer.name, {
    ...writer,
    database: undefined,
    unreachable: { problem, cause: "refused" },
  });
}

const SAMPLE_EVERY_MS = 2000;
const SAMPLES = 5;

function withSample(earlier: LastSeen["earlier"] = [], at: number, lagBytes: number): LastSeen["earlier"] {
  const isDue = at - (earlier.at(-1)?.at ?? -Infinity) >= SAMPLE_EVERY_MS;
  return isDue ? [...earlier, { at, lagBytes }].slice(-SAMPLES) : earlier;
}

/** From the upstream alone, so that a follower which is away is seen to fall behind. */
function lastSeenIn(snapshot: Snapshot): Map<string, LastSeen> {
  const lastSeen = new Map<string, LastSeen>();
  for (const { name, link } of snapshot.record.members) {
    if (!link) continue;
    const remembered = snapshot.memory.lastSeen.get(name);
    const before = remembered?.link === link.id ? remembered : undefined;
    const upstream = databaseOf(snapshot, link.upstream);
    const slot = upstream?.slots.find((one) => one.name === linkName(snapshot.group, link.id));
    if (slot)
      lastSeen.set(name, {
        ...before,
        link: link.id,
        time: snapshot.time,
        lsn: slot.current,
        marker: Math.max(before?.marker ?? 0, lastMarkerOf(snapshot, name) ?? 0),
        lagBytes: lagBytesOf(slot),
        earlier: withSample(before?.earlier, snapshot.now, backlogOf(snapshot, link.id, slot)),
      });
    else if (before && !upstream) lastSeen.set(name, before);
  }
  return lastSeen;
}

/** `problems` are those with the group's Kubernetes objects. */
export function firstSnapshot(
  observation: Observation,
  record: GroupRecord,
  memory: Memory,
  problems: Problem[],
): Snapshot {
  const snapshot: Snapshot = {
    ...observation,
    members: withoutImpostor(observation, record),
    record,
    memory,
    report: {
      // These two are worked out afresh for each status.
      findings: observation.status.findings?.filter(({ code }) => code !== "NoReserve" && code !== "SpecDiffers") ?? [],
      problems,
      errors: new Map(),
      links: new Map(),
      waits: new Map(),
      upgradeWaits: new Map(),
      underWay: [],
      reserving: [],
      busy: false,
    },
  };
  const isCurrent = (id: number) => record.members.some(({ link }) => link?.id === id);
  return {
    ...snapshot,
    memory: {
      term: record.term,
      routes: memory.routes,
      timers: advanceTimers(snapshot),
      backoffs: new Map([...memory.backoffs].filter(([, { until }]) => until > observation.now)),
      lastSeen: lastSeenIn(snapshot),
      copyStarts: new Map([...memory.copyStarts].filter(([id]) => isCurrent(id))),
    },
  };
}
