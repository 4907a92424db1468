import { PartwayError } from "../../protocol/errors.ts";
import { isEnded } from "../../protocol/upload.ts";
import type { Catalog } from "../catalog.ts";
import type { Context } from "../context.ts";
import { partialGone } from "../finish/partials.ts";
import type { Caller } from "../rules/caller.ts";
import { checkNotImport } from "../rules/limits.ts";
import { deleting, notFound } from "../session/lifecycle.ts";
import type { Session, Source } from "../session/session.ts";

/** More than browsers send side by side, with several files of several partials each. */
const MAX_UNASKED_PARTIALS = 64;

/**
 * Looks up the partial uploads of a tus concatenation, and checks that the caller may join them into
 * `finalId`.
 */
export async function gatherPartials(
  context: Context,
  catalog: Catalog,
  caller: Caller,
  { ids, finalId }: { ids: readonly string[]; finalId: string },
): Promise<Source[]> {
  const partials = await Promise.all(ids.map((id) => catalog.get(caller, id, "write")));
  // Even an admin may join only its own partials, because their bytes were charged to their owner's quota.
  if (partials.some(({ owner }) => owner !== caller.owner)) throw notFound();
  partials.forEach(checkNotImport);
  for (const { id, partial, state } of partials) {
    if (partial && state === "completed") continue;
    const problem = partial ? `is ${state}` : "was not created as a partial";
    throw new PartwayError("invalid_request", `Upload ${id} ${problem}. Join only completed partials.`);
  }
  const taken = partials.filter(({ usedBy }) => usedBy !== undefined && usedBy !== finalId);
  if (taken.length > 0) {
    await Promise.all(taken.map((partial) => deleteIfUsedUp(context, partial)));
    throw partialGone();
  }
  return partials.map(({ id, offset, crc32, store }) => ({ id, size: offset, crc32, store }));
}

/**
 * Whether the owner's latest uploads are all partials that went into no file. An owner whom the start hook
 * refuses can make nothing else, so this bounds what such an owner can store.
 */
export async function hasOnlyUnjoinedPartials({ sessions }: Context, owner: string): Promise<boolean> {
  const latest = await sessions.list({ owner, limit: MAX_UNASKED_PARTIALS });
  return latest.length === MAX_UNASKED_PARTIALS && latest.every(({ partial, usedBy }) => partial && !usedBy);
}

/**
 * Deletes a partial whose concatenation has ended. Otherwise a client that remembers the partial would find
 * it complete and be refused at every try, instead of uploading it again.
 */
async function deleteIfUsedUp({ sessions, committer }: Context, partial: Session): Promise<void> {
  const final = await sessions.get(partial.usedBy ?? "");
  if (!final || isEnded(final.state)) await committer.update(partial, deleting);
}
