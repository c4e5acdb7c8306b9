import { Option, type Command } from "commander";
import { group, nameOf } from "../terminal/arguments.ts";
import { addExamples } from "../terminal/examples.ts";
import { output, timeout } from "../terminal/options.ts";
import type { CheckFlags } from "./check.ts";
import type { ConflictFlags } from "./conflicts.ts";
import type { StatsFlags } from "./stats.ts";
import type { VerifyFlags } from "./verify.ts";

export function addGroupCommands(program: Command): void {
  const check = program
    .command("check")
    .summary("tell what stands in the way of joining two databases")
    .description(
      "Tells what stands in the way of joining two databases in a group. It changes nothing, and needs no Kubernetes.",
    )
    .argument("<source>", "the writer, as psql would take it: a URI, key=value pairs or a database name")
    .argument("<target>", "the database that is to join, in any of those forms")
    .option("--source-ca <file>", "the CA of the source's certificate")
    .option("--target-ca <file>", "the CA of the target's certificate")
    .addOption(output())
    .action(async (source: string, target: string, flags: CheckFlags) => {
      process.exitCode = await (await import("./check.ts")).checkPair(source, target, flags);
    });
  addExamples(check, "check postgres://admin@old/shop postgres://admin@new/shop");

  const verify = program
    .command("verify")
    .summary("compare the members' data with the writer's")
    .description(
      "Compares the schema, sequences and rows of a group's members with those of its writer, while writes go on.",
    )
    .addArgument(group())
    .addArgument(nameOf(["groupMember"], "[member]", "only this member (default: all)"))
    .option("--repair", "overwrite the rows and sequences that differ with the writer's")
    .addOption(output())
    .addOption(timeout(86_400))
    .action(async (name: string, member: string | undefined, _, command: Command) => {
      process.exitCode = await (
        await import("./verify.ts")
      ).verify(name, member, command.optsWithGlobals<VerifyFlags>());
    });
  addExamples(verify, "verify move", "verify move new --repair");

  const stats = program
    .command("stats")
    .summary("count the changes to each table of a group")
    .description("Prints how many rows each member has inserted, updated and deleted in each table, the busiest first.")
    .addArgument(group())
    .addArgument(nameOf(["groupMember"], "[member]", "only this member (default: all)"))
    .addOption(output())
    .addOption(timeout())
    .action(async (name: string, member: string | undefined, _, command: Command) => {
      await (await import("./stats.ts")).stats(name, member, command.optsWithGlobals<StatsFlags>());
    });
  addExamples(stats, "stats move", "stats move new -o json");

  const conflicts = program
    .command("conflicts")
    .summary("list, retry or resolve the conflicts between writers")
    .description(
      "Lists the changes that a group's writers could not apply and have parked, tries them again, or resolves them.",
    )
    .addArgument(group())
    .addArgument(nameOf(["groupMember"], "[member]", "only this member (default: all)"))
    .option("--resolved", "list the latest resolved conflicts instead, with the rows that lost")
    .option("--retry", "try the parked changes again now")
    .option("--resolve <id>", "resolve the parked change with this id, or all, on the named member")
    .addOption(
      new Option("--keep <row>", "with --resolve: the row that every member ends with").choices(["local", "incoming"]),
    )
    .addOption(output())
    .addOption(timeout())
    .action(async (name: string, member: string | undefined, _, command: Command) => {
      await (await import("./conflicts.ts")).conflicts(name, member, command.optsWithGlobals<ConflictFlags>());
    });
  addExamples(
    conflicts,
    "conflicts regions",
    "conflicts regions --resolved",
    "conflicts regions eu --resolve 17 --keep incoming",
  );
}
