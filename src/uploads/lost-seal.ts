import { crc32 } from "../client/crc32.ts";
import type { Context } from "./context.ts";
import type { ObjectInfo } from "./object-store.ts";
import { stampOf } from "./publish.ts";
import type { Session } from "./session.ts";

/**
 * An object is only ever written after its seal was committed. If a session has the one and not the other,
 * the session store has lost that commit, and the object says what it was. Resolves to nothing if someone
 * else has changed the session first.
 */
export async function restoreSeal(
  { objects, records }: Context,
  session: Session,
  object: ObjectInfo | undefined,
): Promise<Session | undefined> {
  const stamp = stampOf(session, object);
  if (session.seal || !object || stamp === undefined) return session;
  const { size } = object;
  // What is recorded of the same multipart upload need not be read again.
  const known =
    session.multipart?.stamp === stamp && session.offset <= size ? session : { offset: 0, crc32: 0 };
  let checksum = known.crc32;
  for await (const chunk of await objects.read(session.key, { start: known.offset, end: size })) {
    checksum = crc32(chunk, checksum);
  }
  return records.apply(records.prepare(session, { size, seal: { whole: false, stamp, crc32: checksum } }));
}
