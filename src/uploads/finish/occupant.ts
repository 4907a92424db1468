// What a finish does about an object that is at its key already. That can be an earlier upload's file with the
// same id: the id comes from the owner and the request key, so it is free once its record has gone, while its
// file stays.

import { PartwayError } from "../../protocol/errors.ts";
import type { FencedSession } from "../fence/fenced-session.ts";
import { fileAt } from "../files/file-ref.ts";
import { StoredVariants } from "../files/stored-variants.ts";
import { readCrc32 } from "../objects/bytes.ts";
import { ExistsError, type ObjectInfo } from "../objects/object-store.ts";
import { retryBriefly } from "../objects/retries.ts";
import { generationOf, isObjectOf, isUnchecked, readStamp } from "../session/label.ts";
import type { Session } from "../session/session.ts";
import { withTypeCheck } from "../session/staging.ts";

/** The patch that makes an object that is there already this upload's file. */
export type Found = Partial<Session>;

/**
 * Writes the sealed object unless it is there already. Few stores honour a condition on every kind of write, so
 * the key is looked at just before each attempt.
 */
export function writeOnce(
  fenced: FencedSession,
  key: string,
  write: (ifAbsent: boolean) => Promise<void>,
): Promise<Found | undefined> {
  return fenced.retry(async () => {
    const object = await fenced.objects.stat(key);
    const found = object && (await judgeOccupant(fenced, key, object));
    if (found) return found;
    await write(object === undefined).catch((cause) => {
      if (!(cause instanceof ExistsError)) throw cause;
      throw new PartwayError("unavailable", "Another write reached the key first. Try again.", { cause });
    });
    if (object) await deleteVariantsOfReplaced(fenced, object);
  });
}

/** A failure does not fail the new file. The variants are never served for it, and erasing the folder finds them. */
async function deleteVariantsOfReplaced(
  { context, session }: FencedSession,
  object: ObjectInfo,
): Promise<void> {
  const replaced = fileAt(session, object);
  if (!replaced) return;
  await retryBriefly(() => new StoredVariants(context).deleteAllOf(replaced)).catch((err) =>
    context.log.warn({ err, upload: session.id }, "the variants of a replaced file could not be deleted"),
  );
}

/**
 * Resolves to a patch if the object has the sealed content, and to undefined if it may be replaced. Otherwise it
 * rejects. An object with this upload's id is never replaced, because it may have been announced.
 */
export async function judgeOccupant(
  fenced: FencedSession,
  key: string,
  object: ObjectInfo,
): Promise<Found | undefined> {
  const { session } = fenced;
  const { seal, multipart, limits } = session;
  if (object.label?.uploadId !== session.id || (key === session.key && isUnchecked(object))) {
    if (session.replace) return undefined;
    throw keyExists();
  }
  // The multipart upload may be open still. It stays on record, so that the ending aborts it.
  const unused = multipart && { multipart, strays: true };
  if (isObjectOf(session, object)) return { ...unused };
  if (object.size !== session.size || (await readCrc32(fenced.objects, key, object.size)) !== seal?.crc32) {
    const message = "This request key has already been used for another file. Use a new key for each file.";
    throw new PartwayError("key_reused", message);
  }
  const { generation, sealStamp } = readStamp(object.label);
  const found = { ...unused, seal: { ...seal, stamp: sealStamp } };
  if (generation === generationOf(session)) return found;
  // A sender can forge a CRC-32, so an inherited file must pass this upload's checks itself, where it is.
  return { ...found, generation, passed: [], checks: limits.types ? withTypeCheck(session) : session.checks };
}

/** Refuses a large file at its first part, rather than after its last, if another upload's file has its key. */
export async function assertKeyIsOpen(fenced: FencedSession): Promise<void> {
  const { id, key, replace, multipart } = fenced.session;
  if (replace || multipart || key.includes(id)) return;
  const object = await fenced.stat(key);
  if (object && object.label?.uploadId !== id) throw keyExists();
}

function keyExists(): PartwayError {
  return new PartwayError(
    "key_exists",
    "Another file is stored under this name. Choose another, or delete that one.",
  );
}
