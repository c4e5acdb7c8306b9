// Decides what may come next on a partly typed command line, from the commander tree alone.
import { Option, type Argument, type Command } from "commander";
import { sourcesOf, type Source } from "./sources.ts";

export interface Candidate {
  value: string;
  description?: string;
}

export interface Lookup {
  sources: Source[];
  /** The command's first argument, once it has been typed. */
  owner: string | undefined;
  /** The values of the options so far, by their names in commander. */
  values: Record<string, string>;
}

type Offer = { kind: "words"; candidates: Candidate[] } | { kind: "files" } | { kind: "names"; lookup: Lookup };

/** `partial` is what candidates must start with. In `--flag=val` it is only `val`. */
export type Plan = Offer & { partial: string };

interface Line {
  command: Command;
  operands: string[];
  values: Record<string, string>;
  given: Set<Option>;
  /** The option whose value is the next word. */
  pending?: Option;
  afterDashes: boolean;
}

const lineage = (command: Command): Command[] => [command, ...(command.parent ? lineage(command.parent) : [])];

const findOption = (command: Command, flag: string) =>
  lineage(command)
    .flatMap(({ options }) => options)
    .find(({ short, long }) => flag === short || flag === long);

function readOption(line: Line, flag: string, attached: string | undefined): void {
  const option = findOption(line.command, flag);
  if (!option) return;
  line.given.add(option);
  if (attached !== undefined) line.values[option.attributeName()] = attached;
  else if (option.required) line.pending = option;
}

/** Such as `-y`, `-nshop` or `-An`. */
function readShortOptions(line: Line, word: string): void {
  for (let at = 1; at < word.length; at++) {
    const flag = `-${word.charAt(at)}`;
    const takesValue = findOption(line.command, flag)?.required;
    readOption(line, flag, takesValue && at + 1 < word.length ? word.slice(at + 1) : undefined);
    if (takesValue) return;
  }
}

function splitLongOption(word: string): { flag: string; attached?: string } {
  const at = word.indexOf("=");
  return at < 0 ? { flag: word } : { flag: word.slice(0, at), attached: word.slice(at + 1) };
}

function readWord(line: Line, word: string): void {
  if (line.pending) {
    line.values[line.pending.attributeName()] = word;
    line.pending = undefined;
  } else if (line.afterDashes) {
    line.operands.push(word);
  } else if (word === "--") {
    line.afterDashes = true;
  } else if (word.startsWith("--")) {
    const { flag, attached } = splitLongOption(word);
    readOption(line, flag, attached);
  } else if (/^-./.test(word)) {
    readShortOptions(line, word);
  } else {
    const subcommand = line.command.commands.find((one) => [one.name(), ...one.aliases()].includes(word));
    if (subcommand && line.operands.length === 0) line.command = subcommand;
    else line.operands.push(word);
  }
}

const words = (candidates: Candidate[]): Offer => ({ kind: "words", candidates });

function offerValue({ operands, values }: Line, parameter: Argument | Option | undefined): Offer {
  if (!parameter) return words([]);
  if (parameter.argChoices) return words(parameter.argChoices.map((value) => ({ value })));
  if (parameter instanceof Option && /<(file|path)>/.test(parameter.flags)) return { kind: "files" };
  const sources = sourcesOf(parameter);
  return sources.length > 0 ? { kind: "names", lookup: { sources, owner: operands[0], values } } : words([]);
}

/** Those that the command's help shows, less those that have been given. */
function offerFlags({ command, given }: Line): Offer {
  const help = command.createHelp();
  const options = [...help.visibleOptions(command), ...help.visibleGlobalOptions(command)];
  const open = options.filter((option) => option.variadic || !given.has(option));
  return words(open.map(({ long, short, description }) => ({ value: long ?? short ?? "", description })));
}

function offerOperand(line: Line): Offer {
  const { command, operands } = line;
  if (command.commands.length === 0) {
    const last = command.registeredArguments.at(-1);
    return offerValue(line, command.registeredArguments[operands.length] ?? (last?.variadic ? last : undefined));
  }
  if (operands.length > 0 && operands.join(" ") !== "help") return words([]);
  const subcommands = command.createHelp().visibleCommands(command);
  return words(subcommands.map((one) => ({ value: one.name(), description: one.description() })));
}

/** `typed` is the words after the program's name. The last is the one under the cursor, and may be empty. */
export function plan(program: Command, typed: string[]): Plan {
  const line: Line = { command: program, operands: [], values: {}, given: new Set(), afterDashes: false };
  for (const word of typed.slice(0, -1)) readWord(line, word);
  const partial = typed.at(-1) ?? "";

  if (line.pending) return { ...offerValue(line, line.pending), partial };
  if (line.afterDashes || !partial.startsWith("-")) return { ...offerOperand(line), partial };
  const { flag, attached } = splitLongOption(partial);
  if (attached !== undefined) return { ...offerValue(line, findOption(line.command, flag)), partial: attached };
  return { ...offerFlags(line), partial };
}
