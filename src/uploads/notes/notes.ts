import { text } from "node:stream/consumers";
import { bytesOf } from "../objects/bytes.ts";
import { ignoreMissing, type ObjectStore } from "../objects/object-store.ts";
import type { Session } from "../session/session.ts";

/** Stores a small text. With `ifAbsent`, it rejects with ExistsError instead of replacing one. */
export function writeNote(
  objects: ObjectStore,
  key: string,
  body = "",
  options: { ifAbsent?: boolean; canWait?: boolean } = {},
): Promise<void> {
  return objects.put({ key, type: "text/plain", ...options }, bytesOf([Buffer.from(body)]));
}

export function readNote(objects: ObjectStore, key: string): Promise<string | undefined> {
  return objects.read(key).then(text, ignoreMissing);
}

/** Names one upload in the key of a note. Its id alone would also name later uploads. */
export function noteName({ id, createdAt }: Pick<Session, "id" | "createdAt">): string {
  return `${id}-${createdAt.toString(36)}`;
}
