import { isEnded } from "../../protocol/upload.ts";
import { type Bounds, isBounded, placesOf, type Session, toUpload } from "../../uploads/index.ts";
import type { ClientNamespace } from "./types.ts";

/** Each broadcast is a call to Redis, so progress goes out at most this often. */
const PROGRESS_INTERVAL = 250;

const WITHIN = "partway:within:";

export const uploadRoom = (id: string): string => `partway:upload:${id}`;
export const isWatchRoom = (room: string): boolean => /^partway:(upload|owner|within):/.test(room);

export function ownerRoom(owner: string, bounds: Bounds = {}): string {
  if (!isBounded(bounds)) return `partway:owner:${owner}`;
  return WITHIN + JSON.stringify([owner, bounds.folder, bounds.store]);
}

/** For the room of some of an owner's uploads, the room of them all. Any other room is returned as it is. */
export function unboundedRoom(room: string): string {
  return room.startsWith(WITHIN) ? ownerRoom(JSON.parse(room.slice(WITHIN.length))[0]) : room;
}

/**
 * The rooms that hear of an upload: its own, and its owner's for all bounds that hold it. Socket.IO cannot
 * filter a broadcast for each socket, so each watcher's room must hear only what that watcher reaches.
 */
function roomsOf(session: Session): string[] {
  const rooms = new Set([uploadRoom(session.id)]);
  for (const { key, store } of placesOf(session)) {
    const folders = [...key.matchAll(/\//g)].map(({ index }) => key.slice(0, index + 1));
    for (const folder of [undefined, ...folders]) {
      rooms.add(ownerRoom(session.owner, { folder })).add(ownerRoom(session.owner, { folder, store }));
    }
  }
  return [...rooms];
}

/** The id of the upload whose room is among these. */
export function uploadAmong(rooms: string[]): string | undefined {
  const start = uploadRoom("");
  return rooms.find((room) => room.startsWith(start))?.slice(start.length);
}

/** Sends changes of this node's uploads to the sockets that watch them, on every node, through rooms. */
export class Broadcaster {
  readonly #namespace: ClientNamespace;
  readonly #latest = new Map<string, Session>();
  #timer?: NodeJS.Timeout;

  constructor(namespace: ClientNamespace) {
    this.#namespace = namespace;
  }

  /** Sends an ended upload at once. Progress is throttled to each upload's latest state per interval. */
  publish(session: Session): void {
    if (session.partial || session.deleted) return;
    if (isEnded(session.state)) {
      this.#latest.delete(session.id);
      this.#send(session);
    } else {
      this.#latest.set(session.id, session);
      this.#timer ??= setTimeout(() => this.flush(), PROGRESS_INTERVAL);
    }
  }

  flush(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    for (const session of this.#latest.values()) this.#send(session);
    this.#latest.clear();
  }

  #send(session: Session): void {
    this.#namespace.to(roomsOf(session)).emit("partway:update", toUpload(session));
  }
}
