import { KeyedMutex } from "../../base/keyed-mutex.ts";
import { type EndState, isEnded } from "../../protocol/upload.ts";
import type { Context } from "../context.ts";
import { fileOf } from "../files/file-ref.ts";
import { StoredVariants } from "../files/stored-variants.ts";
import { clearPartials } from "../finish/partials.ts";
import { publicError } from "../public-error.ts";
import { type AnnouncedEvent, type Announcement, announcementOf } from "../session/announcement.ts";
import { shouldDeleteObject } from "../session/label.ts";
import { readyAt } from "../session/lifecycle.ts";
import { type EndTask, isSameUpload, type Session, toUpload } from "../session/session.ts";
import { removeStrays, removeStraysOfWriter } from "./strays.ts";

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

  /** Does the tasks that are due. A task that fails stays owed, and the sweeper repeats it. */
  run(session: Session): Promise<void> {
    const { id } = session;
    const mustWait = this.#mutex.isTaken(id);
    return this.#mutex.take(id, async () => {
      const current = mustWait ? await this.#context.sessions.get(id) : session;
      if (current) await this.#doOwed(current);
    });
  }

  /**
   * Tidies after a writer that was cut off, given the session as it last saw it. Its requests may have landed
   * after the ending's own tidy, and the session store may have lost all trace of it.
   */
  async tidyAfterWriter(last: Session): Promise<void> {
    const current = await this.#context.sessions.get(last.id);
    if (!current) return removeStrays(this.#context, last);
    const same = isSameUpload(current, last);
    if (same && isEnded(current.state)) await this.#tidy({ ...current, strays: true });
    else if (!same || (!current.strays && current.epoch !== last.epoch)) {
      await removeStraysOfWriter(this.#context, last, current);
    }
  }

  /** Drops a record whose time is up. The object of a completed upload stays. */
  async dropRecord(session: Session): Promise<void> {
    const { sessions, committer } = this.#context;
    // The session store may have lost the commits of a second writer, and with them the sign of its data.
    const strays = session.strays || session.seal?.whole === false;
    const deletedObject = await this.#tidy({
      ...session,
      strays,
      deleted: session.deleted || session.partial,
    });
    if (deletedObject && !session.partial) await committer.apply(committer.prepare(session, this.#keeping()));
    else await sessions.remove(session);
  }

  async #doOwed(session: Session): Promise<void> {
    const { policy, committer, clock, log } = this.#context;
    const { state } = session;
    if (!isEnded(state)) return;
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
    await committer.update(session, (current) => {
      // If the session store lost that ending and recorded another, the other ending has its own tasks.
      if (current.endedAt !== session.endedAt) return undefined;
      // An upload that was deleted meanwhile needs to be tidied again.
      if (current.deleted !== session.deleted) done.delete("tidy");
      if (done.size === 0) return undefined;
      const owed = current.owed.filter((task) => !done.has(task));
      return { owed, ...(hasUnwantedObject(session) && this.#keeping()) };
    });
  }

  async #do(task: EndTask, session: Session, state: EndState): Promise<void> {
    const announce = (what: AnnouncedEvent, at: number): Promise<void> =>
      this.#announce(announcementOf(toUpload(session), what, at), session);
    if (task === "announce") return announce(state, session.endedAt ?? 0);
    await this.#tidy(session);
    if (task === "announceDeletion") await announce("deleted", session.updatedAt);
  }

  /**
   * Removes an ended upload's scratch data, and also its object unless that is a completed file to keep.
   * Resolves to whether there was such an object.
   */
  async #tidy(session: Session): Promise<boolean> {
    // Multipart uploads are aborted first, because an open one could still be completed into the object.
    if (session.strays) await removeStrays(this.#context, session);
    const deletedObject = hasUnwantedObject(session) && (await this.#deleteObject(session));
    if (session.sources) await clearPartials(this.#context, session);
    return deletedObject;
  }

  async #deleteObject(session: Session): Promise<boolean> {
    const { key, state, partial } = session;
    const objects = this.#context.stores.of(session);
    const ours = shouldDeleteObject(session, await objects.stat(key));
    if (ours) await objects.delete([key]);
    // Only a completed file can have variants. They go second, as `StoredVariants.save` relies on.
    if (state === "completed" && !partial) {
      await new StoredVariants(this.#context).deleteAllOf({ ...fileOf(session), record: session });
    }
    return ours;
  }

  /**
   * The patch that keeps a record, and so its id, for a while after its object was deleted. Another node's
   * request to delete may still be under way, and must not meet the object of a new upload with that id.
   */
  #keeping(): Partial<Session> {
    return { keptUntil: this.#context.clock.now() + this.#context.policy.grace };
  }
}

/** Whether an ended upload may have an object that is to be deleted. */
function hasUnwantedObject({ state, deleted, seal }: Session): boolean {
  return seal !== null && (state !== "completed" || deleted);
}
