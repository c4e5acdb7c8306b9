// Two regions, when a person changes their Witness or deletes the group in one.
import { describe, expect, onTestFailed, onTestFinished, test } from "vitest";
import { kinds, secretData } from "../../src/kube/kinds.ts";
import { eventually, pgVersion } from "../harness/local/processes.ts";
import { REGION_TABLES, startRegions } from "../harness/local/regions.ts";
import { startOperator } from "../harness/local/servers/operator.ts";
import { pgbaton } from "../harness/local/group.ts";

const LONG = { timeout: 400_000 };

async function start() {
  const regions = await startRegions({ setup: REGION_TABLES, instances: 1 });
  onTestFinished(regions.stop);
  onTestFailed(() => console.log(regions.logs()));
  return regions;
}

async function write(region, tag) {
  const client = await region.connect({ query_timeout: 3000 });
  try {
    await client.query("insert into ledger (region) values ($1)", [tag]);
  } finally {
    client.connection.stream.destroy();
  }
  return true;
}

const tagsIn = async (region) =>
  (await region.sql("select distinct region from ledger order by 1")).map((row) => row.region);

/** With no database, the Witness is removed. */
async function setWitness(region, uri, rest) {
  const members = (await region.get("group", "shop-all")).spec.members.filter(({ role }) => role !== "Witness");
  if (uri) {
    await region.api.kube.apply(kinds.secret, {
      metadata: { namespace: "default", name: "fourth" },
      data: secretData({ uri }),
    });
    members.push({ name: "fourth", role: "Witness", secretRef: { name: "fourth" } });
  }
  await region.edit({ members, ...rest });
}

async function newWitness({ witness }) {
  await witness.sql("create database other");
  return witness.uri("other");
}

const deleteGroup = ({ api }) =>
  api.transport.json({
    method: "DELETE",
    path: "/apis/pgbaton.io/v1alpha1/namespaces/default/replicationgroups/shop-all",
  });

describe.skipIf(pgVersion < 17)("two regions", () => {
  test(
    "when two sites are lost a person decides, and what the old writer alone has acknowledged is kept [long]",
    LONG,
    async () => {
      const regions = await start();
      const { east, west } = regions;
      regions.cutOff(west);
      await eventually("a write", () => write(east, "first"));
      await write(east, "east");
      regions.loseWitness();
      await regions.kill(east);

      await setWitness(west);
      await regions.condition(west, "Ready", "FailoverRefused");
      const { code, text } = await pgbaton([
        `--kubeconfig=${west.api.kubeconfig}`,
        "promote",
        "shop-all",
        "--force",
        "--yes",
      ]);
      expect(code, text).toBe(0);
      expect((await west.status()).lastPromotion.dataLoss).toBe("Possible");
      await eventually("a write", () => write(west, "west"));

      // Its record is written later than the west's, and is of the earlier term.
      await east.powerOn();
      await setWitness(east, undefined, { writer: "west" });
      await regions.until("it to decide alone", east, ({ record }) => record.arbiter.unconfirmed);
      await regions.heal();
      await regions.condition(east, "Ready", "WitnessReplaced");
      await regions.until(
        "east to be set aside",
        west,
        ({ writer, members }) => writer === "west" && members.some(({ state }) => state === "Diverged"),
      );
      expect([await tagsIn(east), await tagsIn(west)]).toEqual([expect.arrayContaining(["east"]), ["west"]]);

      const uri = await newWitness(regions);
      for (const region of [west, east]) await setWitness(region, uri);
      await regions.until(
        "both operators",
        west,
        ({ witness, record }) => witness?.operators === 2 && !record.arbiter.unconfirmed,
      );
      expect((await pgbaton([`--kubeconfig=${west.api.kubeconfig}`, "resync", "shop-all", "east", "--yes"])).code).toBe(
        0,
      );
      expect((await regions.whole()).writer).toBe("west");
    },
  );

  test("a writer that has lost both other sites writes alone only once its scope is removed [long]", LONG, async () => {
    const regions = await start();
    const { east } = regions;
    regions.cutOff(east);
    await setWitness(east, undefined, { commitScope: { degradeAfter: "1s" } });
    await regions.condition(east, "FailoverReady", "WitnessChanging");
    await regions.condition(east, "Ready", "MemberUnreachable");
    await expect(write(east, "too early")).rejects.toThrow(/timeout/);
    await east.edit({ commitScope: null });
    await eventually("a write", () => write(east, "east"));
  });

  test("a region that still has the former Witness decides nothing [long]", LONG, async () => {
    const regions = await start();
    const { east, west, links } = regions;
    const uri = await newWitness(regions);
    // So the east cannot mark it.
    links["east witness"].cut();
    await regions.until("the west to steer", west, ({ witness }) => witness.steers);
    await setWitness(east, uri);
    await regions.condition(west, "FailoverReady", "WitnessReplaced");
    await regions.until("the change to be confirmed", east, ({ record }) => !record.arbiter.unconfirmed);

    regions.cutOff(east);
    await eventually("a write", () => write(east, "east"));
    await expect(write(west, "west")).rejects.toThrow();
    expect((await west.status()).writer).toBe("east");
    await regions.heal();
    await setWitness(west, uri);
    await regions.whole();
    await eventually("a write", () => write(west, "west"));
  });

  test(
    "deleting the group in one region parts nobody, even while the other's operator is away [long]",
    LONG,
    async () => {
      const regions = await start();
      const { east, west } = regions;
      const { links } = (await east.status()).record;
      await east.operator.stop("SIGTERM");
      await regions.until("the east to be missed", west, ({ witness }) => witness.operators === 1);
      await deleteGroup(west);
      await eventually("it to be gone", async () => !(await west.get("group", "shop-all")));
      east.operator = startOperator(east.api);
      await east.edit({ promotion: { timeout: "9s" } });
      const { record } = await regions.until("the west to follow", east, ({ members }) =>
        members?.some(({ state }) => state === "Streaming"),
      );
      expect(record.links).toBe(links);

      await deleteGroup(east);
      await eventually("it to be gone", async () => !(await east.get("group", "shop-all")));
      for (const region of [east, west])
        expect(await region.sql("select from pg_namespace where nspname = 'pgbaton_group'")).toEqual([]);
      expect(await regions.witness.sql("select from pg_namespace where nspname = 'pgbaton_witness'")).toEqual([]);
    },
  );
});
