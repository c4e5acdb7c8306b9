import { quoteName, quoteText, type Session } from "../postgres/session.ts";
import type { DeclaredDatabase } from "./declared.ts";
import { suggestion } from "./names.ts";
import { announceDrift, attempt, type Pass } from "./pass.ts";

export async function keepExtensions(session: Session, pass: Pass, { name: database, extensions }: DeclaredDatabase) {
  const marked = pass.marks.mine("extension", database);
  if (extensions.length + marked.length === 0) return;
  const installed = await session.query<{ name: string; version: string }>(
    "select extname as name, extversion as version from pg_extension",
  );
  const refuse = (name: string, why: string) =>
    pass.findings.problems.push({
      reason: "ExtensionRefused",
      message: `Extension "${name}" in database "${database}": ${why}`,
    });

  for (const { name, version, schema } of extensions) {
    const key = { kind: "extension", database, name } as const;
    const present = installed.find((one) => one.name === name);
    if (present && (version ?? present.version) === present.version) continue;
    if (!present) await pass.marks.update(key, {});
    const options = [schema && `schema ${quoteName(schema)}`, version && `version ${quoteText(version)}`].filter(
      Boolean,
    );
    const refusal = await attempt(session, [
      "set local search_path = public",
      present
        ? `alter extension ${quoteName(name)} update to ${quoteText(version ?? "")}`
        : `create extension ${quoteName(name)} ${options.join(" ")}`,
    ]);
    if (refusal) {
      const available = await session.query<{ name: string }>("select name from pg_available_extensions");
      const names = available.map((one) => one.name);
      refuse(name, `${refusal}.${names.includes(name) ? "" : suggestion(name, names)}`);
    } else if (!present) {
      if (pass.marks.get(key)?.made) announceDrift(pass, `Extension "${name}"`);
      await pass.marks.update(key, { made: true });
    }
  }

  for (const mark of marked.filter(({ name }) => !extensions.some((one) => one.name === name))) {
    // Without CASCADE, so that nothing which uses it goes with it.
    const refusal = mark.data.made && (await attempt(session, [`drop extension if exists ${quoteName(mark.name)}`]));
    if (refusal) refuse(mark.name, `it has left the spec, but ${refusal}. Declare it again, or drop what uses it.`);
    else await pass.marks.remove(mark);
  }
}
