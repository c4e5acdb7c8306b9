import { randomBytes } from "node:crypto";
import { messageOf } from "../runtime/errors.ts";
import type { Logger } from "../runtime/log.ts";
import type { Kube } from "./client.ts";
import { kinds, type Kind, type KubeObject } from "./kinds.ts";

export interface Happening {
  reason: string;
  message: string;
  warning: boolean;
}

/** Logs it and records an Event. Nothing waits for an Event, or fails for want of one. */
export function announce(kube: Kube, log: Logger, kind: Kind, about: KubeObject, happening: Happening): void {
  const { reason, message, warning } = happening;
  const { namespace, name, uid } = about.metadata;
  const time = new Date().toISOString();
  log[warning ? "warn" : "info"]({ reason }, message);
  kube
    .create(kinds.event, {
      // In order of time, since an Event's own has whole seconds only.
      metadata: { namespace, name: `${name}.${Date.now().toString(16)}${randomBytes(2).toString("hex")}` },
      involvedObject: { apiVersion: kind.apiVersion, kind: kind.kind, namespace, name, uid },
      type: warning ? "Warning" : "Normal",
      reason,
      message: message.slice(0, 1024),
      source: { component: "pgbaton" },
      firstTimestamp: time,
      lastTimestamp: time,
      count: 1,
    })
    .catch((error: unknown) => log.debug(`An event was not recorded: ${messageOf(error)}`));
}
