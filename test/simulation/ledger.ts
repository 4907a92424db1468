import { isEnded } from "../../src/protocol/upload.ts";
import { MemorySessions } from "../../src/sessions/memory.ts";
import {
  type Bytes,
  ExistsError,
  MissingError,
  type MultipartRef,
  type NewObject,
  NOTES_PREFIX,
  SCRATCH_PREFIX,
} from "../../src/uploads/objects/object-store.ts";
import { segmentPrefix } from "../../src/uploads/rules/keys.ts";
import type { Announcement } from "../../src/uploads/session/announcement.ts";
import { generationOf } from "../../src/uploads/session/label.ts";
import type { Session } from "../../src/uploads/session/session.ts";
import { MemoryStore } from "../support/memory-stores.ts";
import { type Call, unavailable } from "./calls.ts";
import { type Check, refuses } from "./checks.ts";
import { Excuses } from "./excuses.ts";
import { Files } from "./files.ts";
import {
  checkAnnouncement,
  checkCommit,
  checkCreation,
  checkDrop,
  checkStored,
  checkTimes,
  NO_DAMAGE,
} from "./promises.ts";
import type { World } from "./world.ts";

/** What some clients set out to upload, under a name of its own. */
export interface Story {
  name: string;
  owner: string;
  /** Any one of these may be published. */
  files: Buffer[];
  /** Other bytes than a file's may get stored, and only the CRC-32 keeps them from being published. */
  tainted?: boolean;
  /** The named store that its grant asks for. */
  store?: string;
  /** The start hook lets it replace another file. */
  replace?: boolean;
  /** An outsider has put an object at its key. */
  keyTaken?: boolean;
}

/** A session, with its lists of parts and segments. */
export type Stored = ReturnType<MemorySessions["records"]["get"]>;

/** A write to the session store. A creation has no `before`, and the drop of a record no `after`. */
export interface Write {
  id: string;
  at: number;
  /** The node that made it. */
  by: string;
  before?: Stored;
  after?: Stored;
  lostAt?: number;
}

/** What has happened to one upload id, whatever the session store remembers of it. */
export interface History {
  story: Story;
  key: string;
  partial: boolean;
  excuses: Excuses;
  /** How often its record has appeared or gone. */
  comingsAndGoings: number;
  /** When an erasure that found it unfinished was first answered. */
  erasedAt?: number;
  /** The creation time of its latest life that was deleted. */
  deletedUpTo?: number;
  /** The last of its lives that completed was not deleted. */
  completed?: boolean;
  /** What a client or the backend was told had completed. */
  promised?: Buffer;
  /** Until when a node has held the lease of a finish with checks. */
  checkedUntil?: number;
  /** The files that each check has passed. */
  passed: Record<Check, Buffer[]>;
  /** The ids of its announcements, by life and type. */
  announced: Map<string, string>;
  /** The endings that it has had, likewise. */
  endings: Set<string>;
}

/** The calls that can take away what a record counts on. */
const HARMFUL = new Set(["put", "putPart", "copyPart", "completeMultipart", "abortMultipart", "delete"]);

/** The stores, and a record of what was done to them that no fault can touch. */
export class Ledger {
  readonly objects = new MemoryStore();
  /** Two ways into `objects`, which fail apart. Each takes only the keys of its own uploads. */
  readonly stores: Record<"unnamed" | "second", MemoryStore>;
  readonly files: Files;
  readonly sessions = Object.assign(new MemorySessions(), { time: async () => this.#world.clock.now });
  readonly backend = {
    announce: async (news: Announcement) => checkAnnouncement(this.#world, news),
    judge: async (upload, check: Check, file: Buffer) =>
      !refuses(check, file) && this.historyOf(upload).passed[check].push(file) > 0,
  };
  /** Owners who have asked for something to be cancelled or deleted. */
  readonly meddlers = new Set<string>();
  /** Those of them whom the backend has asked to erase. */
  readonly erased = new Set<string>();
  readonly stories = new Map<string, Story>();
  readonly histories = new Map<string, History>();
  /** Until when the session store has no room for a new session. */
  fullUntil = 0;
  readonly #world: World;
  /** The writes that the session store still has. */
  readonly #writes: Write[] = [];

  constructor(world: World) {
    this.#world = world;
    this.files = new Files(world);
    this.stores = { unnamed: this.#storeNamed(undefined), second: this.#storeNamed("second") };
  }

  historyOf({ id, name, key, partial }: Pick<Session, "id" | "name" | "key" | "partial">) {
    if (!this.histories.has(id)) {
      this.histories.set(id, {
        story: this.stories.get(name),
        key,
        partial,
        excuses: new Excuses(this.#world),
        comingsAndGoings: 0,
        passed: { scan: [], hook: [] },
        announced: new Map(),
        endings: new Set(),
      });
    }
    return this.histories.get(id);
  }

  isAnyDue() {
    return [...this.sessions.records.values()].some(({ session }) => session.dueAt <= this.#world.clock.now);
  }

  isAnyOlder({ createdAt }: { createdAt: number }) {
    return [...this.sessions.records.values()].some(({ session }) => session.createdAt <= createdAt);
  }

  /** A call reaches its store. */
  async apply(call: Call, store: object, method: string, args) {
    const landing =
      method === "swap" || method === "remove"
        ? this.#writeRecord(call, method, args[0])
        : HARMFUL.has(method) || method === "move" || method === "createMultipart"
          ? this.#writeObject(call, store, method, args)
          : store[method](...args);
    if (this.#world.tracing && method !== "due" && method !== "time") {
      const [outcome] = await Promise.allSettled([landing]);
      this.#world.trace(
        () => `${call.caller} ${method} ${describe(method === "move" ? args.slice(1) : args, outcome)}`,
      );
    }
    return landing;
  }

  async #writeRecord({ caller }: Call, method: "swap" | "remove", argument) {
    const { id } = argument.session ?? argument;
    const record = this.sessions.records.get(id);
    if (method === "swap" && !record && this.fullUntil > this.#world.clock.now) throw unavailable();
    const before = copyOf(record);
    const result = await this.sessions[method](argument);
    const after = this.sessions.records.get(id);
    if (after?.session.revision === before?.session.revision) return result;
    const write = { id, at: this.#world.clock.now, by: caller, before, after: copyOf(after) };
    const history = this.historyOf((after ?? before).session);
    this.#writes.push(write);
    history.excuses.writes.push(write);
    if (!before || !after) history.comingsAndGoings++;
    if (after) this.#noteCommit(before, after.session);
    else this.#noteDrop(before.session);
    if (after) checkStored(this.#world, after);
    return result;
  }

  async #writeObject(call: Call, store: object, method: string, args) {
    const { objects } = this.objects;
    const target = args[method === "move" ? 1 : 0];
    const keys = (method === "delete" ? target : [target.key]).filter(isFileKey);
    const before = keys.map((key) => objects.get(key));
    if (method === "putPart") this.#notePart(args[0], args[1], args[2]);
    const wasTaken = method === "completeMultipart" && target.ifAbsent && objects.has(target.key);
    const result = await store[method](...args);
    if (wasTaken) this.histories.get(objects.get(target.key).label.uploadId).excuses.completedBlindly = true;
    if (method === "put" || method === "createMultipart") this.#notePiece(target.key, result);
    const mayReplace = !target.ifAbsent && call.look?.size !== undefined;
    const unconditional =
      mayReplace || (method === "completeMultipart" && !this.#world.store.conditionalComplete);
    for (const [index, key] of keys.entries()) {
      if (objects.get(key) !== before[index])
        await this.files.noteChange(before[index], objects.get(key), { ...call, unconditional });
    }
    if (HARMFUL.has(method))
      for (const record of this.sessions.records.values()) checkStored(this.#world, record);
    return result;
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
      if (!before || !after) this.histories.get(id).comingsAndGoings++;
      excuses.noteLost(write);
    }
    for (const { id } of lost) this.#noteCheckLease(id);
  }

  /** The lease of a check begins and ends with a commit, and also when the store goes back to an earlier record. */
  #noteCheckLease(id: string) {
    const history = this.histories.get(id);
    const session = this.sessions.records.get(id)?.session;
    const heldSoFar = Math.min(history.checkedUntil ?? 0, this.#world.clock.now);
    const heldFromNow =
      (session?.checks || session?.writtenAt) && session.state === "finishing" ? session.dueAt : 0;
    history.checkedUntil = Math.max(heldSoFar, heldFromNow);
  }

  #storeNamed(name: string | undefined) {
    const { objects } = this;
    const { conditionalComplete, move } = this.#world.store;
    const assertFree = ({ key, ifAbsent }: { key: string; ifAbsent?: boolean }) => {
      if (ifAbsent && objects.objects.has(key)) throw new ExistsError(`${key} is taken`);
    };
    const own = {
      async completeMultipart({ key, id, ifAbsent }, parts) {
        if (conditionalComplete && objects.multiparts.has(id)) assertFree({ key, ifAbsent });
        return objects.completeMultipart({ key, id }, parts);
      },
      async move(source: string, { ifAbsent, ...object }: NewObject & { ifAbsent?: boolean }) {
        const { data } = objects.objects.get(source) ?? {};
        if (!data) throw new MissingError(`No object ${source}`);
        assertFree({ key: object.key, ifAbsent });
        objects.objects.delete(source);
        objects.objects.set(object.key, { ...object, data });
      },
    };
    const call = (method: string, args) => {
      for (const place of [args[0], method === "copyPart" ? args[2] : []].flat()) {
        const story = this.histories.get(idIn(place.key ?? place))?.story;
        if (story && story.store !== name)
          this.#world.broken(NO_DAMAGE, `${story.name} reached the wrong store`);
      }
      return (method in own ? own : objects)[method](...args);
    };
    const has = (method: string) => (method === "move" ? move : method in objects);
    return new Proxy(objects, {
      get: (_store, method: string) => (has(method) ? (...args) => call(method, args) : undefined),
    });
  }

  #noteCommit(record: Stored | undefined, after: Session) {
    const before = record?.session;
    const history = this.historyOf(after);
    if (after.deleted && !before.deleted) {
      history.deletedUpTo = Math.max(history.deletedUpTo ?? 0, after.createdAt);
      if (after.state === "completed") history.promised = undefined;
    }
    if (after.state === "cancelled" && before.state !== "cancelled") history.excuses.noteCancelled();
    if (after.deleted || after.state === "cancelled") {
      // Only the deletion of a completed upload reaches a file that it has inherited.
      for (const life of [{ createdAt: after.createdAt }, ...(after.state === "completed" ? [after] : [])])
        this.files.standingOf(after.id, generationOf(life)).doomed = true;
    }
    if (isEnded(after.state) && !after.partial) history.endings.add(endingOf(after));
    if (after.deleted && after.state === "completed" && !after.partial)
      history.endings.add(deletionOf(after));
    this.#noteCheckLease(after.id);
    checkTimes(this.#world, before, after);
    if (before) checkCommit(this.#world, record, after);
    else checkCreation(this.#world, after);
  }

  #noteDrop(session: Session) {
    const { id, state, deleted } = session;
    checkDrop(this.#world, session);
    if (state === "completed") this.histories.get(id).completed = !deleted;
  }

  #notePiece(key: string, multipartId?: string) {
    if (multipartId)
      this.histories
        .get(this.objects.multiparts.get(multipartId).object.label.uploadId)
        .excuses.pieces.add(multipartId);
    else if (key.startsWith(segmentPrefix(idIn(key)))) this.histories.get(idIn(key)).excuses.pieces.add(key);
    else if (key.startsWith(NOTES_PREFIX)) this.histories.get(idIn(key))?.excuses.noteNote(key);
  }

  #notePart({ id }: MultipartRef, number: number, { chunks }: Bytes) {
    const multipart = this.objects.multiparts.get(id);
    const earlier = multipart?.parts.get(number);
    if (!earlier || earlier.equals(Buffer.concat(chunks))) return;
    this.histories.get(multipart.object.label.uploadId).excuses.noteOverwritten(id, number, earlier);
  }
}

export const idIn = (key: string) => /[\da-f]{32}/.exec(key)?.[0];

export const isFileKey = (key: string) => !key.startsWith(SCRATCH_PREFIX) && !key.startsWith(NOTES_PREFIX);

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
  const {
    id,
    state,
    offset,
    epoch,
    seal,
    strays,
    deleted,
    owed,
    writtenAt,
    passed = [],
    fate,
    confirmed,
    generation,
  } = first.session ?? {};
  const flags = Object.entries({
    seal,
    strays,
    written: writtenAt,
    inherited: generation,
    confirmed,
    deleted,
  }).flatMap(([name, value]) => (value ? name : []));
  const what = state
    ? [id, state, offset, epoch, ...flags, ...passed, fate, ...owed]
    : [first.key ?? first.id ?? first, first.key && first.id, typeof second === "number" && second];
  const result =
    outcome.status === "rejected" ? outcome.reason.message : (outcome.value?.label?.stamp ?? outcome.value);
  const text = `${what.filter((each) => each || each === 0).join(" ")}${typeof result === "string" ? ` -> ${result}` : ""}`;
  return text.replace(/\b([\da-f]{6})[\da-f]{26,}/g, "$1");
}
