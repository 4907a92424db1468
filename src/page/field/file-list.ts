import { Speedometer } from "../../base/progress.ts";
import type { ImportProgress } from "../../client/index.ts";
import type { Entry, EntryOwner, FieldFile } from "./entry.ts";
import { type FileInfo, isLive } from "./file-info.ts";
import type { FieldEvents } from "./options.ts";

/** A field's files taken together. */
export interface Summary {
  total: number;
  completed: number;
  failed: number;
  cancelled: number;
  /** Files that have yet to end, paused and interrupted ones too. */
  unfinished: number;
  /** The bytes of all files but the failed and cancelled. Its `size` is null while any file's is. */
  progress: ImportProgress;
}

/** A list longer than this gathers its changes for a while, since totals cost a pass over all files. */
const LONG_LIST = 100;
const GATHER_TIME = 150;
/** A batch often begins with a few tiny files, whose rate says nothing of the rest. */
const SETTLING = 2000;

const MOVING = new Set<FileInfo["state"]>(["queued", "connecting", "uploading", "finishing", "importing"]);
const HELD = new Set<FileInfo["state"]>(["offline", "reconnecting"]);

/** A field's entries, and the views of them that an interface draws. A view keeps its identity until it changes. */
export abstract class FileList implements EntryOwner {
  /** @internal In the order of adding, with those that are not listed. */
  readonly entries = new Set<Entry>();
  readonly #speedometer = new Speedometer(SETTLING);
  #files: readonly FieldFile[] = [];
  #ids: readonly string[] = [];
  #size: number | null = null;
  #events: [keyof FieldEvents, unknown][] = [];
  #isStale = false;

  abstract isLocked(): boolean;
  abstract isControl(): boolean;
  protected abstract publish(): void;

  /** @internal */
  changed({ info }: Entry, before: FileInfo): void {
    const moved = before.progress && info.progress && info.progress.received !== before.progress.received;
    // The jump to the offset that an upload resumes from is no speed.
    const jumped = info.state === "queued" || (info.note?.text === "note.resumed" && !before.progress?.rate);
    if (moved && jumped) this.#speedometer.reset();
    if (moved) this.announce("progress", info);
    this.publishSoon();
  }

  /** @internal The event waits for the next change, so that its handler finds the field's value up to date. */
  announce<Name extends keyof FieldEvents>(name: Name, detail: FieldEvents[Name]): void {
    this.#events.push([name, detail]);
    this.publishSoon();
  }

  protected publishSoon(): void {
    if (this.#isStale) return;
    this.#isStale = true;
    const publish = (): unknown => this.#isStale && this.publish();
    if (this.entries.size > LONG_LIST) setTimeout(publish, GATHER_TIME);
    else queueMicrotask(publish);
  }

  protected takeEvents(): [keyof FieldEvents, unknown][] {
    return this.#events.splice(0);
  }

  protected views(): { files: readonly FieldFile[]; ids: readonly string[]; summary: Summary } {
    this.#isStale = false;
    const files = [...this.entries].filter(({ listed }) => listed);
    const infos = files.map(({ info }) => info);
    const ids = infos.flatMap(({ upload }) => upload?.id ?? []);
    if (!isSameList(files, this.#files)) this.#files = files;
    if (!isSameList(ids, this.#ids)) this.#ids = ids;
    return { files: this.#files, ids: this.#ids, summary: this.#summarize(infos) };
  }

  #summarize(files: FileInfo[]): Summary {
    const count = (state: FileInfo["state"]): number => files.filter((file) => file.state === state).length;
    const live = files.filter(isLive);
    const sum = (bytesOf: (file: FileInfo) => number | null | undefined): number =>
      live.reduce((total, file) => total + ((file.upload ? file.size : bytesOf(file)) ?? 0), 0);
    const size = live.some((file) => file.size === null) ? null : sum((file) => file.size);
    const [received, stored] = [sum((file) => file.progress?.received), sum((file) => file.progress?.stored)];
    const moving = live.some(({ state }) => MOVING.has(state)) && !live.some(({ state }) => HELD.has(state));
    // Adding or removing a file moves the sum of bytes without any being sent.
    if (!moving || size !== this.#size) this.#speedometer.reset();
    this.#size = size;
    return {
      total: files.length,
      completed: count("completed"),
      failed: count("failed"),
      cancelled: count("cancelled"),
      unfinished: live.length - count("completed"),
      progress: { received, stored, size, ...this.#speedometer.read(received, size) },
    };
  }
}

export function isSameList(a: readonly unknown[], b: readonly unknown[]): boolean {
  return a.length === b.length && a.every((item, index) => item === b[index]);
}
