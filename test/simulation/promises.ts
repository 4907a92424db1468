import { crc32 } from "node:zlib";
import { formatCrc32, isEnded, type Upload } from "../../src/protocol/upload.ts";
import { NOTES_PREFIX } from "../../src/uploads/objects/object-store.ts";
import type { Announcement } from "../../src/uploads/session/announcement.ts";
import { stampOf } from "../../src/uploads/session/label.ts";
import type { Session } from "../../src/uploads/session/session.ts";
import { type Check, hasPassed } from "./checks.ts";
import { count, isPart, segmentsOf } from "./excuses.ts";
import { deletionOf, endingOf, idIn, isFileKey, type Stored } from "./ledger.ts";
import type { Node } from "./node.ts";
import { PART, type World } from "./world.ts";

export const NO_FALSE_SUCCESS = "1. No false success";
export const NO_DAMAGE = "2. No mixed or damaged object";
export const RESUMES = "3. Any node resumes, at once";
export const STAYS_STORED = "4. Stored stays stored";
export const BOUNDED = "5. Memory is bounded";
export const ANNOUNCED = "6. Every ending is announced";
export const NOTHING_LEFT = "7. Nothing is left behind";
export const CHECKED = "8. No file counts before its checks have passed";
export const TRUTH = "9. No file that should stay is deleted, and none that should be hidden is served";
export const CONFIRMED = "A file is deleted at its deadline, unless it was confirmed";

type Success = Pick<Upload, "id" | "name" | "key" | "crc32"> & { createdAt?: number | string };

/** Someone hears "completed", of a file with this CRC-32. */
export function checkSuccess(world: World, upload: Success) {
  const history = world.ledger.historyOf(upload);
  const createdAt = new Date(upload.createdAt ?? 0).getTime();
  if (createdAt <= history.deletedUpTo || history.excuses.objectGone(createdAt)) return;
  const data = world.ledger.objects.objects.get(upload.key)?.data;
  if (!data) return world.broken(NO_FALSE_SUCCESS, `${upload.name} has no object`);
  if (formatCrc32(crc32(data)) !== upload.crc32) {
    world.broken(NO_FALSE_SUCCESS, `${upload.name}'s object is another file`);
  }
  if (!hasPassed(world, history, data)) {
    world.broken(CHECKED, `${upload.name} completed unchecked`);
  }
  history.promised = data;
}

export function checkAnnouncement(world: World, { id, type, data }: Announcement) {
  const { announced, excuses } = world.ledger.historyOf(data);
  const ending = type === "upload.deleted" ? deletionOf(data) : endingOf(data);
  if (type === "upload.completed") checkSuccess(world, data);
  if ((announced.get(ending) ?? id) !== id) world.broken(ANNOUNCED, `${data.name}'s event changed its id`);
  announced.set(ending, id);
  const life = ending.slice(ending.indexOf(","));
  const endings = [...announced.keys()].filter((each) => each.endsWith(life) && each !== deletionOf(data));
  if (endings.length - excuses.lostEndings(endings) > 1)
    world.broken(ANNOUNCED, `${data.name} ended in two ways`);
}

/** Whatever a node's own clock says, it stamps no time from the future and ends no lease or upload early. */
export function checkTimes(world: World, before: Session | undefined, after: Session) {
  // Commits within one millisecond push `updatedAt` a little ahead.
  const latest = world.clock.now + 1000;
  if (after.updatedAt > latest) world.broken(RESUMES, `${after.name} was changed in the future`);
  if (after.state === "expired" && before.state !== "expired" && before.expiresAt > latest) {
    world.broken(STAYS_STORED, `${after.name} expired early`);
  }
}

/** An upload that says that it is resumed does not begin again after its erasure. */
export function checkCreation(world: World, session: Session) {
  // Only a resumed upload begins with `strays`.
  if (session.strays && world.ledger.historyOf(session).erasedAt + 1000 < session.createdAt)
    world.broken(TRUTH, `${session.name} was resumed after its erasure`);
}

/** A check begins. The record that it works from holds the passes of all checks before it, and not its own. */
export function checkTurn(world: World, upload: Upload, check: Check) {
  const updatedAt = Date.parse(upload.updatedAt);
  const isDue = ({ checks = [], passed = [] }: Session) =>
    checks.find((each) => !passed.includes(each)) === check;
  const { writes } = world.ledger.historyOf(upload).excuses;
  if (!writes.some(({ after }) => after?.session.updatedAt === updatedAt && isDue(after.session)))
    world.broken(CHECKED, `${upload.name}'s ${check} is repeated, or out of turn`);
}

export function checkCommit(world: World, record: Stored, after: Session) {
  const before = record.session;
  const history = world.ledger.historyOf(after);
  if (isEnded(before.state) && after.state !== before.state) {
    world.broken(ANNOUNCED, `${after.name} went from ${before.state} to ${after.state}`);
  }
  if (after.state === "completed" && before.state !== "completed" && !after.partial) {
    checkSuccess(world, { ...after, crc32: formatCrc32(after.crc32) });
  }
  const object = world.ledger.objects.objects.get(after.key);
  const outOfPatience = after.endedAt >= before.expiresAt + world.policy.retryTimeout;
  const expired = after.state === "expired" && !isEnded(before.state) && !outOfPatience;
  if (expired && !after.seal && history.promised && stampOf(after, { label: object?.label })) {
    world.broken(ANNOUNCED, `${after.name} expired after it had completed`);
  }
  if (after.deleted && !before.deleted && !after.partial && !world.ledger.meddlers.has(after.owner)) {
    // A confirmation that finds the file gone records that.
    const isDue = before.confirmBy <= world.clock.now + 1000 || history.excuses.lostDeadline();
    if (!isDue && world.ledger.files.fileOf(after))
      world.broken(CONFIRMED, `${after.name} was deleted unasked`);
  }
  if (
    after.generation === before.generation &&
    before.passed?.some((check) => !after.passed.includes(check))
  ) {
    world.broken(CHECKED, `${after.name} forgot a pass`);
  }
  const startedOver = after.notes.start !== before.notes.start;
  // A file whose seal was lost completes with its own length, whatever another sender has stored since.
  const isOvertaken = after.state !== "uploading" && history.excuses.noteOvertaken();
  if (!startedOver && !isOvertaken && after.offset < history.excuses.lowestOffset(record)) {
    world.broken(STAYS_STORED, `${after.name} went back from ${before.offset} to ${after.offset}`);
  }
}

export function checkDrop(world: World, { name, confirmBy, deleted }: Session) {
  if (confirmBy !== undefined && !deleted) world.broken(CONFIRMED, `${name} stays unconfirmed for ever`);
}

/** After every write that can make a record untrue. */
export function checkStored(world: World, record: Stored) {
  if (record.session.state !== "uploading") return;
  const problem = problemOfPrefix(world, record) ?? problemOfPieces(world, record);
  if (problem) world.broken(STAYS_STORED, `${record.session.name} ${problem}`);
}

function problemOfPrefix({ ledger }: World, record: Stored) {
  const { session, parts, segments } = record;
  const { story } = ledger.historyOf(session);
  if (parts.length !== session.partCount || parts.some(({ number }, index) => number !== index + 1)) {
    return "has a gap in its parts";
  }
  let end = parts.length * session.partSize;
  for (const segment of segments) end = segment.start === end ? segment.end : Number.NaN;
  // The last part may be short.
  if (end !== session.offset && !(session.seal && session.offset === session.size)) {
    return "has a gap before its offset";
  }
  const isPrefix = (file: Buffer) => crc32(file.subarray(0, session.offset)) === session.crc32;
  if (!story.tainted && !story.files.some(isPrefix)) return "has recorded bytes that no file begins with";
  return undefined;
}

function problemOfPieces({ ledger }: World, record: Stored) {
  const { session, parts } = record;
  const { excuses } = ledger.historyOf(session);
  const [missing, other] = [
    "counts bytes that the store does not have",
    "counts other bytes than the store has",
  ];
  if (parts.length > 0 && !excuses.pieceGone(session.multipart?.id)) {
    const held = ledger.objects.multiparts.get(session.multipart?.id)?.parts;
    for (const [index, { number }] of parts.entries()) {
      if (!held?.has(number)) return missing;
      if (!excuses.otherPart(record, index) && !isPart(record, index, held.get(number))) return other;
    }
  }
  let crc = parts.at(-1)?.crc32 ?? 0;
  for (const key of segmentsOf(record)) {
    if (excuses.pieceGone(key)) return undefined;
    const data = ledger.objects.objects.get(key)?.data;
    if (!data) return missing;
    crc = crc32(data, crc);
  }
  return crc === session.crc32 ? undefined : other;
}

/**
 * Runs a takeover. On a node that no fault has touched, it may take the handover's wait and a few calls, counted
 * from the end of a running check if there is one.
 */
export async function promptly<T>(world: World, node: Node, id: string, takeOver: () => Promise<T>) {
  const began = world.clock.now;
  const result = await takeOver();
  const took = world.clock.now - Math.max(began, world.ledger.histories.get(id)?.checkedUntil ?? 0);
  if (node.troubledUntil + 3000 < began && took > 1500) {
    world.broken(RESUMES, `${node.name} took ${took} ms`);
  }
  return result;
}

/** After every step. One read-back may overdraw the budget. */
export function checkMemory(world: World) {
  for (const { name, uploads } of world.nodes) {
    const { used, limit } = uploads.context.budget;
    if (used < 0 || used > limit + PART) world.broken(BOUNDED, `${name} counts ${used} of ${limit} bytes`);
  }
}

/** Once every client has gone and every record has had its time. */
export async function checkRest(world: World) {
  const { objects, histories, files } = world.ledger;
  for (const { name, uploads, connections } of world.nodes) {
    if (connections.size > 0) world.broken(RESUMES, `${name} never answered a request`);
    const { used } = uploads.context.budget;
    if (used + uploads.active > 0) world.broken(BOUNDED, `${name} keeps ${used} bytes, or a writer`);
  }
  for (const { story, endings, announced } of histories.values()) {
    const silent = [...endings].find((ending) => !announced.has(ending));
    if (silent) world.broken(ANNOUNCED, `nobody heard that ${story.name} was ${silent}`);
  }
  for (const [id, { story, excuses, completed }] of histories) {
    for (const piece of excuses.pieces) {
      const left = objects.multiparts.has(piece) || objects.objects.has(piece);
      if (count(world, "no piece is left behind", left && excuses.pieceLeft(piece))) continue;
      if (left) world.broken(NOTHING_LEFT, `the piece ${piece} of ${id}`);
    }
    const others = [...objects.objects.values()].filter(
      (each) => each.label?.uploadId === id && !files.foreign.has(each),
    );
    const unwanted = others.filter(({ key }) => !completed || !isFileKey(key));
    const stray = unwanted.find((object) => !excuses.objectLeft(object));
    count(world, "no object is left behind", unwanted.length > 0 && !stray);
    if (stray) world.broken(NOTHING_LEFT, stray.key);
    for (const file of others) if (isFileKey(file.key)) await files.checkFindable(file, story.owner);
    const isNeeded = (key: string) =>
      key.includes("/erased/") || (key.includes("/file-") && (excuses.hasPublished || story.keyTaken));
    const notes = [...objects.objects.keys()].filter(
      (key) => key.startsWith(NOTES_PREFIX) && idIn(key) === id && !isNeeded(key),
    );
    const note = notes.find((key) => !excuses.noteLeft(key));
    count(world, "no note is left behind", notes.length > 0 && !note);
    if (note) world.broken(NOTHING_LEFT, note);
  }
}
