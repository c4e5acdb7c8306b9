// The ReplicationGroup controller. Each pass of a group's loop observes its members (observe/), plans (pass.ts, plan/ and
// status/, all pure), and applies the plan's steps (apply/).
import { labels } from "../api/names.ts";
import { keyOf, type GroupObject, type KubeObject } from "../kube/kinds.ts";
import { Runner } from "../kube/runner.ts";
import type { Logger } from "../runtime/log.ts";
import type { GroupContext } from "./context.ts";
import { GroupLoop } from "./loop.ts";
import { endOrphanedScopes } from "./orphaned-scopes.ts";

const editOf = ({ metadata }: KubeObject) =>
  JSON.stringify([metadata.uid, metadata.generation, metadata.annotations, metadata.deletionTimestamp]);

/** Gives every ReplicationGroup a loop while this replica leads. */
export class GroupController {
  readonly #runner: Runner<GroupObject>;
  readonly #edits = new Map<string, string>();

  constructor(
    private readonly context: GroupContext,
    private readonly log: Logger,
  ) {
    this.#runner = new Runner<GroupObject>(
      {
        resources: context.groups,
        reads: Object.values(context.caches),
        // A pass may wait long for a member, and must hold up no other group.
        workers: Infinity,
        logAs: "group",
        create: ({ metadata }, own) => new GroupLoop(context, metadata, own, () => this.#runner.enqueue(metadata)),
      },
      log,
    );
  }

  async run(signal: AbortSignal): Promise<void> {
    const { groups, caches } = this.context;
    groups.onChange((object) => this.#changed(object));
    for (const cache of [caches.deployments, caches.pods, caches.services, caches.secrets]) {
      cache.onChange(({ metadata }: KubeObject) => {
        const name = metadata.labels[labels.group] ?? metadata.labels[labels.groupReader];
        if (name) this.#runner.enqueue({ namespace: metadata.namespace, name });
      });
    }
    await groups.run(signal);
  }

  async lead(signal: AbortSignal): Promise<void> {
    await Promise.all([this.#runner.lead(signal), endOrphanedScopes(this.context, this.log, signal)]);
  }

  /** A group's own status must not wake it. */
  #changed(object: GroupObject): void {
    const key = keyOf(object.metadata);
    if (this.#edits.get(key) !== editOf(object)) this.#runner.enqueue(object.metadata);
    if (this.context.groups.get(object.metadata)) this.#edits.set(key, editOf(object));
    else this.#edits.delete(key);
  }
}
