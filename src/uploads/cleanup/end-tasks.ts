import { KeyedMutex } from "../../base/keyed-mutex.ts";
import { ignore } from "../../base/waiting.ts";
import { type EndState, isEnded } from "../../protocol/upload.ts";
import type { Context } from "../context.ts";
import { fileOf } from "../files/file-ref.ts";
import { StoredVariants } from "../files/stored-variants.ts";
import { clearPartials } from "../finish/partials.ts";
import { fateNotesOf } from "../notes/fate.ts";
import { fileNotesOf } from "../notes/owners.ts";
import type { ObjectInfo } from "../objects/object-store.ts";
import { publicError } from "../public-error.ts";
import { type AnnouncedEvent, type Announcement, announcementOf } from "../session/announcement.ts";
import { stampOf } from "../session/label.ts";
import { readyAt, takenOver } from "../session/lifecycle.ts";
import { type EndTask, isSameUpload, type Session, toUpload } from "../session/session.ts";
import { stagedKey } from "../session/staging.ts";
import { mayBeStaged, removeStrays, removeStraysOfWriter } from "./strays.ts";

/** Hands an announcement to a queue that will not lose it. After a rejection it is called again later. */
export type Announce = (announcement: Announcement, session: Session) => Promise<void>;

/**
 * Does the work that an ended upload still owes: announcing the ending, and removing its scratch data. Every
 * task is safe to do twice, and on two nodes at once.
 */
export class EndTasks {
  readonly #context: Context;
  readonly #announce: Announce;
  readonly #mutex = new KeyedMutex();

  constructor(context: Context, announce: Announce) {
    this.#context = context;
    this.#announce = announce;
  }

  /** Does the tasks that are due, and resolves to whether all were done. The sweeper repeats one that fails. */
  run(session: Session): Promise<boolean> {
    const { id } = session;
    const mustWait = this.#mutex.isTaken(id);
    return this.#mutex.take(id, async () => {
      const current = mustWait ? await this.#context.sessions.get(id) : session;
      if (!current || !isSameUpload(current, session)) return false;
      // If the session store has lost the ending or the deletion meanwhile, these are not the tasks that were meant.
      return (
        (await this.#doOwed(current)) &&
        current.state === session.state &&
        current.deleted === session.deleted
      );
    });
  }

  /** Resolves only once a cancelled or deleted upload's file has left the store, since links ask nothing else. */
  async removeFile(session: Session): Promise<void> {
    if (!(await this.run(session).catch(ignore))) await this.#tidy(session);
  }

  /**
   * Tidies after a writer that was cut off, given the session as it last saw it. Its requests may have landed
   * after the ending's own tidy, and the session store may have lost all trace of it.
   */
  async tidyAfterWriter(last: Session): Promise<void> {
    const current = await this.#context.sessions.get(last.id);
    if (current && isSameUpload(current, last)) {
      if (isEnded(current.state)) await this.#tidy({ ...current, strays: true });
      else if (!current.strays && current.epoch !== last.epoch)
        await removeStraysOfWriter(this.#context, last, current);
      return;
    }
    await (current ? removeStraysOfWriter(this.#context, last, current) : removeStrays(this.#context, last));
    await this.#deleteKeys(last, [...(last.staged ? [stagedKey(last)] : []), ...fateNotesOf(last)]);
  }

  /** Drops a record whose time is up. The object of a completed upload stays. */
  async dropRecord(session: Session): Promise<void> {
    const { sessions, committer } = this.#context;
    if (session.erased && !(await this.#hasLateWrite(session))) return sessions.remove(session);
    // The session store may have lost the commits of a second writer, and with them the sign of its data.
    const strays = session.strays || session.seal?.whole === false;
    const deletedObject = await this.#tidy({
      ...session,
      strays,
      deleted: session.deleted || session.partial,
    });
    if (deletedObject && !session.partial) await committer.apply(committer.prepare(session, this.#keeping()));
    else
      await this.#deleteKeys(session, isKept(session) ? fateNotesOf(session) : []).then(() =>
        sessions.remove(session),
      );
  }

  async #doOwed(session: Session): Promise<boolean> {
    const { policy, committer, clock, log } = this.#context;
    const { state } = session;
    if (!isEnded(state)) return false;
    const ready = session.owed.filter((task) => readyAt(task, session, policy) <= clock.now());
    const done = new Set<EndTask>();
    await Promise.all(
      ready.map((task) =>
        this.#do(task, session, state).then(
          () => done.add(task),
          (error) => publicError(error, log, { upload: session.id, task }),
        ),
      ),
    );
    const allDone = done.size === ready.length;
    await committer.update(session, (current) => {
      // If the session store lost that ending and recorded another, the other ending has its own tasks.
      if (current.endedAt !== session.endedAt) return undefined;
      // An upload that was deleted meanwhile needs to be tidied again.
      if (current.deleted !== session.deleted) done.delete("tidy");
      if (done.size === 0) return undefined;
      const owed = current.owed.filter((task) => !done.has(task));
      return { owed, ...(hasUnwantedObject(session) && this.#keeping()) };
    });
    return allDone;
  }

  async #do(task: EndTask, session: Session, state: EndState): Promise<void> {
    const announce = (what: AnnouncedEvent, at: number): Promise<void> =>
      this.#announce(announcementOf(toUpload(session), what, at), session);
    if (task === "announce") return announce(state, session.endedAt ?? 0);
    if (task !== "announceDeletion" || !session.erased || session.sources) await this.#tidy(session);
    if (task === "announceDeletion") await announce("deleted", session.updatedAt);
  }

  /**
   * Removes an ended upload's scratch data, and also its object unless that is a completed file to keep.
   * Resolves to whether there was such an object.
   */
  async #tidy(session: Session): Promise<boolean> {
    // Multipart uploads are aborted first, because an open one could still be completed into the object.
    if (session.strays) await removeStrays(this.#context, session);
    if (mayBeStaged(session)) await this.#deleteKeys(session, [stagedKey(session)]);
    const deletedObject = hasUnwantedObject(session) && (await this.#deleteObject(session));
    if (!isKept(session)) await this.#deleteNotes(session);
    if (session.sources) await clearPartials(this.#context, session);
    return deletedObject;
  }

  /** Whether a write that was under way as the upload ended has brought its erased file back. */
  async #hasLateWrite(session: Session): Promise<boolean> {
    const { stores, policy } = this.#context;
    if (session.updatedAt > (session.endedAt ?? Infinity) + policy.grace) return false;
    return isOwnObject(session, await stores.of(session).stat(session.key));
  }

  async #deleteObject(session: Session): Promise<boolean> {
    const { key, state, partial } = session;
    const objects = this.#context.stores.of(session);
    const ours = isOwnObject(session, await objects.stat(key));
    if (ours && state !== "completed") {
      // If the session store has lost this ending, the upload may have completed since, and this is its file.
      const current = await this.#context.sessions.get(session.id);
      if (current?.endedAt !== session.endedAt) throw takenOver();
    }
    if (ours) await objects.delete([key]);
    // Only a completed file can have variants. They go second, as `StoredVariants.save` relies on.
    if (state === "completed" && !partial) {
      await new StoredVariants(this.#context).deleteAllOf({ ...fileOf(session), record: session });
    }
    return ours;
  }

  /** The note that leads an erasure to the file stays for as long as there is one, as after a late write. */
  async #deleteNotes(session: Session): Promise<void> {
    const { stores, policy } = this.#context;
    const fileNotes = policy.ownerNotes && session.seal ? fileNotesOf(session) : [];
    const hasFile =
      fileNotes.length > 0 && stampOf(session, await stores.of(session).stat(session.key)) !== undefined;
    await this.#deleteKeys(session, [...fateNotesOf(session), ...(hasFile ? [] : fileNotes)]);
  }

  async #deleteKeys(session: Session, keys: string[]): Promise<void> {
    if (keys.length > 0) await this.#context.stores.of(session).delete(keys);
  }

  /**
   * The patch that keeps a record, and so its id, for a while after its object was deleted. Another node's
   * request to delete may still be under way, and must not meet the object of a new upload with that id.
   */
  #keeping(): Partial<Session> {
    return { keptUntil: this.#context.clock.now() + this.#context.policy.grace };
  }
}

function isKept({ state, deleted }: Session): boolean {
  return state === "completed" && !deleted;
}

/**
 * Whether an ended upload may have an object at its key that is to be deleted. It takes a request, or a verdict
 * on a file that was checked in place. A record that says failed or expired is not enough: the session store may
 * have lost a completion that was announced.
 */
function hasUnwantedObject(session: Session): boolean {
  const { state, seal, deleted, checks, staged } = session;
  return seal !== null && !isKept(session) && (deleted || state === "cancelled" || (!!checks && !staged));
}

/**
 * Deleting a completed upload removes any object of the session, an inherited one too. Otherwise only the object
 * of the current seal goes, because an earlier seal's may have been announced before that commit was lost.
 */
function isOwnObject(session: Session, object: ObjectInfo | undefined): boolean {
  const written = stampOf({ ...session, generation: undefined }, object);
  if (session.state === "completed") return (written ?? stampOf(session, object)) !== undefined;
  return written !== undefined && written === session.seal?.stamp;
}
