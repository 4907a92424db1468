import type { Label, ObjectInfo } from "../objects/object-store.ts";
import type { InStore } from "../objects/object-stores.ts";
import { digest, isUploadId } from "../session/ids.ts";
import { generationOf, placeHash, readStamp } from "../session/label.ts";
import type { Session } from "../session/session.ts";

/** Stands for the owner in the label that is made up for an object that Partway did not write. */
const EXISTING = "existing";

/** Where an object is. */
export interface ObjectPlace extends InStore {
  key: string;
}

/**
 * Names the file of one upload, whether or not that upload still has a record. A key alone does not, because a
 * start hook can give two uploads one key, and neither does an id, which can be used again.
 */
export interface FileRef extends ObjectPlace {
  id: string;
  generation: string;
}

export interface LabelledFile extends FileRef {
  label: Label;
}

/** A file as its object describes it. Jobs store this as JSON. */
export interface StoredFile extends LabelledFile {
  /** These two are only for an object that Partway did not write. */
  etag?: string;
  encoding?: string;
  size: number;
  /** As the uploader declared it, so it may be untrue. */
  type: string;
}

export function fileOf(session: Pick<Session, "id" | "key" | "store" | "createdAt" | "generation">): FileRef {
  return { id: session.id, key: session.key, store: session.store, generation: generationOf(session) };
}

/** The upload that a label names. Undefined if no gateway can have written the label. */
export function fileOfLabel({ key, store }: ObjectPlace, label: Label | undefined): LabelledFile | undefined {
  if (!label || !isUploadId(label.uploadId) || !/^[0-9a-z]{1,10}-[\w-]{0,128}$/.test(label.stamp))
    return undefined;
  return { id: label.uploadId, key, store, generation: readStamp(label).generation, label };
}

/**
 * The file that an object is. A copy at another key, and an object with no label, are given an id and a label
 * of their own, so that they share neither variants nor events with any other file. The id of an object with no
 * label changes whenever that object does.
 */
export function fileAt(place: ObjectPlace, object: ObjectInfo | undefined): LabelledFile | undefined {
  if (!object) return undefined;
  const { label, size, etag, modifiedAt = 0 } = object;
  if (!label) {
    const uploadId = digest(JSON.stringify([place.key, size, etag, modifiedAt]), 32);
    return fileOfLabel(place, { uploadId, stamp: `${Math.max(modifiedAt, 0).toString(36)}--${EXISTING}` });
  }
  const file = fileOfLabel(place, label);
  const isMoved = readStamp(label).place?.startsWith(placeHash({ key: place.key })) === false;
  return file && isMoved ? asCopy(file) : file;
}

export function asCopy<File extends LabelledFile>(file: File): File {
  const id = digest(JSON.stringify([file.store, file.key, file.id]), 32);
  return { ...file, id, label: { ...file.label, uploadId: id } };
}

/** Whether Partway did not write the file. */
export function isExisting({ label }: LabelledFile): boolean {
  return readStamp(label).owner === EXISTING;
}

/** Whether an object carries the label of this file, as the file itself and its variants do. */
export function belongsTo({ id, generation }: FileRef, { label }: Pick<ObjectInfo, "label"> = {}): boolean {
  return label?.uploadId === id && readStamp(label).generation === generation;
}

/** Whether two labels are of one write. A variant's may lack what its file's says about the owner. */
export function isSameLabel(label: Label, other: Label | undefined): boolean {
  if (label.uploadId !== other?.uploadId) return false;
  const [a, b] = [readStamp(label), readStamp(other)];
  return a.generation === b.generation && a.sealStamp === b.sealStamp;
}

/** Whether a session is this file's record. A copy of the file has its label, but another key or store. */
export function isRecordOf(file: FileRef, session: Session | undefined): session is Session {
  const { id, generation, key, store } = file;
  return (
    session?.id === id &&
    generationOf(session) === generation &&
    session.key === key &&
    session.store === store
  );
}

/** When the file's upload was created, by the clock that the nodes share. */
export function creationTimeOf({ generation }: FileRef): number {
  return Number.parseInt(generation, 36);
}
