import type { UploadTask } from "../../client/index.ts";
import type { FileInfo } from "./file-info.ts";
import type { FieldEvents } from "./options.ts";
import type { FileRecord } from "./records.ts";
import type { Session } from "./session.ts";

/** A file in a field's list. The object stays the same while `info` changes. */
export interface FieldFile {
  /** Tells the field's files apart, as a list's `key`. */
  readonly key: number;
  readonly info: FileInfo;
  /** Calls `listener` now and at each change. Only a file that has a subscriber gets a `preview`. */
  subscribe(listener: (info: FileInfo) => void): () => void;
}

/** What an entry needs of its field. */
export interface EntryOwner {
  readonly entries: Set<Entry>;
  isLocked(): boolean;
  /** Whether the field is a form's control, whose files the app takes by confirming them. */
  isControl(): boolean;
  changed(entry: Entry, before: FileInfo): void;
  announce<Name extends keyof FieldEvents>(name: Name, detail: FieldEvents[Name]): void;
}

const SHOWN_BY_BROWSERS = /^image\/(avif|bmp|gif|jpeg|png|webp)$/;

let entriesMade = 0;

/** One record, and its `info` for the interface. The functions of sending.ts and endings.ts drive it, a stage at a time. */
export class Entry implements FieldFile {
  readonly key = ++entriesMade;
  readonly record: FileRecord;
  readonly session: Session;
  readonly owner: EntryOwner;
  info: FileInfo = { name: "", size: null, state: "checking", actions: {} };
  listed = false;
  /** The upload, while this page is sending it. */
  task?: UploadTask;
  /** Whether the gateway may know of it. */
  begun: boolean;
  /** Whether its batch was unfinished when the page opened. */
  ofBrokenBatch = false;
  /** The way to try again after a failure or a cancel. */
  again: (unreadable: boolean) => FileInfo["actions"] = () => ({});
  readonly #listeners = new Set<(info: FileInfo) => void>();
  #stage = new AbortController();
  #picture?: Blob;
  #whileViewed?: () => () => void;
  #stopViewing?: () => void;

  constructor(owner: EntryOwner, session: Session, record: FileRecord) {
    this.owner = owner;
    this.session = session;
    this.record = record;
    this.begun = !!record.key;
    owner.entries.add(this);
  }

  /** An arrow function, so that it works on its own and behind a framework's proxy. */
  readonly subscribe = (listener: (info: FileInfo) => void): (() => void) => {
    this.#listeners.add(listener);
    this.#updateViewing();
    this.#updatePreview();
    listener(this.info);
    return () => {
      this.#listeners.delete(listener);
      this.#updateViewing();
    };
  };

  /** Ends the current stage and begins the next. The returned signal aborts when that next stage ends. */
  nextStage(changes?: Partial<FileRecord>): AbortSignal {
    if (this.#stage.signal.aborted) return this.#stage.signal;
    this.#endStage();
    this.#stage = new AbortController();
    if (changes) this.save(changes);
    return this.#stage.signal;
  }

  save(changes: Partial<FileRecord>): void {
    void this.session.records.save(this.record, changes);
  }

  show({ actions, ...info }: Omit<FileInfo, "id" | "name" | "size"> & Partial<FileInfo>): void {
    const { signal } = this.#stage;
    const { uploadId: id, name, type, size, fileName, hidden } = this.record;
    if (signal.aborted || hidden) return;
    // An action that has been overtaken, as by the first click of two, does nothing.
    const guarded = Object.entries(actions).map(([action, act]) => [
      action,
      () => void (signal.aborted || this.owner.isLocked() || act()),
    ]);
    const before = this.info;
    const file = { id, name, type, size: size || fileName ? size : null, preview: before.preview };
    this.listed = true;
    this.#publish({ ...file, ...info, actions: Object.fromEntries(guarded) });
    this.owner.changed(this, before);
  }

  /** Previews `picture` if browsers can show it. Its URL is made only once somebody views the entry. */
  setPicture(picture: Blob): void {
    if (this.#stage.signal.aborted || !SHOWN_BY_BROWSERS.test(picture.type)) return;
    this.#picture = picture;
    this.#updatePreview();
  }

  /** During this stage, runs `start` when the entry gains a subscriber, and its result when it has none left. */
  whileViewed(start: () => () => void): void {
    this.#whileViewed = start;
    this.#updateViewing();
  }

  /** Takes the entry out of the list. Its record goes too, unless `keepRecord`. */
  remove(keepRecord = false): void {
    if (this.listed) this.owner.announce("removed", this.info);
    if (this.info.preview) URL.revokeObjectURL(this.info.preview);
    this.listed = false;
    if (keepRecord) {
      this.nextStage({ hidden: true });
    } else {
      this.dispose();
      this.session.records.delete(this.record);
    }
  }

  /** Ends the entry for good, and leaves its record. */
  dispose(): void {
    this.#endStage();
    this.owner.entries.delete(this);
    if (this.info.preview) URL.revokeObjectURL(this.info.preview);
  }

  #endStage(): void {
    // A reason spares the browser from building an exception for each of thousands of files.
    this.#stage.abort(null);
    this.#whileViewed = undefined;
    this.#updateViewing();
  }

  #updateViewing(): void {
    if (this.#listeners.size > 0 && this.#whileViewed) {
      this.#stopViewing ??= this.#whileViewed();
    } else {
      this.#stopViewing?.();
      this.#stopViewing = undefined;
    }
  }

  #updatePreview(): void {
    if (!this.#picture || this.#listeners.size === 0) return;
    const before = this.info;
    const preview = URL.createObjectURL(this.#picture);
    this.#picture = undefined;
    this.#publish({ ...before, preview });
    if (before.preview) URL.revokeObjectURL(before.preview);
  }

  #publish(info: FileInfo): void {
    this.info = info;
    for (const listener of [...this.#listeners]) listener(info);
  }
}
