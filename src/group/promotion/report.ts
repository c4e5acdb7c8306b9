// What both kinds of promotion share: their timed steps, and the status that they leave.
import type { GroupRecord } from "../../api/group-record.ts";
import type { GroupPromotion, GroupStatus } from "../../api/group-status.ts";
import { annotations } from "../../api/names.ts";
import { fails, holds, toConditions } from "../../kube/conditions.ts";
import { now } from "../../runtime/wait.ts";
import type { Pass } from "../pass.ts";
import type { Group } from "../world.ts";

/** A request that was called off is tried again only when this changes. */
export const requestOf = ({ object: { metadata } }: Group): string =>
  `${metadata.generation ?? 0}/${metadata.annotations[annotations.promoteId] ?? ""}`;

export class Steps {
  readonly taken: { name: string; ms: number }[] = [];

  constructor(
    private readonly pass: Pass,
    private readonly from: string,
    private readonly to: string,
  ) {}

  async take<T>(name: string, work: () => Promise<T>): Promise<T> {
    const started = now();
    const result = await work().finally(() => this.taken.push({ name, ms: Math.round(now() - started) }));
    await this.#failpoint(name);
    return result;
  }

  outcome(result: GroupPromotion["result"], message: string, more: Partial<GroupPromotion> = {}): GroupPromotion {
    const request = this.pass.group.object.metadata.annotations[annotations.promoteId];
    const { from, to } = this;
    return {
      from,
      to,
      result,
      message,
      request,
      time: new Date().toISOString(),
      dataLoss: "None",
      steps: [...this.taken],
      ...more,
    };
  }

  async #failpoint(step: string): Promise<void> {
    const { world, group } = this.pass;
    if (process.env.PGBATON_FAILPOINTS !== "1" || group.object.metadata.annotations[annotations.failpoint] !== step)
      return;
    await world.kube.patch(world.groups.kind, group, { metadata: { annotations: { [annotations.failpoint]: null } } });
    // A container's first process cannot signal itself. This runs no handler either.
    process.exit(137);
  }
}

/** Until the next pass has looked, nothing is claimed of the members that a new record concerns. */
export function statusDuring({ store, group }: Pass, record: GroupRecord, message: string): GroupStatus {
  const { conditions, members, writer } = store.status;
  const verdicts = {
    Ready: fails("Promoting", message),
    PromotionReady: fails("Promoting", message),
    Progressing: holds("Promoting", message),
  };
  const about = ({ name, role, location, version }: NonNullable<typeof members>[number]) => {
    const upstream = record.members.find((one) => one.name === name)?.link?.upstream;
    return { name, role, location, version, upstream, state: name === record.writer ? "Writer" : "Starting" };
  };
  return {
    conditions: toConditions(verdicts, conditions, group.object.metadata.generation ?? 0, new Date().toISOString()),
    members: writer === record.writer ? members : members?.map(about),
  };
}
