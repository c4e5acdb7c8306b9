// What a group makes inside its members.
import { internalName } from "../../logical/names.ts";
import { digest } from "../../runtime/digest.ts";

interface Named {
  name: string;
  key: string;
}

/** The SQL files know `pgbaton_g_`. */
export const linkPrefix = ({ name, key }: Named): string =>
  `pgbaton_g_${name.replaceAll("-", "_").slice(0, 24)}_${digest(key).slice(0, 8)}_`;

/** In a server's settings, it tells for which member a commit scope is there. */
export const scopeHolder = ({ key }: Named, member: string): string => digest([key, member]).slice(0, 8);

/** Of its slot and its subscription. */
export const linkName = (group: Named, id: number): string => `${linkPrefix(group)}${id}`;

export const linkIdOf = (group: Named, name: string): number => parseInt(name.slice(linkPrefix(group).length));

/** Operations are an option of a whole publication, so a link has one for each need. `k` only makes a table known. */
export const CHANNELS = { a: "insert, update, delete", i: "insert", u: "update", d: "delete", k: "" } as const;
export type Channel = keyof typeof CHANNELS;
export const channels = Object.keys(CHANNELS) as Channel[];

export const publicationName = (group: Named, id: number, channel: Channel): string =>
  `${linkName(group, id)}_${channel}`;

/** As whom the others read from a PostgresReplication. */
export const linkRole = ({ name, key }: Named): string => internalName("link", [name], [key]);

/** As whom the endpoint logs in where it does not know a role's password. With a Witness, each site's has its own. */
export const standInRole = ({ name, key }: Named, role: string, site?: string): string =>
  internalName("as", [name, role], site === undefined ? [key] : [key, site]);

export const roleComment = ({ key }: Named): string => `Made for ReplicationGroup ${key}`;

/** Of what is between several writers. It must not start with `linkPrefix`. */
export const peerPrefix = (group: Named): string => linkPrefix(group).replace("pgbaton_g_", "pgbaton_p_");

/** Of the slot and subscription by which one writer reads another. */
export const peerLinkName = (group: Named, from: { id: number }, to: { id: number }): string =>
  `${peerPrefix(group)}${from.id}_${to.id}`;

export const peerIdsOf = (group: Named, link: string): number[] =>
  link.slice(peerPrefix(group).length).split("_").map(Number);

/** The logs; the tables that go as plain rows; and those that are only made known, so that they can. */
export const PEER_CHANNELS = { log: "insert", plain: "insert, update, delete", known: "" } as const;

export const peerPublication = (group: Named, channel: keyof typeof PEER_CHANNELS): string =>
  peerPrefix(group) + channel;
