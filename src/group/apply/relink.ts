// New links for members that hold exactly what their new upstream does, so that nothing is copied.
import { recorded } from "../../api/group-record.ts";
import { setsOf } from "../../api/group-spec.ts";
import { createSlot } from "../../logical/slot-catalog.ts";
import { all } from "../../runtime/parallel.ts";
import { connect, type StepContext } from "../context.ts";
import { holdings } from "../database/holdings.ts";
import { createPublications, publishing } from "../database/publications.ts";
import { alterSubscription, createSubscription, dropSubscription } from "../database/subscriptions.ts";
import { ensureLinkRole } from "../endpoint/routes.ts";
import { linkName } from "../model/names.ts";
import { publishable, selectFor } from "../model/selection.ts";
import type { NewLink } from "../plan/steps.ts";

const upstreamsOf = (context: StepContext, links: NewLink[]) =>
  [...new Set(links.map(({ upstream }) => upstream))].map((name) => connect(context, name));

/** A table that the member lacks is left out, and copied later. */
export async function prepareLink(context: StepContext, link: NewLink, again: boolean): Promise<void> {
  const { snapshot, filters } = context;
  const { group } = snapshot;
  const upstream = connect(context, link.upstream);
  const follower = connect(context, link.name);
  if (again) await dropSubscription(follower.session, linkName(group, link.id));
  const held = await holdings(snapshot, follower);
  const selection = selectFor(group.spec, follower.spec, await upstream.tables(), filters);
  const { wanted } = publishable(group.spec, selection, upstream.version);
  const kept = [...wanted].flatMap(([key, one]) => (held.get(key) === one.stamp ? [one] : []));
  await createPublications(upstream.session, group, link.id, setsOf(group.spec, follower.spec) === undefined);
  for (const { sql } of publishing(group, link.id, kept)) await upstream.session.query(sql);
  await createSubscription(group, upstream, follower, link);
}

export async function prepareLinks(context: StepContext, links: NewLink[], again: boolean): Promise<void> {
  for (const upstream of upstreamsOf(context, links)) {
    await ensureLinkRole(context, upstream);
    await upstream.tables(true);
  }
  await all(links.map((link) => prepareLink(context, link, again)));
}

export async function startLinks(
  context: StepContext,
  links: NewLink[],
  lockTimeoutMs: number,
  stopOld: boolean,
): Promise<void> {
  const { group, record } = context.snapshot;
  const makeSlot = ({ id, upstream }: NewLink) => {
    const { session, version } = connect(context, upstream);
    return createSlot(session, linkName(group, id), "pgoutput", version);
  };
  // An old link that ran on past the marker would bring what the new one brings too. A worker looks before each transaction.
  const stopOldLink = ({ name }: NewLink) => {
    const old = recorded(record, name)?.link;
    return old && stopOld
      ? [alterSubscription(connect(context, name).session, linkName(group, old.id), "disable")]
      : [];
  };
  for (const upstream of upstreamsOf(context, links)) await upstream.setLockTimeout(lockTimeoutMs);
  await all([...links.map(makeSlot), ...links.flatMap(stopOldLink)]);
}
