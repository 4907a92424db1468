import { isEnded } from "../../protocol/upload.ts";
import type { Context } from "../context.ts";
import { clearLostPartials } from "../finish/partials.ts";
import type { MultipartRef, ObjectStore } from "../objects/object-store.ts";
import { segmentPrefix } from "../rules/keys.ts";
import { rangeEpoch } from "../session/layout.ts";
import { isSameUpload, type Session } from "../session/session.ts";
import { stagedKey } from "../session/staging.ts";

/** Scratch data in the store: an upload's open multipart uploads, and the keys of its scratch objects. */
interface Strays {
  multiparts: MultipartRef[];
  keys: string[];
}

/**
 * Removes the scratch data of an upload that has ended, or whose session was lost. It is found by listing,
 * since a crash can leave some that no record names.
 */
export async function removeStrays(context: Context, session: Session): Promise<void> {
  if (!isEnded(session.state)) await clearLostPartials(context, session);
  const objects = context.stores.of(session);
  const strays = await findStrays(objects, session);
  if (strays.multiparts.length + strays.keys.length === 0) return;
  // A listing can be slow, and a new upload may have taken the id meanwhile. Reading the session after the
  // listing proves that nothing in the list is in use.
  const current = await context.sessions.get(session.id);
  if (!current || (isSameUpload(current, session) && isEnded(current.state))) {
    await remove(objects, strays);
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
  await remove(objects, {
    multiparts: multipart && multipart.id !== current.multipart?.id ? [multipart] : [],
    keys: segments.filter((key) => epochs.includes(key.split("/").at(-1)?.split("-")[1] ?? "")),
  });
}

/** Whether the upload may have a staged object. One that a type check needed may be on no record. */
export function mayBeStaged({ staged, strays, limits }: Session): boolean {
  return staged ?? (strays && limits.types !== undefined);
}

async function findStrays(objects: ObjectStore, session: Session): Promise<Strays> {
  const { id, key, multipart } = session;
  // A start hook may choose a key without the id, which other uploads' multipart uploads can share.
  const places = [key, ...(mayBeStaged(session) ? [stagedKey(session)] : [])].filter((each) =>
    each.includes(id),
  );
  const openAt = async (key: string): Promise<MultipartRef[]> =>
    (await objects.listMultiparts(key)).map((id) => ({ key, id }));
  const [keys, ...listed] = await Promise.all([objects.list(segmentPrefix(id)), ...places.map(openAt)]);
  const others = listed.flat().filter((each) => each.id !== multipart?.id);
  return { multiparts: multipart ? [multipart, ...others] : others, keys };
}

async function remove(objects: ObjectStore, { multiparts, keys }: Strays): Promise<void> {
  await Promise.all([
    ...multiparts.map((multipart) => objects.abortMultipart(multipart)),
    keys.length > 0 && objects.delete(keys),
  ]);
}
