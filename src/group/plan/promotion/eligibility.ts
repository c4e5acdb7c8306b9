// Who may lead, and who then follows whom. It works from spec and status, so that the command can show the same plan.
import { setsOf, type GroupMember, type GroupSpec } from "../../../api/group-spec.ts";
import type { GroupFinding, GroupMemberStatus } from "../../../api/group-status.ts";
import { formatBytes, parseQuantity } from "../../../api/units.ts";
import { wantedUpstreams, isInScope } from "../../model/scope.ts";
import type { Position } from "../steps.ts";

/** The value of pgbaton.io/accept-data-loss that leaves the choice to the operator. */
export const FURTHEST_AHEAD = "*";

/** The group as its spec and status show it. */
export interface StatusSnapshot {
  spec: GroupSpec;
  writer: string;
  members: GroupMemberStatus[];
  findings: GroupFinding[];
  /** How many members the writer's commits wait for. */
  copies?: number;
}

export interface Moves {
  /** Each gets a new link at the marker. */
  moving: { name: string; upstream: string }[];
  /** They are not current, and keep their link. Their upstream passes the new writer's changes on. */
  staying: string[];
  /** The old writer, if it will not follow. */
  detached?: string;
}

const specOf = ({ spec }: StatusSnapshot, name: string) => spec.members.find((member) => member.name === name);
const statusOf = ({ members }: StatusSnapshot, name: string | undefined) =>
  members.find((member) => member.name === name);

/** Why it could not reach a marker quickly. */
function staleness(snapshot: StatusSnapshot, name: string): string | undefined {
  if (name === snapshot.writer) return undefined;
  const { state = "unknown", upstream, lagBytes = Infinity } = statusOf(snapshot, name) ?? {};
  const maxLag = parseQuantity(snapshot.spec.promotion.maxLag);
  if (state !== "Streaming" || upstream === undefined) return `${name} is ${state}`;
  if (lagBytes > maxLag) return `${name} is more than ${formatBytes(maxLag)} behind`;
  return staleness(snapshot, upstream);
}

/** With the writer as the target, the moves that put the followers where the spec wants them. */
export function planMoves(snapshot: StatusSnapshot, target: string): Moves {
  const { writer, members, findings } = snapshot;
  const cannotFollow =
    !specOf(snapshot, writer) || findings.some((one) => one.member === writer && one.code === "CannotFollow");
  const detached = target !== writer && cannotFollow ? writer : undefined;
  const isCurrent = (name: string) => name !== detached && !staleness(snapshot, name);
  const moves: Moves = { moving: [], staying: [], detached };
  for (const { name, upstream: present } of members) {
    const spec = specOf(snapshot, name);
    if (!spec || name === target || name === detached || (name !== writer && present === undefined)) continue;
    if (!isCurrent(name)) {
      moves.staying.push(name);
      continue;
    }
    // While its own upstream is away, it has no reason to move twice.
    const waits = target === writer && present !== undefined && specOf(snapshot, present) !== undefined;
    const wanted = wantedUpstreams(snapshot.spec, spec, target);
    const current = wanted.filter(isCurrent);
    const best = current.find((one) => one === present) ?? current[0];
    const upstream = best ?? (wanted.length > 0 && waits ? present : target);
    if (upstream !== present) moves.moving.push({ name, upstream });
  }
  return moves;
}

export function ineligibility({ role, priority, fenced }: GroupMember): string | undefined {
  if (role !== "Data") return `its role is ${role}`;
  return priority === 0 ? "its priority is 0" : fenced ? "it is fenced" : undefined;
}

/** `incomplete`: its sets leave something out. */
export function promotionBlocker(snapshot: StatusSnapshot, name: string, incomplete: boolean): string | undefined {
  const spec = specOf(snapshot, name);
  const status = statusOf(snapshot, name);
  if (!spec || !status) return "it is not in the spec";
  const unfit =
    ineligibility(spec) ??
    (incomplete && setsOf(snapshot.spec, spec) ? "its sets leave out part of the data" : undefined);
  if (unfit) return unfit;
  if (statusOf(snapshot, snapshot.writer)?.state !== "Writer")
    return `the writer ${snapshot.writer} cannot be reached, or fails`;
  const stale = staleness(snapshot, name);
  if (stale) return stale;
  if (status.tablesReady !== status.tables || incomplete) return "it does not have every table yet";
  const blocks = ({ code, member, blocks: what }: GroupFinding) =>
    code === "ScopeUnsupported"
      ? member === name && Boolean(snapshot.copies)
      : what !== "Nothing" && [name, snapshot.writer].includes(member);
  const finding = snapshot.findings.find(blocks);
  if (finding) return `on ${finding.member}: ${finding.message} ${finding.fix.replace(/\.$/, "")}`;
  const { detached, staying, moving } = planMoves(snapshot, name);
  const isCounted = (move: Moves["moving"][number]) =>
    move.upstream === name &&
    snapshot.spec.members.some((one) => one.name === move.name && isInScope(snapshot.spec, one, name));
  if (moving.filter(isCounted).length < (snapshot.copies ?? 0)) return "too few members could then confirm its commits";
  const isCutOff = (one: string | undefined): boolean =>
    one !== undefined &&
    one !== name &&
    !moving.some((move) => move.name === one) &&
    (one === detached || isCutOff(statusOf(snapshot, one)?.upstream));
  const stranded = staying.find(isCutOff);
  return stranded && `${staleness(snapshot, stranded) ?? stranded}, and ${detached ?? ""} will not be there to feed it`;
}

/** The furthest ahead; then by priority, and by being where the writer was. */
export function chooseSuccessor(
  { spec, writer }: Pick<StatusSnapshot, "spec" | "writer">,
  candidates: Position[],
): Position | undefined {
  const member = (name: string) => spec.members.find((one) => one.name === name);
  const near = (name: string) => Number(member(name)?.location === member(writer)?.location);
  return candidates.toSorted(
    (a, b) =>
      (b.lsn ?? -1) - (a.lsn ?? -1) ||
      (member(b.name)?.priority ?? 0) - (member(a.name)?.priority ?? 0) ||
      near(b.name) - near(a.name),
  )[0];
}
