// The operator's /metrics: itself from every replica, and the resources from the one that leads.
import type { IncomingMessage } from "node:http";
import { collectDefaultMetrics, Counter, Gauge, Registry } from "prom-client";
import manifest from "../../package.json" with { type: "json" };
import { KubeError, Transport, type Call } from "../kube/transport.ts";
import { resourceMetrics, type Caches, type OptionalCaches } from "./resource-metrics.ts";

export class CountingTransport extends Transport {
  readonly requests = new Counter({
    name: "pgbaton_operator_api_requests_total",
    help: "Requests to the API server, by status code, or `unreachable`. 404 and 409 are part of normal work.",
    labelNames: ["code"],
    registers: [],
  });

  override async open(call: Call): Promise<IncomingMessage> {
    try {
      const response = await super.open(call);
      this.requests.inc({ code: response.statusCode });
      return response;
    } catch (error) {
      if (!call.signal?.aborted) this.requests.inc({ code: error instanceof KubeError ? error.status : "unreachable" });
      throw error;
    }
  }
}

export function operatorMetrics(
  transport: CountingTransport,
  caches: Caches,
  optional: OptionalCaches,
  leads: () => boolean,
) {
  const register = new Registry();
  // The default precision would wake an idle process a hundred times a second.
  collectDefaultMetrics({ register, eventLoopMonitoringPrecision: 100 });
  // Gauges that are named like counters.
  for (const what of ["handles", "requests", "resources"]) register.removeSingleMetric(`nodejs_active_${what}_total`);
  register.registerMetric(transport.requests);

  const gauge = (name: string, help: string, labelNames: string[] = []) =>
    new Gauge({ name: `pgbaton_operator_${name}`, help, labelNames, registers: [register] });
  gauge("build_info", "The operator's version.", ["version"]).set({ version: manifest.version }, 1);
  const leader = gauge("leader", "Whether this replica leads.");
  const synced = gauge("caches_synced", "Whether this replica has listed all that it watches.");

  return async (): Promise<string> => {
    const leading = leads();
    leader.set(Number(leading));
    synced.set(Number(Object.values(caches).every((cache) => cache.synced)));
    return `${await register.metrics()}\n${leading ? await resourceMetrics(caches, optional) : ""}`;
  };
}
