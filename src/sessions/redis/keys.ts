import { createHash } from "node:crypto";
import type { ListPosition, Session } from "../../uploads/index.ts";

/**
 * Names the Redis keys of one shard, a group of owners whose sessions are stored together. The braces are a
 * hash tag, which puts all of a shard's keys in one Cluster slot so that one script can change them.
 */
export class ShardKeys {
  readonly #start: string;

  constructor(prefix: string, shard: string) {
    this.#start = `${prefix}:{${shard}}`;
  }

  /**
   * A hash of `json`, `revision`, `place`, `statePlace`, and `indexed`: the revision that `statePlace` is of. The
   * key has no TTL, since a TTL would let Redis evict it.
   */
  session(id: string): string {
    return `${this.#start}:session:${id}`;
  }

  /** A list of the upload's stored parts, each as JSON. */
  parts(id: string): string {
    return `${this.#start}:parts:${id}`;
  }

  /** A list of the upload's segments (bytes saved that do not yet fill a part), each as JSON. */
  segments(id: string): string {
    return `${this.#start}:segments:${id}`;
  }

  /** A sorted set of upload ids, scored by when the sweeper should next look at each. */
  get due(): string {
    return `${this.#start}:due`;
  }

  /**
   * The index for listing one owner's sessions, or everyone's: a sorted set of `placeOf` strings with equal
   * scores.
   */
  places(owner?: string): string {
    return owner === undefined ? `${this.#start}:places` : `${this.#start}:places:${digest(owner)}`;
  }

  /** The same for listings by state, with `statePlaceOf` strings. */
  states(owner?: string): string {
    return owner === undefined ? `${this.#start}:states` : `${this.#start}:states:${digest(owner)}`;
  }

  /** The set of the ids of an owner's unfinished uploads. */
  active(owner: string): string {
    return `${this.#start}:active:${digest(owner)}`;
  }

  /** A key that is never written, for asking whether the shard's server would take a write. */
  get absent(): string {
    return `${this.#start}:absent`;
  }

  /** Exists while some node has the turn to sweep. Only the first shard's is used. The key expires. */
  get sweepTurn(): string {
    return `${this.#start}:sweep-turn`;
  }

  /** The bytes charged to an owner's quota on one day. The key expires. */
  charged(owner: string, day: string): string {
    return `${this.#start}:charged:${digest(owner)}:${day}`;
  }
}

const TIME_DIGITS = 15;

/**
 * A session's place in a listing, as text that sorts by creation time and id. A cursor made of it works even
 * after its session has gone.
 */
export function placeOf({ createdAt, id }: ListPosition): string {
  return `${String(createdAt).padStart(TIME_DIGITS, "0")}:${id}`;
}

/** The place behind the session's state, so that each state is one range. Partials have a range of their own. */
export function statePlaceOf(session: Session): string {
  return session.deleted ? "" : `${session.partial ? "partial" : session.state}:${placeOf(session)}`;
}

export function idAt(place: string): string {
  return place.slice(place.indexOf(":") + 1);
}

/**
 * Hashes an owner, who can be any text, for use in a key or a channel. JSON keeps apart even names that
 * are not valid Unicode.
 */
export function digest(owner: string): string {
  return createHash("sha256").update(JSON.stringify(owner)).digest("hex").slice(0, 32);
}
