import { silentLog } from "../../src/base/log.ts";
import { StoredFiles } from "../../src/uploads/files/stored-files.ts";
import { ObjectStores } from "../../src/uploads/index.ts";
import { defaultFolderOf, ownerNotesFolder, readOwnerNote } from "../../src/uploads/notes/owners.ts";
import type { NewObject } from "../../src/uploads/objects/object-store.ts";
import { generationOf, readStamp } from "../../src/uploads/session/label.ts";
import type { Session } from "../../src/uploads/session/session.ts";
import type { Call } from "./calls.ts";
import { hasPassed } from "./checks.ts";
import { count } from "./excuses.ts";
import type { History } from "./ledger.ts";
import { CHECKED, NO_DAMAGE, NO_FALSE_SUCCESS, TRUTH } from "./promises.ts";
import type { World } from "./world.ts";

export type StoredObject = NewObject & { data: Buffer };

/** What was asked and answered about the file of one life. */
export interface Standing {
  /** A commit has cancelled or deleted it, whether or not that commit was lost. */
  doomed?: boolean;
  /** The backend was told that it is confirmed. */
  confirmed?: boolean;
  /** Its owner or its deadline has taken it out of the store. */
  taken?: boolean;
  /** When its deletion was answered. */
  removedAt?: number;
  /** That deletion was an erasure, which found it unfinished. */
  erasedUnfinished?: boolean;
}

/** Judges all that comes to a file's key or leaves it, by what people asked and were told, and by no record. */
export class Files {
  /** Objects that something other than a gateway has written. */
  readonly foreign = new WeakSet<StoredObject>();
  readonly #world: World;
  readonly #standings = new Map<string, Standing>();

  constructor(world: World) {
    this.#world = world;
  }

  standingOf(id: string, generation: string) {
    const name = `${id} ${generation}`;
    if (!this.#standings.has(name)) this.#standings.set(name, {});
    return this.#standings.get(name);
  }

  /** What a link to this key would serve, on a node that no fault touches. */
  served(key: string) {
    const { objects, sessions } = this.#world.ledger;
    const stores = new ObjectStores(silentLog).add(undefined, { objects });
    return new StoredFiles({ stores, sessions, policy: this.#world.policy })
      .getServable({ key })
      .catch((error) => {
        if (error.code !== "not_found") throw error;
      });
  }

  async noteChange(before: StoredObject | undefined, after: StoredObject | undefined, call: Call) {
    const ours = before && !this.foreign.has(before);
    if (ours && after?.label.stamp === before.label.stamp && after.data.equals(before.data)) return;
    if (before && after) this.#noteReplaced(before, after, call);
    else if (before) this.#noteDeleted(before, call);
    if (after) await this.#notePublished(after, call);
  }

  /** The backend hears that a file is confirmed. */
  noteConfirmed(session: Session) {
    const standing = this.standingOf(session.id, generationOf(session));
    standing.confirmed = true;
    if (standing.taken && !this.fileOf(session))
      this.#world.broken(TRUTH, `${session.name} was confirmed after it had been deleted`);
  }

  /** Somebody hears that an upload, which was in this state when they asked, is deleted or erased. */
  noteRemoved(session: Session, askedAt: number, erasedUnfinished: boolean) {
    const { clock, ledger } = this.#world;
    // Until an upload completes, a file that it has inherited is still the earlier upload's.
    if (session.partial || (session.generation && session.state !== "completed")) return;
    const standing = this.standingOf(session.id, generationOf(session));
    const history = ledger.historyOf(session);
    standing.removedAt ??= clock.now;
    standing.erasedUnfinished ||= erasedUnfinished;
    if (erasedUnfinished) history.erasedAt ??= clock.now;
    const file = this.fileOf(session);
    if (!history.excuses.stillThere(session, askedAt, file) && file)
      this.#world.broken(TRUTH, `${session.name} is still served after its deletion`);
  }

  fileOf(session: Session) {
    const file = this.#world.ledger.objects.objects.get(session.key);
    const isOurs = file && !this.foreign.has(file) && file.label.uploadId === session.id;
    return isOurs && readStamp(file.label).generation === generationOf(session) ? file : undefined;
  }

  #about({ label }: StoredObject) {
    const history = this.#world.ledger.histories.get(label.uploadId);
    return { history, standing: this.standingOf(label.uploadId, readStamp(label).generation) };
  }

  async #notePublished(file: StoredObject, call: Call) {
    const world = this.#world;
    const { history, standing } = this.#about(file);
    const { name, files, owner } = history.story;
    history.excuses.notePublished(file, call);
    if (!files.some((each) => each.equals(file.data)))
      world.broken(NO_DAMAGE, `${name}'s object is none of the files that were sent`);
    if (!hasPassed(world, history, file.data)) world.broken(CHECKED, `${name} is at its key unchecked`);
    if (standing.removedAt && !history.excuses.cameBack(standing, call))
      world.broken(
        TRUTH,
        `${name} came back after its ${standing.erasedUnfinished ? "erasure" : "deletion"}`,
      );
    if (!(await this.served(file.key))) world.broken(TRUTH, `${name} is at its key, but is not served`);
    await this.checkFindable(file, owner, call);
  }

  /** Looks for a file as an erasure does, by its owner's notes alone. */
  async checkFindable(file: StoredObject, owner: string, call?: Call) {
    const { objects } = this.#world.ledger;
    const places = [defaultFolderOf(owner)];
    const notes = { read: async (key: string) => [objects.objects.get(key).data] };
    for (const key of await objects.list(ownerNotesFolder(owner)))
      places.push(await readOwnerNote(notes, owner, key));
    const found = places.some((place) =>
      place.endsWith("/") ? file.key.startsWith(place) : file.key === place,
    );
    const { history } = this.#about(file);
    if (
      !count(
        this.#world,
        "a file is found from its owner's notes",
        !found && history.excuses.unnoted(file),
      ) &&
      !found
    )
      this.#world.broken(
        TRUTH,
        `no note of its owner leads to ${history.story.name}${call ? "" : " any more"}`,
      );
  }

  #noteReplaced(file: StoredObject, successor: StoredObject, call: Call) {
    const replacer = this.#about(successor).history;
    const history = this.foreign.has(file) ? undefined : this.#about(file).history;
    if (history !== replacer && replacer.story.replace) {
      if (replacer.excuses.wasCancelledInTime(successor))
        this.#world.broken(TRUTH, `${replacer.story.name} was cancelled, and replaced a file all the same`);
      return this.#excuseLoss(history);
    }
    const blind = call.unconditional && missed(call, file);
    if (history === replacer && blind && file.data.equals(successor.data)) return;
    const excused = blind && (history !== replacer || history.excuses.noteOvertaken());
    if (excused) return this.#excuseLoss(history);
    if (history !== replacer) this.#world.broken(TRUTH, `${replacer.story.name} replaced another's file`);
    else if (history.promised && !history.promised.equals(successor.data))
      this.#world.broken(NO_DAMAGE, `${history.story.name}'s object changed`);
  }

  #noteDeleted(file: StoredObject, call: Call) {
    const world = this.#world;
    if (this.foreign.has(file)) {
      // A copy of a staged object at its own key goes with its upload.
      const doomed =
        file.label && file.key === this.#about(file).history.key && this.#about(file).standing.doomed;
      if (!doomed && !missed(call, file))
        world.broken(TRUTH, `${file.key} was deleted, though no upload had written it`);
      return;
    }
    const { history, standing } = this.#about(file);
    const { name, owner } = history.story;
    const erased = world.ledger.erased.has(owner);
    const ofAnother = missed(call, file) && call.look.label?.uploadId !== file.label.uploadId;
    if (history.excuses.noteDeleted() && (missed(call, file) || !standing.confirmed))
      return this.#excuseLoss(history);
    if (ofAnother || history.excuses.cancelWonLate) return this.#excuseLoss(history);
    if (!standing.doomed) world.broken(TRUTH, `${name} was deleted, though nobody had asked`);
    if (standing.confirmed && !erased) world.broken(TRUTH, `${name} was deleted, though it was confirmed`);
    if (erased) return this.#excuseLoss(history);
    if (history.promised) world.broken(NO_FALSE_SUCCESS, `${name}'s object vanished after it had completed`);
    standing.taken = true;
  }

  /** A file has left its key in a way that is allowed, so that its upload can no longer be held to it. */
  #excuseLoss(history?: History) {
    history?.excuses.noteGone();
    if (history) history.promised = undefined;
  }
}

/** Whether a call was sent just after a look at its key that did not find this object there yet. */
function missed({ look }: Call, file: StoredObject) {
  return look !== undefined && (look.size === undefined || look.label !== file.label);
}
