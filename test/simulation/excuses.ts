import { crc32 } from "node:zlib";
import type { ErrorCode } from "../../src/protocol/errors.ts";
import { isEnded } from "../../src/protocol/upload.ts";
import { noteName } from "../../src/uploads/notes/notes.ts";
import { segmentKey } from "../../src/uploads/rules/keys.ts";
import { stampOf } from "../../src/uploads/session/label.ts";
import { isConfirmed } from "../../src/uploads/session/lifecycle.ts";
import type { Session } from "../../src/uploads/session/session.ts";
import { stagedKey } from "../../src/uploads/session/staging.ts";
import { type Call, LONGEST_DELAY } from "./calls.ts";
import type { Standing, StoredObject } from "./files.ts";
import { endingOf, type Stored, type Write } from "./ledger.ts";
import { SHARED_KEY } from "./outsider.ts";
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
  /** When each request to cancel or delete that is still under way was made. */
  readonly cancelsAskedAt = new Set<number>();
  /** A cancel has won over a completion that came after it had looked for the file, and was then lost. */
  cancelWonLate = false;
  /** A late Complete of this id has replaced an object, on a store that ignores the condition. */
  completedBlindly = false;
  readonly #world: World;
  readonly #lost: Write[] = [];
  /** The pieces that a lost write had set free to be deleted. */
  readonly #freed = new Set<string>();
  /** What parts held before they were overwritten with other bytes. */
  readonly #overwritten: { multipart: string; number: number; data: Buffer }[] = [];
  /** When each of its files came to the key, and by which call. */
  readonly #published = new Map<StoredObject, Call & { at: number }>();
  readonly #lateNotes = new Set<string>();
  #goneAt = -1;

  constructor(world: World) {
    this.#world = world;
  }

  noteLost(write: Write) {
    const { before, after } = write;
    write.lostAt = this.#world.clock.now;
    this.#lost.push(write);
    // After a seal or an ending, pieces are consumed or removed by listing, whether or not a record names them.
    const sealsAgain = before?.session.state === "uploading" && after?.session.state === "finishing";
    const closed = !after || isEnding(write) || sealsAgain || (isOpen(before) && !isOpen(after));
    const kept = closed ? [] : piecesOf(after);
    for (const piece of closed ? this.pieces : piecesOf(before)) {
      if (!kept.includes(piece)) this.#freed.add(piece);
    }
  }

  noteOverwritten(multipart: string, number: number, data: Buffer) {
    this.#overwritten.push({ multipart, number, data });
  }

  notePublished(file: StoredObject, call: Call) {
    this.#published.set(file, { ...call, at: this.#world.clock.now });
  }

  /** A note has landed. If the record's time was up by then, nothing is left to remove it. */
  noteNote(key: string) {
    if (this.writes.length > 0 && !this.writes.at(-1).after) this.#lateNotes.add(key);
  }

  noteCancelled() {
    const askedAt = Math.min(...this.cancelsAskedAt);
    const publishedSince = [...this.#published.values()].some(({ at }) => at >= askedAt);
    this.cancelWonLate ||=
      publishedSince && this.#lost.some((write) => isEnding(write) && write.at >= askedAt);
  }

  get hasPublished() {
    return this.#published.size > 0;
  }

  /** The id's file has left its key in a way that is allowed. */
  noteGone() {
    this.#goneAt = this.#world.clock.now;
    // A multipart upload that was completed into the object has gone with it.
    for (const piece of this.pieces) this.#freed.add(piece);
  }

  /**
   * Whether the record that asked for a deletion may just have been lost, which frees the id too early: stores
   * have no common conditional delete, so the request can meet the next life's object.
   */
  noteDeleted() {
    const { clock, policy } = this.#world;
    return this.#lost.some(({ after, lostAt }) => {
      const { deleted, state, seal } = after?.session ?? {};
      return (deleted || (state === "cancelled" && seal)) && clock.now <= lostAt + policy.grace;
    });
  }

  /** Whether a seal was lost. Only the seal keeps an unconditional write of other bytes off the id's file. */
  noteOvertaken() {
    return this.#lost.some(isSealing);
  }

  /** Promise 1: the file was replaced, or a stale request to delete took it, after this life had begun. */
  objectGone(life: number) {
    return count(this.#world, "a completed upload has its object", life <= this.#goneAt);
  }

  /**
   * Whether the file's upload was cancelled during its checks, and the session store has lost nothing that it went
   * by. A file with no checks is written at its key at once, and nothing can call that write back.
   */
  wasCancelledInTime(file: StoredObject) {
    return (
      this.#lost.length === 0 &&
      this.writes.some(
        ({ after }) =>
          after?.session.state === "cancelled" && after.session.staged && stampOf(after.session, file),
      )
    );
  }

  /**
   * Promise 9: the file is at its key when its deletion is answered. A write has landed since the ending, or the
   * file's seal was lost and the deletion could not restore it: the record had ended or had another seal by then,
   * or the loss came during the request, as it may for the write by which the upload inherited the file.
   */
  stillThere(life: Session, askedAt: number, file?: StoredObject) {
    const isAfterAsking = (write: Write) =>
      write.lostAt >= askedAt || (write.at >= askedAt && isSealing(write));
    const publishedAt = this.#published.get(file)?.at;
    const tooLate =
      isEnded(life.state) || life.seal || publishedAt >= askedAt || this.writes.some(isAfterAsking);
    const ending = this.writes.find(
      (write) => isEnding(write) && write.after.session.createdAt === life.createdAt,
    );
    const lostInheritance = life.generation && this.writes.some(isAfterAsking);
    const excused =
      file && (publishedAt >= ending?.at || lostInheritance || (tooLate && this.#lostSealOf(file)));
    return count(this.#world, "a deleted file has gone", Boolean(excused));
  }

  /** Promise 9: a file comes to its key after its deletion was answered. */
  cameBack({ removedAt, erasedUnfinished }: Standing, { caller }: Call) {
    const { clock, policy } = this.#world;
    const wasUnderWay =
      clock.now <= removedAt + policy.grace &&
      !this.writes.some(
        ({ at, by, after }) => by === caller && at > removedAt && after?.session.state === "finishing",
      );
    if (wasUnderWay) return true;
    if (!this.#lost.some(isEnding)) return false;
    const last = this.writes.findLast(
      ({ by, after }) => by === caller && after?.session.state === "finishing",
    );
    return !erasedUnfinished || !last.after.session.strays;
  }

  /** Promise 9: a write that was under way has landed after the ending took the file's note away. */
  unnoted(file: StoredObject) {
    const { at } = this.#published.get(file) ?? {};
    const discards = ({ deleted, state }: Session) => deleted || (isEnded(state) && state !== "completed");
    return this.writes.some(
      (write) =>
        write.at <= at && write.after && discards(write.after.session) && stampOf(write.after.session, file),
    );
  }

  /** Promise 7: a note that no record knows of. */
  noteLeft(key: string) {
    if (key.includes("/unconfirmed/"))
      return !this.#kept.some(({ after }) => key.endsWith(`-${after?.session.marker}`));
    if (this.#lateNotes.has(key)) return true;
    const calledFor = key.includes("/decided/")
      ? ({ before, after }: Write) => after?.session.fate && !before.session.fate
      : isSealing;
    return this.#lost.some((write) => calledFor(write) && key.endsWith(noteName(write.after.session)));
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

  /** Whether a deadline had passed and the store had decided by it, before that record was lost. */
  lostDeadline() {
    return this.#lost.some(
      ({ at, after }) => after?.session.fate === "delete" && after.session.confirmBy <= at + 1000,
    );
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
    const kept = this.#kept;
    const { key } = this.#world.ledger.objects.multiparts.get(piece)?.object ?? {};
    if (this.#isOfLostLife(key)) return true;
    // A multipart upload at a shared key may be anyone's, so only one that the ending names can be aborted.
    if (key === SHARED_KEY)
      return !kept.some((write) => isEnding(write) && piecesOf(write.after).includes(piece));
    if (kept.some(({ after }) => piecesOf(after).includes(piece))) return false;
    return this.#lost.some(({ before, after, lostAt }) => {
      if (before?.session.epoch || !after) return false;
      const looks = ({ at, after: later }: Write) =>
        at > lostAt && later?.session.strays && later.session.createdAt >= after.session.createdAt;
      return !kept.some(looks);
    });
  }

  /** Promise 7: every write that held this object's seal was lost, so no ending knows that it may exist. */
  objectLeft(object: StoredObject) {
    // The upload may have failed on the file that its Complete then replaced, and a failure deletes nothing.
    const tookKey = this.completedBlindly && object.key === SHARED_KEY;
    return this.#isOfLostLife(object.key) || this.#lostSealOf(object) || tookKey;
  }

  get #kept() {
    return this.writes.filter(({ lostAt }) => lostAt === undefined);
  }

  /** Whether this is the staged key of a life whose record was lost. No later life has that key. */
  #isOfLostLife(key?: string) {
    return this.#lost.some(({ before, after }) => !before && stagedKey(after.session) === key);
  }

  #lostSealOf({ label }: StoredObject) {
    // An upload that has only begun to inherit the file is not answerable for it.
    const seals = ({ after }: Write) =>
      (!after?.session.generation || after.session.state === "completed") &&
      after?.session.seal &&
      after.session.seal.stamp === stampOf(after.session, { label });
    return this.#lost.some(seals) && !this.#kept.some(seals);
  }

  /** Promise 3: whether a client that does everything right may still be refused with this code. */
  refusal(code: ErrorCode) {
    switch (code) {
      case "not_found":
        return this.#hasGone() || this.#spoilsConcatenation();
      case "expired":
        return this.#wasKeptFromProgress() || this.#spoilsConcatenation();
      case "refused":
        // The checks find no file, since a lost ending has taken it, or another file has replaced it.
        return this.#lost.some(isEnding) || this.#goneAt >= 0 || this.completedBlindly;
      case "cancelled":
        // A confirmation has found that the file had left its key, and has recorded it as deleted.
        return (
          this.#goneAt >= 0 &&
          this.writes.some(({ after }) => after?.session.deleted && after.session.fate === "keep")
        );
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

const isSealing = ({ before, after }: Write) =>
  after?.session.seal && after.session.seal.stamp !== before?.session.seal?.stamp;

function isEnding({ before, after }: Write) {
  return after && isEnded(after.session.state) && !isEnded(before?.session.state ?? "uploading");
}
