import { PartwayError } from "../protocol/errors.ts";
import { UPLOAD_STATES, type UploadState } from "../protocol/upload.ts";
import type { Context } from "./context.ts";
import { hasPassed, objectGone } from "./files/stored-files.ts";
import { retryBriefly } from "./objects/retries.ts";
import { assertFresh, type Caller } from "./rules/caller.ts";
import { type Access, actsFor, assertMayRead, isAdmin, mayRead, reaches } from "./rules/reach.ts";
import { isUploadId } from "./session/ids.ts";
import { notFound } from "./session/lifecycle.ts";
import type { Session } from "./session/session.ts";
import { isListed, type ListQuery } from "./session/session-store.ts";

/** How many unwanted sessions one page may read past, which bounds the cost of a request. */
const MAX_SKIPPED = 2000;

export interface PageQuery {
  /** Defaults to the caller's own, or to everyone's for an admin. */
  owner?: string;
  states?: readonly UploadState[];
  cursor?: string;
  limit: number;
}

export interface Page {
  sessions: Session[];
  /** Present while there may be more, even after a short page. */
  cursor?: string;
}

/**
 * Reads uploads on a caller's behalf. Whatever a caller does with an upload's id begins here, where an upload
 * that is out of the caller's reach looks as if it did not exist.
 */
export class Catalog {
  readonly #context: Context;

  constructor(context: Context) {
    this.#context = context;
  }

  async get(caller: Caller, id: string, access: Access = "read"): Promise<Session> {
    assertFresh(caller);
    if (access === "read") assertMayRead(caller);
    const session = await this.find(id);
    if (!session || session.deleted || !reaches(caller, session)) throw notFound();
    return session;
  }

  /** Looks up a session with no check of access, deleted ones included. It is for jobs and signed links. */
  async find(id: string): Promise<Session | undefined> {
    return isUploadId(id) ? this.#context.sessions.get(id) : undefined;
  }

  /** One page of the uploads that the caller may see, newest first. */
  async list(caller: Caller, query: PageQuery): Promise<Page> {
    const { owner, states = UPLOAD_STATES, cursor, limit } = query;
    assertFresh(caller);
    const sessions: Session[] = [];
    if (caller.stranger || !mayRead(caller) || !actsFor(caller, owner ?? caller.owner)) return { sessions };
    const filter = { owner: owner ?? (isAdmin(caller) ? undefined : caller.owner), states };
    let after = cursor === undefined ? undefined : parseCursor(cursor);
    let resumeAt = after;
    for (let skipped = 0; skipped < MAX_SKIPPED; ) {
      // Where the store cannot filter, the batches double, so that a long gap takes few round trips.
      const wanted = limit + 1 - sessions.length + Math.min(skipped, MAX_SKIPPED - skipped);
      const batch = await this.#context.sessions.list({ ...filter, after, limit: wanted });
      for (const session of batch) {
        const shown = isListed(session, states) && reaches(caller, session);
        if (!shown) skipped++;
        else if (sessions.length < limit) sessions.push(session);
        else return { sessions, cursor: formatCursor(resumeAt) };
        after = session;
        resumeAt = shown ? session : justBefore(session);
      }
      if (batch.length < wanted) return { sessions };
    }
    return { sessions, cursor: formatCursor(resumeAt) };
  }

  /** A completed upload whose object is still in the store, and has not been replaced by another's. */
  async getPublished(caller: Caller, id: string): Promise<Session & { size: number }> {
    const session = await this.get(caller, id);
    if (session.partial) {
      throw new PartwayError("not_completed", "A partial upload has no content. Concatenate it first.");
    }
    if (session.state !== "completed") {
      throw new PartwayError("not_completed", `The upload is ${session.state}, so it has no content.`);
    }
    const object = await retryBriefly(() => this.#context.stores.of(session).stat(session.key));
    if (object?.label?.uploadId !== id || !hasPassed(object, session)) throw objectGone();
    return { ...session, size: object.size };
  }
}

/** The place in a listing just before a session. A cursor that holds it does not give the session's id away. */
function justBefore({ createdAt, id }: Session): ListQuery["after"] {
  return { createdAt, id: id.slice(0, 12).padEnd(id.length, "f") };
}

function formatCursor(after: ListQuery["after"]): string | undefined {
  return after && `${after.createdAt}-${after.id}`;
}

function parseCursor(cursor: string): ListQuery["after"] {
  const [, createdAt, id = ""] = /^(\d{1,15})-(\w+)$/.exec(cursor) ?? [];
  if (isUploadId(id)) return { createdAt: Number(createdAt), id };
  throw new PartwayError(
    "invalid_request",
    "The cursor is not one that a page gave. Leave it out to start over.",
  );
}
