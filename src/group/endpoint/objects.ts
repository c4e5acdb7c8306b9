// Keeps a group's Kubernetes objects as its spec asks.
import { randomBytes } from "node:crypto";
import type { GroupRecord } from "../../api/group-record.ts";
import { labels, names, serviceHost } from "../../api/names.ts";
import type { Problem } from "../../api/problem.ts";
import { readUserSecret } from "../../cluster/databases/sources.ts";
import {
  authorityIn,
  authoritySecret,
  operatorCredentials,
  roleSecret,
  serverSecret,
  serviceHosts,
} from "../../cluster/manifests/secrets.ts";
import { postgresService, withOptions } from "../../cluster/manifests/services.ts";
import { deploymentProblems } from "../../cluster/pod-problems.ts";
import { commonMetadata } from "../../kube/common-metadata.ts";
import { secretData, secretText, kinds, type Secret, type KubeObject } from "../../kube/kinds.ts";
import { unlessRefused, type OwnedObjects } from "../../kube/owned.ts";
import type { GroupContext, Logins } from "../context.ts";
import { groupLabels, type Group } from "../model/group.ts";
import { aliasOf, sessionAliasOf } from "./aliases.ts";
import { endpointDeployment, servesSessions, readerLabels, readerDeployment } from "./deployment.ts";

export interface ObjectsContext {
  operator: GroupContext;
  objects: OwnedObjects;
  group: Group;
  /** What Kubernetes refuses is added here. */
  problems: Problem[];
}

function ensureSecret(
  { operator, objects, group, problems }: ObjectsContext,
  name: string,
  build: (existing: Secret | undefined) => object | Promise<object>,
) {
  return unlessRefused(`Secret ${name}`, objects.ensure(group.owner, operator.caches.secrets, name, build), problems);
}

const loginsIn = (secret: Secret | undefined): Logins => ({
  link: secretText(secret, "link") ?? "",
  standIn: secretText(secret, "stand-in") ?? "",
  given: new Map(),
  clients: [],
});

export const storedLogins = ({ operator, group }: ObjectsContext): Logins =>
  loginsIn(operator.caches.secrets.get({ namespace: group.namespace, name: names.groupLogins(group.name) }));

export async function reconcileLogins(context: ObjectsContext): Promise<Logins | undefined> {
  const kept = (existing: Secret | undefined, key: string) =>
    secretText(existing, key) ?? randomBytes(24).toString("base64url");
  const secret = await ensureSecret(context, names.groupLogins(context.group.name), (existing) => ({
    data: secretData({ link: kept(existing, "link"), "stand-in": kept(existing, "stand-in") }),
  }));
  return secret && loginsIn(secret);
}

/** One Secret for each role that may log in at the endpoint. */
async function reconcileClients(
  context: ObjectsContext,
  caCert: string,
  { endpoint }: GroupRecord,
): Promise<Pick<Logins, "given" | "clients">> {
  const { operator, group, problems } = context;
  const { name, namespace, spec } = group;
  const roles = spec.endpoint.roles ?? [{ name: endpoint.role, passwordSecretRef: undefined }];
  const main = roles.find((one) => one.name === endpoint.role) ?? roles[0];
  const passwords = new Map<string, string>();
  const clients = [];
  const readerHost = spec.endpoint.readers && serviceHost(names.reader(name), namespace);
  const hasSessions = servesSessions(
    operator,
    group,
    operator.caches.deployments.get({ namespace, name: names.writer(name) }),
    operator.caches.pods.labelled(group, labels.group),
  );
  for (const { name: role, passwordSecretRef: ref } of roles) {
    const found = ref && (await readUserSecret(operator, namespace, ref));
    if (found?.problem) {
      problems.push({ reason: "SecretMissing", message: `The password of role "${role}": ${found.problem}` });
      continue;
    }
    const given = found?.value?.replace(/\r?\n$/, "");
    if (given) passwords.set(role, given);
    const database = aliasOf(role === main?.name ? endpoint.database : `${endpoint.database}_${role}`);
    const login = { role, database, secret: names.roleSecret(name, role) };
    const sessionDatabase = hasSessions ? sessionAliasOf(database) : undefined;
    const build = (existing: Secret | undefined) =>
      roleSecret(
        `${names.writer(name)}.${namespace}.svc`,
        login,
        { caCert, given, sessionDatabase, readerHost },
        existing,
      );
    const password =
      ref?.name === login.secret ? given : secretText(await ensureSecret(context, login.secret, build), "password");
    if (password) clients.push({ role, database, password });
  }
  return { given: passwords, clients };
}

async function reconcileReaders({ operator, objects, group, problems }: ObjectsContext): Promise<void> {
  const { name, namespace, owner, spec } = group;
  const { services, deployments } = operator.caches;
  const { readers } = spec.endpoint;
  const reader = names.reader(name);
  if (!readers) {
    const isOwn = (object: KubeObject | undefined) => object?.metadata.labels[labels.group] === name;
    const service = services.get({ namespace, name: reader });
    const deployment = deployments.get({ namespace, name: reader });
    if (service && isOwn(service)) await operator.kube.remove(kinds.service, service);
    if (deployment && isOwn(deployment)) await operator.kube.remove(kinds.deployment, deployment);
    return;
  }
  const service = objects.ensure(owner, services, reader, () =>
    withOptions(postgresService(readerLabels(name)), readers.service, "spec.endpoint.readers.service", problems),
  );
  await unlessRefused(`Service ${reader}`, service, problems);
  const deployment = objects.ensure(owner, deployments, reader, (existing) =>
    readerDeployment(operator, group, existing),
  );
  await unlessRefused(`Deployment ${reader}`, deployment, problems);
}

async function reconcilePoolers(context: ObjectsContext, ca: ReturnType<typeof authorityIn>): Promise<void> {
  const { operator, objects, group, problems } = context;
  const { name, namespace, owner, spec } = group;
  problems.push(...commonMetadata(spec).problems);
  const writer = names.writer(name);
  const service = objects.ensure(owner, operator.caches.services, writer, () =>
    withOptions(postgresService(groupLabels(name)), spec.endpoint.service, "spec.endpoint.service", problems),
  );
  await unlessRefused(`Service ${writer}`, service, problems);
  const secretName = names.writerTls(name);
  const hosts = [writer, ...(spec.endpoint.readers ? [names.reader(name)] : [])].flatMap((one) =>
    serviceHosts(one, namespace),
  );
  const tls = await ensureSecret(context, secretName, (existing) =>
    serverSecret([...hosts, ...(spec.endpoint.extraNames ?? [])], ca, existing),
  );
  // Pods must never mount a Secret that is somebody else's.
  if (!tls) return;
  await reconcileReaders(context);
  const deployment = objects.ensure(owner, operator.caches.deployments, writer, (existing) =>
    endpointDeployment(operator, group, existing),
  );
  const applied = await unlessRefused(`Deployment ${writer}`, deployment, problems);
  // Without a template, the pods that do not answer tell enough.
  if (applied && spec.endpoint.podTemplate)
    problems.push(...(await deploymentProblems(operator, applied, operator.caches.pods.labelled(group, labels.group))));
}

/** Returns `logins` with those of the endpoint's clients, and the operator's credentials. */
export async function reconcileEndpoint(context: ObjectsContext, logins: Logins, record: GroupRecord): Promise<Logins> {
  const { group } = context;
  const authority = await ensureSecret(context, names.writerAuthority(group.name), (existing) =>
    authoritySecret(group, existing),
  );
  if (!authority) return logins;
  const ca = authorityIn(authority);
  const clients = await reconcileClients(context, ca.cert, record);
  await reconcilePoolers(context, ca);
  return { ...logins, ...clients, credentials: operatorCredentials(authority) };
}
