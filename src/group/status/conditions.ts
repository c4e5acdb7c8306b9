import type { GroupMemberStatus } from "../../api/group-status.ts";
import { fails, holds, type Verdict } from "../../kube/conditions.ts";
import type { Finding } from "../../logical/pass.ts";
import { ineligibility, type Scene } from "../promotion/plan.ts";

export interface Facts extends Scene {
  name: string;
  problems: Finding[];
  /** Why the endpoint takes no clients, if it does not. */
  endpoint?: Finding;
  /** The message of the last promotion, if the present request was called off by it. */
  calledOff?: string;
  underWay?: string[];
}

/** These pass by themselves. */
export const UNDER_WAY = ["Waiting", "CopyingSchema", "Copying", "Indexing", "Merging", "Starting", "Parting"];
const SETTLED = ["Writer", "Streaming", "Paused"];

const sentence = ({ name, state, message }: GroupMemberStatus) =>
  `${name} is ${state}${message ? `: ${message}` : "."}`;

function ready({ spec, members, writer, problems, endpoint }: Facts): Verdict {
  const rank = ({ name, state }: GroupMemberStatus) => (name === writer ? 0 : UNDER_WAY.includes(state) ? 2 : 1);
  const unsettled = members
    .filter(({ state, message }) => !SETTLED.includes(state) || message)
    .sort((a, b) => rank(a) - rank(b));
  const reasonOf = ({ name, state }: GroupMemberStatus) =>
    SETTLED.includes(state)
      ? "WalRetentionHigh"
      : state === "Blocked"
        ? "CheckFailed"
        : `${name === writer ? "Writer" : "Member"}${state}`;
  const found = [
    ...problems,
    ...unsettled.map((one) => ({ reason: reasonOf(one), message: sentence(one) })),
    ...(endpoint ? [endpoint] : []),
  ];
  if (found[0]) return fails(found[0].reason, found.map(({ message }) => message).join(" "));
  const paused = members.filter(({ state }) => state === "Paused").map(({ name }) => name);
  return holds(
    "Replicating",
    `${spec.mode === "MultiWriter" ? "Every Data member takes writes" : `${writer} takes writes`}, and every member follows.${paused.length > 0 ? ` Paused: ${paused.join(", ")}.` : ""}`,
  );
}

/** Of the requested writer, or else of every member that may lead. */
function promotionReady({ spec, writer, members }: Facts): Verdict {
  const names =
    spec.writer === writer
      ? spec.members.filter((one) => one.name !== writer && !ineligibility(one)).map(({ name }) => name)
      : [spec.writer];
  if (names.length === 0) return fails("NoCandidate", "No other member may lead.");
  const blocked = members.filter(({ name, promotionBlocker }) => names.includes(name) && promotionBlocker);
  if (blocked.length === 0) return holds("CaughtUp", `${names.join(" or ")} can take over with nothing lost.`);
  return fails(
    "NotReady",
    blocked.map(({ name, promotionBlocker }) => `${name} cannot take over: ${promotionBlocker ?? ""}.`).join(" "),
  );
}

function progressing({ name, spec, writer, members, calledOff, underWay = [] }: Facts): Verdict {
  if (spec.writer !== writer) {
    if (calledOff)
      return fails(
        "PromotionAborted",
        `${calledOff} To try again, run: kubectl pgbaton promote ${name} ${spec.writer}`,
      );
    const blocker = members.find((one) => one.name === spec.writer)?.promotionBlocker;
    return holds(
      "AwaitingPromotion",
      `spec.writer is ${spec.writer}, which takes over from ${writer} once it can${blocker ? `: ${blocker}` : ""}.`,
    );
  }
  const busy = members.filter(
    ({ name: one, state }) => UNDER_WAY.includes(state) || !spec.members.some((member) => member.name === one),
  );
  if (busy.length > 0) return holds("MembersChanging", busy.map(sentence).join(" "));
  return underWay.length > 0 ? holds("WritersChanging", underWay.join(" ")) : fails("Settled", "Nothing is under way.");
}

export const verdictsOf = (facts: Facts): Record<string, Verdict> => ({
  Ready: ready(facts),
  PromotionReady: promotionReady(facts),
  Progressing: progressing(facts),
});
