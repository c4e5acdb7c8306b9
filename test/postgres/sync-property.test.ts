// Five SQLite clients go offline, edit, crash and resend, while rows change owner and gateways are killed. SYNC_SEED and
// SYNC_STEPS choose another run.
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import Database from "better-sqlite3";
import { expect, onTestFinished, test } from "vitest";
import { sleep } from "../../src/runtime/wait.ts";
import { sqliteDriver, SyncClient } from "../../src/sync/client/index.ts";
import { useGroupEnvironment } from "../harness/local/group.ts";
import { eventually } from "../harness/local/processes.ts";
import { createSync, TASK_TABLES, TASKS, tokenFor } from "../harness/local/sync.ts";
import { seededRandom } from "../harness/random.ts";

const environment = useGroupEnvironment(1);

const SEED = Number(process.env.SYNC_SEED ?? 1);
const STEPS = Number(process.env.SYNC_STEPS ?? 1200);
const USERS = ["ann", "ann", "bob", "bob", "cy"];

// Each edit of a client writes a text that no other has. The trigger notes each time that a push writes one.
const SCHEMA = `${TASKS};
  create table likes (id text primary key, comment_id text not null references comments on delete cascade, mark text);
  create table applied (text text);
  create function note() returns trigger language plpgsql security definer as $$ begin
    if session_user = 'sync_app' then insert into applied values (to_jsonb(new) ->> tg_argv[0]); end if;
    return null; end $$;
  create trigger note after insert or update of title on tasks for each row execute function note('title');
  create trigger note after insert or update of body on comments for each row execute function note('body');
  create trigger note after insert or update of mark on likes for each row execute function note('mark')`;
const TABLES = [
  TASK_TABLES[0],
  { ...TASK_TABLES[1], onConflict: "ServerWins" },
  TASK_TABLES[2],
  { name: "likes", ownedVia: "comment_id" },
];

const OWN_ROWS = {
  tasks: "select id, title, done::int from tasks where user_id = $1 and deleted_at is null",
  comments: "select c.id, task_id, body from comments c join tasks t on t.id = task_id where user_id = $1",
  likes:
    "select l.id, comment_id, mark from likes l join comments c on c.id = comment_id join tasks t on t.id = task_id where user_id = $1",
  categories: "select id, name from categories where $1::text is not null",
};
const LOCAL_COLUMNS = { tasks: "id, title, done", comments: "*", likes: "*", categories: "*" };

/** A device whose network loses requests and answers and repeats pushes, and whose process can die between any two statements. */
function startDevice(url, user, file, random, counts) {
  const device = { user, isOnline: true, isFlaky: true };
  device.boot = () => {
    const db = new Database(file);
    db.pragma("synchronous = off");
    const { transaction } = sqliteDriver(db);
    const life = { statementsLeft: Infinity };
    const mortal = (execute) => (sql, parameters) => {
      // Closing it loses the open transaction, as the death of a process does.
      if (life.statementsLeft-- <= 0) db.close();
      return execute(sql, parameters);
    };
    const isLost = (share) => !device.isOnline || (device.isFlaky && random() < share);
    async function unreliable(address, request) {
      if (isLost(0.05)) throw new Error("the request was lost");
      const isPush = address.endsWith("/push");
      if (isPush && device.isFlaky && random() < 0.1)
        void sleep(random() * 500)
          .then(() => fetch(address, { ...request, signal: null }))
          .catch(() => undefined);
      const response = await fetch(address, request);
      if (isPush && (await response.clone().json()).repeated) counts.repeated++;
      if (isLost(0.15)) throw new Error("the answer was lost");
      return response;
    }
    const driver = { transaction: (work) => transaction((execute) => work(mortal(execute))) };
    const client = new SyncClient({
      url,
      token: () => tokenFor(user),
      driver,
      fetch: unreliable,
      pollMs: 20,
      maxRetryMs: 200,
    });
    Object.assign(device, { db, life, client });
  };
  device.rebootIfDead = async () => {
    if (device.db.open) return;
    counts.crashes++;
    await device.client.stop();
    device.boot();
  };
  device.boot();
  onTestFinished(() => device.client.stop());
  return device;
}

test(
  `each client ends with exactly its user's rows, and no push is applied twice (seed ${SEED})`,
  { timeout: 180_000 + STEPS * 100 },
  async () => {
    const database = await environment.database(0, SCHEMA);
    const limits = { batchSize: 7, requestsPerSecond: 1000 };
    const sync = await createSync(environment, database, {
      tables: TABLES,
      instances: 2,
      compactAfter: "1s",
      keepChangesFor: "4s",
      limits,
    });
    const folder = mkdtempSync(join(tmpdir(), "pgbaton-devices-"));
    onTestFinished(() => rmSync(folder, { recursive: true }));
    const counts = { crashes: 0, repeated: 0, kills: 0, moves: 0 };
    const random = seededRandom(SEED);
    const pick = (items) => items[Math.floor(random() * items.length)];
    const devices = USERS.map((user, n) =>
      startDevice(sync.url, user, join(folder, `${n}.db`), seededRandom(SEED * 10 + n), counts),
    );
    await Promise.all(devices.map(({ client }) => client.ready()));
    const server = await database.connect("app");

    const texts = [];
    function edit({ db }, text) {
      const some = (table) => pick(db.prepare(`select id from ${table} order by id`).pluck().all());
      const write = (sql, id) =>
        id !== undefined && db.prepare(sql).run({ id, text }).changes > 0 && sql.includes(":text") && texts.push(text);
      pick([
        () => write("insert into tasks (id, title) values (:id, :text)", text),
        () => write("insert into tasks (id, title) values (:id, :text)", text),
        () => write("update tasks set title = :text where id = :id", some("tasks")),
        () => write("update tasks set done = not coalesce(done, 0) where id = :id", some("tasks")),
        () => write("insert into comments values (:text, :id, :text)", some("tasks")),
        () => write("update comments set body = :text where id = :id", some("comments")),
        () => write("insert into likes values (:text, :id, :text)", some("comments")),
        () => write("update likes set mark = :text where id = :id", some("likes")),
        () => {
          const table = pick(["tasks", "comments", "likes"]);
          write(`delete from ${table} where id = :id`, some(table));
        },
      ])();
    }

    async function editServer(text) {
      const some = (table) => `(select id from ${table} order by md5(id || '${random()}') limit 1)`;
      const move = () => ++counts.moves && `update tasks set user_id = '${pick(USERS)}' where id = ${some("tasks")}`;
      const statement = () =>
        pick([
          move,
          move,
          () => `update comments set task_id = ${some("tasks")} where id = ${some("comments")}`,
          () => `update comments set body = '${text}' where id = ${some("comments")}`,
          () => `update tasks set deleted_at = null where id = ${some("tasks")}`,
          () => `update tasks set id = id || '+' where id = ${some("tasks")}`,
          () =>
            `insert into categories values (${Math.floor(random() * 5)}, '${text}') on conflict (id) do update set name = excluded.name`,
          () => (random() < 0.3 ? `delete from tasks where id = ${some("tasks")}` : move()),
        ])();
      const statements = Array.from({ length: 1 + Math.floor(random() * 3) }, statement);
      await server
        .query(statements.join(";"))
        .catch((error) => expect(["40P01", "23503", "23505"]).toContain(error.code));
    }

    for (let step = 0; step < STEPS; step++) {
      const device = pick(devices);
      await device.rebootIfDead();
      const choice = random();
      if (choice < 0.7) edit(device, `edit ${step}`);
      else if (choice < 0.9) await editServer(`server ${step}`);
      else if (choice < 0.95) device.isOnline = !device.isOnline || random() < 0.5;
      else if (choice < 0.99) device.life.statementsLeft = Math.floor(random() * 30);
      else if (choice < 0.998) {
        pick(sync.pods()).signal("SIGKILL");
        counts.kills++;
      } else await server.query("vacuum full likes");
      await sleep(15);
    }

    for (const device of devices) {
      Object.assign(device, { isOnline: true, isFlaky: false });
      device.life.statementsLeft = Infinity;
      await device.rebootIfDead();
    }
    await Promise.all(devices.map(({ client }) => client.synced(AbortSignal.timeout(90_000))));
    const byId = (rows) => rows.toSorted((a, b) => (String(a.id) < String(b.id) ? -1 : 1));
    let rows = 0;
    for (const { db, user } of devices)
      for (const [table, query] of Object.entries(OWN_ROWS)) {
        const wanted = byId((await server.query(query, [user])).rows);
        rows += wanted.length;
        await eventually(
          `${user}'s ${table}`,
          () => expect(byId(db.prepare(`select ${LOCAL_COLUMNS[table]} from ${table}`).all())).toEqual(wanted) ?? true,
        );
      }

    // Each edit was applied once, or else refused in the open.
    const applied = (await server.query("select text from applied")).rows.map(({ text }) => text);
    const refused = devices.flatMap(({ db }) => db.prepare("select * from pgbaton_refused").all());
    expect(refused.filter(({ status }) => status === "unknown")).toEqual([]);
    const refusedTexts = refused.flatMap(({ new_row, old_row }) => {
      const [latest, former] = [new_row, old_row].map((json) => JSON.parse(json ?? "{}"));
      return ["title", "body", "mark"].flatMap((column) =>
        latest[column] && latest[column] !== former[column] ? [latest[column]] : [],
      );
    });
    expect([...applied, ...refusedTexts].sort()).toEqual(texts.sort());
    console.log(JSON.stringify({ ...counts, applied: applied.length, refused: refused.length, rows }));
    for (const count of [...Object.values(counts), applied.length, refused.length, rows])
      expect(count).toBeGreaterThan(0);
  },
);
