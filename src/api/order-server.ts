// The serving end of the mutual TLS that agents and poolers share.
import type { IncomingMessage } from "node:http";
import { createServer, type Server } from "node:https";
import type { TLSSocket } from "node:tls";
import { messageOf } from "../runtime/errors.ts";
import { listen } from "../runtime/http.ts";
import type { Credentials } from "./agent-client.ts";
import { ports } from "./names.ts";

export type Answer = [status: number, body: unknown];

/** `caller` is the common name in the client's certificate. */
export async function serveOrders(
  { ca, cert, key }: Credentials,
  host: string | undefined,
  answer: (request: IncomingMessage, caller: unknown) => Promise<Answer>,
): Promise<Server> {
  const callers = new WeakMap<object, unknown>();
  const options = { ca, cert, key, requestCert: true, rejectUnauthorized: true, keepAliveTimeout: 120_000 };
  const server = createServer(options, (request, response) => {
    void answer(request, callers.get(request.socket))
      .catch((error: unknown): Answer => [500, messageOf(error)])
      .then(([status, body]) => response.writeHead(status).end(JSON.stringify(body)));
  });
  server.prependListener("secureConnection", (socket: TLSSocket) => {
    callers.set(socket, socket.getPeerCertificate().subject.CN);
  });
  await listen(server, ports.agent, host);
  return server;
}
