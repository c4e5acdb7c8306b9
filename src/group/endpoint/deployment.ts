// The endpoint's pods keep their image when the operator is upgraded, so some know nothing of session mode.
import { names, labels } from "../../api/names.ts";
import type { OperatorContext } from "../../cluster/context.ts";
import { podStyle } from "../../cluster/manifests/pod-style.ts";
import { isCurrent, poolerDeployment } from "../../cluster/manifests/pooler.ts";
import type { Deployment, Pod } from "../../kube/kinds.ts";
import { groupLabels, type Group } from "../model/group.ts";

/** On the pods that serve the session URI, and close their sessions for a promotion. */
const SESSIONS_LABEL = "pgbaton.io/sessions";

type Owner = Pick<Group, "name" | "spec" | "owner">;

const styleOf = (operator: OperatorContext, group: Owner) =>
  podStyle(operator, group, "spec.endpoint.podTemplate", group.spec.endpoint.podTemplate);

/** True if its pods are from before session mode, and the spec asks for nothing that replaces them. */
const keepsOldPods = (operator: OperatorContext, group: Owner, existing: Deployment | undefined): boolean =>
  group.spec.endpoint.mode !== "session" &&
  isCurrent(existing, undefined, group.spec.endpoint, styleOf(operator, group));

export function endpointDeployment(operator: OperatorContext, group: Owner, existing: Deployment | undefined) {
  const { name } = group;
  const identity = {
    owner: name,
    selector: groupLabels(name),
    secretName: names.writerTls(name),
    ...(!keepsOldPods(operator, group, existing) && {
      restart: SESSIONS_LABEL,
      extraLabels: { [SESSIONS_LABEL]: "true" },
    }),
  };
  return poolerDeployment(identity, group.spec.endpoint, styleOf(operator, group), existing);
}

/** Whether the session URI works on every pod that the Service can send a client to. */
export const servesSessions = (
  operator: OperatorContext,
  group: Owner,
  existing: Deployment | undefined,
  pods: Pod[],
): boolean =>
  !keepsOldPods(operator, group, existing) &&
  pods.every(({ metadata }) => metadata.deletionTimestamp !== undefined || SESSIONS_LABEL in metadata.labels);

export const readerLabels = (name: string) => ({ [labels.groupReader]: name, [labels.managedBy]: "pgbaton" });

/** A pod reaches one member at a time, so there is one for each. */
export function readerDeployment(operator: OperatorContext, group: Owner, existing: Deployment | undefined) {
  const { name, spec } = group;
  const instances = spec.endpoint.readers?.instances ?? Math.max(2, spec.members.length);
  const identity = { owner: name, selector: readerLabels(name), secretName: names.writerTls(name) };
  return poolerDeployment(identity, { ...spec.endpoint, instances }, styleOf(operator, group), existing);
}
