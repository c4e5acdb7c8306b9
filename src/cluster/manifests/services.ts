import { labels, ports } from "../../api/names.ts";
import { clusterLabels } from "../world.ts";

const postgresPort = [{ name: "postgres", port: ports.postgres, targetPort: ports.postgres, protocol: "TCP" }];

export const headlessService = (name: string) => ({
  spec: { clusterIP: "None", publishNotReadyAddresses: true, selector: clusterLabels(name), ports: postgresPort },
});

/** The failover loop sets its selector. */
export const readWriteService = () => ({ spec: { ports: postgresPort } });

export const readOnlyService = (name: string) => ({
  spec: { selector: { ...clusterLabels(name), [labels.role]: "standby" }, ports: postgresPort },
});

export const disruptionBudget = (name: string) => ({
  spec: { maxUnavailable: 1, selector: { matchLabels: clusterLabels(name) } },
});
