// The command as users get it. This needs npm's registry and no cluster, and the git URL gives what is committed.
import { execFile } from "node:child_process";
import { join } from "node:path";
import { promisify } from "node:util";
import { expect, test } from "vitest";
import { root } from "../../scripts/cluster/run.ts";
import { contents, SHOP, SHOP_ROWS, useServers } from "../support/copy.ts";

const { pair } = useServers();
const run = async (cwd, file, ...args) => (await promisify(execFile)(file, args, { cwd })).stdout.trim();

const sources = {
  "npm pack": async (folder) => {
    const printed = await run(root, "npm", "pack", "--silent", "--pack-destination", folder);
    return join(folder, printed.split("\n").at(-1));
  },
  "a git URL": () => `git+file://${root}`,
};

test.for(Object.keys(sources))("installed from %s outside the checkout, the command copies", async (way) => {
  const { folder, source, target, from, to } = await pair(SHOP, SHOP_ROWS);
  await run(folder, "npm", "install", "--prefix", folder, "--no-audit", "--no-fund", await sources[way](folder));
  await run(
    folder,
    join(folder, "node_modules/.bin/pgbaton"),
    "copy",
    "*",
    "where true",
    "--truncate",
    "--from",
    from,
    "--to",
    to,
  );
  expect(await contents(target)).toEqual(await contents(source));
});
