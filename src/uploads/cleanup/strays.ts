import { isEnded } from "../../protocol/upload.ts";
import type { Context } from "../context.ts";
import type { ObjectStore } from "../objects/object-store.ts";
import { segmentPrefix } from "../rules/keys.ts";
import { rangeEpoch } from "../session/layout.ts";
import { isSameUpload, type Session } from "../session/session.ts";

/** Scratch data in the store: the ids of an upload's multipart uploads, and the keys of its segments. */
interface Strays {
  multiparts: string[];
  segments: string[];
}

/**
 * Removes the scratch data of an upload that has ended, or whose session was lost. It is found by listing,
 * since a crash can leave some that no record names.
 */
export async function removeStrays(context: Context, session: Session): Promise<void> {
  const objects = context.stores.of(session);
  const strays = await findStrays(objects, session);
  if (strays.multiparts.length + strays.segments.length === 0) return;
  // A listing can be slow, and a new upload may have taken the id meanwhile. Reading the session after the
  // listing proves that nothing in the list is in use.
  const current = await context.sessions.get(session.id);
  if (!current || (isSameUpload(current, session) && isEnded(current.state))) {
    await remove(objects, session.key, strays);
  }
}

/**
 * Removes what one cut-off writer stored, and nothing else. It is for when the id's `current` session does
 * not know of that writer, so that no ending will look for its data.
 */
export async function removeStraysOfWriter(context: Context, last: Session, current: Session): Promise<void> {
  const { multipart, epoch } = last;
  const epochs = [epoch, rangeEpoch(last)];
  const objects = context.stores.of(last);
  const segments = await objects.list(segmentPrefix(last.id));
  await remove(objects, last.key, {
    multiparts: multipart && multipart.id !== current.multipart?.id ? [multipart.id] : [],
    segments: segments.filter((key) => epochs.includes(key.split("/").at(-1)?.split("-")[1] ?? "")),
  });
}

async function findStrays(objects: ObjectStore, { id, key, multipart }: Session): Promise<Strays> {
  const [listed, segments] = await Promise.all([
    // A start hook may choose a key without the id, which other uploads' multipart uploads can share.
    key.includes(id) ? objects.listMultiparts(key) : [],
    objects.list(segmentPrefix(id)),
  ]);
  return { multiparts: [...new Set(multipart ? [...listed, multipart.id] : listed)], segments };
}

async function remove(objects: ObjectStore, key: string, { multiparts, segments }: Strays): Promise<void> {
  await Promise.all([
    ...multiparts.map((id) => objects.abortMultipart({ key, id })),
    segments.length > 0 && objects.delete(segments),
  ]);
}
