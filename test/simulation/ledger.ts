import { isEnded } from "../../src/protocol/upload.ts";
import { MemorySessions } from "../../src/sessions/memory.ts";
import type { Bytes, MultipartRef } from "../../src/uploads/objects/object-store.ts";
import type { Announcement } from "../../src/uploads/session/announcement.ts";
import type { Session } from "../../src/uploads/session/session.ts";
import { MemoryStore } from "../support/memory-stores.ts";
import { LONGEST_DELAY, unavailable } from "./calls.ts";
import { isForbidden } from "./checks.ts";
import { checkAnnouncement, checkCommit, checkDrop, checkStores, checkTimes, NO_DAMAGE } from "./promises.ts";
import type { World } from "./world.ts";

/** What some clients set out to upload, under a name of its own. */
export interface Story {
  name: string;
  /** Any one of these may be published. */
  files: Buffer[];
  /** Other bytes than a file's may get stored, and only the CRC-32 keeps them from being published. */
  tainted?: boolean;
  /** The named store that its grant asks for. */
  store?: string;
}

/** What has happened to one upload id, whatever the session store remembers of it. */
export interface History {
  story: Story;
  /** The session store has lost a write of it. */
  lost?: boolean;
  /** It lost so much that no record says to look for strays. */
  forgotten?: boolean;
  /** The creation time of its latest life that lost a write. An earlier life's record cannot stand in for it. */
  lostLife?: number;
  /** When it was last created, or stored more bytes. */
  progressAt?: number;
  /** A part has been overwritten with other bytes. */
  partReplaced?: boolean;
  /** The creation time of its latest life that was deleted. */
  deletedUpTo?: number;
  /** The session store has lost a record of a deletion, which may take effect all the same. */
  deletionLost?: boolean;
  /** The session store has lost a seal, so a second sender could seal other bytes. */
  sealLost?: boolean;
  /** When a Complete then replaced an object that was written since its node had found the key free. */
  overtakenAt?: number;
  /** When the session store last lost a record of a failure that had an object to delete. */
  refusalLostAt?: number;
  /** A record of it has been dropped, at the end of its time. */
  dropped?: boolean;
  /** The last of its lives that completed was not deleted. */
  completed?: boolean;
  /** What a client or the backend was told had completed. */
  promised?: Buffer;
  /** Until when a node has held the lease of a finish with checks. */
  checkedUntil?: number;
  /** The files that the finish hook has passed. */
  passed: Buffer[];
  /** The creation time of the life that the backend was told is confirmed. */
  confirmed?: number;
  /** The ids of its announcements, by life and type. */
  announced: Map<string, string>;
  /** The endings that it has had, likewise. */
  endings: Set<string>;
}

const WRITES = /^(put|copy|complete|abort|delete|swap|remove)/;

/** The stores, and a record of what was done to them that no fault can touch. */
export class Ledger {
  readonly objects = new MemoryStore();
  /** Two ways into `objects`, which fail apart. Each takes only the keys of its own uploads. */
  readonly stores = { unnamed: this.#storeNamed(undefined), second: this.#storeNamed("second") };
  readonly sessions = Object.assign(new MemorySessions(), { time: async () => this.#world.clock.now });
  readonly backend = {
    announce: async (news: Announcement) => checkAnnouncement(this.#world, news),
    judge: async (upload, file: Buffer) => !isForbidden(file) && this.historyOf(upload).passed.push(file) > 0,
  };
  /** Owners who have asked for something to be cancelled or deleted. */
  readonly meddlers = new Set<string>();
  readonly stories = new Map<string, Story>();
  readonly histories = new Map<string, History>();
  /** Until when the session store has no room for a new session. */
  fullUntil = 0;
  readonly #world: World;
  /** Each node's name with the keys that it found free when it last looked. */
  readonly #foundFree = new Set<string>();
  /** The requests to complete that were each the first after such a look. */
  readonly #afterLook = new WeakSet<MultipartRef>();
  /** Each write to the session store, with what it replaced. */
  readonly #undo: { id: string; record?: ReturnType<MemorySessions["records"]["get"]> }[] = [];

  constructor(world: World) {
    this.#world = world;
  }

  historyOf({ id, name }: { id: string; name: string }) {
    const history = this.histories.get(id) ?? {
      story: this.stories.get(name),
      passed: [],
      announced: new Map(),
      endings: new Set(),
    };
    this.histories.set(id, history);
    return history;
  }

  isAnyDue() {
    return [...this.sessions.records.values()].some(({ session }) => session.dueAt <= this.#world.clock.now);
  }

  isAnyOlder({ createdAt }: { createdAt: number }) {
    return [...this.sessions.records.values()].some(({ session }) => session.createdAt <= createdAt);
  }

  noteCompleteSent(caller: string, multipart: MultipartRef) {
    if (this.#foundFree.delete(`${caller} ${multipart.key}`)) this.#afterLook.add(multipart);
  }

  /** A call reaches its store. */
  async apply(caller: string, store: object, method: string, args) {
    const id = method === "swap" ? args[0].session.id : method === "remove" ? args[0].id : undefined;
    const record = this.sessions.records.get(id);
    if (method === "swap" && !record && this.fullUntil > this.#world.clock.now) throw unavailable();
    const before = record && { ...record, parts: [...record.parts], segments: [...record.segments] };
    if (method === "putPart") this.#notePart(args[0], args[1], args[2]);
    if (method === "delete") this.#noteDelete(args[0]);
    if (method === "stat") this.#noteLook(caller, args[0]);
    const replaced = method === "completeMultipart" && this.objects.objects.get(args[0].key)?.data;
    const landing = store[method](...args);
    const [outcome] = await Promise.allSettled([landing]);
    if (replaced && outcome.status === "fulfilled") this.#noteReplaced(args[0], replaced);
    if (method !== "due" && method !== "time")
      this.#world.trace(() => `${caller} ${method} ${describe(args, outcome)}`);
    const after = this.sessions.records.get(id)?.session;
    if (after?.revision !== before?.session.revision) {
      this.#undo.push({ id, record: before });
      if (after) this.#noteCommit(before?.session, after);
      else this.#noteDrop(before.session);
    }
    if (WRITES.test(method)) checkStores(this.#world);
    return landing;
  }

  /** The session store goes back by this many writes, as Redis can in a failover. */
  lose(count: number) {
    const lost = this.#undo.splice(-count).reverse();
    this.#world.trace(() => `the session store loses ${lost.length} writes`);
    for (const { id, record } of lost) {
      const history = this.histories.get(id);
      const undone = this.sessions.records.get(id)?.session;
      if (undone?.deleted && !record?.session.deleted) history.endings.delete(deletionOf(undone));
      history.deletionLost ||= undone?.deleted;
      history.sealLost ||= undone?.seal && !record?.session.seal;
      if (undone?.state === "failed" && undone.seal) history.refusalLostAt = this.#world.clock.now;
      if (undone && !isEnded(record?.session.state ?? "uploading")) history.endings.delete(endingOf(undone));
      if (record) this.sessions.records.set(id, record);
      else this.sessions.records.delete(id);
      history.lost = true;
      history.lostLife = Math.max(history.lostLife ?? 0, undone?.createdAt ?? 0);
      history.forgotten ||= !record?.session.epoch;
    }
    for (const { id } of lost) this.#noteCheckLease(id);
  }

  /** The lease of a check begins and ends with a commit, and also when the store goes back to an earlier record. */
  #noteCheckLease(id: string) {
    const history = this.histories.get(id);
    const session = this.sessions.records.get(id)?.session;
    const heldSoFar = Math.min(history.checkedUntil ?? 0, this.#world.clock.now);
    const heldFromNow = session?.checks && session.state === "finishing" ? session.dueAt : 0;
    history.checkedUntil = Math.max(heldSoFar, heldFromNow);
  }

  #storeNamed(name: string | undefined) {
    const call = (method: string, args) => {
      for (const [id] of JSON.stringify([args[0], method === "copyPart" && args[2]]).matchAll(
        /(?<=\/)[\da-f]{32}/g,
      )) {
        const { story } = this.histories.get(id);
        if (story.store !== name) this.#world.broken(NO_DAMAGE, `${story.name} reached the wrong store`);
      }
      return this.objects[method](...args);
    };
    return new Proxy(
      {},
      {
        get:
          (_store, method: string) =>
          (...args) =>
            call(method, args),
      },
    );
  }

  #noteCommit(before: Session | undefined, after: Session) {
    const history = this.historyOf(after);
    if (after.deleted && !before.deleted) {
      history.deletedUpTo = Math.max(history.deletedUpTo ?? 0, after.createdAt);
      if (after.state === "completed") history.promised = undefined;
    }
    if (after.strays && !(after.createdAt < history.lostLife)) history.forgotten = false;
    if (after.offset !== before?.offset) history.progressAt = this.#world.clock.now;
    if (isEnded(after.state) && !after.partial) history.endings.add(endingOf(after));
    if (after.deleted && after.state === "completed" && !after.partial)
      history.endings.add(deletionOf(after));
    this.#noteCheckLease(after.id);
    checkTimes(this.#world, before, after);
    if (before) checkCommit(this.#world, before, after);
  }

  #noteDrop(session: Session) {
    const { id, state, deleted } = session;
    checkDrop(this.#world, session);
    const history = this.histories.get(id);
    history.dropped = true;
    if (state === "completed") history.completed = !deleted;
  }

  /**
   * A record keeps its id from being used again while a request to delete its object may be under way. If the
   * record is lost, that request can meet the next upload's object: stores have no common conditional delete.
   */
  #noteDelete(keys: string[]) {
    for (const key of keys) {
      const history = this.histories.get(this.objects.objects.get(key)?.label?.uploadId);
      if (history?.refusalLostAt + LONGEST_DELAY >= this.#world.clock.now) history.deletionLost = true;
    }
  }

  #noteLook(caller: string, key: string) {
    if (this.objects.objects.has(key)) this.#foundFree.delete(`${caller} ${key}`);
    else this.#foundFree.add(`${caller} ${key}`);
  }

  /** Stores have no common conditional Complete, so only the seal guards the time since the node's look. */
  #noteReplaced(multipart: MultipartRef, replaced: Buffer) {
    const { label, data } = this.objects.objects.get(multipart.key);
    const history = this.histories.get(label.uploadId);
    if (replaced.equals(data) || !history.sealLost || !this.#afterLook.has(multipart)) return;
    history.overtakenAt = this.#world.clock.now;
    history.promised &&= data;
  }

  #notePart({ id }: MultipartRef, number: number, { chunks }: Bytes) {
    const multipart = this.objects.multiparts.get(id);
    const earlier = multipart?.parts.get(number);
    if (!earlier || earlier.equals(Buffer.concat(chunks))) return;
    this.histories.get(multipart.object.label.uploadId).partReplaced = true;
  }
}

export function endingOf({ createdAt, state }: { createdAt: number | string; state: string }) {
  return `${state}, begun at ${new Date(createdAt).getTime()}`;
}

export function deletionOf({ createdAt }: { createdAt: number | string }) {
  return endingOf({ createdAt, state: "deleted" });
}

function describe([first = "", second], outcome: PromiseSettledResult<unknown>) {
  const { id, state, offset, epoch, seal, strays, deleted, owed } = first.session ?? {};
  const flags = Object.entries({ seal, strays, deleted }).flatMap(([name, value]) => (value ? name : []));
  const what = state
    ? [id, state, offset, epoch, ...flags, ...owed]
    : [first.key ?? first.id ?? first, first.key && first.id, typeof second === "number" && second];
  const result = outcome.status === "rejected" ? outcome.reason.message : outcome.value;
  const text = `${what.filter((each) => each || each === 0).join(" ")}${typeof result === "string" ? ` -> ${result}` : ""}`;
  return text.replace(/\b([\da-f]{6})[\da-f]{26,}/g, "$1");
}
