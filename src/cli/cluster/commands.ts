import { Option, type Command } from "commander";
import { naming } from "../completion/sources.ts";
import type { StatusFlags } from "../status.ts";
import { cluster, nameOf } from "../terminal/arguments.ts";
import { addExamples } from "../terminal/examples.ts";
import { output, timeout, wholeNumber } from "../terminal/options.ts";
import type { BackupFlags } from "./backups.ts";
import type { FeedFlags } from "./feed.ts";
import type { MemberFlags } from "./members.ts";
import type { PsqlFlags } from "./psql.ts";
import type { ReindexFlags } from "./reindex.ts";
import type { RestoreFlags } from "./restore.ts";
import type { UpgradeFlags } from "./upgrade.ts";

export function addClusterCommands(program: Command): void {
  const psql = program
    .command("psql")
    .summary("open a superuser session")
    .description("Opens a superuser session on the primary, through kubectl exec.")
    .addArgument(cluster())
    .argument("[psql arguments...]", "passed to psql; put -- before them")
    .addOption(naming(["member"], new Option("--member <pod>", "connect to this member instead")))
    .action(async (name: string, args: string[], _, command: Command) => {
      process.exitCode = await (await import("./psql.ts")).psql(name, args, command.optsWithGlobals<PsqlFlags>());
    });
  addExamples(psql, "psql shop", "psql shop --member shop-1 -- -c 'select pg_is_in_recovery()'");

  const restart = program
    .command("restart")
    .summary("restart the pods, one at a time")
    .description(
      "Restarts a cluster's pods, standbys first and with one switchover, even outside its maintenance window.",
    )
    .addArgument(cluster())
    .addArgument(nameOf(["member"], "[member]", "only this pod (default: all that are not fenced)"))
    .option("--pooler", "replace the PgBouncer pods instead, which disconnects their clients")
    .addOption(timeout(1800))
    .action(async (name: string, member: string | undefined, _, command: Command) => {
      await (await import("./members.ts")).restart(name, member, command.optsWithGlobals<MemberFlags>());
    });
  addExamples(restart, "restart shop", "restart shop shop-2");

  const rebuild = program
    .command("rebuild")
    .summary("clone a standby again on a new volume")
    .description("Deletes a standby's PersistentVolumeClaim, and clones the standby again from the primary.")
    .addArgument(cluster())
    .addArgument(nameOf(["member"], "<member>"))
    .option("-y, --yes", "do not ask for confirmation")
    .addOption(timeout(86_400))
    .action(async (name: string, member: string, _, command: Command) => {
      await (await import("./members.ts")).rebuild(name, member, command.optsWithGlobals<MemberFlags>());
    });
  addExamples(rebuild, "rebuild shop shop-2");

  const fence = program
    .command("fence")
    .summary("stop Postgres on a member, and keep its pod and data")
    .description(
      "Stops Postgres on a member, and leaves its pod and data alone. A primary hands over to a standby first.",
    )
    .addArgument(cluster())
    .addArgument(nameOf(["member"], "<member>"))
    .option("--lift", "start Postgres on it again")
    .option("-y, --yes", "do not ask, even if writes would stop")
    .addOption(timeout(600))
    .action(async (name: string, member: string, _, command: Command) => {
      await (await import("./members.ts")).fence(name, member, command.optsWithGlobals<MemberFlags>());
    });
  addExamples(fence, "fence shop shop-2", "fence shop shop-2 --lift");

  const reindex = program
    .command("reindex")
    .summary("rebuild indexes after a change of glibc or ICU")
    .description(
      "Accepts an image with another collation version: restarts the remaining pods, and rebuilds the indexes that depend on it.",
    )
    .addArgument(cluster())
    .addOption(timeout(86_400))
    .action(async (name: string, _, command: Command) => {
      await (await import("./reindex.ts")).reindex(name, command.optsWithGlobals<ReindexFlags>());
    });
  addExamples(reindex, "reindex shop");

  const upgrade = program
    .command("upgrade")
    .summary("upgrade to a new major version of Postgres")
    .description(
      "Sets spec.version, and follows the upgrade until clients are on the new version. With no option, it follows one that is under way.",
    )
    .addArgument(cluster())
    .addOption(new Option("--to <version>", "the new major version").argParser(wholeNumber(16, 18)))
    .option("--check", "only print the findings, the room needed and an estimate; exit with 1 if a finding blocks")
    .option("--image <image>", "the new version's image, for a cluster that has spec.image")
    .addOption(new Option("--method <method>", "set spec.upgrade.method").choices(["Online", "InPlace"]))
    .option("--manual", "set spec.upgrade.cutover to Manual, and stop once the new version is ready")
    .addOption(
      new Option("--cutover", "move the clients, even outside the maintenance window").conflicts(["to", "abort"]),
    )
    .addOption(new Option("--abort", "set spec.version back, which undoes the upgrade").conflicts("to"))
    .option("--wait", "follow it to its end, after the time for going back")
    .addOption(output())
    .addOption(timeout(86_400))
    .action(async (name: string, _, command: Command) => {
      process.exitCode = await (await import("./upgrade.ts")).upgrade(name, command.optsWithGlobals<UpgradeFlags>());
    });
  addExamples(upgrade, "upgrade shop --to 18 --check", "upgrade shop --to 18", "upgrade shop --abort");

  const feed = program
    .command("feed")
    .summary("print a logical slot's changes as JSON lines")
    .description("Prints the changes of a declared logical slot as JSON lines, and confirms each once it is written.")
    .addArgument(cluster())
    .addArgument(nameOf(["slot"], "<slot>"))
    .option("--publication <names...>", "read these publications instead of the slot's own")
    .option("--host <address>", "connect here (default: the Service in a pod, else through kubectl port-forward)")
    .action(async (name: string, slot: string, _, command: Command) => {
      await (await import("./feed.ts")).feed(name, slot, command.optsWithGlobals<FeedFlags>());
    });
  addExamples(feed, "feed shop cdc > changes.jsonl");
}

export function addBackupCommands(program: Command): void {
  const backup = program
    .command("backup")
    .summary("take a backup now")
    .description("Backs a cluster up now, and waits for the result.")
    .addArgument(cluster())
    .addOption(new Option("--type <type>", "the kind of backup").choices(["full", "incremental"]).default("full"))
    .addOption(timeout(86_400))
    .action(async (name: string, _, command: Command) => {
      await (await import("./backups.ts")).backup(name, command.optsWithGlobals<BackupFlags>());
    });
  addExamples(backup, "backup shop", "backup shop --type incremental");

  const backups = program
    .command("backups")
    .summary("list the backups and the restorable period")
    .description("Lists a cluster's backups, and the periods to which it can be restored.")
    .addArgument(cluster())
    .addOption(output())
    .action(async (name: string, _, command: Command) => {
      await (await import("./backups.ts")).backups(name, command.optsWithGlobals<StatusFlags>());
    });
  addExamples(backups, "backups shop");

  const restore = program
    .command("restore")
    .summary("restore a cluster's backups into a new cluster, or in place")
    .description(
      "Prints the manifest of a new cluster that begins from another's backups, at a point in time if one is given. The other cluster is left alone. With --in-place, the cluster's own data is replaced instead, once the backup has been restored beside it.",
    )
    .addArgument(cluster())
    .option("--as <name>", "the new cluster's name")
    .addOption(new Option("--in-place", "replace the cluster's own data").conflicts(["as", "apply"]))
    .option("--yes", "with --in-place, do not ask for confirmation")
    .addOption(
      new Option("--at <time>", "restore up to this time, with its time zone (default: now)").conflicts([
        "lsn",
        "point",
      ]),
    )
    .addOption(new Option("--lsn <position>", "restore up to this WAL position").conflicts("point"))
    .option("--point <name>", "restore up to this named restore point")
    .option("--apply", "create the cluster instead of printing it")
    .addOption(timeout())
    .action(async (name: string, _, command: Command) => {
      await (await import("./restore.ts")).restore(name, command.optsWithGlobals<RestoreFlags>());
    });
  addExamples(
    restore,
    "restore shop --as shop-copy > shop-copy.yaml",
    "restore shop --as rescue --at 2026-03-01T09:30:00Z --apply",
    "restore shop --in-place --at 2026-03-01T09:30:00Z",
  );
}
