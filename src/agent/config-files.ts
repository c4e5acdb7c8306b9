import { stat, writeFile } from "node:fs/promises";
import { join } from "node:path";
import type { Config } from "../api/agent-protocol.ts";
import { renderSettings } from "../postgres/conf-syntax.ts";
import { ProgramError, runProgram } from "../postgres/programs.ts";
import { digest } from "../runtime/digest.ts";
import { ignoreMissing } from "../runtime/errors.ts";
import type { Layout } from "./layout.ts";
import { hbaFor, identMap, settingsFor } from "./render-config.ts";
import type { Posture, Stored } from "./rules/member.ts";
import { replaceFile } from "./tls.ts";

const userPart = (config: Config | undefined) => ({ parameters: config?.parameters ?? {}, pgHba: config?.pgHba ?? [] });

/** Writes Postgres's config files, leaving out whatever of the user's part Postgres has rejected. */
export class ConfigFiles {
  /** By the digest of the user's part: why it was rejected, or null if it passed. */
  readonly #verdicts = new Map<string, string | null>();
  #accepted: Config | undefined;

  constructor(private readonly layout: Layout) {}

  errorOf(config: Config): string | undefined {
    return this.#verdicts.get(digest(userPart(config))) ?? undefined;
  }

  reject(config: Config, why: string): void {
    this.#verdicts.set(digest(userPart(config)), why);
  }

  /** Postgres is running well with this config. */
  accept(config: Config): void {
    this.#accepted = config;
  }

  /** After a failed start: blames a config that is new, and clears one that was blamed wrongly. */
  noteFailedStart(config: Config, used: Config, proven: Config | undefined, why: string): void {
    const key = digest(userPart(config));
    this.#accepted = undefined;
    if (key !== digest(userPart(used))) this.#verdicts.delete(key);
    else if (key !== digest(userPart(proven))) this.reject(config, why);
  }

  /** The config to run with: the wanted one, or else with the last parameters and rules that worked. */
  async usable(config: Config, { provenConfig }: Stored, signal: AbortSignal): Promise<Config> {
    const key = digest(userPart(config));
    if (!this.#verdicts.has(key)) this.#verdicts.set(key, await this.#check(config, signal));
    const fallback = [this.#accepted, provenConfig].find((candidate) => candidate && !this.errorOf(candidate));
    return this.errorOf(config) ? { ...config, ...userPart(fallback) } : config;
  }

  /** Returns a mark that `current_setting('pgbaton.config')` shows once the files are loaded. */
  async write(config: Config, posture: Posture, overrides: Record<string, string> = {}): Promise<string> {
    const { layout } = this;
    const settings = { ...settingsFor(layout, config, posture), ...overrides };
    const mark = digest([settings, config.pgHba, posture.closed]);
    await Promise.all([
      replaceFile(join(layout.runDir, "pg_hba.conf"), hbaFor(config, posture)),
      replaceFile(join(layout.runDir, "pg_ident.conf"), identMap()),
      replaceFile(layout.configFile, renderSettings({ ...settings, "pgbaton.config": mark })),
    ]);
    // What ALTER SYSTEM wrote would override the quorum and the upstream.
    if (await this.alteredByHand()) await writeFile(this.#autoConf, "");
    return mark;
  }

  async alteredByHand(): Promise<boolean> {
    return ((await stat(this.#autoConf).catch(ignoreMissing))?.size ?? 0) > 0;
  }

  get #autoConf(): string {
    return join(this.layout.dataDir, "postgresql.auto.conf");
  }

  async #check(config: Config, signal: AbortSignal): Promise<string | null> {
    if (Object.keys(config.parameters).length === 0) return null;
    const candidate = join(this.layout.runDir, "candidate.conf");
    await replaceFile(candidate, renderSettings({ ...config.computed, ...config.parameters }));
    try {
      await runProgram("postgres", ["-D", this.layout.dataDir, "-c", `config_file=${candidate}`, "-C", "port"], signal);
      return null;
    } catch (error) {
      if (!(error instanceof ProgramError) || signal.aborted) throw error;
      const complaints = [...error.output.matchAll(/(?:LOG|HINT|DETAIL): +(.*?)(?: in file ".*)?$/gm)];
      return `spec.parameters: ${complaints.map(([, text]) => text).join("; ") || error.message}`;
    }
  }
}
