import { ignore } from "../../base/waiting.ts";
import { PartwayError } from "../../protocol/errors.ts";
import type { Context } from "../context.ts";
import { fateNotesOf, writeMarker } from "../notes/fate.ts";
import { assertNeverErased } from "../notes/tombstones.ts";
import { isTransient } from "../objects/retries.ts";
import { assertFresh, type Caller } from "../rules/caller.ts";
import { checkNotImport } from "../rules/limits.ts";
import { checkPlacement } from "../rules/placement.ts";
import { assertKeyIsFree } from "../rules/reach.ts";
import { uploadId } from "../session/ids.ts";
import { endingError, takenOver } from "../session/lifecycle.ts";
import type { Session } from "../session/session.ts";
import { newSession, type UploadRequest } from "./new-session.ts";
import { hasOnlyUnjoinedPartials } from "./partials.ts";

/**
 * Finds the session that a request key stands for, or creates it. `prepare` adds to a new session whatever
 * must be part of its first commit.
 */
export async function findOrCreate(
  context: Context,
  caller: Caller,
  request: UploadRequest,
  prepare: (fresh: Session) => Partial<Session> = () => ({}),
): Promise<{ session: Session; created: boolean }> {
  assertFresh(caller);
  const id = uploadId(caller.owner, request.key);
  let session = await context.sessions.get(id);
  if (!session) {
    const start = (): Promise<Session | undefined> => create(context, id, caller, request, prepare);
    const oneAtATime = request.partial && context.startHooks.length > 0;
    const created = await (oneAtATime ? context.newPartials.take(caller.owner, start) : start());
    if (created) return { session: created, created: true };
    session = await context.sessions.get(id);
  }
  if (!session) throw takenOver();
  assertKeyIsFree(caller, session);
  checkNotImport(session);
  if (session.deleted) throw endingError(session);
  if (request.size !== null && request.size !== session.size) {
    const message = `This request key belongs to a file of ${session.size} bytes. Use a new key for each file.`;
    throw new PartwayError("key_reused", message);
  }
  return { session, created: false };
}

/** Resolves to undefined if another request has created the session first. */
async function create(
  context: Context,
  id: string,
  caller: Caller,
  request: UploadRequest,
  prepare: (fresh: Session) => Partial<Session>,
): Promise<Session | undefined> {
  const { committer, stores, policy, clock, checks } = context;
  const startHooks = (await needsStartHook(context, caller, request)) ? context.startHooks : [];
  const fresh = await newSession(id, caller, request, { policy, startHooks, checks, now: clock.now() });
  const session = { ...fresh, ...checkPlacement(fresh, stores), ...prepare(fresh) };
  const objects = stores.of(session);
  if (request.resume) await assertNeverErased(objects, id);
  const dropMarker = (): Promise<void> => objects.delete(fateNotesOf(session)).catch(ignore);
  await writeMarker(objects, session).catch(async (error) => {
    // The store may have written it, and lost only its reply.
    await dropMarker();
    throw error;
  });
  const created = await committer.create(session, caller.grant?.maxActive).catch(async (error) => {
    // After a transient fault the session may exist, and then it needs its marker.
    if (session.marker && !isTransient(error)) await dropMarker();
    throw error;
  });
  if (session.marker && !created) await dropMarker();
  return created;
}

/** Start hooks judge files, and a partial is not a file yet. They are asked only about suspiciously many. */
async function needsStartHook(
  context: Context,
  { owner }: Caller,
  { partial }: UploadRequest,
): Promise<boolean> {
  return context.startHooks.length > 0 && (!partial || (await hasOnlyUnjoinedPartials(context, owner)));
}
