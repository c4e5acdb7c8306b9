import type { ReasonTable } from "./table.ts";

export const groupReasons = [
  { conditions: ["Ready=True"], reasons: { Replicating: "The writer takes writes, and every member follows." } },
  {
    conditions: ["Ready=False"],
    when: "A member is joining or leaving. These pass by themselves.",
    reasons: {
      MemberWaiting: "A member waits for another, which the message names.",
      MemberCopyingSchema: "A joining member is being given the writer's schema.",
      MemberCopying: "A member's tables are being copied.",
      MemberIndexing: "A joining member is building its indexes and foreign keys.",
      MemberMerging: "A new writer is sending the rows that it held to the other writers.",
      MemberRecovering: "One of several writers has gone back in time, and is being sent what it has lost.",
      MemberRejoining:
        "A member that a failover left behind is being brought level, or its unacknowledged commits are being saved.",
      MemberParting: "A member is leaving the group.",
    },
  },
  {
    conditions: ["Ready=False"],
    reasons: {
      CheckFailed: "The preflight check blocks a member's join, or could not be run.",
      MemberStarting: "A member's subscription is not connected yet.",
      MemberFailing: "A member cannot apply a change, or a step on it fails.",
      MemberUnreachable: "The operator cannot connect to a member.",
      MemberSlotLost: "A member has missed changes for good, and must be copied again.",
      MemberDiverged:
        "After a forced promotion, a member may hold commits that the writer lacks. Or one of several writers has gone too far back in time.",
      MemberDetached: "The former writer is not allowed to subscribe, so it does not follow.",
      WriterFailing: "A step on the writer fails.",
      WriterFenced: "The writer is fenced, so the endpoint holds its clients.",
      WriterStarting: "With several writers: the leader does not yet receive from one of the others.",
      WriterWaiting: "With several writers: the leader waits for another writer, which the message names.",
      WriterMerging: "With several writers: the leader is sending a table's rows to the others.",
      WriterSlotLost: "With several writers: the leader has missed plain rows of another writer.",
      WalRetentionHigh: "A member's slot keeps more than half of the WAL that it may.",
      PartingWaits: "The last changes of a writer that is leaving have yet to reach all the others.",
      FailoverRefused: "The writer is lost, and no follower is fit to take over automatically.",
      MoveAborted:
        "A follower could not be moved to the upstream that the spec gives it. It is tried again in 5 minutes.",
      EndpointStarting: "No PgBouncer pod of the endpoint is ready.",
      EndpointFailing: "A PgBouncer pod of the endpoint did not accept its configuration.",
      EndpointRefused: "No login for a role of the endpoint could be made on the writer.",
      ReadersUnavailable: "The Service for reads has no ready pod, or no member to send reads to.",
      HookFailed: "The script of `spec.hooks.afterPromotion` failed, and is tried again.",
      SecretMissing: "The Secret with the password of an endpoint role is missing.",
      NameConflict: "A Service, Deployment or Secret that the group needs exists, and belongs to something else.",
      Rejected: "Kubernetes refused one of the group's objects.",
      InvalidConfig: "A label, an annotation or a schedule in the spec is left out.",
      InvalidPodTemplate:
        "The endpoint's pod template changes something that pgbaton needs, or the operator allows no templates.",
      PodFailing: "Kubernetes refuses to create an endpoint pod, or cannot start it or one of its sidecars.",
    },
  },
  {
    conditions: ["FailoverReady=True"],
    reasons: { ScopeHolds: "The writer's location could be lost now, and no acknowledged commit with it." },
  },
  {
    conditions: ["FailoverReady=False"],
    reasons: {
      Asynchronous: "The group has no commit scope, so its last commits would be lost with the writer.",
      QuorumMissing:
        "Too few of the members that commits wait for are outside the writer's location, and fit to take over.",
      NoOperatorElsewhere: "No operator outside the writer's location is in touch with the Witness.",
      WitnessChanging:
        "The Witness was added, replaced or removed, and some Data member does not know yet. Nothing is promoted or degraded without a person.",
    },
  },
  {
    conditions: ["FailoverReady=False", "Ready=False"],
    reasons: {
      ScopeUnsupported: "The commit scope cannot work with this spec or on some member's server. The message says why.",
      ScopeStarting: "Too few members have caught up yet for commits to wait for them.",
      ScopeChanging: "The members that commits wait for are changing. This passes by itself.",
      CommitsWaiting: "Commits are held up by members that do not confirm them.",
      ScopeDegraded: "Commits wait for fewer members than the spec asks, so nothing is promoted without a person.",
      ScopeClosed: "Too few members could confirm a commit, and without `degradeAfter` the writer takes no writes.",
    },
  },
  {
    conditions: ["Ready=False", "PromotionReady=False", "FailoverReady=False", "Progressing=Unknown"],
    when: "The operator does not get to the members, so status lists none.",
    reasons: {
      InvalidSpec: "The spec cannot be read.",
      WriterUnreachable: "The operator cannot connect to the writer.",
      WriterRemoved: "The writer has left the spec before any member joined it.",
      RecordLost:
        "The group's status was lost, and a member that may hold the last copy of its record cannot be reached.",
      WitnessUnreachable: "The operator cannot use the Witness. Writes go on, and nothing is promoted or degraded.",
      WitnessReplaced: "Another site has gone on with another Witness, or with none.",
      AwaitingRecord: "Another site's operator steers the group, and has not written its first record.",
      OperatorFailing: "The operator's work on this group keeps ending in an error.",
    },
  },
  {
    conditions: ["Ready=False", "PromotionReady=False", "FailoverReady=False", "Progressing=True"],
    reasons: { Promoting: "A promotion is under way, or followers are moving to another upstream." },
  },
  {
    conditions: ["PromotionReady=True"],
    reasons: { CaughtUp: "The members that may lead can take over with nothing lost." },
  },
  {
    conditions: ["PromotionReady=False"],
    reasons: {
      NoCandidate: "No member but the writer may lead.",
      NotReady: "A member that may lead cannot take over now. The message says why.",
    },
  },
  {
    conditions: ["Progressing=True"],
    reasons: {
      AwaitingPromotion: "`spec.writer` names a member that will take over as soon as it can.",
      MembersChanging: "A member is joining, starting or leaving.",
      WritersChanging: "With several writers: the leader is changing, or tables are changing to or from plain rows.",
      ReservingLinks: "Members are making the links by which others would follow them after a failover.",
      UpgradingSql:
        "A member still has the SQL that another release of pgbaton installed. The message says what it waits for.",
    },
  },
  {
    conditions: ["Progressing=False"],
    reasons: {
      Settled: "Nothing is under way.",
      PromotionAborted: "The promotion that `spec.writer` asks for was called off, and is not tried again by itself.",
    },
  },
  { conditions: ["Verified=True"], reasons: { NoneFound: "The last scheduled comparison found no difference." } },
  {
    conditions: ["Verified=False"],
    reasons: { MembersDiffer: "The last scheduled comparison found a difference, or could not compare everything." },
  },
  {
    conditions: ["Verified=Unknown"],
    reasons: { NotCompared: "No comparison has been due yet, or the last one failed." },
  },
  { conditions: ["NothingParked=True"], reasons: { AllApplied: "No change waits for a person." } },
  { conditions: ["NothingParked=False"], reasons: { ChangesParked: "A writer holds changes that it cannot apply." } },
  {
    conditions: ["ClocksAgree=True"],
    reasons: { WithinLimit: "The writers' clocks are within `spec.conflicts.maxClockSkew`." },
  },
  {
    conditions: ["ClocksAgree=False"],
    reasons: { ClockSkew: "Two writers' clocks differ by more than `spec.conflicts.maxClockSkew`." },
  },
  {
    conditions: ["RowsAgree=True", "NoOrphans=True"],
    reasons: { NoneFound: "The last round of the background comparison found nothing." },
  },
  {
    conditions: ["RowsAgree=False", "Ready=False"],
    reasons: { RowsDiffer: "Two writers hold different rows, and no change that is on its way or parked explains it." },
  },
  {
    conditions: ["NoOrphans=False"],
    reasons: { OrphansFound: "A shared table has rows whose foreign key refers to a row that is gone." },
  },
  {
    conditions: ["RowsAgree=Unknown", "NoOrphans=Unknown"],
    reasons: { NotCompared: "The background comparison is off, is in its first round, or cannot read a table." },
  },
  {
    conditions: ["NothingParked=Unknown", "ClocksAgree=Unknown", "RowsAgree=Unknown", "NoOrphans=Unknown"],
    reasons: { MemberUnreachable: "One of the writers cannot be asked." },
  },
  {
    conditions: [],
    reasons: {
      Joining: "A member's copy has begun.",
      JoinRestarted: "A join begins again, because a schema change does not apply to a half-made copy.",
      Joined: "A member has all its rows and indexes.",
      Parted: "A member has left, with its data.",
      LeftBehind: "A member could not be reached as it left. The message says what to drop in it.",
      SlotLost: "A member has missed changes for good.",
      Fenced: "A member other than the writer took writes, and has been fenced.",
      Promoted: "The writer, or the leader of several writers, has changed.",
      PromotedByForce: "A follower has taken over without the writer. Commits may be missing.",
      FailedOver: "A follower has taken over without the writer, and has every acknowledged commit.",
      Rejoined: "A member that a failover left behind follows again, with no new copy of the whole database.",
      CopiedAgain:
        "A member that a failover left behind is emptied and copied again. It held nothing acknowledged that the writer lacks.",
      UnacknowledgedSaved:
        "A lost writer has returned with transactions that were never acknowledged. They are saved in it, and undone.",
      ScopeChanged: "The members that commits wait for have changed.",
      ScopeEnforced: "Every acknowledged commit is known to be on the members of the commit scope.",
      HookRan: "A script of `spec.hooks` was committed.",
      VerificationFailed: "A scheduled comparison found a difference, or failed.",
      PromotionAborted: "A promotion was called off. The writer is unchanged.",
      ResumeDelayed: "A promotion was called off, and writes stay held until the operator reaches the writer again.",
      Moved: "Followers have moved to another upstream.",
      MoveAborted: "A move of followers was called off.",
      Merging: "A joining writer has rows with the same keys as the group's, and one of each pair will be replaced.",
      Writing: "A member has become one of several writers.",
      WentBack: "One of several writers has gone back in time, and takes no writes.",
      Levelled: "A writer that had gone back in time has all rows again, and takes writes.",
      OrphansRemoved: "Rows whose parent was gone have been deleted or detached, as `spec.conflicts.orphans` asks.",
      Following: "One of several writers has become a follower.",
      EndpointMoved: "With several writers: the endpoint sends its clients to another.",
      LinkMended: "A lost link between two writers was made again, and missed changes are being sent again.",
      RowsDiffer: "After a writer left, two others may differ in plain rows that it wrote.",
      DriftRepaired: "A member's event triggers were missing or disabled, and have been put back.",
      SqlUpgraded: "A member's installed SQL is now that of this release.",
      InvalidAction: "The annotation `pgbaton.io/action` held no request, and was removed.",
    },
  },
] as const satisfies ReasonTable[];
