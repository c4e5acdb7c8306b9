import { defineModule } from "../../postgres/sql-module.ts";
import { SCHEMA } from "../model/names.ts";

export const syncModule = defineModule(new URL("sql/", import.meta.url), "sync", {
  functionFiles: ["sync-functions"],
  formatOn: { kind: "schema", name: SCHEMA },
  digestOn: { kind: "table", name: `${SCHEMA}.progress` },
});
