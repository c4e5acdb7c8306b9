// What each of the planner's steps does to the model: the counterpart of src/group/apply, for a group with one writer.
import { recorded } from "../../../src/api/group-record.ts";
import { linkName } from "../../../src/group/model/names.ts";
import { statusWithRecord } from "../../../src/group/model/record.ts";
import { StepFailed } from "../../../src/group/plan/steps.ts";

const TABLE = { schema: "public", name: "commits" };
const COUNTED_EVENTS = {
  Joined: "joins",
  Parted: "partings",
  PromotionAborted: "aborted",
  SlotLost: "lostSlots",
  ScopeDegraded: "degradations",
  ScopeClosed: "closings",
  Rejoined: "rejoins",
};

export function reach({ model, operator }, name) {
  if (!operator.site.reaches(name)) throw new Error(`${name} does not answer`);
  return model.members.get(name);
}

export function reachInstalled(context, name) {
  const member = reach(context, name);
  if (!member.installed) throw new Error(`${name} has no schema pgbaton_group`);
  return member;
}

export const reachWriter = (context) => reachInstalled(context, context.snapshot.record.writer);

export const ownSubscription = ({ snapshot }, name) =>
  linkName(snapshot.group, recorded(snapshot.record, name).link?.id ?? 0);

/** As src/group/record-store.ts: no write succeeds over a record that the pass has not seen. */
function writeStatus({ model, snapshot, operator: { site } }, status) {
  if (snapshot.sites?.steers === false)
    return (site.status = JSON.parse(JSON.stringify({ ...snapshot.status, ...status })));
  if (!site.reachesWitness) throw new Error("the Witness does not answer");
  if (model.record?.sequence !== snapshot.status.record?.sequence || !site.steers) {
    model.counts.superseded += 1;
    throw new StepFailed("another operator has changed the record", { fatal: true });
  }
  model.writeStatus({ record: snapshot.status.record, ...status });
  site.status = structuredClone(model.status);
  return structuredClone(model.status);
}

function passMarker(context, { to, timeoutMs }) {
  const marker = reachWriter(context).writeMarker();
  context.model.drain();
  const late = to.filter((name) => reachInstalled(context, name).marker < marker);
  if (late.length > 0) context.operator.sleep(timeoutMs);
  return late;
}

function copySchema(context, { member, link, replace }) {
  const { group } = context.snapshot;
  const upstream = reachInstalled(context, link.upstream);
  const follower = reachInstalled(context, member);
  upstream.publish(group, link.id);
  upstream.slots.delete(linkName(group, link.id));
  upstream.createSlot(linkName(group, link.id));
  if (replace || follower.isHalfMade) Object.assign(follower, { rows: new Set(), filled: false });
  Object.assign(follower, { isHalfMade: true, marker: 0 });
  follower.subscribe(group, link);
}

function buildIndexes(context, { member, link }) {
  const follower = reachInstalled(context, member);
  follower.subscription(linkName(context.snapshot.group, link.id)).enabled = false;
  follower.isHalfMade = false;
}

export function stopLink(context, name, subscriptionName) {
  const member = reach(context, name);
  member.noteRecord(context.snapshot.record.sequence);
  const subscription = member.subscription(subscriptionName);
  subscription.enabled = false;
  return subscription.applied;
}

export const LINK_JOBS = { copySchema, buildIndexes };

/** These change nothing that the model has, but fail like any other on a member that does not answer. */
const UNMODELLED = [
  "equipTables",
  "chooseIdentities",
  "cleanUp",
  "ensureLinkRole",
  "adjustFollower",
  "dropRoles",
  "refreshSequences",
  "copySequences",
  "outrunSequences",
  "pruneTableLogs",
  "setConnection",
];

export const LINK_STEPS = {
  ...Object.fromEntries(UNMODELLED.map((name) => [name, (context, { member }) => void reach(context, member)])),
  armWatchdog() {},
  disarmWatchdog() {},
  failpoint() {},

  readClock: ({ model }) => ({ now: model.now, time: new Date(model.now).toISOString() }),
  writeRecord(context, { record, status }) {
    const { model, snapshot } = context;
    const fault = model.nextWrite;
    model.nextWrite = undefined;
    if (fault === "refused") throw new StepFailed("the API server refused it", { certainlyNotWritten: true });
    const stored = writeStatus(context, { ...status, ...statusWithRecord(record, snapshot.status.record, model.now) });
    if (fault === "lost") throw new Error("the API server did not answer");
    return stored;
  },
  writeStatus: (context, { status }) => writeStatus(context, status),
  publishStatus: (context, { status }) => writeStatus(context, status),
  removeAnnotation({ model }, { name, ifValue }) {
    if (ifValue === undefined || model.metadata.annotations[name] === ifValue) delete model.metadata.annotations[name];
  },
  recordEvent({ model }, { reason, message }) {
    model.log(`${reason}: ${message}`);
    if (reason in COUNTED_EVENTS) model.counts[COUNTED_EVENTS[reason]] += 1;
  },
  startTask: (context, { task, job }) => void context.operator.tasks.set(task, { state: "running", context, job }),
  endTasks: ({ operator }, { tasks }) => tasks.forEach((task) => operator.tasks.delete(task)),
  /** As src/pooler/bouncer.ts: clients wait rather than follow a route of an earlier term. */
  orderPoolers({ operator }, { record: { sequence, term }, paused, config }) {
    const { endpoint } = operator.site;
    if (sequence < endpoint.sequence) return [{ pod: "pooler", serving: true, error: "the order is out of date" }];
    if (config) Object.assign(endpoint, { member: config.member, term });
    Object.assign(endpoint, { sequence, paused: paused || endpoint.term !== term });
    return [{ pod: "pooler", serving: true, transactions: 0 }];
  },

  runPreflight(context) {
    const { snapshot, model } = context;
    reach(context, snapshot.record.writer);
    const isNotEmpty = ({ name, spec }) =>
      name !== snapshot.record.writer &&
      !recorded(snapshot.record, name) &&
      !spec.overwrite &&
      model.members.get(name).rows.size > 0;
    const finding = ({ name }) => ({
      member: name,
      code: "NotEmpty",
      blocks: "Join",
      message: "It holds rows.",
      fix: "",
    });
    return [...snapshot.members.values()].filter(isNotEmpty).map(finding);
  },
  install(context, { member, asWriter }) {
    const database = reach(context, member);
    if (database.installed) throw new Error("schema pgbaton_group exists");
    database.installed = {
      sequence: 0,
      link: null,
      fenced: !asWriter,
      captures: true,
      history: "",
      failedChange: null,
    };
    database.marker = 0;
    return structuredClone(database.installed);
  },
  uninstall: (context, { member }) => void (reachInstalled(context, member).installed = undefined),
  storeRecordCopy(context, { member, record, rules }) {
    const { installed } = reachInstalled(context, member);
    if (installed.sequence <= record.sequence)
      Object.assign(installed, JSON.parse(JSON.stringify({ sequence: record.sequence, record, rules })));
  },
  raiseFence: (context, { member, sequence }) => reach(context, member).setFence(true, sequence),
  liftFence: (context, { member, sequence }) => reach(context, member).setFence(false, sequence),
  prepareRoutes: (context, { member }) => ({ member: reach(context, member).name }),

  dropSlot: (context, { member, name }) => void reach(context, member).slots.delete(name),
  dropSubscription: (context, { member, name }) => void reach(context, member).subscriptions.delete(name),
  dropPublication: (context, { member, name }) => void reach(context, member).publications.delete(name),
  adoptLink: (context, { member, link }) => void (reachInstalled(context, member).installed.link = link.id),
  setEnabled(context, { member, subscription, enabled }) {
    if (enabled) reach(context, member).noteRecord(context.snapshot.record.sequence);
    reach(context, member).subscription(subscription).enabled = enabled;
  },
  syncTables(context, { member, link, mayAct }) {
    const upstream = reachInstalled(context, link.upstream);
    const follower = reachInstalled(context, member);
    if (mayAct && !follower.filled && context.model.random() < 0.5) {
      follower.subscription(linkName(context.snapshot.group, link.id)).copiedAt = upstream.wal.length;
      Object.assign(follower, { rows: new Set(upstream.rows), filled: true });
    }
    const local = follower.filled
      ? { state: "r", stamp: "whole", dirty: false }
      : { state: null, stamp: null, dirty: null };
    const wanted = { stamp: "whole", channels: { a: null } };
    const table = {
      table: TABLE,
      oid: 1,
      wanted,
      held: false,
      newborn: false,
      published: follower.filled ? ["a"] : [],
      local,
    };
    return { tables: [table], carried: 1, sizes: new Map(), problems: [], pending: !follower.filled };
  },
  awaitSchemaChanges: (context, { member }) =>
    passMarker(context, { to: [member], timeoutMs: 300 }).length > 0 ? undefined : "",
  passMarker,
  readFingerprint: (context, { followers }) =>
    [reachWriter(context), ...followers.map((name) => reach(context, name))].length.toString(),
  compareWithWriter: (context, { member }) => ({
    schemaDifferences: [],
    lackingTables: reach(context, member).filled ? [] : [TABLE.name],
  }),
  lacksRows: (context, { member }) => !reach(context, member).filled,
  prepareLinks(context, { links }) {
    for (const link of links) {
      reachInstalled(context, link.upstream).publish(context.snapshot.group, link.id);
      reach(context, link.name).subscribe(context.snapshot.group, link);
    }
  },
  startLinks(context, { links, stopOld }) {
    for (const { id, upstream, name } of links) {
      reach(context, upstream).createSlot(linkName(context.snapshot.group, id));
      if (stopOld && recorded(context.snapshot.record, name).link)
        reach(context, name).subscription(ownSubscription(context, name)).enabled = false;
    }
  },
  carry: (context, { member }) => (reach(context, member), reachWriter(context), []),
  carryAll: (context, { member }) => (reach(context, member), reachWriter(context), []),
  moveSequences: (context, { member }) => (reach(context, member), reachWriter(context), []),
  stopFollowers: (context, { members }) =>
    members.map((name) => ({ name, lsn: stopLink(context, name, ownSubscription(context, name)) })),
};
