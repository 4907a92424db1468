import { SCRATCH_PREFIX } from "../objects/object-store.ts";
import { ownerHash } from "./ids.ts";
import { CHECK_NAMES, type CheckName, type Session } from "./session.ts";

/** Where an owner's files wait for their checks. No link reaches a scratch object. */
export function stagingFolder(owner: string): string {
  return `${SCRATCH_PREFIX}unchecked/${ownerHash(owner)}/`;
}

/** No other upload ever has this key, not even a later one with the same id. */
export function stagedKey({ owner, id, createdAt }: Session): string {
  return `${stagingFolder(owner)}${id}-${createdAt.toString(36)}`;
}

/** The key that a file may have been staged under, by its label. */
export function stagedKeyOfLabel(
  id: string,
  { owner, generation }: { owner?: string; generation: string },
): string[] {
  return owner === undefined ? [] : [`${SCRATCH_PREFIX}unchecked/${owner}/${id}-${generation}`];
}

/** Whether the file is written under its staged key. One that an earlier upload left is at its key already. */
export function isStaged({ staged, generation }: Session): boolean {
  return staged === true && generation === undefined;
}

/** Where the file is written, and where its checks read it. */
export function writtenKey(session: Session): string {
  return isStaged(session) ? stagedKey(session) : session.key;
}

/** Whether the file is whole in the store, and only its checks and its publication remain. */
export function awaitsChecks({ state, writtenAt }: Session): boolean {
  return state === "finishing" && writtenAt !== undefined;
}

/** The session's checks, and that of the whole file's type. */
export function withTypeCheck({ checks }: Session): CheckName[] {
  return CHECK_NAMES.filter((name) => name === "type" || checks?.includes(name));
}
