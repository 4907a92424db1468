import { PartwayError } from "../../protocol/errors.ts";
import { isEnded } from "../../protocol/upload.ts";
import type { Context } from "../context.ts";
import { findLostSeal } from "../finish/lost-seal.ts";
import { decideFate } from "../notes/fate.ts";
import { writeTombstone } from "../notes/tombstones.ts";
import { retryBriefly } from "../objects/retries.ts";
import type { Caller } from "../rules/caller.ts";
import { isAdmin, mayRead } from "../rules/reach.ts";
import { isObjectOf, isUnchecked } from "../session/label.ts";
import {
  assertHasFile,
  confirming,
  deleting,
  discarding,
  hasBegunFinish,
  isConfirmed,
  takenOver,
} from "../session/lifecycle.ts";
import type { Fate, Session } from "../session/session.ts";
import { awaitsChecks, isStaged } from "../session/staging.ts";
import type { Writers } from "../write/writers.ts";
import type { EndTasks } from "./end-tasks.ts";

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

  /**
   * Discards an unfinished upload, and returns its ended session. That is `completed` if its file had reached
   * its key. A file that waits for its checks is discarded without them.
   */
  async cancel(found: Session): Promise<Session> {
    const known = hasBegunFinish(found) ? await this.#settleFinish(found) : found;
    const session = isEnded(known.state) ? known : await this.#discard(known);
    // While a staged object is there, a session store that loses this ending would let it be published.
    if (session.state === "cancelled" && session.seal) await this.#tasks.removeFile(session);
    return session;
  }

  /** Cancels an unfinished upload and keeps its record, or deletes an ended upload together with its object. */
  async remove(caller: Caller, known: Session): Promise<void> {
    const ended = await this.cancel(await this.#withLostSeal(known));
    if (!isEnded(known.state) && ended.state !== "completed") return;
    if (!mayDelete(caller, ended)) throw onlyForBackend(ended);
    if (isAdmin(caller) || ended.partial || ended.state !== "completed") return this.#delete(ended);
    if (!(await this.settleFate(ended, "delete")).deleted) throw onlyForBackend(ended);
  }

  /**
   * Confirms a completed file, or deletes it unless it is confirmed. Whichever was asked first happens, and the
   * returned session shows which. The record orders the two for stores that have no conditional write.
   */
  async settleFate(known: Session, wanted: Fate): Promise<Session> {
    const { committer, stores } = this.#context;
    const session = await committer.update(known, (current) => {
      // The session store has lost the ending that the caller saw.
      if (current.endedAt !== known.endedAt && isEnded(known.state)) throw takenOver();
      if (!current.deleted) assertHasFile(current);
      return current.fate || current.deleted || isConfirmed(current) ? undefined : { fate: wanted };
    });
    const decide = (): Promise<Fate> => decideFate(stores.of(session), session, session.fate ?? wanted);
    const settled =
      session.deleted || isConfirmed(session)
        ? session
        : await committer.update(session, (await retryBriefly(decide)) === "keep" ? confirming : deleting);
    if (settled.deleted) await this.#tasks.removeFile(settled);
    return settled;
  }

  /** Ends an upload in any state, and deletes it with its object and its record. It cannot be resumed afterwards. */
  async removeWithRecord(known: Session): Promise<void> {
    if (!isEnded(known.state))
      await retryBriefly(() => writeTombstone(this.#context.stores.of(known), known));
    await this.#delete(await this.cancel(await this.#withLostSeal(known)));
  }

  async #discard(known: Session): Promise<Session> {
    let { holder } = known;
    const session = await this.#context.committer.update(known, (current) => {
      holder = current.holder ?? holder;
      if (isEnded(current.state)) return undefined;
      if (current.replacing || (current.state === "finishing" && !awaitsChecks(current))) throw takenOver();
      return discarding("cancelled");
    });
    await this.#writers.requestRelease({ id: known.id, holder });
    return session;
  }

  async #delete(ended: Session): Promise<void> {
    await this.#tasks.removeFile(await this.#context.committer.update(ended, deleting));
  }

  /** A record that has gone back to before its seal would be deleted without its file. */
  async #withLostSeal(known: Session): Promise<Session> {
    if (isEnded(known.state) || known.seal) return known;
    const { committer, stores } = this.#context;
    const lost = await retryBriefly(() => findLostSeal(stores.of(known), known));
    if (!lost) return known;
    return committer.update(known, (current) => (isEnded(current.state) || current.seal ? undefined : lost));
  }

  /** Carries on a finish that has begun. A finish that fails the upload serves a cancel just as well. */
  async #settleFinish(known: Session): Promise<Session> {
    try {
      const session = await this.#writers.takeOver(known);
      if (!awaitsChecks(session)) return session;
      return await (session.replacing
        ? this.#writers.checker.verdict(session)
        : this.#completeIfPublished(session));
    } catch (error) {
      if (!(error instanceof PartwayError) || error.retryable) throw error;
      const session = await this.#context.sessions.get(known.id);
      if (!session || !isEnded(session.state)) throw takenOver();
      return session;
    }
  }

  /** A staged file that is at its key may have been announced, so a cancel comes too late for it. */
  async #completeIfPublished(session: Session): Promise<Session> {
    const { committer, stores } = this.#context;
    if (!isStaged(session)) return session;
    const object = await retryBriefly(() => stores.of(session).stat(session.key));
    if (!object || !isObjectOf(session, object) || isUnchecked(object)) return session;
    return committer.update(session, (current) => {
      if (isEnded(current.state)) return undefined;
      if (!awaitsChecks(current)) throw takenOver();
      return { state: "completed" };
    });
  }
}

function onlyForBackend({ state }: Session): PartwayError {
  return new PartwayError("forbidden", `The upload is ${state}, and only the backend can delete it.`);
}

/**
 * `delete: false` holds whether it was in the token that opened the upload or is in the one that asks now. An
 * inherited file is kept too, because the record that held its terms has gone.
 */
function mayDelete(caller: Caller, session: Session): boolean {
  const { state, partial, limits, generation } = session;
  if (isAdmin(caller) || partial) return true;
  const kept = limits.delete === false || caller.grant?.delete === false || generation !== undefined;
  return mayRead(caller) && (state !== "completed" || !(kept || isConfirmed(session)));
}
