// `pgbaton completion`, and the requests that its scripts and kubectl make.
import { basename } from "node:path";
import { Argument, type Command } from "commander";
import { shells } from "./shells.ts";

export function addCompletionCommand(program: Command): void {
  program
    .command("completion")
    .description("print the script that makes a shell complete commands, flags and names")
    .configureHelp({ showGlobalOptions: false })
    .addArgument(new Argument("<shell>").choices(Object.keys(shells)))
    .addHelpText(
      "after",
      `
To turn it on:
  bash  in ~/.bashrc:                 eval "$(pgbaton completion bash)"
  zsh   in ~/.zshrc, after compinit:  source <(pgbaton completion zsh)
  fish  once:                         pgbaton completion fish > ~/.config/fish/completions/pgbaton.fish

"kubectl pgbaton" is completed by kubectl's own completion, if kubectl_complete-pgbaton is on PATH.`,
    )
    .action((shell: keyof typeof shells) => void process.stdout.write(shells[shell]));
}

/** The answer, if this run is a request for completions. Commander must not parse one: it would act on its flags. */
export async function completionAnswer(program: Command, argv: string[]): Promise<string | undefined> {
  const [, script = "", ...args] = argv;
  const [request, ...rest] = basename(script).startsWith("kubectl_complete-") ? ["__complete", ...args] : args;
  if (request === "__complete") return (await import("./answer.ts")).answer(program, rest);
  if (request === "__complete-bash") return (await import("./answer.ts")).answerBash(program, rest);
  return undefined;
}
