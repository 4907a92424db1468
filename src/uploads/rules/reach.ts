import { PartwayError } from "../../protocol/errors.ts";
import { ownerFolder } from "../../protocol/owner-folder.ts";
import type { Bounds } from "../session/session.ts";
import type { Caller } from "./caller.ts";

/** An upload, a file or a folder. */
export interface Located {
  key: string;
  store?: string;
  partial?: boolean;
  begunIn?: Bounds;
}

/** `write` is resuming and cancelling. `read` is everything else that can be done with an upload. */
export type Access = "read" | "write";

export function boundsOf({ owner, grant: { prefix, store } = {} }: Caller): Bounds {
  const folder = prefix?.replaceAll("{owner}", () => ownerFolder(owner)).replace(/\/?$/, "/");
  return { folder, store };
}

export function isBounded({ folder, store }: Bounds): boolean {
  return folder !== undefined || store !== undefined;
}

/** Where something counts as being: at its key, and in the bounds of the token that began it. */
export function placesOf({ key, store, begunIn }: Located): Located[] {
  return [{ key, store }, ...(begunIn ? [{ key: begunIn.folder ?? "", store: begunIn.store }] : [])];
}

export function isWithin({ folder = "", store }: Bounds, what: Located): boolean {
  // Releases before 0.3.0 did not record whose folder a partial was for.
  if (what.partial && !what.begunIn) return true;
  return placesOf(what).some(
    (place) => place.key.startsWith(folder) && (store === undefined || place.store === store),
  );
}

export function actsFor(caller: Caller, owner: string): boolean {
  return caller.owner === owner || isAdmin(caller);
}

/** Whether an upload exists, as far as this caller can tell. */
export function reaches(caller: Caller, upload: Located & { owner: string }): boolean {
  return actsFor(caller, upload.owner) && isWithin(boundsOf(caller), upload);
}

/** Whether two callers reach the same uploads, so that open uploads and watches may carry over. */
export function hasSameReach(a: Caller, b: Caller): boolean {
  const reachOf = (caller: Caller): string =>
    JSON.stringify([caller.owner, isAdmin(caller), mayRead(caller), boundsOf(caller)]);
  return a === b || reachOf(a) === reachOf(b);
}

export function mayRead({ grant }: Caller): boolean {
  return grant?.read !== false;
}

export function isAdmin(caller: Caller): boolean {
  return caller.admin === true && mayRead(caller);
}

export function assertMayRead(caller: Caller): void {
  if (!mayRead(caller)) throw new PartwayError("forbidden", "This token can only upload, resume and cancel.");
}

export function assertAdmin(caller: Caller): void {
  if (!isAdmin(caller))
    throw new PartwayError("forbidden", "This route is for the backend. Use an admin's token.");
}

/** The bounds within which an admin acts. Refuses every other caller. */
export function adminBounds(caller: Caller): Bounds {
  assertAdmin(caller);
  return boundsOf(caller);
}

/**
 * Refuses a request key whose upload is out of the caller's reach. An id comes from the owner and the key
 * alone, so one owner's tokens for two folders can arrive at the same upload.
 */
export function assertKeyIsFree(caller: Caller, known: (Located & { owner: string }) | undefined): void {
  if (!known || reaches(caller, known)) return;
  const message = "This request key was used with a token for another folder or store. Use a new key.";
  throw new PartwayError("key_reused", message);
}
