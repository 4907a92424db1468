import type { FencedSession } from "../fence/fenced-session.ts";
import { withParked } from "../fence/read-back.ts";
import { rewind } from "../fence/rewind.ts";
import { bytesOf } from "../objects/bytes.ts";
import { type Bytes, ExistsError, MissingError, StalePartsError } from "../objects/object-store.ts";
import { isObjectOf, objectOf } from "../session/label.ts";
import type { Part, Session } from "../session/session.ts";
import { runFinishChecks } from "./finish-checks.ts";
import { underLease } from "./lease.ts";
import { adoptExistingObject } from "./reused-id.ts";

/** Makes sure that the sealed object exists. It may return a patch for the commit that completes the upload. */
type MakeObject = () => Promise<Partial<Session> | undefined>;

/**
 * Completes an upload if its sealed object exists. Every path that meets a sealed upload calls this first:
 * the object's request may have landed late, or the session store may have lost an announced completion.
 */
export async function completeIfPublished(fenced: FencedSession): Promise<void> {
  const { seal, checks, state } = fenced.session;
  if (!seal || !(await isPublished(fenced))) return;
  // Only this state has a lease, which keeps sweepers from interrupting a long check.
  if (checks && state !== "finishing") await fenced.commit({ state: "finishing" });
  await publishing(fenced, async () => undefined);
}

/** Publishes a sealed file of at most one part, in one request. */
export function publishWhole(fenced: FencedSession, bytes: Bytes): Promise<void> {
  const object = objectOf(fenced.session, bytes.sha256);
  const put = (ifAbsent: boolean): Promise<void> =>
    fenced.retry(() => fenced.objects.put({ ...object, ifAbsent }, bytes, fenced.signal));
  return publishing(fenced, async () => {
    try {
      await put(true);
    } catch (error) {
      if (!(error instanceof ExistsError)) throw error;
      const adopted = await adoptExistingObject(fenced);
      if (adopted) return adopted;
      await put(false);
    }
  });
}

/** Publishes a sealed file whose parts are all committed. */
export function publishParts(fenced: FencedSession): Promise<void> {
  return publishing(fenced, async () => {
    const { objects } = fenced;
    const { id, key, multipart, partCount, crc32 } = fenced.session;
    const parts = await fenced.retry(() => fenced.context.sessions.parts(id));
    // Few stores honour a condition on Complete, so the key is looked at before each attempt. Nothing that waits
    // may come between the look and Complete, or another writer could publish meanwhile.
    const adopted = await adoptExistingObject(fenced);
    if (adopted) return adopted;
    // The list was read without a fence, and a store would complete the object from only some of its parts.
    if (!multipart || parts.length !== partCount || parts.at(-1)?.crc32 !== crc32) {
      throw await rewind(fenced, 0, "the list of parts does not match the session");
    }
    try {
      let attempts = 0;
      return await fenced.retry(async () => {
        const adoptedMeanwhile = attempts++ > 0 ? await adoptExistingObject(fenced) : undefined;
        if (!adoptedMeanwhile) await objects.completeMultipart({ key, id: multipart.id }, parts);
        return adoptedMeanwhile;
      });
    } catch (error) {
      if (!(error instanceof MissingError || error instanceof StalePartsError)) throw error;
      if (await isPublished(fenced)) return;
      const keep = error instanceof StalePartsError ? await countIntact(fenced, multipart.id, parts) : 0;
      throw await rewind(fenced, keep, error.message);
    }
  });
}

/**
 * Carries on a finish that another writer began and did not publish. Afterwards the upload is either
 * completed, or uploading again because some of its bytes must be sent once more.
 */
export async function resumeFinish(fenced: FencedSession): Promise<void> {
  const { id, size, offset, multipart } = fenced.session;
  if (multipart) return publishParts(fenced);
  if (offset !== size) return void (await fenced.commit({ state: "uploading" }));
  const segments = await fenced.retry(() => fenced.context.sessions.segments(id));
  await withParked(fenced, segments, { start: 0, end: size }, async (chunks) => {
    // The segments were listed without a fence. A commit proves that no other writer had taken over by then.
    await fenced.commit({});
    await publishWhole(fenced, bytesOf(chunks));
  });
}

/**
 * Runs `makeObject` and the checks that the file owes, and commits the state `completed`. No other code
 * commits that state, so no path can complete a file that has not passed its checks.
 */
async function publishing(fenced: FencedSession, makeObject: MakeObject): Promise<void> {
  const { size, seal } = fenced.session;
  if (size === null || seal === null) throw new Error("An upload was published without a seal.");
  const patch = await underLease(fenced, async (signal) => {
    const written = { offset: size, crc32: seal.crc32, multipart: null, ...(await makeObject()) };
    return {
      ...written,
      ...(await runFinishChecks(fenced, { ...fenced.session, ...written, size }, signal)),
    };
  });
  const none = { keep: 0, append: [] };
  await fenced.commit({ ...patch, state: "completed" }, { parts: none, segments: none });
}

async function isPublished(fenced: FencedSession): Promise<boolean> {
  return isObjectOf(fenced.session, await fenced.retry(() => fenced.objects.stat(fenced.session.key)));
}

/**
 * Counts the leading parts whose ETags still match the record. Gives 0 if all match, since the refusal is
 * then unexplained.
 */
async function countIntact(fenced: FencedSession, id: string, parts: readonly Part[]): Promise<number> {
  try {
    const held = await fenced.retry(() => fenced.objects.listParts({ key: fenced.session.key, id }));
    const etags = new Map(held.map(({ number, etag }) => [number, etag]));
    const firstStale = parts.findIndex(({ number, etag }) => etags.get(number) !== etag);
    return Math.max(firstStale, 0);
  } catch (error) {
    if (error instanceof MissingError) return 0;
    throw error;
  }
}
