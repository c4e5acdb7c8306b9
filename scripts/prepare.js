// npm's `prepare` script: builds the bundle, and first installs the build tools if npm has not. It is JavaScript
// because tsx is one of those tools.
//
// To install from a git URL, npm clones the repository and runs a second `npm install` in the clone. Under `--global`
// the second npm inherits that flag through the environment. It then installs none of the clone's dependencies, and
// links the clone into the global folder instead. Both effects are undone here.
import { spawnSync } from "node:child_process";
import { existsSync, lstatSync, mkdirSync, readlinkSync, realpathSync, unlinkSync } from "node:fs";
import { basename, dirname, join, resolve } from "node:path";
import process from "node:process";

const checkout = realpathSync(join(import.meta.dirname, ".."));

/** Runs the npm that runs this script, on the checkout alone, whatever flags that npm was given. */
function npm(...args) {
  const inherited = /^npm_config_(global|location|dry_run|allow_scripts)$/i;
  const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !inherited.test(name)));
  const script = process.env.npm_execpath ?? "";
  const [file, ...first] = basename(script) === "npm-cli.js" ? [process.execPath, script] : ["npm"];
  // Stdout is left to `npm pack --json`.
  const { status, error } = spawnSync(file, [...first, ...args], { cwd: checkout, env, stdio: ["ignore", 2, 2] });
  if (status === 0) return;
  process.stderr.write(`pgbaton could not be built: npm ${args.join(" ")} failed. ${error?.message ?? "See above."}\n`);
  process.exit(1);
}

/** npm would unpack the package through the link and then delete the clone, leaving a dead link and no error. */
function unlinkTemporaryClone() {
  const { npm_config_global_prefix: prefix, npm_package_name: name } = process.env;
  // The link that `npm link` makes to a checkout must stay.
  if (!prefix || !name || !/[\\/]_cacache[\\/]tmp[\\/]git-clone[^\\/]*$/.test(checkout)) return;
  const installed = join(prefix, process.platform === "win32" ? "" : "lib", "node_modules", name);
  if (!lstatSync(installed, { throwIfNoEntry: false })?.isSymbolicLink()) return;
  const target = resolve(realpathSync(dirname(installed)), readlinkSync(installed));
  if (!existsSync(target) || realpathSync(target) !== checkout) return;
  unlinkSync(installed);
  mkdirSync(installed);
}

unlinkTemporaryClone();
if (!existsSync(join(checkout, "node_modules/tsx")))
  npm("ci", "--include=dev", "--include=optional", "--ignore-scripts", "--no-audit", "--no-fund");
npm("run", "--silent", "build");
