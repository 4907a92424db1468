// Whether an unconfirmed file stays or goes is decided in the object store, because the session store can lose a
// confirmation that it has acknowledged.
//
// An upload with a deadline has a marker, which says that its file is not confirmed. The marker is written once,
// before the session exists, so no late request can bring it back. A confirmation and a deletion that race both
// propose their fate in a second note, which only the first can write and which outlasts the marker.

import { PartwayError } from "../../protocol/errors.ts";
import { ExistsError, NOTES_PREFIX, type ObjectStore } from "../objects/object-store.ts";
import { stampOf } from "../session/label.ts";
import type { Fate, Session } from "../session/session.ts";
import { noteName, readNote, writeNote } from "./notes.ts";

/** Makes one attempt, since one that failed could land after the file was confirmed. */
export async function writeMarker(objects: ObjectStore, session: Session): Promise<void> {
  if (session.marker) await writeNote(objects, markerKey(session), "", { canWait: true });
}

/**
 * Resolves to the fate of a completed upload's file, which is `proposed` unless another was decided before. A
 * file that is to be kept has lost its marker by then. A file that has no marker keeps its decision instead.
 */
export async function decideFate(objects: ObjectStore, session: Session, proposed: Fate): Promise<Fate> {
  const decided = await propose(objects, decisionKey(session), proposed);
  const isOpen = !session.marker || (await objects.stat(markerKey(session))) !== undefined;
  if (isOpen && decided === "delete") return decided;
  if (session.marker) {
    if (isOpen) await objects.delete([markerKey(session)]);
    await objects.delete([decisionKey(session)]);
  }
  // A deletion removes the marker after the file, so a file that outlasts its marker was confirmed.
  return stampOf(session, await objects.stat(session.key)) === undefined ? "delete" : "keep";
}

/** The keys of a file's marker and of the decision on its fate, as far as its record knows of them. */
export function fateNotesOf(session: Session): string[] {
  return [...(session.marker ? [markerKey(session)] : []), ...(session.fate ? [decisionKey(session)] : [])];
}

async function propose(objects: ObjectStore, key: string, fate: Fate): Promise<Fate> {
  try {
    await writeNote(objects, key, fate, { ifAbsent: true });
    return fate;
  } catch (error) {
    if (!(error instanceof ExistsError)) throw error;
    const earlier = await readNote(objects, key);
    if (earlier === "keep" || earlier === "delete") return earlier;
    throw new PartwayError("unavailable", "The file is being confirmed or deleted. Try again.");
  }
}

function markerKey({ id, marker }: Session): string {
  return `${NOTES_PREFIX}unconfirmed/${id}-${marker}`;
}

function decisionKey(session: Session): string {
  return `${NOTES_PREFIX}decided/${noteName(session)}`;
}
