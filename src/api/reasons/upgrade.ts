import type { ReasonTable } from "./table.ts";

export const upgradeReasons = [
  {
    conditions: ["Upgraded=True"],
    reasons: {
      KeepingOld:
        "The new version serves. The old one still follows, so setting `spec.version` back undoes the upgrade.",
      UpToDate: "The version that serves is `spec.version`. `Progressing` is true until an upgrade has cleaned up.",
    },
  },
  {
    conditions: ["Upgraded=False", "Progressing=True", "Ready=False"],
    reasons: {
      Upgrading: "A major upgrade is under way. `Ready` is false only while one in place has stopped the cluster.",
    },
  },
  {
    conditions: ["Upgraded=False"],
    reasons: {
      AwaitingCutover: "The new version is ready, and clients have yet to be moved to it.",
      UpgradeBlocked: "A finding or a lasting fault keeps the upgrade from going on. The message says which.",
      UpgradeFailed: "An upgrade in place has failed, and the old version serves again.",
      GoingBack: "`spec.version` was set back, and clients have yet to be moved to the old version.",
      VersionTooLow: "`spec.version` is lower than the version that serves, and the time for going back is over.",
    },
  },
  {
    conditions: [],
    when: "Events of a major upgrade.",
    reasons: {
      UpgradeStarted: "`spec.version` was raised.",
      UpgradeReady: "The new version is ready for the cutover.",
      UpgradeSetBack: "A database's copy starts again, as after a failover that lost its slot.",
      CutoverCalledOff: "Clients were held, and then let go on the same version.",
      CutOver: "Clients were moved to the other version.",
      UpgradeCommitted: "Setting `spec.version` back no longer undoes the upgrade.",
      UpgradeUndone: "The upgrade was undone.",
      Upgraded: "The upgrade has ended, and nothing of it is left.",
    },
  },
] as const satisfies ReasonTable[];
