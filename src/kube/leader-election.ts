import { messageOf } from "../runtime/errors.ts";
import type { Logger } from "../runtime/log.ts";
import { now, sleep } from "../runtime/wait.ts";
import type { Kube, Ref } from "./client.ts";
import { kinds, type ObjectOf } from "./kinds.ts";
import { hasStatus } from "./transport.ts";

export interface Election {
  lease: Ref;
  identity: string;
  /** Others take over after this long without a renewal. The holder stands down after two thirds of it. */
  leaseMs?: number;
  onLease?: (uid: string) => void;
  /** Runs for as long as this replica leads. */
  lead: (signal: AbortSignal) => Promise<void>;
}

type Lease = ObjectOf<typeof kinds.lease>;

/** A Lease takes microseconds. */
const microTime = () => new Date().toISOString().replace("Z", "000Z");

/** Expiry is judged on this replica's clock, from when it last saw the Lease change, so clocks need not agree. */
export async function runElection(kube: Kube, election: Election, log: Logger, signal: AbortSignal): Promise<void> {
  const { lease: ref, identity, leaseMs = 9000 } = election;
  const limits = { timeoutMs: leaseMs / 4 };
  let seen = { version: "", at: now() };
  let leading: { stop: AbortController; done: Promise<void>; expiry?: NodeJS.Timeout } | undefined;

  function write(lease: Lease | undefined, holderIdentity: string): Promise<Lease> {
    const kept = lease?.spec.holderIdentity === identity;
    const spec = {
      holderIdentity,
      leaseDurationSeconds: Math.ceil(leaseMs / 1000),
      acquireTime: kept ? lease.spec.acquireTime : microTime(),
      renewTime: microTime(),
      leaseTransitions: lease ? lease.spec.leaseTransitions + (kept ? 0 : 1) : 0,
    };
    if (!lease) return kube.create(kinds.lease, { metadata: { ...ref }, spec }, limits);
    const metadata = { ...ref, resourceVersion: lease.metadata.resourceVersion };
    return kube.replace(kinds.lease, { metadata, spec }, limits);
  }

  async function hold(): Promise<boolean> {
    const lease = await kube.get(kinds.lease, ref, limits);
    if (lease && lease.metadata.resourceVersion !== seen.version) {
      seen = { version: lease.metadata.resourceVersion, at: now() };
    }
    if (lease) election.onLease?.(lease.metadata.uid);
    const holder = lease?.spec.holderIdentity;
    if (holder && holder !== identity && now() - seen.at < leaseMs) return false;
    const written = await write(lease, identity);
    election.onLease?.(written.metadata.uid);
    return true;
  }

  async function standDown(): Promise<void> {
    if (!leading) return;
    clearTimeout(leading.expiry);
    leading.stop.abort();
    await leading.done;
    leading = undefined;
    log.info("No longer the leading operator.");
  }

  while (!signal.aborted) {
    const askedAt = now();
    const held = await hold().catch((error: unknown) => {
      if (!hasStatus(error, 409)) log.warn(`Leader election: ${messageOf(error)}`);
      return undefined;
    });
    if (held === false || leading?.stop.signal.aborted) await standDown();
    if (held) {
      if (!leading) {
        log.info("Now the leading operator.");
        const stop = new AbortController();
        leading = { stop, done: election.lead(stop.signal) };
      }
      const { stop } = leading;
      clearTimeout(leading.expiry);
      leading.expiry = setTimeout(() => stop.abort(), askedAt + (leaseMs * 2) / 3 - now());
    }
    await sleep(leaseMs / (held ? 5 : 9), signal);
  }

  if (!leading) return;
  await standDown();
  try {
    const lease = await kube.get(kinds.lease, ref, limits);
    if (lease?.spec.holderIdentity === identity) await write(lease, "");
  } catch (error) {
    log.warn(`The Lease was not released, and will run out: ${messageOf(error)}`);
  }
}
