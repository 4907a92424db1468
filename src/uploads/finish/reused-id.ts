import { PartwayError } from "../../protocol/errors.ts";
import type { FencedSession } from "../fence/fenced-session.ts";
import { readCrc32 } from "../objects/bytes.ts";
import type { ObjectInfo } from "../objects/object-store.ts";
import { generationOf, isObjectOf, splitStamp } from "../session/label.ts";
import type { Session } from "../session/session.ts";

/**
 * Looks at the sealed upload's key before it is written. An object there that carries the same id may have
 * been announced, by an earlier upload whose record has gone, so it is never replaced.
 *
 * Resolves to undefined if the key is free to write: it is empty, or another id's object is there. If the
 * object has the sealed content, resolves to the patch that makes it this upload's. Otherwise it rejects.
 */
export async function adoptExistingObject(fenced: FencedSession): Promise<Partial<Session> | undefined> {
  const { objects } = fenced;
  const { id, key } = fenced.session;
  const object = await fenced.retry(() => objects.stat(key));
  const { seal, multipart } = fenced.session;
  if (object?.label?.uploadId !== id || !seal) return undefined;
  if (isObjectOf(fenced.session, object)) return {};
  if (!(await hasSealedContent(fenced, object))) {
    const message = "This request key has already been used for another file. Use a new key for each file.";
    throw new PartwayError("key_reused", message);
  }
  const { generation, sealStamp } = splitStamp(object.label);
  const adopted = { seal: { ...seal, stamp: sealStamp } };
  // An object of this very upload is claimed at once, so that a check's refusal deletes it. An earlier
  // upload's object is claimed only by completing.
  const own = generation === generationOf(fenced.session);
  if (own) await fenced.commit(adopted);
  // The multipart upload is not needed after all. It stays on record, so that the ending aborts it.
  return { ...adopted, ...(!own && { generation }), ...(multipart && { multipart, strays: true }) };
}

/** A sender can forge a CRC-32, so the checks that follow judge the existing object and not the bytes sent. */
async function hasSealedContent(fenced: FencedSession, { size }: ObjectInfo): Promise<boolean> {
  const { key, seal } = fenced.session;
  if (size !== fenced.session.size) return false;
  const crc32 = await fenced.retry(() => readCrc32(fenced.objects, key, size));
  return crc32 === seal?.crc32;
}
