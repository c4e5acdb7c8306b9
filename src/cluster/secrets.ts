// Keeps a cluster's Secrets: its CA, its certificates and its logins.
import { identities } from "../api/agent-protocol.ts";
import { names, serviceHost } from "../api/names.ts";
import type { Passage } from "../api/pooler-protocol.ts";
import { isPodReady, kinds, secretData, secretText, type Secret } from "../kube/kinds.ts";
import { unlessRefused, type OwnedObjects } from "../kube/owned.ts";
import type { KeyPair } from "./tls/certificates.ts";
import type { Accounts } from "./databases/compile.ts";
import { loginsOf } from "./databases/logins.ts";
import { readUserSecret } from "./databases/sources.ts";
import type { ObservedPod } from "./failover/plan/observed.ts";
import type { Problem } from "../api/problem.ts";
import { memberSecret, type Wanted } from "./manifests/member-tls.ts";
import { authorityIn, authoritySecret, keptOrIssued, pairIn, roleSecret, serviceHosts } from "./manifests/secrets.ts";
import { sidesOf } from "./pooler/sides.ts";
import { inheritedPassword } from "./standby/neighbours.ts";
import { tlsIn } from "./tls/trust.ts";
import { readUserCertificate } from "./tls/user-certificate.ts";
import { shadowNameOf } from "./upgrading/sides.ts";
import type { Cluster, OperatorContext } from "./context.ts";

type Contents = Pick<Secret, "data">;
type Build = (existing: Secret | undefined) => Contents | Promise<Contents>;

const OPTIONAL_KEY = /^(pooler-(ro-)?(host|uri)|(heartbeat|signal)-table|server(-ca)?\.(crt|key))$/;

const poolerServices = (cluster: Cluster) => sidesOf(cluster).map((side) => side.name(cluster.name));

/** One pass. */
export class ClusterSecrets {
  /** What each Secret held, for the next pass. */
  readonly seen = new Map<string, Secret>();

  constructor(
    private readonly context: OperatorContext,
    private readonly objects: OwnedObjects,
    private readonly cluster: Cluster,
    private readonly problems: Problem[],
    /** A deleted Secret comes back as it was, so that no password or CA changes under those who use it. */
    private readonly before: Map<string, Secret>,
  ) {}

  async authority(): Promise<KeyPair | undefined> {
    const secret = await this.#ensure(names.authority(this.cluster.name), (held) =>
      authoritySecret(this.cluster, held),
    );
    return secret && authorityIn(secret);
  }

  async members(authority: KeyPair, pods: ObservedPod[]): Promise<Secret | undefined> {
    const { cluster, context } = this;
    const wanted = await this.#usersCertificate();
    const behind = (secret: Secret | undefined) =>
      context.caches.pods
        .labelled(cluster)
        .filter(isPodReady)
        .map(({ metadata }) => metadata.name)
        .filter((name) => pods.find((pod) => pod.name === name)?.report?.tls !== tlsIn(secret).fingerprint);
    // A shadow cluster's pods mount the same Secret, so a change of CA waits until they are gone.
    const isSettled = (held: Secret | undefined) => behind(held).length === 0 && !shadowNameOf(cluster);
    const secret = await this.#ensure(names.memberTls(cluster.name), (held) =>
      memberSecret(cluster, { authority, wanted, settled: isSettled(held) }, held),
    );
    const late = behind(secret);
    if (typeof wanted === "object" && (late.length > 0 || tlsIn(secret).serverCert !== wanted.cert)) {
      const message = `The certificate of spec.tls is not yet served by ${late.join(", ") || "the members"}.`;
      this.problems.push({ reason: "CertificatePending", message });
    }
    return secret;
  }

  /** Undefined if they could not be worked out. */
  async logins(caCert: string): Promise<Accounts | undefined> {
    const { context, cluster, problems } = this;
    const { namespace, name, spec } = cluster;
    const logins = loginsOf(context, cluster);
    if (!logins) {
      problems.push({
        reason: "InvalidSubscriber",
        message: "A resource that subscribes to this one has an invalid spec.",
      });
      return undefined;
    }
    const passwords = new Map<string, string>();
    for (const login of logins) {
      const { role, passwordSecretRef: ref } = login;
      const found = ref && (await readUserSecret(context, namespace, ref));
      if (found?.problem) {
        problems.push({ reason: "SecretMissing", message: `The password of role "${role}": ${found.problem}` });
        continue;
      }
      // Files and `echo` leave a line break that nobody means to type.
      const given = found?.value?.replace(/\r?\n$/, "") ?? inheritedPassword(context, cluster, role);
      const pooler = login.reads || login.own ? undefined : spec.pooler;
      const poolerHost = pooler && serviceHost(names.pooler(name), namespace);
      const readPoolerHost = pooler?.readOnly ? serviceHost(names.readPooler(name), namespace) : undefined;
      const build: Build = (held) =>
        roleSecret(
          serviceHost(names.readWrite(name), namespace),
          login,
          { caCert, given, poolerHost, readPoolerHost },
          held,
        );
      const password =
        ref?.name === login.secret ? given : secretText(await this.#ensure(login.secret, build), "password");
      if (password) passwords.set(role, password);
    }
    return { logins, passwords };
  }

  /** Its certificate is not a member's, which would log in as the superuser. Every operator reads the logins from it. */
  pooler(authority: KeyPair, members: Secret, accounts: Accounts | undefined): Promise<Secret | undefined> {
    const { name, namespace, spec } = this.cluster;
    const services = poolerServices(this.cluster).flatMap((service) => serviceHosts(service, namespace));
    const hosts = [identities.pooler, "localhost", ...services, ...(spec.tls?.extraNames ?? [])];
    return this.#ensure(names.poolerSecret(name), async (held) => {
      const { cert, key } = await keptOrIssued(pairIn(held, "tls"), authority, {
        commonName: identities.pooler,
        hosts,
      });
      const known = secretText(held, "logins") ?? "[]";
      const logins = accounts
        ? JSON.stringify(this.#poolerLogins(accounts, JSON.parse(known) as Passage["logins"]))
        : known;
      const shared = Object.entries(members.data).filter(([file]) => !file.startsWith("tls."));
      return { data: { ...Object.fromEntries(shared), ...secretData({ "tls.crt": cert, "tls.key": key, logins }) } };
    });
  }

  #poolerLogins({ logins, passwords }: Accounts, known: Passage["logins"]): Passage["logins"] {
    return logins.flatMap(({ role, reads, own }) => {
      // While a role's own Secret is missing, Postgres keeps its password, and so does the pooler.
      const password = passwords.get(role) ?? known.find((login) => login.role === role)?.password;
      if (reads || own || password === undefined) return [];
      if (!/[\0\r\n]/.test(password) && password.length < 500) return [{ role, password }];
      const message = `The pooler leaves out role "${role}": PgBouncer takes no password with a line break, or of 500 characters.`;
      this.problems.push({ reason: "InvalidConfig", message });
      return [];
    });
  }

  async #usersCertificate(): Promise<Wanted> {
    const { namespace, name, spec } = this.cluster;
    if (!spec.tls?.secretName) return undefined;
    const services = [names.readWrite(name), ...poolerServices(this.cluster)];
    const secret = await this.context.kube.get(kinds.secret, { namespace, name: spec.tls.secretName });
    const found = readUserCertificate(
      secret,
      [...services.map((service) => serviceHost(service, namespace)), ...(spec.tls.extraNames ?? [])],
      Date.now(),
    );
    if (typeof found !== "string") return found;
    const message = `Secret ${spec.tls.secretName} of spec.tls: ${found}. The last good certificate is served while it is valid, and then pgbaton's own.`;
    this.problems.push({ reason: "InvalidCertificate", message });
    return "unusable";
  }

  async #ensure(name: string, build: Build): Promise<Secret | undefined> {
    const { objects, context, cluster, before } = this;
    let wanted: Record<string, string> = {};
    const ensuring = objects.ensure(cluster.owner, context.caches.secrets, name, async (held) => {
      const manifest = await build(held ?? before.get(name));
      wanted = manifest.data;
      return manifest;
    });
    let secret = await unlessRefused(`Secret ${name}`, ensuring, this.problems);
    // An apply leaves the keys that the Secret was created with.
    const left = Object.keys(secret?.data ?? {}).filter((key) => OPTIONAL_KEY.test(key) && !(key in wanted));
    if (secret && left.length > 0) {
      const patch = { data: Object.fromEntries(left.map((key) => [key, null])) };
      secret = context.caches.secrets.offer(await context.kube.patch(kinds.secret, secret.metadata, patch));
    }
    const known = secret ?? before.get(name);
    if (known) this.seen.set(name, known);
    return secret;
  }
}
