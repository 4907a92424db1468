import { NOTES_PREFIX, SCRATCH_PREFIX } from "../../src/uploads/objects/object-store.ts";
import { ownerHash } from "../../src/uploads/session/ids.ts";

/** The key that the default template gives a file. `name` is as the key spells it. */
export function defaultKey(
  { id, owner = "anonymous" }: { id: string; owner?: string },
  name: string,
): string {
  return `uploads/${ownerHash(owner)}/${id}/${name}`;
}

/** Whether an object is a note that outlasts its upload: a tombstone, an erasure's receipt, or an owner's folder. */
export function isPermanentNote(key: string): boolean {
  return new RegExp(`^${NOTES_PREFIX}(erased/|erasures/ended/|owners/\\w+/folder-)`).test(key);
}

/** Leaves out each note that leads an erasure to one of these files, whose key does not name its owner. */
export function withoutFileNotes(keys: string[]): string[] {
  const files = keys.filter((key) => !key.startsWith(NOTES_PREFIX) && !key.startsWith(SCRATCH_PREFIX));
  return keys.filter((key) => {
    const id = new RegExp(`^${NOTES_PREFIX}owners/\\w+/file-(\\w+)-`).exec(key)?.[1];
    return !id || !files.some((file) => file.includes(id));
  });
}
