// What the models of both methods share.
export const FROM = 15;
export const TO = 18;

export const runs = {
  seed: Number(process.env.SIMULATION_SEED ?? 1),
  numRuns: Number(process.env.SIMULATION_RUNS ?? 400),
};

/** A wait, unless this holds. */
export const unless = (holds) => (holds ? undefined : { why: "Not yet." });

const BLOCKING = { code: "Tablespaces", blocks: true, message: "It has one.", fix: "Drop it." };

export function commonFacts(world, method) {
  const { version, isManual, record, ms, request, pods, claims, recordId } = world;
  const inForce = record?.phase === "Succeeded" ? TO : FROM;
  return {
    cluster: "shop",
    time: new Date(ms).toISOString(),
    freshId: `${record?.id ?? ""}+`,
    phaseMs: record ? ms - Date.parse(record.since) : 0,
    wanted: { version, image: `postgres:${version}`, method, isManual, keepOldForMs: 200_000, digest: String(version) },
    inForce: { version: inForce, image: `postgres:${inForce}` },
    isWindowShut: false,
    check: { findings: world.isBlocked ? [BLOCKING] : [] },
    fenced: [],
    request,
    pods,
    claims,
    recordId,
  };
}
