// Notes by which an owner's files are found without their records. A folder that has the owner's name or hash in
// it takes one note, and any other file a note of its own. The default folder needs none.

import QuickLRU from "quick-lru";
import { ownerFolder } from "../../protocol/owner-folder.ts";
import { type Label, NOTES_PREFIX, type ObjectStore } from "../objects/object-store.ts";
import { digest, ownerHash } from "../session/ids.ts";
import { readStamp } from "../session/label.ts";
import type { Session } from "../session/session.ts";
import { noteName, readNote, writeNote } from "./notes.ts";

const FOLDERS_REMEMBERED = 10_000;

/** Writes the notes. A folder's is never deleted, so each node needs to write it only once. */
export class OwnerNotes {
  readonly #written = new QuickLRU<string, Promise<void>>({ maxSize: FOLDERS_REMEMBERED });

  /** Resolves once the store says where the session's file will be. */
  async record(objects: ObjectStore, session: Session): Promise<void> {
    const { owner, store } = session;
    const folder = folderOf(session);
    if (folder === defaultFolderOf(owner)) return;
    if (folder === undefined)
      return writeNote(objects, fileNoteKey(session), withoutName(session.key, owner), { canWait: true });
    const key = `${ownerNotesFolder(owner)}folder-${digest(folder, 32)}`;
    const known = `${store} ${key}`;
    const written =
      this.#written.get(known) ?? writeNote(objects, key, withoutName(folder, owner), { canWait: true });
    this.#written.set(known, written);
    await written.catch((error) => {
      this.#written.delete(known);
      throw error;
    });
  }
}

export function defaultFolderOf(owner: string): string {
  return `uploads/${ownerHash(owner)}/`;
}

export function ownerNotesFolder(owner: string): string {
  return `${NOTES_PREFIX}owners/${ownerHash(owner)}/`;
}

/** The folder, with its closing slash, or the file's key that one of an owner's notes names. */
export async function readOwnerNote(
  objects: ObjectStore,
  owner: string,
  key: string,
): Promise<string | undefined> {
  const note = await readNote(objects, key);
  const pieces = note === undefined ? undefined : (JSON.parse(note) as string[][]);
  return pieces?.map((piece) => piece.join(owner)).join(ownerFolder(owner));
}

/** The key of the note that goes with the session's file, if it has one to itself. */
export function fileNotesOf(session: Session): string[] {
  return session.partial || folderOf(session) !== undefined ? [] : [fileNoteKey(session)];
}

/** The same for a file that has no record. Its label does not say whether it has such a note, only that it may. */
export function fileNotesOfLabel(key: string, label: Label): string[] {
  const { owner, place, generation } = readStamp(label);
  const hashAt = key.indexOf(`${owner}/`);
  const isInOwnersFolder = hashAt >= 0 && hashAt < key.indexOf(label.uploadId);
  if (place === undefined || isInOwnersFolder) return [];
  return [`${NOTES_PREFIX}owners/${owner}/file-${label.uploadId}-${generation}`];
}

export function isFileNote(key: string): boolean {
  return key.includes("/file-");
}

function fileNoteKey(session: Session): string {
  return `${ownerNotesFolder(session.owner)}file-${noteName(session)}`;
}

/** The part of the key that ends in the owner's hash or name, unless it is for this upload alone. */
function folderOf({ id, key, owner }: Session): string | undefined {
  const segments = key.split("/").slice(0, -1);
  const byHash = segments.indexOf(ownerHash(owner));
  const last = byHash >= 0 ? byHash : segments.lastIndexOf(ownerFolder(owner));
  const folder = `${segments.slice(0, last + 1).join("/")}/`;
  return last < 0 || folder.includes(id) ? undefined : folder;
}

/** Cuts the owner's name out of a key, as escaped and as typed, since a note can outlast the owner's erasure. */
function withoutName(key: string, owner: string): string {
  return JSON.stringify(key.split(ownerFolder(owner)).map((piece) => piece.split(owner)));
}
