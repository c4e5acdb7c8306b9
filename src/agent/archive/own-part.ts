import type { Archive } from "../../api/recovery-protocol.ts";
import { partToWrite } from "../../backup/parts.ts";
import { Repository, type Place } from "../../backup/repository.ts";

/** The part of the repository that the cluster with this id writes to. */
export const openOwnPart = ({ repository, part }: Archive, cluster: string, place: Place, signal: AbortSignal) =>
  part
    ? Repository.open(repository, { ...place, part: part.folder }, signal)
    : Repository.locate(repository, place, (parts) => partToWrite(parts, cluster), signal);
