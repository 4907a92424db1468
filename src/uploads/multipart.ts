import { hasCode } from "../protocol/errors.ts";
import type { Hold } from "./hold.ts";
import { unique } from "./ids.ts";
import { objectOf } from "./publish.ts";
import type { Session } from "./session.ts";

export type Multipart = NonNullable<Session["multipart"]>;

/** The session's multipart upload, created and recorded now if it has none. */
export async function ensureMultipart(hold: Hold): Promise<Multipart> {
  const { objects, sessions } = hold.context;
  const { session } = hold;
  if (session.multipart) return session.multipart;
  const stamp = unique();
  const id = await hold.retry(() => objects.createMultipart(objectOf(session, stamp)));
  try {
    await hold.commit({ multipart: { id, stamp } });
    return { id, stamp };
  } catch (error) {
    // No record names it, unless the commit landed and only its reply was lost.
    if (hasCode(error, "taken_over") && (await sessions.get(session.id))?.multipart?.id !== id) {
      await objects.abortMultipart({ key: session.key, id });
    }
    throw error;
  }
}
