import { hasCode, PartwayError } from "../../protocol/errors.ts";
import { isEnded } from "../../protocol/upload.ts";
import type { Context } from "../context.ts";
import type { Caller } from "../rules/caller.ts";
import { isAdmin, isWithin, mayRead } from "../rules/reach.ts";
import { deleting, discarding, hasBegunFinish, isConfirmed, takenOver } from "../session/lifecycle.ts";
import type { Bounds, Session } from "../session/session.ts";
import type { ListPosition } from "../session/session-store.ts";
import type { Writers } from "../write/writers.ts";
import type { EndTasks } from "./end-tasks.ts";

const PAGE = 32;

/** Cancels and deletes uploads on request. The caller has checked that the asker may see them. */
export class Removals {
  readonly #context: Context;
  readonly #writers: Writers;
  readonly #tasks: EndTasks;

  constructor(context: Context, writers: Writers, tasks: EndTasks) {
    this.#context = context;
    this.#writers = writers;
    this.#tasks = tasks;
  }

  /** Discards an unfinished upload, and returns its ended session. That is `completed` if it was too late. */
  async cancel(found: Session): Promise<Session> {
    const known = hasBegunFinish(found) ? await this.#settleFinish(found) : found;
    if (isEnded(known.state)) return known;
    let { holder } = known;
    const session = await this.#context.committer.update(known, (current) => {
      holder = current.holder ?? holder;
      if (current.state === "finishing") throw takenOver();
      return current.state === "uploading" ? discarding("cancelled") : undefined;
    });
    await this.#writers.requestRelease({ id: known.id, holder });
    return session;
  }

  /** Cancels an unfinished upload and keeps its record, or deletes an ended upload together with its object. */
  async remove(caller: Caller, known: Session): Promise<void> {
    const ended = await this.cancel(known);
    if (!isEnded(known.state) && ended.state !== "completed") return;
    // The commit judges the latest record, since the backend may be confirming the file just now.
    await this.#delete(ended, (current) => {
      if (mayDelete(caller, current)) return deleting(current);
      throw new PartwayError(
        "forbidden",
        `The upload is ${current.state}, and only the backend can delete it.`,
      );
    });
  }

  /** Cancels an upload if it is unfinished, and deletes it together with its object and its record. */
  async removeWithRecord(known: Session): Promise<void> {
    await this.#delete(await this.cancel(known));
  }

  /**
   * Cancels and deletes an owner's uploads within the bounds that were created by a given time, with their
   * records. If one fails, the others are still removed, and then it rejects. It is safe to repeat.
   */
  async removeAll(owner: string, createdBy: number, signal: AbortSignal, bounds: Bounds): Promise<void> {
    const failures: unknown[] = [];
    const removeOne = (session: Session): Promise<unknown> =>
      this.removeWithRecord(session).catch((error) => hasCode(error, "not_found") || failures.push(error));
    for (let after: ListPosition | undefined = { createdAt: createdBy + 1, id: "" }; after; ) {
      signal.throwIfAborted();
      const page = await this.#context.sessions.list({ owner, after, limit: PAGE });
      await Promise.all(page.filter((each) => !each.deleted && isWithin(bounds, each)).map(removeOne));
      after = page[PAGE - 1];
    }
    if (failures.length > 0) throw failures[0];
  }

  async #delete(ended: Session, decide = deleting): Promise<void> {
    await this.#tasks.run(await this.#context.committer.update(ended, decide));
  }

  /** Carries on a finish that has begun. A finish that fails the upload serves a cancel just as well. */
  async #settleFinish(known: Session): Promise<Session> {
    try {
      return await this.#writers.takeOver(known);
    } catch (error) {
      if (!(error instanceof PartwayError) || error.retryable) throw error;
      const session = await this.#context.sessions.get(known.id);
      if (!session || !isEnded(session.state)) throw takenOver();
      return session;
    }
  }
}

/**
 * `delete: false` holds whether it was in the token that opened the upload or is in the one that asks now. An
 * adopted file is kept too, because the record that held its terms has gone.
 */
function mayDelete(caller: Caller, session: Session): boolean {
  const { state, partial, limits, generation } = session;
  if (isAdmin(caller) || partial) return true;
  const kept = limits.delete === false || caller.grant?.delete === false || generation !== undefined;
  return mayRead(caller) && (state !== "completed" || !(kept || isConfirmed(session)));
}
