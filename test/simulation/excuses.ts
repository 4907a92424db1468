import { crc32 } from "node:zlib";
import type { ErrorCode } from "../../src/protocol/errors.ts";
import { isEnded } from "../../src/protocol/upload.ts";
import type { Label } from "../../src/uploads/objects/object-store.ts";
import { segmentKey } from "../../src/uploads/rules/keys.ts";
import { stampOf } from "../../src/uploads/session/label.ts";
import { isConfirmed } from "../../src/uploads/session/lifecycle.ts";
import { LONGEST_DELAY } from "./calls.ts";
import { endingOf, type Stored, type Write } from "./ledger.ts";
import type { World } from "./world.ts";

/** For each check that a fault can excuse: how often it was due, and how often it was excused. */
export type Tally = Map<string, { due: number; excused: number }>;

/**
 * Every reason for which a check may be waived, for one upload id. Each names the fault that earns it, and
 * covers only what that fault can reach. A life is one of the uploads that have had the id, and is known by its
 * creation time. A piece is a multipart upload or a temporary object, known by its id or its key.
 */
export class Excuses {
  /** The id's writes to the session store, oldest first. The ledger marks the ones that are lost. */
  readonly writes: Write[] = [];
  /** Every piece that the object store has been given. */
  readonly pieces = new Set<string>();
  readonly #world: World;
  readonly #lost: Write[] = [];
  /** The pieces that a lost write had set free to be deleted. */
  readonly #freed = new Set<string>();
  /** What parts held before they were overwritten with other bytes. */
  readonly #overwritten: { multipart: string; number: number; data: Buffer }[] = [];
  #takenAt = -1;
  #overtakenAt = -1;

  constructor(world: World) {
    this.#world = world;
  }

  noteLost(write: Write) {
    const { before, after } = write;
    write.lostAt = this.#world.clock.now;
    this.#lost.push(write);
    // After a seal or an ending, pieces are consumed or removed by listing, whether or not a record names them.
    const closed = !after || isEnding(write) || (isOpen(before) && !isOpen(after));
    const kept = closed ? [] : piecesOf(after);
    for (const piece of closed ? this.pieces : piecesOf(before)) {
      if (!kept.includes(piece)) this.#freed.add(piece);
    }
  }

  noteOverwritten(multipart: string, number: number, data: Buffer) {
    this.#overwritten.push({ multipart, number, data });
  }

  /**
   * The id's object is deleted. Returns whether the record that asked for it may just have been lost, which frees
   * the id too early: stores have no common conditional delete, so the request can meet the next life's object.
   */
  noteDeleted() {
    const { clock, policy } = this.#world;
    const stale = this.#lost.some(({ after, lostAt }) => {
      const { deleted, state, seal } = after?.session ?? {};
      return (deleted || (state === "failed" && seal)) && clock.now <= lostAt + policy.grace;
    });
    if (!stale) return false;
    this.#takenAt = clock.now;
    // A multipart upload that was completed into the object has gone with it.
    for (const piece of this.pieces) this.#freed.add(piece);
    return true;
  }

  /**
   * A Complete replaces an object that was written since its node found the key free. Returns whether a seal was
   * lost: stores have no common conditional Complete, so only the seal guards that time.
   */
  noteOvertaken() {
    const unguarded = this.#lost.some(({ before, after }) => after?.session.seal && !before?.session.seal);
    if (unguarded) this.#overtakenAt = this.#world.clock.now;
    return unguarded;
  }

  /** Promise 1: a stale request to delete took the object after this life had begun. */
  objectGone(life: number) {
    return count(this.#world, "a completed upload has its object", life <= this.#takenAt);
  }

  /** Promises 1 and 8: a stale Complete replaced the object after this life had begun. */
  otherObject(life: number) {
    return count(this.#world, "its object is the checked file", life <= this.#overtakenAt);
  }

  /** Promise 4: the record names this piece only because the write that let go of it was lost. */
  pieceGone(piece: string) {
    return count(this.#world, "a recorded piece is in the store", this.#freed.has(piece));
  }

  /** Promise 4: the part did hold the recorded bytes, until a stale writer overwrote it. */
  otherPart(record: Stored, index: number) {
    return count(this.#world, "a part has the recorded bytes", this.#wasOverwritten(record, index));
  }

  /** Promise 4: the lowest offset that a record may go back to, which is where its first spoilt piece begins. */
  lowestOffset(record: Stored) {
    const { multipart, partSize, offset } = record.session;
    const [first, ...segments] = [multipart?.id, ...segmentsOf(record)];
    const part = record.parts.findIndex((_part, index) => this.#wasOverwritten(record, index));
    let lowest = offset;
    if (segments.some((key) => this.#freed.has(key))) lowest = record.parts.length * partSize;
    if (part >= 0) lowest = part * partSize;
    if (this.#freed.has(first)) lowest = 0;
    count(this.#world, "the offset does not go back", lowest < offset);
    return lowest;
  }

  /** Promise 6: how many of the announced endings of one life the session store has lost. */
  lostEndings(announced: string[]) {
    const lost = announced.filter((ending) =>
      this.#lost.some((write) => isEnding(write) && endingOf(write.after.session) === ending),
    );
    count(this.#world, "an upload ends in one way", lost.length > 0);
    return lost.length;
  }

  /** Promise 7: the writes that told an ending to look for pieces were lost, and none has said so since. */
  pieceLeft(piece: string) {
    const kept = this.writes.filter(({ lostAt }) => lostAt === undefined);
    if (kept.some(({ after }) => piecesOf(after).includes(piece))) return false;
    return this.#lost.some(({ before, after, lostAt }) => {
      if (before?.session.epoch || !after) return false;
      const looks = ({ at, after: later }: Write) =>
        at > lostAt && later?.session.strays && later.session.createdAt >= after.session.createdAt;
      return !kept.some(looks);
    });
  }

  /** Promise 7: every write that held this object's seal was lost, so no ending knows that it may exist. */
  objectLeft(label: Label) {
    const seals = ({ after }: Write) =>
      after?.session.seal && after.session.seal.stamp === stampOf(after.session, { label });
    return this.#lost.some(seals) && !this.writes.some((write) => write.lostAt === undefined && seals(write));
  }

  /** Confirming: the write that confirmed this life was lost. */
  confirmationLost(life: number) {
    return this.#lost.some(
      ({ before, after }) =>
        after?.session.createdAt === life && after.session.confirmed && !before?.session.confirmed,
    );
  }

  /** Promise 3: whether a client that does everything right may still be refused with this code. */
  refusal(code: ErrorCode) {
    switch (code) {
      case "not_found":
        return this.#hasGone();
      case "expired":
        return this.#wasKeptFromProgress() || this.#spoilsConcatenation();
      case "invalid_request":
        // A concatenation finds a partial unfinished.
        return this.#lost.some((write) => isEnding(write) && write.after.session.partial);
      case "forbidden":
        // No fault: an owner cannot delete a file that was confirmed, or adopted from an earlier life.
        return this.writes.some(({ after }) => after && (after.session.generation || isKept(after)));
      default:
        return false;
    }
  }

  /** The record's creation was lost, or its time is up. */
  #hasGone() {
    return this.#lost.some(({ before }) => !before) || this.writes.some(({ after }) => !after);
  }

  /** A partial has gone, or was cleared away by an ending of its concatenation that is no longer on record. */
  #spoilsConcatenation() {
    const { partial, sources } = this.writes[0]?.after.session ?? {};
    if (partial) return this.#hasGone();
    return !!sources && (this.#lost.some(isEnding) || this.writes.some(({ after }) => !after));
  }

  /** Faults can keep an upload from storing anything for its whole time to live, and it then rightly expires. */
  #wasKeptFromProgress() {
    const { clock, policy, lastFaultAt } = this.#world;
    const progress = this.writes.findLast(
      ({ before, after, lostAt }) => !lostAt && after && after.session.offset !== before?.session.offset,
    );
    const expiry = progress?.at + policy.uploadTtl;
    // A node's idea of the store's time can be a little off.
    return clock.now + 1000 >= expiry && lastFaultAt > expiry - LONGEST_DELAY;
  }

  #wasOverwritten(record: Stored, index: number) {
    return this.#overwritten.some(
      ({ multipart, number, data }) =>
        multipart === record.session.multipart?.id && number === index + 1 && isPart(record, index, data),
    );
  }
}

/** Counts a check that is due. Returns whether it is excused. */
export function count({ tally }: World, check: string, excused: boolean) {
  if (!tally.has(check)) tally.set(check, { due: 0, excused: 0 });
  const counts = tally.get(check);
  counts.due++;
  if (excused) counts.excused++;
  return excused;
}

/** Whether these are the recorded bytes of a part. Its CRC-32 is of the file up to its end. */
export function isPart({ parts }: Stored, index: number, data: Buffer) {
  return crc32(data, parts[index - 1]?.crc32 ?? 0) === parts[index].crc32;
}

export function segmentsOf({ session, segments }: Stored) {
  return segments.map((segment) => segmentKey(session.id, segment));
}

function piecesOf(record?: Stored) {
  if (!record) return [];
  const { multipart } = record.session;
  return [...(multipart ? [multipart.id] : []), ...segmentsOf(record)];
}

const isOpen = (record?: Stored) => !record || (record.session.state === "uploading" && !record.session.seal);

const isKept = ({ session }: Stored) => session.state === "completed" && isConfirmed(session);

function isEnding({ before, after }: Write) {
  return after && isEnded(after.session.state) && !isEnded(before?.session.state ?? "uploading");
}
