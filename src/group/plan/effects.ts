// What each step changes in the snapshot, so that later rules of the same pass see it without reading the members again.
import { recorded } from "../../api/group-record.ts";
import type { GroupFinding, GroupStatus } from "../../api/group-status.ts";
import type { Database, LinkObjects } from "../model/database.ts";
import type { LinkReport } from "../model/link.ts";
import { linkName } from "../model/names.ts";
import type { Memory, PassReport, Snapshot } from "../model/snapshot.ts";
import { fractionCopied, isComplete, uncopiedTables, isLacking } from "./copy-progress.ts";
import type { Step, StepName, StepResult } from "./steps.ts";

type Effects = { [Name in StepName]?: (snapshot: Snapshot, step: Step<Name>, result: StepResult<Name>) => Snapshot };

const withEntry = <K, V>(map: ReadonlyMap<K, V>, key: K, value: V) => new Map(map).set(key, value);

const withoutKeys = <K, V>(map: ReadonlyMap<K, V>, keys: K[]) =>
  new Map([...map].filter(([key]) => !keys.includes(key)));

const withReport = (snapshot: Snapshot, changes: Partial<PassReport>): Snapshot => ({
  ...snapshot,
  report: { ...snapshot.report, ...changes },
});

const withMemory = (snapshot: Snapshot, changes: Partial<Memory>): Snapshot => ({
  ...snapshot,
  memory: { ...snapshot.memory, ...changes },
});

function withDatabase(snapshot: Snapshot, name: string, change: (database: Database) => Partial<Database>): Snapshot {
  const member = snapshot.members.get(name);
  if (!member?.database) return snapshot;
  const database = { ...member.database, ...change(member.database) };
  return { ...snapshot, members: withEntry(snapshot.members, name, { ...member, database }) };
}

/** Names differ between the two kinds of link, so a change by name can be made to both. */
const withLinks = (snapshot: Snapshot, member: string, change: (links: LinkObjects) => Partial<LinkObjects>) =>
  withDatabase(snapshot, member, (database) => ({
    ...change(database),
    peerLinks: { ...database.peerLinks, ...change(database.peerLinks) },
  }));

const withEnabled = (snapshot: Snapshot, member: string, name: string, enabled: boolean) =>
  withLinks(snapshot, member, ({ subscriptions }) => ({
    subscriptions: subscriptions.map((one) => (one.name === name ? { ...one, enabled } : one)),
  }));

const withFence = (snapshot: Snapshot, member: string, fenced: boolean) =>
  withDatabase(snapshot, member, ({ installed }) => ({ installed: installed && { ...installed, fenced } }));

const withStatus = (snapshot: Snapshot, _: unknown, status: GroupStatus): Snapshot => ({ ...snapshot, status });

function withLinkReport(snapshot: Snapshot, member: string, link: number, report: LinkReport): Snapshot {
  const { lastSeen, copyStarts } = snapshot.memory;
  const seen = lastSeen.get(member);
  const start = copyStarts.get(link) ?? { fraction: fractionCopied(report), at: snapshot.now };
  return withMemory(withReport(snapshot, { links: withEntry(snapshot.report.links, member, report) }), {
    lastSeen: seen
      ? withEntry(lastSeen, member, { ...seen, complete: isComplete(report), lacking: isLacking(report) })
      : lastSeen,
    copyStarts:
      uncopiedTables(report).length > 0 ? withEntry(copyStarts, link, start) : withoutKeys(copyStarts, [link]),
  });
}

const EFFECTS: Effects = {
  reportProblem: (snapshot, { reason, message }) =>
    withReport(snapshot, { problems: [...snapshot.report.problems, { reason, message }] }),
  reportEndpointProblem: (snapshot, { reason, message }) =>
    withReport(snapshot, { endpointProblem: { reason, message } }),
  reportError: (snapshot, { member, message }) => {
    const { errors } = snapshot.report;
    return withReport(snapshot, { errors: withEntry(errors, member, errors.get(member) ?? message) });
  },
  reportWait: (snapshot, { member, message }) =>
    withReport(snapshot, { waits: withEntry(snapshot.report.waits, member, message) }),
  reportUpgradeWait: (snapshot, { member, message }) =>
    withReport(snapshot, { upgradeWaits: withEntry(snapshot.report.upgradeWaits, member, message) }),
  reportUnderWay: (snapshot, { message }) => withReport(snapshot, { underWay: [...snapshot.report.underWay, message] }),
  reportReserving: (snapshot, { member }) =>
    withReport(snapshot, { reserving: [...snapshot.report.reserving, member] }),
  rememberRoutes: (snapshot, { routes }) => withMemory(snapshot, { routes: { ...snapshot.memory.routes, ...routes } }),
  awaitScope: (snapshot, { member }, scope) => withDatabase(snapshot, member, () => ({ scope })),
  comeBackSoon: (snapshot) => withReport(snapshot, { busy: true }),
  backOff: (snapshot, { attempt, until, why }) =>
    withMemory(snapshot, { backoffs: withEntry(snapshot.memory.backoffs, attempt, { until, why }) }),

  writeRecord: (snapshot, { record }, status) => ({ ...snapshot, status, record: status.record ?? record }),
  writeStatus: withStatus,
  publishStatus: withStatus,
  startTask: (snapshot, { task }) => ({ ...snapshot, tasks: withEntry(snapshot.tasks, task, { state: "running" }) }),
  endTasks: (snapshot, { tasks }) => ({ ...snapshot, tasks: withoutKeys(snapshot.tasks, tasks) }),

  runPreflight: (snapshot, _, findings) => withReport(snapshot, { findings }),
  carry: (snapshot, { member }, found) => {
    const isItsOwn = (one: GroupFinding) =>
      one.member === member && ["SettingsDiffer", "ExtensionTables"].includes(one.code);
    return withReport(snapshot, { findings: [...snapshot.report.findings.filter((one) => !isItsOwn(one)), ...found] });
  },
  install: (snapshot, { member }, installed) => withDatabase(snapshot, member, () => ({ installed })),
  upgradeSql: (snapshot, { member }) => withDatabase(snapshot, member, () => ({ outdated: false })),
  uninstall: (snapshot, { member }) => withDatabase(snapshot, member, () => ({ installed: undefined })),
  installEventTriggers: (snapshot, { member }, installed) =>
    installed ? withDatabase(snapshot, member, () => ({ installed })) : snapshot,
  raiseFence: (snapshot, { member }) => withFence(snapshot, member, true),
  liftFence: (snapshot, { member }) => withFence(snapshot, member, false),

  dropSlot: (snapshot, { member, name }) =>
    withLinks(snapshot, member, ({ slots }) => ({ slots: slots.filter((one) => one.name !== name) })),
  dropSubscription: (snapshot, { member, name }) =>
    withLinks(snapshot, member, ({ subscriptions }) => ({
      subscriptions: subscriptions.filter((one) => one.name !== name),
    })),
  dropPublication: (snapshot, { member, name }) =>
    withLinks(snapshot, member, ({ publications }) => ({ publications: publications.filter((one) => one !== name) })),
  adoptLink: (snapshot, { member, link }) =>
    withDatabase(snapshot, member, ({ installed }) => ({ installed: installed && { ...installed, link: link.id } })),
  setEnabled: (snapshot, { member, subscription, enabled }) => withEnabled(snapshot, member, subscription, enabled),
  stopSubscription: (snapshot, { member, subscription }) => withEnabled(snapshot, member, subscription, false),
  stopFollowers: (snapshot, { members }) =>
    members.reduce((next, member) => {
      const subscription = linkName(snapshot.group, recorded(snapshot.record, member)?.link?.id ?? 0);
      return withEnabled(next, member, subscription, false);
    }, snapshot),
  stopOldLink: (snapshot, { member, link }) => withEnabled(snapshot, member, linkName(snapshot.group, link), false),
  syncTables: (snapshot, { member, link }, report) =>
    report ? withLinkReport(snapshot, member, link.id, report) : snapshot,

  uninstallPeer: (snapshot, { member }) => withDatabase(snapshot, member, () => ({ peer: undefined })),
  setRecovery: (snapshot, { member, recovery }) =>
    withDatabase(snapshot, member, ({ peer }) => ({ peer: peer && { ...peer, recovery, vetted: true } })),
  readComparison: (snapshot, _, comparison) => withReport(snapshot, { comparison }),
  setConflictRules: (snapshot, { member, rules }) =>
    withDatabase(snapshot, member, ({ peer }) => ({ peer: peer && { ...peer, rules } })),
};

export function afterStep<Name extends StepName>(
  snapshot: Snapshot,
  step: Step<Name>,
  result: StepResult<Name>,
): Snapshot {
  const effect = EFFECTS[step.do];
  return effect ? effect(snapshot, step, result) : snapshot;
}
