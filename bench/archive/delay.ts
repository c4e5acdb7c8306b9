// Runs in a pod: passes connections on to the store, and holds back the start of each answer, as distance would.
import { connect, createServer } from "node:net";

const [host = "", port = "", delayMs = ""] = process.argv.slice(2);

createServer({ noDelay: true }, (client) => {
  const store = connect({ host, port: Number(port), noDelay: true });
  let hasAsked = false;
  client.on("data", () => (hasAsked = true)).pipe(store);
  store.on("data", (chunk) => {
    if (!hasAsked) return void client.write(chunk);
    hasAsked = false;
    store.pause();
    setTimeout(() => {
      client.write(chunk);
      store.resume();
    }, Number(delayMs));
  });
  store.on("close", () => setTimeout(() => client.end(), 2 * Number(delayMs)));
  client.on("close", () => store.destroy());
  for (const socket of [client, store]) socket.on("error", () => undefined);
}).listen(Number(port));
