import { PartwayError } from "../../protocol/errors.ts";
import { type EndState, isEnded } from "../../protocol/upload.ts";
import type { Policy } from "../policy.ts";
import type { EndTask, Session } from "./session.ts";

/** The patch that ends an upload without a file. */
export function discarding(state: "cancelled" | "expired"): Partial<Session>;
export function discarding(state: "failed", error: PartwayError): Partial<Session>;
export function discarding(state: EndState, error?: PartwayError): Partial<Session> {
  return { state, strays: true, error: error ? { code: error.code, message: error.message } : null };
}

/** The patch that marks an ended upload as deleted. Undefined if it is deleted already. */
export function deleting({ deleted, owed, state, partial }: Session): Partial<Session> | undefined {
  if (deleted) return undefined;
  // The caller saw an ending, which the session store has lost since.
  if (!isEnded(state)) throw takenOver();
  const task = state === "completed" && !partial ? "announceDeletion" : "tidy";
  return { deleted: true, keptUntil: undefined, owed: [...new Set<EndTask>([...owed, task])] };
}

/** The patch that confirms a completed upload, and lifts its deadline. Undefined if it is confirmed already. */
export function confirming(session: Session): Partial<Session> | undefined {
  assertHasFile(session);
  return isConfirmed(session) ? undefined : { confirmed: true, confirmBy: undefined };
}

export function assertHasFile({ deleted, partial, state }: Session): void {
  if (deleted || partial) throw notFound();
  if (state !== "completed") {
    throw new PartwayError("not_completed", `The upload is ${state}, so it has no file to confirm.`);
  }
}

/** Of a completed upload. Before 0.3.0, a lifted deadline was the only trace of a confirmation. */
export function isConfirmed({ confirmed, limits, confirmBy }: Session): boolean {
  return confirmed ?? (limits.confirmWithin !== undefined && confirmBy === undefined);
}

/** Whether the deadline to confirm a completed file has passed, so that the file is to be deleted. */
export function isUnconfirmedTooLong({ deleted, confirmBy = Infinity }: Session, now: number): boolean {
  return !deleted && confirmBy <= now;
}

/** Whether the upload's object may exist already, or may appear without any more bytes from a sender. */
export function hasBegunFinish({ state, seal }: Session): boolean {
  return state === "finishing" || seal !== null;
}

/**
 * Applies a patch, and derives what follows from it: the tasks that an ending owes, and the session's times.
 */
export function advance(before: Session, patch: Partial<Session>, now: number, policy: Policy): Session {
  const session = { ...before, ...patch };
  // Watchers order updates by `updatedAt`, so it must grow even when the nodes' clocks differ.
  if (!isEnded(before.state) || patch.findings || patch.deleted || session.confirmBy !== before.confirmBy) {
    session.updatedAt = Math.max(now, before.updatedAt + 1);
  }
  if (isEnded(session.state) && !isEnded(before.state)) {
    session.endedAt = now;
    session.holder = null;
    session.owed = tasksOfEnding(session);
    Object.assign(session, deadlineToConfirm(session, now));
  }
  session.expiresAt = Math.max(expiryOf(before, session, policy), session.keptUntil ?? 0);
  session.dueAt = nextDueAt(session, now, policy);
  return session;
}

/**
 * The record stays until the deadline even after a confirmation, so that a repeated one gets the same answer.
 * A file that was inherited from an earlier upload has outlived that upload's record, and gets no new deadline.
 */
function deadlineToConfirm(session: Session, now: number): Partial<Session> {
  const { state, limits, generation } = session;
  if (state !== "completed" || limits.confirmWithin === undefined || generation !== undefined) return {};
  const confirmBy = now + limits.confirmWithin;
  return { confirmBy, keptUntil: confirmBy };
}

function tasksOfEnding({ partial, strays, sources, staged }: Session): EndTask[] {
  const tasks: EndTask[] = partial ? [] : ["announce"];
  if (strays || sources || staged) tasks.push("tidy");
  if (strays) tasks.push("retidy");
  return tasks;
}

/** When an idle upload expires, a file with no verdict fails, or the record of an ended upload is dropped. */
function expiryOf(before: Session, session: Session, policy: Policy): number {
  const { deleted, partial, state, offset, updatedAt, writtenAt, endedAt } = session;
  if (deleted) return updatedAt + policy.grace;
  if (endedAt !== null && !partial) return endedAt + policy.retention;
  const renewed = (writtenAt ?? updatedAt) + policy.uploadTtl;
  // Only progress renews an upload, or empty requests could keep its bytes in the store for ever.
  const stalled = state === "uploading" && before.state === "uploading" && offset === before.offset;
  return stalled ? Math.min(before.expiresAt || renewed, renewed) : renewed;
}

/** When the sweeper should next look at the session. */
function nextDueAt(session: Session, now: number, policy: Policy): number {
  if (session.state === "uploading") return session.expiresAt;
  const afterLease = now + policy.lease;
  if (session.state === "finishing") return afterLease;
  const ready = session.owed.map((task) => readyAt(task, session, policy));
  const next = Math.max(afterLease, ready.length > 0 ? Math.min(...ready) : session.expiresAt);
  const { confirmBy = Infinity } = session;
  if (session.deleted) return next;
  // A deadline that has passed is being acted on, under a lease.
  return Math.min(next, confirmBy > now ? confirmBy : afterLease);
}

/** The earliest time at which a task may run. */
export function readyAt(task: EndTask, session: Session, policy: Policy): number {
  return task === "retidy" ? (session.endedAt ?? 0) + policy.grace : 0;
}

/** Why an ended upload takes no more bytes. */
export function endingError(session: Session): PartwayError {
  if (session.deleted) return new PartwayError("cancelled", "The upload was deleted. Start a new one.");
  if (session.error) return new PartwayError(session.error.code, session.error.message, { retryable: false });
  if (session.state === "completed") {
    return new PartwayError("already_completed", "The upload has already completed.");
  }
  return session.state === "expired"
    ? new PartwayError("expired", "The upload was idle for too long and has expired. Start a new one.")
    : new PartwayError("cancelled", "The upload was cancelled. Start a new one.");
}

export function notFound(): PartwayError {
  return new PartwayError("not_found", "There is no such upload. Check the id and the token.");
}

export function takenOver(): PartwayError {
  return new PartwayError(
    "taken_over",
    "The upload was opened somewhere else. Open it again to carry on here.",
  );
}

export function notOpen(why = "The upload is not open here."): PartwayError {
  return new PartwayError("not_open", `${why} Open it again to carry on.`);
}
