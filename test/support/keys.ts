import { NOTES_PREFIX } from "../../src/uploads/objects/object-store.ts";
import { ownerHash } from "../../src/uploads/session/ids.ts";

/** The key that the default template gives a file. `name` is as the key spells it. */
export function defaultKey(
  { id, owner = "anonymous" }: { id: string; owner?: string },
  name: string,
): string {
  return `uploads/${ownerHash(owner)}/${id}/${name}`;
}

/** Whether an object is a note that outlasts its upload: an erased upload's tombstone, or an owner's folder. */
export function isPermanentNote(key: string): boolean {
  return new RegExp(`^${NOTES_PREFIX}(erased/|owners/\\w+/folder-)`).test(key);
}
