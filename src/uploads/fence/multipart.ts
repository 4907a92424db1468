import { hasCode } from "../../protocol/errors.ts";
import { unique } from "../session/ids.ts";
import { objectOf } from "../session/label.ts";
import type { Session } from "../session/session.ts";
import type { FencedSession } from "./fenced-session.ts";

export type Multipart = NonNullable<Session["multipart"]>;

/** The session's multipart upload, created and recorded now if it has none. */
export async function ensureMultipart(fenced: FencedSession): Promise<Multipart> {
  const { sessions } = fenced.context;
  const { objects, session } = fenced;
  if (session.multipart) return session.multipart;
  const stamp = unique();
  const id = await fenced.retry(() => objects.createMultipart(objectOf(session, stamp)));
  try {
    await fenced.commit({ multipart: { id, stamp } });
    return { id, stamp };
  } catch (error) {
    // No record names the new multipart upload, so it is aborted here, unless the commit landed and only its
    // reply was lost.
    if (hasCode(error, "taken_over") && (await sessions.get(session.id))?.multipart?.id !== id) {
      await objects.abortMultipart({ key: session.key, id });
    }
    throw error;
  }
}
