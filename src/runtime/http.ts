import http, { type IncomingMessage, type Server } from "node:http";
import https, { type RequestOptions } from "node:https";
import { messageOf } from "./errors.ts";
import { METRICS_TYPE } from "./exposition.ts";

export async function readBody(message: IncomingMessage, limit = Infinity): Promise<string> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of message as AsyncIterable<Buffer>) {
    size += chunk.length;
    if (size > limit) throw new Error(`the body is larger than ${limit} bytes`);
    chunks.push(chunk);
  }
  return Buffer.concat(chunks).toString();
}

/** Resolves with the response's head. The deadline covers its body too. */
export function send(options: RequestOptions, body: string | undefined, timeoutMs: number): Promise<IncomingMessage> {
  return new Promise((resolve, reject) => {
    const request = (options.protocol === "http:" ? http : https).request(options, resolve);
    const timer = setTimeout(() => request.destroy(new Error(`no answer within ${timeoutMs / 1000} s`)), timeoutMs);
    request.on("close", () => clearTimeout(timer));
    request.on("error", reject);
    if (body) request.setHeader("content-length", Buffer.byteLength(body));
    request.end(body);
  });
}

export function listen(server: Server, port: number, host?: string): Promise<void> {
  return new Promise((resolve, reject) => server.once("error", reject).listen(port, host, resolve));
}

export function close(server: Server): void {
  server.close();
  server.closeAllConnections();
}

/** Answers the kubelet: 200 while a path's check holds, else 503. Given `metrics`, it answers Prometheus too. */
export async function serveProbes(
  checks: Record<string, () => boolean>,
  port: number,
  host?: string,
  metrics?: () => Promise<string>,
): Promise<Server> {
  const byPath = new Map(Object.entries(checks));
  let scrape: Promise<string> | undefined;
  const server = http.createServer((request, response) => {
    const path = request.url?.split("?")[0] ?? "";
    if (metrics && path === "/metrics") {
      // Scrapes that overlap share one answer, so that many cost no more than one.
      scrape ??= metrics().finally(() => (scrape = undefined));
      scrape.then(
        (text) => response.writeHead(200, { "content-type": METRICS_TYPE }).end(text),
        (error: unknown) => response.writeHead(500).end(messageOf(error)),
      );
      return;
    }
    const check = byPath.get(path);
    response.writeHead(check ? (check() ? 200 : 503) : 404).end();
  });
  await listen(server, port, host);
  return server;
}
