import { createHash } from "node:crypto";
import type { Position } from "../order.ts";

/** The keys of one shard. The braces are a hash tag, which puts them all in one Cluster slot. */
export class ShardKeys {
  readonly #start: string;

  constructor(prefix: string, shard: string) {
    this.#start = `${prefix}:{${shard}}`;
  }

  /** A hash of `json`, `revision` and `place`. It has no TTL, which would let Redis evict it. */
  session(id: string): string {
    return `${this.#start}:session:${id}`;
  }

  /** A list of JSON. */
  parts(id: string): string {
    return `${this.#start}:parts:${id}`;
  }

  /** A list of JSON. */
  segments(id: string): string {
    return `${this.#start}:segments:${id}`;
  }

  /** A sorted set of ids, scored by `dueAt`. */
  get due(): string {
    return `${this.#start}:due`;
  }

  /** A sorted set of places, all with one score: of one owner's sessions, or of everyone's. */
  places(owner?: string): string {
    return owner === undefined ? `${this.#start}:places` : `${this.#start}:places:${digest(owner)}`;
  }

  /** A set of ids. */
  active(owner: string): string {
    return `${this.#start}:active:${digest(owner)}`;
  }

  /** A number of bytes. The only key that expires. */
  charged(owner: string, day: string): string {
    return `${this.#start}:charged:${digest(owner)}:${day}`;
  }
}

const TIME_DIGITS = 15;

/** Sorts as text the way sessions sort, so that a cursor works even after its session has gone. */
export function placeOf({ createdAt, id }: Position): string {
  return `${String(createdAt).padStart(TIME_DIGITS, "0")}:${id}`;
}

export function idAt(place: string): string {
  return place.slice(place.indexOf(":") + 1);
}

/** An owner is any text, of any length. JSON keeps apart even those that are not valid Unicode. */
function digest(owner: string): string {
  return createHash("sha256").update(JSON.stringify(owner)).digest("hex").slice(0, 32);
}
