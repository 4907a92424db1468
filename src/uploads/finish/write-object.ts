import { confirmType, needsConfirming } from "../../file-types/judge.ts";
import type { FencedSession } from "../fence/fenced-session.ts";
import { underLease } from "../fence/lease.ts";
import { withParked } from "../fence/read-back.ts";
import { rewind } from "../fence/rewind.ts";
import { assertNotErased } from "../notes/tombstones.ts";
import { bytesOf } from "../objects/bytes.ts";
import {
  type Bytes,
  ExistsError,
  ignoreMissing,
  MissingError,
  type MultipartRef,
  StalePartsError,
} from "../objects/object-store.ts";
import { isObjectOf, writtenObjectOf } from "../session/label.ts";
import { sealing } from "../session/seal.ts";
import type { Part, Session } from "../session/session.ts";
import { writtenKey } from "../session/staging.ts";
import { type Found, writeOnce } from "./occupant.ts";

/** The patch that seals a file of at most one part. All of it is at hand, so its type is settled here. */
export async function sealingWhole(session: Session, bytes: Bytes, crc32: number): Promise<Partial<Session>> {
  const patch = sealing(session, bytes.length, { whole: true, stamp: bytes.sha256, crc32 });
  const { type, limits } = session;
  if (!limits.types || !needsConfirming(type, bytes.length)) return patch;
  const whole = Buffer.concat(bytes.chunks);
  const read = async (start: number, length: number): Promise<Buffer> =>
    whole.subarray(start, start + length);
  return { ...patch, type: await confirmType({ size: whole.length, read }, type, limits.types) };
}

/** Writes a sealed file of at most one part, in one request. */
export function writeWhole(fenced: FencedSession, bytes: Bytes): Promise<void> {
  const object = writtenObjectOf(fenced.session, bytes.sha256);
  const put = (ifAbsent: boolean): Promise<void> =>
    fenced.objects.put({ ...object, ifAbsent }, bytes, fenced.signal);
  return writing(fenced, async () => {
    try {
      await fenced.retry(() => put(true));
    } catch (error) {
      if (!(error instanceof ExistsError)) throw error;
      return writeOnce(fenced, object.key, put);
    }
  });
}

/** Writes a sealed file whose parts are all committed. */
export function writeParts(fenced: FencedSession): Promise<void> {
  return writing(fenced, async () => {
    const { id, multipart, partCount, crc32 } = fenced.session;
    const parts = await fenced.retry(() => fenced.context.sessions.parts(id));
    // The list was read without a fence, and a store would complete the object from only some of its parts.
    if (!multipart || parts.length !== partCount || parts.at(-1)?.crc32 !== crc32) {
      throw await rewind(fenced, 0, "the list of parts does not match the session");
    }
    try {
      return await writeOnce(fenced, multipart.key, (ifAbsent) =>
        fenced.objects.completeMultipart({ ...multipart, ifAbsent }, parts),
      );
    } catch (error) {
      if (!(error instanceof MissingError || error instanceof StalePartsError)) throw error;
      if (await isWritten(fenced)) return;
      const keep = error instanceof StalePartsError ? await countIntact(fenced, multipart, parts) : 0;
      throw await rewind(fenced, keep, error.message);
    }
  });
}

/**
 * Records the sealed object if it exists, and resolves to whether it does. Every path that meets a sealed upload
 * calls this first: the object's request may have landed late, or the session store may have lost what followed.
 */
export async function recordIfWritten(fenced: FencedSession): Promise<boolean> {
  if (!fenced.session.seal || !(await isWritten(fenced))) return false;
  await writing(fenced, async () => undefined);
  return true;
}

/** Carries on a finish that another writer began. If some bytes must be sent again, the upload goes back for them. */
export async function resumeFinish(fenced: FencedSession): Promise<void> {
  const { id, size, offset, multipart } = fenced.session;
  if (multipart) return writeParts(fenced);
  if (offset !== size) return void (await fenced.commit({ state: "uploading" }));
  const segments = await fenced.retry(() => fenced.context.sessions.segments(id));
  await withParked(fenced, segments, { start: 0, end: size }, async (chunks) => {
    // The segments were listed without a fence. A commit proves that no other writer had taken over by then.
    await fenced.commit({});
    await writeWhole(fenced, bytesOf(chunks));
  });
}

/** Whether the sealed object exists. A staged one reaches its key before it goes, so the key is looked at last. */
export async function isWritten(fenced: FencedSession): Promise<boolean> {
  const { session } = fenced;
  for (const key of new Set([writtenKey(session), session.key])) {
    if (isObjectOf(session, await fenced.stat(key))) return true;
  }
  return false;
}

/** Runs `write`, and then completes the upload, or leaves it to the checker if its file owes checks. */
async function writing(fenced: FencedSession, write: () => Promise<Found | undefined>): Promise<void> {
  const { objects, session } = fenced;
  const { clock, policy, ownerNotes } = fenced.context;
  const { size, seal, strays, createdAt, partial } = session;
  if (size === null || seal === null) throw new Error("An object was written without a seal.");
  const found = await underLease(fenced, async () => {
    // A brief upload with one writer is spared this request, since an erasure stops that writer itself.
    if (strays || clock.now() > createdAt + policy.grace)
      await fenced.retry(() => assertNotErased(objects, session));
    if (policy.ownerNotes && !partial) await fenced.retry(() => ownerNotes.record(objects, session));
    return write();
  });
  const owesChecks = session.checks || found?.generation !== undefined;
  const next: Partial<Session> = owesChecks
    ? { state: "finishing", writtenAt: clock.now(), holder: null }
    : { state: "completed" };
  const none = { keep: 0, append: [] };
  await fenced.commit(
    { offset: size, crc32: seal.crc32, multipart: null, ...found, ...next },
    { parts: none, segments: none },
  );
}

/**
 * Counts the leading parts whose ETags still match the record. Gives 0 if all match, since the refusal is
 * then unexplained.
 */
async function countIntact(
  fenced: FencedSession,
  multipart: MultipartRef,
  parts: readonly Part[],
): Promise<number> {
  const held = await fenced.retry(() => fenced.objects.listParts(multipart)).catch(ignoreMissing);
  const etags = new Map(held?.map(({ number, etag }) => [number, etag]));
  return Math.max(
    parts.findIndex(({ number, etag }) => etags.get(number) !== etag),
    0,
  );
}
