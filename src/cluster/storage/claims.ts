import { names } from "../../api/names.ts";
import { VOLUME_NAMES } from "../../api/storage-spec.ts";
import type { Ref } from "../../kube/client.ts";
import type { Claim } from "../../kube/kinds.ts";
import type { OperatorContext } from "../context.ts";

/** Those that exist, with the claim of its data first. */
export const claimsOfPod = ({ caches }: Pick<OperatorContext, "caches">, { namespace, name }: Ref): Claim[] =>
  VOLUME_NAMES.flatMap((volume) => caches.claims.get({ namespace, name: names.claim(name, volume) }) ?? []);
