// A PostgresSync on loopback, and its clients: plain HTTP, Electric's, and pgbaton's on SQLite.
import { Shape, ShapeStream } from "@electric-sql/client";
import Database from "better-sqlite3";
import { SignJWT } from "jose";
import { expect, onTestFailed, onTestFinished } from "vitest";
import { kinds, secretData } from "../../../src/kube/kinds.ts";
import { sqliteDriver, SyncClient } from "../../../src/sync/client/index.ts";
import { SERVICE_PORT } from "./gateways.ts";
import { conditionOf } from "./operator.ts";
import { eventually, tail } from "./processes.ts";

export const SECRET = "a shared secret of more than thirty-two bytes";
export const CLAIMS = { issuer: "https://login.example.com", audience: "tasks" };

export const TASKS = `
  create table categories (id int primary key, name text not null);
  create table tasks (
    id text primary key, user_id text not null, title text not null, done boolean not null default false,
    category_id int references categories, deleted_at timestamptz);
  create table comments (id text primary key, task_id text not null references tasks on delete cascade on update cascade, body text);
  create index on comments (task_id)`;

export const TASK_TABLES = [
  { name: "tasks", owner: "user_id", deletedAt: "deleted_at" },
  { name: "comments", ownedVia: "task_id" },
  { name: "categories", readOnly: true },
];

export const tokenFor = (user, claims = {}, { key = Buffer.from(SECRET), ...header } = {}) =>
  new SignJWT({
    sub: user,
    iss: CLAIMS.issuer,
    aud: CLAIMS.audience,
    exp: Math.floor(Date.now() / 1000) + 3600,
    ...claims,
  })
    .setProtectedHeader({ alg: "HS256", ...header })
    .sign(key);

/** Electric's own client. `messages` has all that it was sent. */
export function followShape(url, user, params, options = {}) {
  const stop = new AbortController();
  onTestFinished(() => stop.abort());
  const stream = new ShapeStream({
    url: `${url}/v1/shape`,
    params: typeof params === "string" ? { table: params } : params,
    headers: { authorization: async () => `Bearer ${await tokenFor(user)}` },
    signal: stop.signal,
    ...options,
  });
  const shape = new Shape(stream);
  const messages = [];
  stream.subscribe((some) => void messages.push(...some));
  const sorted = () =>
    shape.currentRows.toSorted((a, b) => String(a.id).localeCompare(String(b.id), "en", { numeric: true }));
  return {
    stream,
    shape,
    messages,
    stop: () => stop.abort(),
    changes: () => messages.filter(({ value }) => value),
    restarts: () => messages.filter(({ headers }) => headers.control === "must-refetch").length,
    /** Waits until it is up to date with these rows. A string stands for a row's id. */
    has: (rows) =>
      eventually(`${user}'s shape to have ${JSON.stringify(rows).slice(0, 200)}`, () => {
        if (stream.error) throw stream.error;
        const found = sorted();
        expect(
          found,
          JSON.stringify(found.slice(0, 20), (_, value) => (typeof value === "bigint" ? String(value) : value)),
        ).toMatchObject(rows.map((row) => (typeof row === "string" ? { id: row } : row)));
        return shape.isUpToDate;
      }),
  };
}

/** pgbaton's client, on a SQLite database that outlasts it. */
export function openDevice(url, user, { db = new Database(":memory:"), ...options } = {}) {
  const device = {
    db,
    refused: [],
    errors: [],
    isOnline: true,
    all: (sql, ...values) => db.prepare(sql).all(...values),
    start() {
      device.client = new SyncClient({
        url,
        token: () => tokenFor(user),
        driver: sqliteDriver(db),
        pollMs: 20,
        maxRetryMs: 500,
        fetch: async (...request) => {
          const response = device.isOnline && (await fetch(...request));
          if (!device.isOnline) throw new Error("offline");
          return response;
        },
        onRefused: (change) => device.refused.push(change),
        onError: (error) => device.errors.push(error),
        ...options,
      });
      return device;
    },
    synced: () =>
      device.client.synced(AbortSignal.timeout(Number(process.env.PATIENCE_MS ?? 60_000))).catch((error) => {
        throw new Error(
          `${user}'s client did not sync: ${error}. Its last errors: ${device.errors.slice(-3).join("; ")}`,
        );
      }),
  };
  onTestFinished(() => device.client.stop());
  return device.start();
}

/** `source` is spec.source, or a database of a plain server. */
export async function createSync(
  environment,
  source,
  spec = {},
  { namespace: given, name = "app", key = SECRET, waits = true } = {},
) {
  const { api, kubelet } = environment;
  const namespace = given ?? `test-${++environment.count}`;
  const ref = (other = name) => ({ namespace, name: other });
  const remove = (path) => api.transport.json({ method: "DELETE", path });
  kubelet.gateways.enabled = true;

  const sync = {
    namespace,
    get: () => api.kube.get(kinds.sync, ref()),
    edit: (changes) => api.kube.patch(kinds.sync, ref(), { spec: changes }),
    setKey: (text) => api.kube.apply(kinds.secret, { metadata: ref("tokens"), data: secretData({ key: text }) }),
    pods: () => kubelet.gateways.of(namespace).filter((pod) => pod.name.startsWith(`${name}-sync`)),
    async condition(type, reason, pattern = /./) {
      return eventually(`${type} to be ${reason} ${pattern}`, async () => {
        const { metadata, status } = await sync.get();
        const found = conditionOf(status, type);
        if (status.observedGeneration === metadata.generation && found.reason === reason && pattern.test(found.message))
          return status;
        throw new Error(JSON.stringify(status));
      });
    },
    ready: () => sync.condition("Ready", "Syncing"),
    async consumer() {
      for (const pod of sync.pods()) if (await pod.metric("consumer").catch(() => 0)) return pod;
      return undefined;
    },
    async comparisons() {
      const counts = await Promise.all(sync.pods().map((pod) => pod.metric("comparisons_total")));
      return counts.reduce((sum, count) => sum + count, 0);
    },
    /** With a body, it is a POST. `user` is a name, or the request's headers. */
    async request(user, path, body) {
      const headers = typeof user === "string" ? { authorization: `Bearer ${await tokenFor(user)}` } : user;
      const response = await fetch(sync.url + path, {
        headers: { "content-type": "application/json", ...headers },
        ...(body !== undefined && { method: "POST", body: typeof body === "string" ? body : JSON.stringify(body) }),
      });
      return { status: response.status, headers: response.headers, body: await response.json() };
    },
    pushes: 0,
    /** Gives the results of a push by a new client. */
    async push(user, ...changes) {
      const { status, body } = await sync.request(user, "/sync/push", {
        clientId: `client-${++sync.pushes}`,
        sequence: 1,
        changes,
      });
      expect(status, JSON.stringify(body)).toBe(200);
      return body.results;
    },
    /** Reads a shape by hand until it is up to date. The result can be given again, to go on from there. */
    async pull(user, params, { handle, offset = "-1" } = {}) {
      const query = new URLSearchParams({
        ...(typeof params === "string" ? { table: params } : params),
        offset,
        ...(handle && { handle }),
      });
      const { status, headers, body } = await sync.request(user, `/v1/shape?${query}`);
      if (status !== 200) return { status, body };
      const page = {
        status,
        handle: headers.get("electric-handle"),
        offset: headers.get("electric-offset"),
        changes: body.filter(({ value }) => value),
      };
      if (headers.has("electric-up-to-date")) return page;
      const rest = await sync.pull(user, params, page);
      return { ...rest, changes: [...page.changes, ...(rest.changes ?? [])] };
    },
    shape: (user, params, options) => followShape(sync.url, user, params, options),
    device: (user, options) => openDevice(sync.url, user, options),
    async remove() {
      if (await sync.get()) await remove(`/apis/pgbaton.io/v1alpha1/namespaces/${namespace}/postgressyncs/${name}`);
      await eventually("the sync to go", async () => !(await sync.get()));
      // This API server has no garbage collector.
      for (const [kind, owned] of [
        ["deployment", `${name}-sync`],
        ["secret", `${name}-pgbaton-sync`],
      ]) {
        const object = await api.kube.get(kinds[kind], ref(owned));
        if (object) await api.kube.remove(kinds[kind], object);
      }
    },
  };

  // As they were before the resource was removed.
  let logs = [];
  onTestFailed(() => logs.forEach(([of, log]) => console.log(`--- ${of}\n${tail(log)}`)));
  onTestFinished(async () => {
    logs = [
      ...environment.operators.map(({ log }) => ["operator", log]),
      ...sync.pods().map((pod) => [pod.name, pod.log()]),
      ["server", source.server?.log() ?? ""],
    ];
    await sync.remove();
  });

  const labels = { "pod-security.kubernetes.io/enforce": "restricted" };
  if (!given)
    await api.transport.json({
      method: "POST",
      path: "/api/v1/namespaces",
      body: { metadata: { name: namespace, labels } },
    });
  if (source.uri)
    await api.kube.apply(kinds.secret, { metadata: ref("database"), data: secretData({ uri: source.uri }) });
  await sync.setKey(key);
  await api.kube.create(kinds.sync, {
    metadata: ref(),
    spec: {
      source: source.uri ? { secretRef: { name: "database" } } : source,
      auth: { keySecretRef: { name: "tokens" }, ...CLAIMS },
      tables: TASK_TABLES,
      instances: 1,
      ...spec,
    },
  });
  const service = await eventually(
    "the sync's Service",
    async () => waits === "no" || api.kube.get(kinds.service, ref(`${name}-sync`)),
  );
  sync.url = `http://${service.spec?.clusterIP}:${SERVICE_PORT}`;
  if (waits === true) await sync.ready();
  return sync;
}
