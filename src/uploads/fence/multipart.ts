import { needsConfirming } from "../../file-types/judge.ts";
import { hasCode } from "../../protocol/errors.ts";
import type { NewObject } from "../objects/object-store.ts";
import { unique } from "../session/ids.ts";
import { writtenObjectOf } from "../session/label.ts";
import type { Multipart, Session } from "../session/session.ts";
import { withTypeCheck } from "../session/staging.ts";
import type { FencedSession } from "./fenced-session.ts";

/** The multipart upload that the session's bytes go into, created and recorded now if it has none. */
export async function ensureMultipart(fenced: FencedSession): Promise<Multipart> {
  const { session } = fenced;
  if (session.multipart) return session.multipart;
  // A type that the first bytes leave open is judged by the whole file, which must not be at its key until then.
  const isOpen = session.limits.types && needsConfirming(session.type, session.size);
  const staging: Partial<Session> = isOpen ? { staged: true, checks: withTypeCheck(session) } : {};
  const stamp = unique();
  return beginMultipart(fenced, writtenObjectOf({ ...session, ...staging }, stamp), stamp, staging);
}

/** Creates a multipart upload, and records it as the session's together with `patch`. */
export async function beginMultipart(
  fenced: FencedSession,
  object: NewObject,
  stamp: string,
  patch: Partial<Session> = {},
): Promise<Multipart> {
  const { objects, context, session } = fenced;
  const multipart = { key: object.key, id: await fenced.retry(() => objects.createMultipart(object)), stamp };
  try {
    await fenced.commit({ ...patch, multipart });
    return multipart;
  } catch (error) {
    // No record names the new multipart upload, so it is aborted here, unless the commit landed and only its
    // reply was lost.
    if (
      hasCode(error, "taken_over") &&
      (await context.sessions.get(session.id))?.multipart?.id !== multipart.id
    ) {
      await objects.abortMultipart(multipart);
    }
    throw error;
  }
}

/** Gives up the session's multipart upload, if it has one. The commit comes first, to fence a stale writer off. */
export async function dropMultipart(fenced: FencedSession): Promise<void> {
  const { multipart } = fenced.session;
  if (!multipart) return;
  await fenced.commit({ multipart: null, strays: true });
  await fenced.retry(() => fenced.objects.abortMultipart(multipart));
}
