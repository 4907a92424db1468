import type { Label, NewObject, ObjectInfo } from "../objects/object-store.ts";
import type { Session } from "./session.ts";

/**
 * Tells apart the uploads that have had one id, since an id can be used again once its record has gone. The
 * stamp in an object's label is its upload's generation, a dash, and the stamp of the upload's seal.
 */
export function generationOf({ generation, createdAt }: Pick<Session, "generation" | "createdAt">): string {
  return generation ?? createdAt.toString(36);
}

export function splitStamp({ stamp }: Label): { generation: string; sealStamp: string } {
  const dash = stamp.indexOf("-");
  return { generation: stamp.slice(0, Math.max(dash, 0)), sealStamp: stamp.slice(dash + 1) };
}

/** The key, type, attributes and label under which a session's file is stored. */
export function objectOf(session: Session, sealStamp: string): NewObject & { label: Label } {
  const { id, key, type, object } = session;
  return { ...object, key, type, label: { uploadId: id, stamp: `${generationOf(session)}-${sealStamp}` } };
}

/** The seal stamp in an object's label, if the object belongs to this very session. Otherwise undefined. */
export function stampOf(session: Session, { label }: Partial<ObjectInfo> = {}): string | undefined {
  if (label?.uploadId !== session.id) return undefined;
  const { generation, sealStamp } = splitStamp(label);
  return generation === generationOf(session) ? sealStamp : undefined;
}

/**
 * Whether to delete this object when its upload is cancelled, expired, failed or deleted. Deleting a completed
 * upload removes any object of the session. Otherwise only the object of the current seal goes, because an
 * earlier seal's object may have been announced before the session store lost that commit.
 */
export function shouldDeleteObject(session: Session, object: ObjectInfo | undefined): boolean {
  // A session that adopted an earlier upload's object may still have a late write under its own generation.
  const { generation: _adopted, ...beforeAdopting } = session;
  const stamp = stampOf(session, object) ?? stampOf(beforeAdopting, object);
  return stamp !== undefined && (session.state === "completed" || stamp === session.seal?.stamp);
}

/** Whether an object is the one that this session sealed, rather than another at the same key. */
export function isObjectOf(session: Session, object: ObjectInfo | undefined): boolean {
  return !!session.seal && stampOf(session, object) === session.seal.stamp && object?.size === session.size;
}
