// The preflight check as a pass runs it: again when anything has changed, and now and then.
import { recorded } from "../../api/group-record.ts";
import type { GroupFinding } from "../../api/group-status.ts";
import { listSome } from "../../logical/names.ts";
import { digest } from "../../runtime/digest.ts";
import { listedLogins } from "../carry/globals.ts";
import { connect, connectWriter, type StepContext } from "../context.ts";
import { compareSchemas } from "../database/schema.ts";
import type { Connected } from "../database/sessions.ts";
import { promotionRequestOf } from "../model/group.ts";
import { managingSite, ownAsynchronous } from "../model/sites.ts";
import { databaseOf, type Member, type Snapshot } from "../model/snapshot.ts";
import { mayReplace } from "../plan/join.ts";
import { check, type Candidate } from "./check.ts";
import { peerFindings, type Writer } from "./multi-writer.ts";
import { scopeFindings, singleWriterFindings } from "./scope.ts";

const AGAIN_MS = 20_000;
const BLOCKED_MS = 3000;

/** What is held up if no other member can follow this one. */
function servingBlocks({ group, record }: Snapshot, { name, spec }: Member): Candidate["serves"] {
  // Each of several writers is followed from the start.
  const joinsAsWriter = group.spec.mode === "MultiWriter" && spec.role === "Data" && !recorded(record, name);
  if (joinsAsWriter || group.spec.members.some(({ upstream }) => upstream === name)) return "Join";
  return spec.role === "Data" ? "Promotion" : undefined;
}

function asCandidate(context: StepContext, member: Member): Candidate {
  const { snapshot } = context;
  const { name, spec } = member;
  const entry = recorded(snapshot.record, name);
  const mergesRows = snapshot.group.spec.mode === "MultiWriter" && spec.role === "Data";
  return {
    name,
    session: connect(context, name).session,
    joining: !entry?.link && !entry?.peer,
    overwrite: mergesRows || mayReplace(snapshot, member),
    serves: servingBlocks(snapshot, member),
    roleNames: spec.roleNames,
  };
}

function asWriter(context: StepContext, member: Member): Writer {
  const { name, session } = connect(context, member.name);
  const entry = recorded(context.snapshot.record, name);
  return { name, session, joining: !entry?.peer, merges: !entry && !mayReplace(context.snapshot, member) };
}

function tlsFindings(context: StepContext, { name, spec, access }: Connected): GroupFinding[] {
  const { snapshot } = context;
  const upstream = recorded(snapshot.record, name)?.link?.upstream ?? spec.upstream ?? snapshot.record.writer;
  if (
    access.managed ||
    managingSite(snapshot, name) ||
    !databaseOf(snapshot, upstream) ||
    connect(context, upstream).access.remote.ca === undefined
  )
    return [];
  const message = `It reaches ${upstream} over TLS without checking the certificate, since no CA file can be put on its server.`;
  return [
    {
      member: name,
      code: "UncheckedTls",
      blocks: "Nothing",
      message,
      fix: "Keep the two on a network that you trust.",
    },
  ];
}

async function schemaFindings(
  { group, record }: Snapshot,
  writer: Connected,
  member: Connected,
): Promise<GroupFinding[]> {
  const { mode, exclude, ignoreFindings } = group.spec;
  if (recorded(record, member.name)?.phase !== "Following" || mode === "MultiWriter" || member.spec.role !== "Data")
    return [];
  const differing = await compareSchemas(writer, member, group.spec, exclude === undefined);
  if (differing.length === 0) return [];
  const blocks = ignoreFindings?.includes("SchemaDiffers") ? "Nothing" : "Promotion";
  const fix = "Unless a change is on its way, make it there after SET session_replication_role = replica.";
  const message = `Its schema is not that of ${writer.name}: ${listSome(differing)}.`;
  return [{ member: member.name, code: "SchemaDiffers", blocks, message, fix }];
}

async function checkMembers(context: StepContext): Promise<GroupFinding[]> {
  const { snapshot } = context;
  const { spec } = snapshot.group;
  const writer = connectWriter(context);
  const others = [...snapshot.members.values()].filter(
    (one) => one.database && !one.leaving && one.name !== writer.name,
  );
  const candidates = others.map((member) => asCandidate(context, member));
  const findings = await check(writer, candidates, spec, listedLogins(context));
  if (spec.mode === "MultiWriter") {
    const writers = others.filter((member) => member.spec.role === "Data").map((member) => asWriter(context, member));
    findings.push(...(await peerFindings(spec, writer, writers)));
  }
  for (const member of others.map(({ name }) => connect(context, name)))
    findings.push(...tlsFindings(context, member), ...(await schemaFindings(snapshot, writer, member)));
  return [...findings, ...(await scopeFindings(context)), ...singleWriterFindings(snapshot)];
}

export function checkGroup(context: StepContext): Promise<GroupFinding[]> {
  const { group, record, members, status, sites } = context.snapshot;
  const seen = [...members.values()].map(({ name, database }) => [
    name,
    database?.installed?.history ?? Boolean(database),
  ]);
  const input = digest([
    promotionRequestOf(group),
    record.sequence,
    seen,
    sites?.others.map(({ manages, asynchronous = [] }) => [manages, asynchronous]) ?? null,
    ownAsynchronous(context.snapshot),
  ]);
  const isBlocked = status.findings?.some(({ blocks, code }) => blocks !== "Nothing" || code === "ScopeUnsupported");
  const everyMs = isBlocked || group.spec.writer !== record.writer ? BLOCKED_MS : AGAIN_MS;
  return context.throttles.preflight.run({ key: "group", input, everyMs }, () => checkMembers(context));
}
