// An erasure is a chain of steps, each with one page of work. A step is stored before its work is done, and only
// once. So its counts and announcements survive a crash, and two nodes that run one erasure follow one chain.
// These types are stored as JSON, so a change here is a change of format.

import { ignore } from "../../base/waiting.ts";
import type { Erasure } from "../../protocol/upload.ts";
import type { Context } from "../context.ts";
import type { ObjectPlace, StoredFile } from "../files/file-ref.ts";
import { readNote, writeNote } from "../notes/notes.ts";
import { ExistsError, NOTES_PREFIX, type ObjectStore, type Version } from "../objects/object-store.ts";
import { retryBriefly } from "../objects/retries.ts";
import type { Bounds } from "../session/session.ts";
import type { ListPosition } from "../session/session-store.ts";
import { deleteOldVersions } from "./versions.ts";

const RUNNING = `${NOTES_PREFIX}erasures/running/`;
const ENDED = `${NOTES_PREFIX}erasures/ended/`;

/** What is to be erased: an owner's files within an admin's bounds, or a folder. */
export interface Scope {
  /** Uploads that were created after this time are left alone. */
  requestedAt: number;
  owner?: string;
  bounds?: Bounds;
  folder?: ObjectPlace;
  versions?: boolean;
}

/** A listing that an erasure goes through, and how far it has come. */
export type Walk = { of: "uploadsUnderWay" | "records"; after?: ListPosition } | FolderWalk;

export interface FolderWalk extends ObjectPlace {
  of: "notes" | "staged" | "files" | "variants" | "oldVersions" | "keptVersions";
  marker?: string;
}

/** One piece of work, which is safe to repeat. Its parts are done in this order. */
export interface Task {
  /** The count that it adds to. */
  adds?: "deleted" | "cancelled";
  store?: string;
  file?: StoredFile;
  /** The file's variants, if a listing of its folder has shown them and will look for the rest. */
  variants?: string[];
  upload?: ListPosition;
  /** The key of a variant, which goes if its label puts it in the scope. */
  variant?: string;
  /** The old versions and delete markers of one key. */
  versions?: Version[];
  /** A key whose old versions no listing of a folder will find. */
  versionsAt?: string;
  /** Keys of the gateway's own objects. */
  keys?: string[];
}

export type Counts = Omit<Erasure, "id" | "state">;

export interface Step {
  number: number;
  scope: Scope;
  /** A hash of the bounds of the admin who asked, since a folder's name can be an owner's. */
  askedIn: string;
  /** Without this step's tasks. */
  counts: Counts;
  tasks: Task[];
  walks: Walk[];
  /** The tasks of the step before that failed. They are tried again last, so that they hold up no others. */
  failed: Task[];
  /** The numbers of the steps that hold failed tasks. */
  withFailures: number[];
}

export type Receipt = Erasure & Pick<Step, "askedIn">;

/** Keeps erasures in the default store, where nothing that Redis loses can stop them. */
export class ErasureSteps {
  readonly #context: Context;

  constructor(context: Context) {
    this.#context = context;
  }

  /** Resolves to false if the erasure has a step of this number already. */
  add(id: string, step: Step): Promise<boolean> {
    return this.#writeOnce(stepKey(id, step.number), step);
  }

  read(id: string, number: number): Promise<Step | undefined> {
    return this.#read(stepKey(id, number));
  }

  async latest(id: string): Promise<Step | undefined> {
    const key = (await this.#list(`${RUNNING}${id}/`)).sort().at(-1);
    return key === undefined ? undefined : this.#read(key);
  }

  /** The ids of the erasures that still have steps. */
  async unfinished(): Promise<string[]> {
    const ids = (await this.#list(RUNNING)).map((key) => key.slice(RUNNING.length).replace(/\/.*/, ""));
    return [...new Set(ids)];
  }

  receipt(id: string): Promise<Receipt | undefined> {
    return this.#read(ENDED + id);
  }

  /** Stores a receipt, and resolves to the first that was stored. */
  async end(receipt: Receipt): Promise<Receipt> {
    const isFirst = await this.#writeOnce(ENDED + receipt.id, receipt);
    return isFirst ? receipt : ((await this.receipt(receipt.id)) ?? receipt);
  }

  /** Steps name the owner and the files, so their old versions go too, where the store allows that. */
  async drop(id: string): Promise<void> {
    await this.#objects.delete(await this.#list(`${RUNNING}${id}/`));
    await deleteOldVersions(this.#objects, `${RUNNING}${id}/`).catch(ignore);
  }

  get #objects(): ObjectStore {
    const { stores } = this.#context;
    return stores.of({ store: stores.choose() });
  }

  #list(folder: string): Promise<string[]> {
    return retryBriefly(() => this.#objects.list(folder));
  }

  async #read<T>(key: string): Promise<T | undefined> {
    const json = await retryBriefly(() => readNote(this.#objects, key));
    return json === undefined ? undefined : (JSON.parse(json) as T);
  }

  async #writeOnce(key: string, value: Step | Receipt): Promise<boolean> {
    try {
      await retryBriefly(() => writeNote(this.#objects, key, JSON.stringify(value), { ifAbsent: true }));
      return true;
    } catch (error) {
      if (error instanceof ExistsError) return false;
      throw error;
    }
  }
}

function stepKey(id: string, number: number): string {
  return `${RUNNING}${id}/${String(number).padStart(9, "0")}`;
}
