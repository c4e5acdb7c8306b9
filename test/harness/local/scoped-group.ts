// A group under a commit scope, between plain servers.
import { onTestFinished } from "vitest";
import { CHECKER_TABLES } from "./commit-checker.ts";
import { startWideLink } from "./servers/wide-link.ts";

export const SCOPE = { copies: 1, in: "OtherLocation" };
export const WAITING = "select count(*)::int from pg_stat_activity where wait_event = 'SyncRep' and usename = 'app'";

/** The group reaches the writer through a link that can be cut. Its own clients do not. */
export async function createScopedGroup(environment, spec, { setup = "", third } = {}) {
  const east = await environment.database(0, `${CHECKER_TABLES}; ${setup}`);
  const west = await environment.database(1);
  const other = third && (await environment.database(2));
  const link = await startWideLink(east.server, 0);
  const linked = { uri: east.uri.replace(`:${east.server.port}/`, `:${link.port}/`) };
  const members = {
    east: { database: linked, location: "east" },
    west: { database: west, location: "west" },
    ...(third && { third: { database: other, location: "west", ...third } }),
  };
  onTestFinished(link.close);
  const group = await environment.createGroup(members, { commitScope: SCOPE, ...spec });
  onTestFinished(link.heal);
  const whole = async (writer) => {
    await group.settled(writer);
    return group.condition("FailoverReady", "ScopeHolds");
  };
  await whole();
  return { east, west, other, link, members, group, whole };
}
