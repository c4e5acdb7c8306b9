// A TCP proxy on loopback that stands for the way between two regions: it delays all bytes, and can go silent.
import { once } from "node:events";
import { connect, createServer, type AddressInfo, type Socket } from "node:net";

export type WideLink = Awaited<ReturnType<typeof startWideLink>>;

/** A timer fires up to a millisecond late. */
const TIMER_SLACK_MS = 0.5;

export async function startWideLink(target: { host: string; port: number }, roundTripMs: number) {
  const sockets = new Set<Socket>();
  let isCut = false;

  function forward(from: Socket, to: Socket): void {
    const queue: { due: number; data?: Buffer }[] = [];
    function deliver(): void {
      for (let next = queue[0]; next; next = queue[0]) {
        const leftMs = next.due - performance.now();
        if (leftMs > TIMER_SLACK_MS) return void setTimeout(deliver, leftMs);
        queue.shift();
        if (isCut) continue;
        if (!next.data) to.end();
        else if (!to.write(next.data)) from.pause();
      }
    }
    function send(data?: Buffer): void {
      if (queue.push({ due: performance.now() + roundTripMs / 2, data }) === 1) deliver();
    }
    from.on("data", send).on("close", () => send());
    to.on("drain", () => from.resume());
  }

  function track(socket: Socket): Socket {
    sockets.add(socket);
    return socket.on("error", () => undefined).on("close", () => sockets.delete(socket));
  }

  const server = createServer({ noDelay: true }, (client) => {
    track(client);
    if (isCut) return void client.resume();
    const upstream = track(connect({ ...target, noDelay: true }));
    forward(client, upstream);
    forward(upstream, client);
  }).listen(0, "127.0.0.1");
  await once(server, "listening");

  const reset = () => sockets.forEach((socket) => socket.resetAndDestroy());
  return {
    host: "127.0.0.1",
    port: (server.address() as AddressInfo).port,
    /** Nothing passes, and nothing is closed. */
    cut: () => void (isCut = true),
    /** The connections that have lost bytes are reset, as their ends would do by then. */
    heal(): void {
      if (isCut) reset();
      isCut = false;
    },
    close(): void {
      reset();
      server.close();
    },
  };
}
