import { Speedometer } from "../../base/progress.ts";
import { Emitter } from "../../client/emitter.ts";
import { Entry, type FieldFile, type FileInfo, isStopped } from "./entry.ts";
import { EMPTY_SUMMARY, summarize } from "./summary.ts";

export type FileEventName = "added" | "progress" | "completed" | "failed" | "removed";

/** `change` says that `files`, `ids` or `summary` may be new. A file's events follow it. */
export type FileListEvents = Record<FileEventName, FileInfo> & { change: undefined };

/** Totals cost a pass over all files, so a list longer than this gathers its changes for a while. */
const LONG_LIST = 100;
const GATHER_TIME = 150;

/** A field's entries, and the views of them that an interface draws. A view keeps its identity until it changes. */
export class FileList extends Emitter<FileListEvents> {
  /** In the order of adding. */
  files: readonly FieldFile[] = [];
  /** The ids of the completed uploads, in the same order. */
  ids: readonly string[] = [];
  summary = EMPTY_SUMMARY;
  readonly #entries = new Set<Entry>();
  readonly #speedometer = new Speedometer();
  #events: [FileEventName, FileInfo][] = [];
  #isStale = false;

  /** All entries, also those that wait to be listed. */
  get entries(): Entry[] {
    return [...this.#entries];
  }

  /** Whether `most` files other than `besides` are stored or under way. It is asked for each of thousands of files. */
  holds(most: number, besides: Entry): boolean {
    if (this.#entries.size <= most) return false;
    let count = 0;
    for (const entry of this.#entries) {
      if (entry !== besides && entry.listed && !isStopped(entry.info) && ++count >= most) return true;
    }
    return false;
  }

  /** `isNew` is false for a file from before a refresh, which is not announced as added again. */
  newEntry(isNew: boolean): Entry {
    const entry = new Entry({
      changed: ({ info }, before) => {
        if (isNew && !before) this.announce("added", entry);
        const moved =
          before?.progress && info.progress && info.progress.received !== before.progress.received;
        // The jump to the offset that an upload resumes from is no speed.
        const jumped =
          info.state === "queued" || (info.note?.text === "note.resumed" && !before?.progress?.rate);
        if (moved && jumped) this.#speedometer.reset();
        if (moved) this.announce("progress", entry);
        this.#publishSoon();
      },
      removed: () => {
        if (this.#entries.delete(entry) && entry.listed) this.announce("removed", entry);
        this.#publishSoon();
      },
    });
    this.#entries.add(entry);
    return entry;
  }

  /** The event waits for the next `change`, so that its listeners find the field's value up to date. */
  announce(name: FileEventName, { info }: Entry): void {
    this.#events.push([name, info]);
    this.#publishSoon();
  }

  /** Forgets the entries, and leaves their uploads alone. */
  empty(): void {
    for (const entry of this.#entries) entry.dispose();
    this.#entries.clear();
    this.#publishSoon();
  }

  publish(): void {
    this.#isStale = false;
    const files = this.entries.filter(({ listed }) => listed);
    const infos = files.map(({ info }) => info);
    const ids = infos.flatMap(({ state, id }) => (state === "completed" && id ? id : []));
    if (!isSameList(files, this.files)) this.files = files;
    if (!isSameList(ids, this.ids)) this.ids = ids;
    this.summary = summarize(infos, this.#speedometer, this.summary);
    const events = this.#events;
    this.#events = [];
    this.emit("change", undefined);
    for (const [name, info] of events) this.emit(name, info);
  }

  #publishSoon(): void {
    if (this.#isStale) return;
    this.#isStale = true;
    const publish = (): unknown => this.#isStale && this.publish();
    if (this.#entries.size > LONG_LIST) setTimeout(publish, GATHER_TIME);
    else queueMicrotask(publish);
  }
}

function isSameList(a: readonly unknown[], b: readonly unknown[]): boolean {
  return a.length === b.length && a.every((item, index) => item === b[index]);
}
