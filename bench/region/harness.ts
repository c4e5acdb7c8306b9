// The part of test/harness/local/regions.ts that the benchmark uses. That file has no types, like the tests.
import { join } from "node:path";
import type { Secret } from "../../src/kube/kinds.ts";
import { root } from "../../test/harness/run.ts";

export interface Region {
  name: string;
  sql(text: string): Promise<unknown>;
  primary(): Promise<{ address: string }>;
  get(kind: "secret", name: string): Promise<Secret>;
  edit(spec: object): Promise<unknown>;
}

export interface Regions {
  east: Region;
  west: Region;
  writer(): Promise<Region>;
  whole(): Promise<unknown>;
  condition(region: Region, type: string, reason: string): Promise<unknown>;
  stop(): Promise<void>;
}

export interface Checker {
  waitForCommits(...where: Region[]): Promise<void>;
  longestPause(since: number): number;
  stop(): Promise<void>;
  finish(): Promise<{ lost: number }>;
}

interface Harness {
  REGION_TABLES: string;
  REGION_FAULTS: Record<string, (regions: Regions, checker: Checker) => Promise<void>>;
  startRegions: (options: { setup: string; spec?: object }) => Promise<Regions>;
  startRegionChecker: (regions: Regions) => Checker;
}

export const loadHarness = async () => (await import(join(root, "test/harness/local/regions.ts"))) as Harness;
