// A task list that works offline. It only ever reads and writes its own SQLite file. See docs/sync-quickstart.md.
/* global AbortSignal */
import { randomUUID } from "node:crypto";
import { argv, env, exit, stderr, stdout } from "node:process";
import Database from "better-sqlite3";
import { sqliteDriver, SyncClient } from "pgbaton/client";

const COMMANDS = {
  list: () => undefined,
  add: (db, title) => db.prepare("insert into tasks (id, title) values (?, ?)").run(randomUUID(), title),
  done: (db, title) => db.prepare("update tasks set done = 1 where title = ?").run(title),
  remove: (db, title) => db.prepare("delete from tasks where title = ?").run(title),
};

function fail(message) {
  stderr.write(`${message}\n`);
  exit(1);
}

const [file, command = "list", title] = argv.slice(2);
if (!file || !Object.hasOwn(COMMANDS, command) || (command !== "list" && title === undefined))
  fail("usage: TOKEN=… [SYNC_URL=…] node tasks.mjs FILE [list | add TITLE | done TITLE | remove TITLE]");

const db = new Database(file);
let lastError;
const sync = new SyncClient({
  url: env.SYNC_URL ?? "http://127.0.0.1:8080",
  token: env.TOKEN,
  driver: sqliteDriver(db),
  onRefused: ({ row, message }) => stdout.write(`The server refused "${row?.title}": ${message}\n`),
  onError: (error) => (lastError = error),
});

await sync
  .ready(AbortSignal.timeout(10_000))
  .catch(() => fail(`The first run needs the server: ${lastError?.message}`));
COMMANDS[command](db, title);

// An application that stays open would just leave the client running.
const isSynced = await sync.synced(AbortSignal.timeout(3000)).then(
  () => true,
  () => false,
);
for (const task of db.prepare("select title, done from tasks order by title").all())
  stdout.write(`[${task.done ? "x" : " "}] ${task.title}\n`);
if (!isSynced) stdout.write(`Offline. Changes that wait: ${await sync.pending()}\n`);
await sync.stop();
