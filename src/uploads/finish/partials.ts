import { PartwayError } from "../../protocol/errors.ts";
import type { Context } from "../context.ts";
import { partialKey } from "../rules/keys.ts";
import { deleting } from "../session/lifecycle.ts";
import type { Session } from "../session/session.ts";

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

/** Deletes the objects of those partials whose records the session store has lost, since nothing else would. */
export async function clearLostPartials({ sessions, stores }: Context, final: Session): Promise<void> {
  for (const source of final.sources ?? []) {
    if (!(await sessions.get(source.id))) await stores.of(source).delete([partialKey(source.id)]);
  }
}

export function partialGone(): PartwayError {
  const message = "A partial upload was deleted, or went into another file. Upload the partials again.";
  return new PartwayError("expired", message);
}

function idsOf({ sources = [] }: Session): string[] {
  return [...new Set(sources.map(({ id }) => id))];
}
