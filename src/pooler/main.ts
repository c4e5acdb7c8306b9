// The process of a PgBouncer pod. Orders come straight from the operator, since a mounted file takes a minute to change.
import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import type { IncomingMessage } from "node:http";
import { createServer } from "node:https";
import { join } from "node:path";
import { TLSSocket } from "node:tls";
import { parseArgs } from "node:util";
import { identities } from "../api/agent-protocol.ts";
import { ports } from "../api/names.ts";
import { POOLER_ORDER, PoolerOrder } from "../api/pooler-protocol.ts";
import { digest } from "../runtime/digest.ts";
import { messageOf } from "../runtime/errors.ts";
import { listen, readBody, serveProbes } from "../runtime/http.ts";
import { shutdownSignal } from "../runtime/shutdown.ts";
import { sleep } from "../runtime/wait.ts";
import { Bouncer } from "./bouncer.ts";

const RENEWAL_MS = 60_000;
/** For the Service to stop sending new clients here. */
const FAREWELL_MS = 2000;

const text = { type: "string" } as const;
const { values } = parseArgs({ options: { "run-dir": text, "tls-dir": text, listen: text } });
const { "run-dir": runDir = "", "tls-dir": tlsDir = "" } = values;

function readCredentials() {
  const read = (name: string) => readFileSync(join(tlsDir, name), "utf8");
  return { ca: read("ca.crt"), cert: read("tls.crt"), key: read("tls.key") };
}

const terminating = shutdownSignal();
const minor = Number(
  /PgBouncer 1\.(\d+)/.exec(execFileSync("pgbouncer", ["--version"], { encoding: "utf8" }))?.[1] ?? 99,
);
const place = { runDir, tlsDir, listen: values.listen, preparedStatements: minor >= 21 };
const bouncer = new Bouncer(place, () => process.exit(terminating.aborted ? 0 : 1));

async function answer(request: IncomingMessage): Promise<[number, unknown]> {
  const caller = request.socket instanceof TLSSocket && request.socket.getPeerCertificate().subject.CN;
  if (caller !== identities.operator) return [403, `only ${identities.operator} may ask this`];
  if (request.url !== POOLER_ORDER) return [404, "this pooler speaks protocol v1"];
  return [200, { transactions: await bouncer.obey(PoolerOrder.parse(JSON.parse(await readBody(request, 2 ** 20)))) }];
}

let credentials = readCredentials();
const options = { ...credentials, requestCert: true, rejectUnauthorized: true, keepAliveTimeout: 120_000 };
const server = createServer(options, (request, response) => {
  void answer(request)
    .catch((error: unknown): [number, unknown] => [500, messageOf(error)])
    .then(([status, body]) => response.writeHead(status).end(JSON.stringify(body)));
});
await listen(server, ports.agent, values.listen);
await serveProbes({ "/healthz": () => true, "/readyz": () => bouncer.ready }, ports.probes, values.listen);

while (!terminating.aborted) {
  await sleep(RENEWAL_MS, terminating);
  if (digest(readCredentials()) === digest(credentials)) continue;
  credentials = readCredentials();
  server.setSecureContext(credentials);
  await bouncer.reload();
}
await sleep(FAREWELL_MS);
bouncer.stop();
