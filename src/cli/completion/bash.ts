// Bash breaks words at `=`, `:` and `@`, which flags and context names contain, and it neither removes nor adds quotes.

/** The words of a line that ends at the cursor, and the quote that is still open there. */
export function splitBashLine(line: string): { words: string[]; quote: string } {
  const words: string[] = [];
  let word: string | undefined;
  let quote = "";
  for (let at = 0; at < line.length; at++) {
    const character = line.charAt(at);
    if (quote === "" && /\s/.test(character)) {
      if (word !== undefined) words.push(word);
      word = undefined;
      continue;
    }
    word ??= "";
    if (character === "\\" && quote !== "'") word += line.charAt(++at);
    else if (character === quote) quote = "";
    else if (quote === "" && /["']/.test(character)) quote = character;
    else word += character;
  }
  return { words: [...words, word ?? ""], quote };
}

interface Cursor {
  /** What has been typed of the value. */
  partial: string;
  /** The end of that which bash replaces, as it was typed. */
  tail: string;
  quote: string;
}

/** The text that bash must put in the place of `tail` to make `value`. */
export function bashReply(value: string, { partial, tail, quote }: Cursor): string {
  const replaced = splitBashLine(quote + tail).words.at(-1) ?? "";
  const text = value.slice(Math.max(0, partial.length - replaced.length));
  if (quote === "'") return text.replaceAll("'", "'\\''");
  return text.replace(quote === '"' ? /["$`\\]/g : /[^\p{L}\p{N}_@%+=:,./-]/gu, "\\$&");
}
