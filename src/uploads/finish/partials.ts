import { PartwayError } from "../../protocol/errors.ts";
import { isEnded } from "../../protocol/upload.ts";
import type { Catalog } from "../catalog.ts";
import type { Context } from "../context.ts";
import type { Caller } from "../rules/caller.ts";
import { checkNotImport } from "../rules/checks.ts";
import { partialKey } from "../rules/keys.ts";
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

/** Reserves each partial for this concatenation alone, so that bytes that were charged once make one file. */
export async function claimPartials(context: Context, final: Session): Promise<void> {
  const { sessions, committer, clock } = context;
  // Partials are claimed in the order of their ids, so that one of two competing concatenations gets them
  // all.
  for (const id of idsOf(final).sort()) {
    const partial = await sessions.get(id);
    if (!partial) throw partialGone();
    await committer.update(partial, ({ deleted, usedBy = null }) => {
      if (deleted || (usedBy !== null && usedBy !== final.id)) throw partialGone();
      // The new `updatedAt` keeps the partial from expiring while it is being read.
      return usedBy === null ? { usedBy: final.id, updatedAt: clock.now() } : undefined;
    });
  }
}

/**
 * Deletes the objects of an ended concatenation's partials. If the concatenation completed, their records
 * stay until they expire: a client whose reply was lost asks for each partial again, and would upload a
 * missing one anew.
 */
export async function clearPartials({ sessions, committer, stores }: Context, final: Session): Promise<void> {
  const found = await Promise.all(idsOf(final).map((id) => sessions.get(id)));
  const own = found.filter((partial): partial is Session => partial?.usedBy === final.id);
  for (const store of new Set(own.map((partial) => partial.store))) {
    const keys = own.filter((partial) => partial.store === store).map(({ id }) => partialKey(id));
    await stores.of({ store }).delete(keys);
  }
  if (final.state === "completed" && !final.deleted) return;
  await Promise.all(own.map((partial) => committer.update(partial, deleting)));
}

/**
 * Whether the owner's latest uploads are all partials that went into no file. An owner whom the start hook
 * refuses can make nothing else, so this bounds what such an owner can store.
 */
export async function hasOnlyUnjoinedPartials({ sessions }: Context, owner: string): Promise<boolean> {
  const latest = await sessions.list({ owner, limit: MAX_UNASKED_PARTIALS });
  return latest.length === MAX_UNASKED_PARTIALS && latest.every(({ partial, usedBy }) => partial && !usedBy);
}

export function partialGone(): PartwayError {
  const message = "A partial upload was deleted, or went into another file. Upload the partials again.";
  return new PartwayError("expired", message);
}

/**
 * Deletes a partial whose concatenation has ended. Otherwise a client that remembers the partial would find
 * it complete and be refused at every try, instead of uploading it again.
 */
async function deleteIfUsedUp({ sessions, committer }: Context, partial: Session): Promise<void> {
  const final = await sessions.get(partial.usedBy ?? "");
  if (!final || isEnded(final.state)) await committer.update(partial, deleting);
}

function idsOf({ sources = [] }: Session): string[] {
  return [...new Set(sources.map(({ id }) => id))];
}
