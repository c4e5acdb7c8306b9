import { annotations } from "../../api/names.ts";
import { UpgradeRequest } from "../../api/upgrade-status.ts";
import type { ClusterObject } from "../../kube/kinds.ts";
import { parseJson } from "../../runtime/json.ts";

export const upgradeRequestOf = ({ metadata }: ClusterObject): UpgradeRequest | undefined =>
  UpgradeRequest.safeParse(parseJson(metadata.annotations[annotations.upgrade])).data;
