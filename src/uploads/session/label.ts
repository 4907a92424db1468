import type { Label, NewObject, ObjectInfo } from "../objects/object-store.ts";
import { digest, ownerHash } from "./ids.ts";
import type { Session } from "./session.ts";
import { isStaged, stagedKey } from "./staging.ts";

const UNCHECKED = "unchecked";

/** What the stamp in an object's label says. It is stored as these values in order, joined by dashes. */
export interface Stamp {
  generation: string;
  sealStamp: string;
  /**
   * The hash of the file's owner, which only a file that has passed its checks carries. A staged object says
   * "unchecked" instead. It is absent if the file was written at its key first, as before release 0.3.0.
   */
  owner?: string;
  /** A hash of the key that the file was published at, and one of a named store, since a copy elsewhere has the same label. */
  place?: string;
}

export function readStamp({ stamp }: Label): Stamp {
  const [generation = "", sealStamp = "", owner, place] = stamp.split("-");
  return { generation, sealStamp, owner, place };
}

export function placeHash({ key, store }: { key: string; store?: string }): string {
  return digest(key, 8) + (store === undefined ? "" : digest(store, 4));
}

/** Whether an object is a staged one, or a copy of one that somebody has made elsewhere. */
export function isUnchecked({ label }: Pick<ObjectInfo, "label">): boolean {
  return label !== undefined && readStamp(label).owner === UNCHECKED;
}

/** Tells apart the uploads that have had one id, since an id can be used again once its record has gone. */
export function generationOf({ generation, createdAt }: Pick<Session, "generation" | "createdAt">): string {
  return generation ?? createdAt.toString(36);
}

/** The key, type, attributes and label under which a session's file is published. */
export function objectOf(session: Session, sealStamp: string): NewObject & { label: Label } {
  const { key, type, object, owner, checks, staged } = session;
  const passed = checks && !staged ? [] : [ownerHash(owner), placeHash(session)];
  return { ...object, key, type, label: labelOf(session, sealStamp, ...passed) };
}

/** The object that a session's bytes are written into: its file, or the staged object that comes before. */
export function writtenObjectOf(session: Session, sealStamp: string): NewObject {
  if (!isStaged(session)) return objectOf(session, sealStamp);
  return { key: stagedKey(session), type: session.type, label: labelOf(session, sealStamp, UNCHECKED) };
}

/** The seal stamp in an object's label, if the object belongs to this very session. Otherwise undefined. */
export function stampOf(session: Session, { label }: Partial<ObjectInfo> = {}): string | undefined {
  if (label?.uploadId !== session.id) return undefined;
  const { generation, sealStamp } = readStamp(label);
  return generation === generationOf(session) ? sealStamp : undefined;
}

/** Whether an object is the one that this session sealed, rather than another at the same key. */
export function isObjectOf(session: Session, object: ObjectInfo | undefined): boolean {
  return !!session.seal && stampOf(session, object) === session.seal.stamp && object?.size === session.size;
}

function labelOf(session: Session, ...stamp: string[]): Label {
  return { uploadId: session.id, stamp: [generationOf(session), ...stamp].join("-") };
}
