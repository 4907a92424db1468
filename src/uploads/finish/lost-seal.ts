import { HEAD_SIZE, judgeType } from "../../file-types/judge.ts";
import { readChunks, readCrc32, removedMeanwhile } from "../objects/bytes.ts";
import type { ObjectInfo, ObjectStore } from "../objects/object-store.ts";
import { isUnchecked, stampOf } from "../session/label.ts";
import type { Session } from "../session/session.ts";

/**
 * Returns the patch that restores a lost seal, if the session's object exists. An object is written only
 * after its seal was committed, so an object without a seal means that the session store has lost commits.
 */
export async function findLostSeal(
  objects: ObjectStore,
  session: Session,
): Promise<Partial<Session> | undefined> {
  const object = await objects.stat(session.key);
  const stamp = stampOf(session, object);
  if (!object || stamp === undefined || isUnchecked(object)) return undefined;
  const { size } = object;
  // The recorded CRC-32 is no shortcut: after the loss, another sender may have stored other bytes.
  const crc32 = await readCrc32(objects, session.key, size);
  return {
    size,
    type: await typeOf(objects, session, object),
    seal: { whole: false, stamp, crc32 },
  };
}

/** Checks the file's type again, because the commit that recorded the result may have been lost too. */
async function typeOf(objects: ObjectStore, session: Session, { size }: ObjectInfo): Promise<string> {
  const { key, type, limits, partSize } = session;
  if (!limits.types) return type;
  const range = { start: 0, end: Math.min(HEAD_SIZE, partSize, size) };
  const head = await readChunks(objects, key, range).catch(removedMeanwhile);
  return judgeType(Buffer.concat(head), type, limits.types);
}
