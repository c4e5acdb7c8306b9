// Which site's operator decides for a group. The lease only keeps two from working against each other: every decision is
// a compare-and-swap on the record, and members refuse what comes from an older one.
import type { SiteReport, Site } from "../model/sites.ts";

interface Contest {
  own: SiteReport;
  /** The site that holds the lease, if that is another. */
  holder: Site | undefined;
  writer: string | undefined;
}

/** A site that reaches the writer can keep it, where any other could only replace it. */
const reachOf = ({ reaches }: SiteReport, writer: string | undefined): number =>
  reaches.length + (writer !== undefined && reaches.includes(writer) ? 100 : 0);

/** A request is answered where it was made. */
export function shouldSteer({ own, holder, writer }: Contest): boolean {
  if (!holder?.isLive) return true;
  return !holder.hasRequest && (own.hasRequest || reachOf(own, writer) > reachOf(holder, writer));
}
