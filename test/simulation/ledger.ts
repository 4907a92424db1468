import { isEnded } from "../../src/protocol/upload.ts";
import { MemorySessions } from "../../src/sessions/memory.ts";
import type { Bytes, MultipartRef } from "../../src/uploads/objects/object-store.ts";
import { segmentPrefix } from "../../src/uploads/rules/keys.ts";
import type { Announcement } from "../../src/uploads/session/announcement.ts";
import type { Session } from "../../src/uploads/session/session.ts";
import { MemoryStore } from "../support/memory-stores.ts";
import { unavailable } from "./calls.ts";
import { isForbidden } from "./checks.ts";
import { Excuses } from "./excuses.ts";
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

/** A session, with its lists of parts and segments. */
export type Stored = ReturnType<MemorySessions["records"]["get"]>;

/** A write to the session store. A creation has no `before`, and the drop of a record no `after`. */
export interface Write {
  id: string;
  at: number;
  before?: Stored;
  after?: Stored;
  lostAt?: number;
}

/** What has happened to one upload id, whatever the session store remembers of it. */
export interface History {
  story: Story;
  excuses: Excuses;
  /** The creation time of its latest life that was deleted. */
  deletedUpTo?: number;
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
  /** The writes that the session store still has. */
  readonly #writes: Write[] = [];

  constructor(world: World) {
    this.#world = world;
  }

  historyOf({ id, name }: { id: string; name: string }) {
    const history = this.histories.get(id) ?? {
      story: this.stories.get(name),
      excuses: new Excuses(this.#world),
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
    const before = copyOf(record);
    if (method === "putPart") this.#notePart(args[0], args[1], args[2]);
    if (method === "delete") this.#noteDelete(args[0]);
    if (method === "stat") this.#noteLook(caller, args[0]);
    const replaced = method === "completeMultipart" && this.objects.objects.get(args[0].key)?.data;
    const landing = store[method](...args);
    const [outcome] = await Promise.allSettled([landing]);
    if (replaced && outcome.status === "fulfilled") this.#noteReplaced(args[0], replaced);
    if (method === "put" || method === "createMultipart") this.#notePiece(args[0].key, outcome);
    if (method !== "due" && method !== "time")
      this.#world.trace(() => `${caller} ${method} ${describe(args, outcome)}`);
    const after = this.sessions.records.get(id);
    if (after?.session.revision !== before?.session.revision) {
      const write = { id, at: this.#world.clock.now, before, after: copyOf(after) };
      this.#writes.push(write);
      this.historyOf((after ?? before).session).excuses.writes.push(write);
      if (after) this.#noteCommit(before, after.session);
      else this.#noteDrop(before.session);
    }
    if (WRITES.test(method)) checkStores(this.#world);
    return landing;
  }

  /** The session store goes back by this many writes, as Redis can in a failover. */
  lose(count: number) {
    const lost = this.#writes.splice(-count).reverse();
    this.#world.trace(() => `the session store loses ${lost.length} writes`);
    for (const write of lost) {
      const { id, before, after } = write;
      const { endings, excuses } = this.histories.get(id);
      const undone = after?.session;
      if (undone?.deleted && !before?.session.deleted) endings.delete(deletionOf(undone));
      if (undone && !isEnded(before?.session.state ?? "uploading")) endings.delete(endingOf(undone));
      if (before) this.sessions.records.set(id, copyOf(before));
      else this.sessions.records.delete(id);
      excuses.noteLost(write);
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

  #noteCommit(record: Stored | undefined, after: Session) {
    const before = record?.session;
    const history = this.historyOf(after);
    if (after.deleted && !before.deleted) {
      history.deletedUpTo = Math.max(history.deletedUpTo ?? 0, after.createdAt);
      if (after.state === "completed") history.promised = undefined;
    }
    if (isEnded(after.state) && !after.partial) history.endings.add(endingOf(after));
    if (after.deleted && after.state === "completed" && !after.partial)
      history.endings.add(deletionOf(after));
    this.#noteCheckLease(after.id);
    checkTimes(this.#world, before, after);
    if (before) checkCommit(this.#world, record, after);
  }

  #noteDrop(session: Session) {
    const { id, state, deleted } = session;
    checkDrop(this.#world, session);
    if (state === "completed") this.histories.get(id).completed = !deleted;
  }

  #noteDelete(keys: string[]) {
    for (const key of keys) {
      const history = this.histories.get(this.objects.objects.get(key)?.label?.uploadId);
      if (history?.excuses.noteDeleted()) history.promised = undefined;
    }
  }

  #noteLook(caller: string, key: string) {
    if (this.objects.objects.has(key)) this.#foundFree.delete(`${caller} ${key}`);
    else this.#foundFree.add(`${caller} ${key}`);
  }

  #noteReplaced(multipart: MultipartRef, replaced: Buffer) {
    const { label, data } = this.objects.objects.get(multipart.key);
    const history = this.histories.get(label.uploadId);
    if (replaced.equals(data) || !this.#afterLook.has(multipart)) return;
    if (history.excuses.noteOvertaken()) history.promised &&= data;
  }

  #notePiece(key: string, outcome: PromiseSettledResult<string | undefined>) {
    if (outcome.status === "rejected") return;
    const id = idIn(key);
    const piece = key.startsWith(segmentPrefix(id)) ? key : outcome.value;
    if (piece) this.histories.get(id).excuses.pieces.add(piece);
  }

  #notePart({ id }: MultipartRef, number: number, { chunks }: Bytes) {
    const multipart = this.objects.multiparts.get(id);
    const earlier = multipart?.parts.get(number);
    if (!earlier || earlier.equals(Buffer.concat(chunks))) return;
    this.histories.get(multipart.object.label.uploadId).excuses.noteOverwritten(id, number, earlier);
  }
}

export const idIn = (key: string) => /[\da-f]{32}/.exec(key)[0];

function copyOf(record?: Stored) {
  return record && { ...record, parts: [...record.parts], segments: [...record.segments] };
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
