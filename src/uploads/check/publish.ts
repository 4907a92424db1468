import { MiB } from "../../base/sizes.ts";
import { PartwayError } from "../../protocol/errors.ts";
import type { FencedSession } from "../fence/fenced-session.ts";
import { beginMultipart, dropMultipart } from "../fence/multipart.ts";
import { type Found, judgeOccupant, writeOnce } from "../finish/occupant.ts";
import { assertNotErased } from "../notes/tombstones.ts";
import { bytesOf, readChunks } from "../objects/bytes.ts";
import { MissingError, type NewObject, type PartReceipt, StalePartsError } from "../objects/object-store.ts";
import { isObjectOf, objectOf } from "../session/label.ts";
import { planPartSize } from "../session/layout.ts";
import { isStaged, stagedKey, writtenKey } from "../session/staging.ts";
import { runChecks } from "./run-checks.ts";

/** A copy inside the store takes no memory here, so it goes in pieces of this many parts. */
const PARTS_PER_COPY = 16;
/** S3 copies at most 5 GiB in a request, and Azure 4,000 MiB. */
const LARGEST_COPY = 1024 * MiB;
const COPIES_AT_ONCE = 8;

/**
 * Takes a written file through its checks and to its key, and completes the upload. Nothing else writes at the
 * key of a staged upload, so a file that is found there has passed.
 */
export async function checkAndPublish(
  fenced: FencedSession,
  signal: AbortSignal,
  patient: boolean,
): Promise<void> {
  // A staged object goes only after the file is at its key, so the key is looked at last.
  const waits = await isWaiting(fenced);
  let found = isStaged(fenced.session) ? await findAtKey(fenced) : undefined;
  if (!found) {
    if (!waits) throw fileGone();
    await runChecks(fenced, signal, patient);
    if (isStaged(fenced.session)) found = await moveToKey(fenced);
    else if (!(await isWaiting(fenced))) throw fileGone();
  }
  const inherited = found?.generation !== undefined;
  await fenced.commit({ multipart: null, ...found, ...(!inherited && { state: "completed" }) });
  if (inherited) await checkAndPublish(fenced, signal, patient);
}

/** Whether the object that the checks read is the sealed one. A stale writer can have replaced it. */
async function isWaiting(fenced: FencedSession): Promise<boolean> {
  return isObjectOf(fenced.session, await fenced.stat(writtenKey(fenced.session)));
}

/** Finds the file if an earlier attempt has published it. Rejects, before any check, if another file has the key. */
async function findAtKey(fenced: FencedSession): Promise<Found | undefined> {
  const { key } = fenced.session;
  const object = await fenced.stat(key);
  return object && fenced.retry(() => judgeOccupant(fenced, key, object));
}

async function moveToKey(fenced: FencedSession): Promise<Found | undefined> {
  const { objects, session } = fenced;
  const object = objectOf(session, session.seal?.stamp ?? "");
  try {
    if (objects.move) {
      const move = objects.move.bind(objects, stagedKey(session));
      return await writeChecked(fenced, (ifAbsent) => move({ ...object, ifAbsent }));
    }
    return await (session.offset <= session.partSize ? copyWhole : copyParts)(fenced, object);
  } catch (cause) {
    if (!(cause instanceof MissingError || cause instanceof StalePartsError)) throw cause;
    // The next attempt finds out whether the file was published, or is gone.
    throw new PartwayError("unavailable", "The file could not be put in its place yet. Try again.", {
      cause,
    });
  }
}

/** A small file passes through this node, because every store can put an object whole and few can copy it so. */
async function copyWhole(fenced: FencedSession, object: NewObject): Promise<Found | undefined> {
  const { objects, session, signal } = fenced;
  const free = await fenced.context.budget.borrow(session.offset);
  try {
    const bytes = bytesOf(await fenced.retry(() => readChunks(objects, stagedKey(session))));
    if (bytes.length !== session.offset) throw new MissingError("The store gave only some of the file.");
    return await writeChecked(fenced, (ifAbsent) => objects.put({ ...object, ifAbsent }, bytes, signal));
  } finally {
    free();
  }
}

async function copyParts(fenced: FencedSession, object: NewObject): Promise<Found | undefined> {
  const { objects, session } = fenced;
  const size = session.offset;
  const partSize = planPartSize(size, Math.min(PARTS_PER_COPY * session.partSize, LARGEST_COPY));
  await dropMultipart(fenced);
  const multipart = await beginMultipart(fenced, object, session.seal?.stamp ?? "", { strays: true });
  const copy = async (number: number): Promise<PartReceipt> => {
    const range = { start: (number - 1) * partSize, end: Math.min(number * partSize, size) };
    return {
      number,
      etag: await fenced.retry(() => objects.copyPart(multipart, number, stagedKey(session), range)),
    };
  };
  const numbers = Array.from({ length: Math.ceil(size / partSize) }, (_, index) => index + 1);
  const parts: PartReceipt[] = [];
  while (numbers.length > 0) parts.push(...(await Promise.all(numbers.splice(0, COPIES_AT_ONCE).map(copy))));
  return writeChecked(fenced, (ifAbsent) => objects.completeMultipart({ ...multipart, ifAbsent }, parts));
}

/** Writes at the key, if the bytes came from the object that passed, and no cancel or erasure has come meanwhile. */
async function writeChecked(
  fenced: FencedSession,
  write: (ifAbsent: boolean) => Promise<void>,
): Promise<Found | undefined> {
  if (!(await isWaiting(fenced))) throw new MissingError("The staged object was replaced or removed.");
  await fenced.retry(() => assertNotErased(fenced.objects, fenced.session));
  await fenced.commit({ replacing: fenced.session.replace });
  return writeOnce(fenced, fenced.session.key, write);
}

function fileGone(): PartwayError {
  return new PartwayError("refused", "The file was replaced or removed while it was being checked.");
}
