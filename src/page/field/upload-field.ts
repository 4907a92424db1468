import { bound } from "../../base/bound.ts";
import { waitAtMost } from "../../base/waiting.ts";
import { fromDataTransfer, fromFiles, PartwayError, type PickedFile, pickFiles } from "../../client/index.ts";
import { type Phrase, Translator } from "../texts/translator.ts";
import { discard, stop } from "./endings.ts";
import type { Entry, FieldFile } from "./entry.ts";
import { type ActionName, describeFile, type FileInfo, type FileWords } from "./file-info.ts";
import { FileList, isSameList, type Summary } from "./file-list.ts";
import { importUrl } from "./importing.ts";
import { isLitter, newBatch, newEntry, restore, take } from "./intake.ts";
import { checkLimits } from "./limits.ts";
import { type FieldOptions, type Handlers, identityOf } from "./options.ts";
import { send } from "./sending.ts";
import { Session, subjectOf } from "./session.ts";
import { Tab } from "./tab.ts";

/** A field at one moment. Each change makes a new object. */
export interface FieldState {
  /** In the order of adding. */
  files: readonly FieldFile[];
  /** The ids of the completed uploads: the field's value. */
  ids: readonly string[];
  summary: Summary;
  /** Whether the form should wait: a file has yet to end, or to come back after a refresh. */
  busy: boolean;
  /** Whether the form is being sent. */
  locked: boolean;
  /** Tells the user why a pick added less than it held or why the list is late, or is "". */
  notice: string;
  /** Why the field cannot work, such as a mistyped URL. It is meant for the developer. */
  problem?: PartwayError;
}

/** How long a form waits to hear whether the app took the files that it sent last. */
const LONGEST_CHECK = 10_000;

/**
 * The files of one upload field, with no interface of its own. It runs while it has a subscriber, so a server may
 * make one and drop it. Stopping leaves its uploads resumable.
 */
export class UploadField extends FileList {
  state: FieldState = { ...this.views(), busy: false, locked: false, notice: "" };
  /** @internal Set once the records of earlier pages are listed, so that a file given again finds its entry. */
  session?: Session;
  readonly #options: () => FieldOptions;
  readonly #setting: { tab?: Tab; isControl?(): boolean };
  readonly #listeners = new Set<(state: FieldState) => void>();
  #closer?: AbortController;
  #identity?: string;
  /** Work that waits for the session or for the form, with whom and what it was meant for. */
  #waiting: { target: string[]; work(session: Session): unknown }[] = [];
  /** What the value waits for besides its files. */
  readonly #holds = new Set<"records" | Promise<unknown>>();
  #submitting = false;
  #reported = this.state.ids;
  #notice?: Phrase;
  #problem?: PartwayError;

  constructor(options: () => FieldOptions, setting: { tab?: Tab; isControl?(): boolean } = {}) {
    super();
    this.#options = options;
    this.#setting = setting;
    bound(this);
  }

  /** Calls `listener` now and at each change, as Svelte and Solid expect of a store. */
  subscribe(listener: (state: FieldState) => void): () => void {
    if (this.#listeners.size === 0) this.#open();
    this.#listeners.add(listener);
    listener(this.state);
    return () => {
      if (this.#listeners.delete(listener) && this.#listeners.size === 0) this.#close();
    };
  }

  /** Takes note of changed options. Another gateway, user, name or scope starts the field over. */
  update(): void {
    if (this.#listeners.size === 0) return;
    if (identityOf(this.#options()) !== this.#identity) this.#open();
    else if (this.isLocked() !== this.state.locked) this.#work();
  }

  /** Uploads files, or those of a drop or a paste. `typed` names a single file, or the folder of several. */
  add(source: Iterable<File> | DataTransfer, typed?: string): void {
    if (Symbol.iterator in source) void this.#add(() => fromFiles(source), typed);
    // A dropped folder can take a while to read.
    else this.#hold(this.#add((report) => fromDataTransfer(source, report), typed));
  }

  /** Opens the browser's dialog. Call it from a click. `typed` is asked for once the user has chosen. */
  choose(what: "files" | "folder" = "files", typed?: () => string): void {
    const { accept, maxFiles } = this.#options();
    const kind = what === "folder" ? what : maxFiles === 1 ? "file" : "files";
    void this.#add((onUnreadable) => pickFiles(kind, accept, onUnreadable), typed);
  }

  /** Has the gateway fetch a URL. `onListed` gets the file once it is in the list. */
  addUrl(url: string, name?: string, onListed?: (file: FieldFile) => void): void {
    this.#addEntry({}, (entry) => {
      importUrl(entry, url, name);
      onListed?.(entry);
    });
  }

  /** @internal The files that offer an action, and that a button for all files should act on. */
  offering(action: ActionName): FieldFile[] {
    // Trying cancelled files again, or clearing away failures unread, would surprise the user.
    const unwanted = { retry: "cancelled", dismiss: "failed" }[action as string];
    return [...this.entries].filter(
      ({ listed, info }) => listed && info.actions[action] && info.state !== unwanted,
    );
  }

  applyToAll(action: ActionName): void {
    for (const { info } of this.offering(action)) info.actions[action]?.();
  }

  /** Cancels what is unfinished and empties the list. Completed files stay at the gateway. */
  clear(): void {
    this.#waiting = [];
    if (this.session) for (const entry of this.entries) discard(entry);
    else this.#later(() => this.entries.forEach(discard));
    this.#notice = undefined;
    this.publish();
  }

  /** @internal The form was reset after it was sent. Files that came meanwhile are for its next use. */
  clearSubmitted(): void {
    for (const entry of this.entries) if (entry.record.submitted) discard(entry);
    this.publish();
  }

  /** Saves the value with the field locked, and empties the list if that succeeds. False if it is busy or locked. */
  async submit(save: (ids: readonly string[]) => unknown): Promise<boolean> {
    this.publish();
    if (this.state.busy || this.#submitting) return false;
    const sent = this.markSubmitted();
    this.#submitting = true;
    this.publish();
    try {
      await save(this.state.ids);
      // The field may have started over meanwhile, with new entries for the same records.
      for (const { record, session } of sent) session.records.delete(record);
      const ids = new Set(sent.map(({ record }) => record.id));
      for (const entry of this.entries) if (ids.has(entry.record.id)) entry.remove();
      return true;
    } catch (error) {
      this.markUnsaved(sent);
      throw error;
    } finally {
      this.#submitting = false;
      this.#work();
    }
  }

  /** @internal Notes that the form was sent, so that its files do not come back as the value of the next form. */
  markSubmitted(): Entry[] {
    const sent = [...this.entries].filter(({ listed, record }) => listed && record.state !== "cancelling");
    for (const entry of sent) entry.save({ submitted: true });
    return sent;
  }

  /** @internal Saving failed, so the files return after a refresh even if the app has confirmed them. */
  markUnsaved(sent: Iterable<Entry> = this.entries): void {
    for (const entry of sent) if (entry.record.submitted) entry.save({ submitted: false });
  }

  /** A file's `info` in the field's language. */
  describe(info: FileInfo): FileWords {
    return describeFile(info, Translator.of(this.#options()));
  }

  /** @internal */
  isLocked(): boolean {
    return this.#submitting || !!this.#options().locked;
  }

  /** @internal */
  isControl(): boolean {
    return !!this.#setting.isControl?.();
  }

  protected publish(): void {
    const options = this.#options();
    const views = this.views();
    const busy = this.#holds.size + this.#waiting.length + views.summary.unfinished > 0;
    const notice = this.#notice ? Translator.of(options).say(this.#notice) : "";
    this.state = { ...views, busy, locked: this.isLocked(), notice, problem: this.#problem };
    for (const listener of [...this.#listeners]) listener(this.state);
    // A list that is empty only until it is restored is no change, which an app might save.
    if (this.session && !isSameList(views.ids, this.#reported)) {
      this.#reported = views.ids;
      queueMicrotask(() => options.onChange?.(views.ids));
    }
    for (const [name, detail] of this.takeEvents()) {
      const handler = `on${name[0]?.toUpperCase()}${name.slice(1)}` as keyof Handlers;
      queueMicrotask(() => options[handler]?.(detail as never));
    }
  }

  #add(
    pick: (
      onUnreadable: (path: string, why: string) => void,
    ) => PickedFile[] | Promise<PickedFile[] | undefined>,
    typed?: string | (() => string),
  ): Promise<void> | undefined {
    const target = this.#target();
    const add = (all?: PickedFile[]): void => {
      if (!all) return;
      const files = all.filter((picked) => !isLitter(picked));
      this.#notice = undefined;
      const how = { typed: typeof typed === "function" ? typed() : typed, meta: this.#metaText() };
      const work = async (session: Session): Promise<void> => {
        const count = await take(this, session, files, how);
        if (files.length === 0) this.#notice = { text: "noFiles" };
        if (count > 0 && !session.closing.aborted) this.#notice = { text: "skipped", count };
      };
      this.#later(work, target);
    };
    const picked = pick((name, why) =>
      this.#addEntry({ name }, (entry) =>
        stop(entry, new PartwayError("file_unreadable", `It cannot be read. ${why}`)),
      ),
    );
    if (!Array.isArray(picked)) return picked.then(add);
    return void (picked.length > 0 && add(picked));
  }

  #addEntry(fields: { name?: string }, begin: (entry: Entry) => void): void {
    const meta = this.#metaText();
    this.#later((session) => {
      const entry = newEntry(this, session, session.records.create({ ...fields, meta, batch: newBatch() }));
      begin(entry);
      this.announce("added", entry.info);
    });
  }

  #metaText(): string | undefined {
    try {
      return JSON.stringify(this.#options().meta);
    } catch (cause) {
      throw new PartwayError("invalid_request", `meta must be plain JSON: ${cause}`, { cause });
    }
  }

  /** Whom and what the field is for, as far as that is known. */
  #target(): string[] {
    const { scope = "", user = "", token } = this.#options();
    return [scope, user, subjectOf(token), this.session?.records.user ?? ""];
  }

  #later(work: (session: Session) => unknown, target = this.#target()): void {
    if (!this.#problem) this.#waiting.push({ target, work });
    this.#work();
  }

  #work(): void {
    const { session } = this;
    const now = this.#target();
    for (const { target, work } of session && !this.isLocked() ? this.#waiting.splice(0) : []) {
      // What was added for one user or record must not start under the next.
      if (session && target.every((part, index) => !part || part === now[index])) this.#hold(work(session));
    }
    this.publish();
  }

  #hold(work: unknown): void {
    if (!(work instanceof Promise)) return;
    this.#holds.add(work);
    this.publishSoon();
    void work.finally(() => this.#holds.delete(work) && this.publishSoon());
  }

  #open(): void {
    this.#close();
    this.#closer = new AbortController();
    this.#identity = identityOf(this.#options());
    this.#holds.add("records");
    const { signal } = this.#closer;
    // Waiting lets the app set several options in a row.
    queueMicrotask(() => void (signal.aborted || this.#start(signal)));
    this.publish();
  }

  #close(): void {
    for (const entry of this.entries) entry.dispose();
    this.#closer?.abort();
    this.#holds.clear();
    this.session = this.#problem = this.#notice = undefined;
  }

  async #start(closing: AbortSignal): Promise<void> {
    try {
      const tab = this.#setting.tab ?? Tab.current();
      // A page in the back/forward cache leaves its records to others, and reads them afresh when it returns.
      const hide = (): void => {
        this.#close();
        tab.window.addEventListener("pageshow", () => this.#listeners.size > 0 && this.#open(), {
          once: true,
        });
      };
      tab.window.addEventListener("pagehide", hide, { signal: closing });
      checkLimits(this.#options());
      this.#metaText();
      const session: Session = new Session(this.#options, tab, closing, () => this.#changeUser(session));
      // With nothing on record, the form need not wait for a token.
      void session.records.all().then(({ length }) => {
        if (length === 0 && !closing.aborted && this.#holds.delete("records")) this.publish();
      });
      const records = await session.restore(() => {
        this.#notice = { text: "note.reconnecting" };
        this.publish();
      });
      if (closing.aborted) return;
      this.#notice = undefined;
      this.#hold(waitAtMost(LONGEST_CHECK, restore(this, session, records)));
      this.session = session;
    } catch (cause) {
      if (closing.aborted) return;
      this.#problem =
        cause instanceof PartwayError ? cause : new PartwayError("internal", `${cause}`, { cause });
      this.#waiting = [];
    }
    this.#holds.delete("records");
    this.#work();
  }

  /** Files that were added while nobody was signed in go to whoever signs in. Any others stay with their user. */
  #changeUser({ records, tab }: Session): void {
    const orphans = records.user === undefined ? [...this.entries].filter(({ listed }) => listed) : [];
    this.#open();
    for (const { record } of orphans) {
      const kept = record.state !== "cancelled" && tab.files.get(record.id);
      records.delete(record);
      if (kept) this.#later((session) => send(newEntry(this, session, session.records.create(record)), kept));
    }
  }
}
