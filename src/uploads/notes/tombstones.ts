// A tombstone is an empty note that an erasure leaves for each unfinished upload. The record goes within a
// minute, or the session store may lose its ending, while the sender can come back days later.

import { PartwayError } from "../../protocol/errors.ts";
import { NOTES_PREFIX, type ObjectStore } from "../objects/object-store.ts";
import type { Session } from "../session/session.ts";
import { noteName, writeNote } from "./notes.ts";

export function writeTombstone(objects: ObjectStore, session: Session): Promise<void> {
  return writeNote(objects, keyOf(session));
}

/** Rejects with `cancelled` if this very upload was erased. */
export async function assertNotErased(objects: ObjectStore, session: Session): Promise<void> {
  if (await objects.stat(keyOf(session))) throw erased();
}

/** Rejects with `cancelled` if any upload with this id was erased before it had finished. */
export async function assertNeverErased(objects: ObjectStore, id: string): Promise<void> {
  if ((await objects.list(folderOf(id), { limit: 1 })).length > 0) throw erased();
}

function folderOf(id: string): string {
  return `${NOTES_PREFIX}erased/${id}/`;
}

function keyOf(session: Session): string {
  return folderOf(session.id) + noteName(session);
}

function erased(): PartwayError {
  return new PartwayError("cancelled", "The upload was erased. Start a new one.");
}
