import { ignore } from "../../base/waiting.ts";
import { toPartwayError } from "../../client/failures.ts";
import type { PickedFile } from "../../client/files/picked-files.ts";
import { PartwayError } from "../../protocol/errors.ts";
import type { UploadsApi } from "./api.ts";
import { createContext, type FieldContext, type FieldHooks } from "./context.ts";
import type { ActionName, Entry } from "./entry.ts";
import { FileList } from "./file-list.ts";
import { offerToEntries, storedName } from "./intake.ts";
import { checkLimits, refuseFile, tooManyFiles } from "./limits.ts";
import { type FieldOptions, isSameRecord, textOfMeta } from "./options.ts";
import { restore } from "./restore.ts";
import { SavedList, takeOldList, toSavedFile } from "./saved-list.ts";
import { importUrl } from "./stages/remote.ts";
import { ownTokenOf, sendFile } from "./stages/sending.ts";
import { showStopped } from "./stages/stopped.ts";

/**
 * The files of one upload field, with no interface of its own: the element and the React hooks both draw it.
 * Making one has no effects, so a server or React's Strict Mode may make one and drop it.
 */
export class UploadField {
  readonly list = new FileList();
  /** Why the field cannot work, such as a mistyped URL. It is meant for the developer. */
  problem?: PartwayError;
  readonly #hooks: FieldHooks;
  #closer?: AbortController;
  /** Set once the uploads of earlier pages are listed, so that a file given again finds its entry. */
  #context?: FieldContext;
  /** Work that came before the context, with the scope that it was meant for. */
  #waiting: { scope?: string; work(context: FieldContext): void }[] = [];
  #saved?: SavedList;
  #lastMeta?: string;

  constructor(options: () => FieldOptions) {
    this.#hooks = {
      options,
      refuseAnother: (entry) => {
        const { maxFiles } = options();
        return maxFiles && this.list.holds(maxFiles, entry) ? tooManyFiles(maxFiles) : undefined;
      },
      announce: (ending, entry) => this.list.announce(ending, entry),
    };
    this.list.on("change", () => this.#saved?.writeSoon());
  }

  /** Whether a file has yet to end, so that the form should wait. */
  get busy(): boolean {
    return this.#waiting.length > 0 || this.list.summary.unfinished > 0;
  }

  get api(): UploadsApi | undefined {
    return this.#context?.api;
  }

  /** Starts, or starts over, with the options as they are a moment from now. */
  open(): void {
    this.close();
    this.#closer = new AbortController();
    const { signal } = this.#closer;
    // Waiting lets the app set several options in a row.
    queueMicrotask(() => void (signal.aborted || this.#start(signal)));
  }

  /** Stops the uploads and leaves them resumable. */
  close(): void {
    this.#closer?.abort();
    this.#closer = this.#context = this.#saved = this.problem = undefined;
    this.list.empty();
  }

  /** Uploads the files. `typedName` names a single file, or the folder of several. */
  add(pickedFiles: PickedFile[], typedName = ""): void {
    if (pickedFiles.length === 0) return;
    this.#withContext((context) => {
      const options = context.options();
      const fresh = typedName ? pickedFiles : offerToEntries(pickedFiles, this.list.entries, options);
      const replaces = options.maxFiles === 1 && fresh.some(({ file }) => !refuseFile(file, options));
      if (replaces) this.#discardAll();
      this.#lastMeta = textOfMeta(options.meta);
      for (const picked of fresh) {
        const name = storedName(picked, typedName, pickedFiles.length === 1);
        sendFile(context, this.list.newEntry(true), picked, name);
      }
    });
  }

  addUrl(url: string, name?: string): void {
    this.#withContext((context) => importUrl(context, this.list.newEntry(true), url, name));
  }

  /** Lists a file or folder that the browser would not let the page read. */
  addUnreadable(name: string, why: string): void {
    const error = new PartwayError("file_unreadable", `It cannot be read. ${why}`);
    this.#withContext((context) =>
      showStopped(context, this.list.newEntry(true), { name, size: null, error }),
    );
  }

  /** The files that offer an action, and that a button for all files should act on. */
  offering(action: ActionName): Entry[] {
    // Trying cancelled files again, or clearing away failures unread, would surprise the user.
    const unwanted = { retry: "cancelled", dismiss: "failed" }[action as string];
    return this.list.entries.filter(({ info }) => info.actions[action] && info.state !== unwanted);
  }

  applyToAll(action: ActionName): void {
    for (const { info } of this.offering(action)) info.actions[action]?.();
  }

  /** Cancels what is unfinished and empties the list. Completed files stay at the gateway. */
  clear(): void {
    this.#waiting = [];
    this.#withContext(() => this.#discardAll());
  }

  /** Notes that the form was sent, so that its files do not come back as the value of the next form. */
  markSubmitted(): void {
    for (const entry of this.list.entries) entry.submitted ||= entry.info.state === "completed";
    this.#saved?.writeSoon();
  }

  #discardAll(): void {
    for (const entry of this.list.entries) {
      entry.info.actions.cancel?.();
      entry.remove();
    }
  }

  #withContext(work: (context: FieldContext) => void): void {
    if (this.#context) work(this.#context);
    else if (!this.problem) this.#waiting.push({ scope: this.#hooks.options().scope, work });
    this.list.publish();
  }

  async #start(closing: AbortSignal): Promise<void> {
    try {
      checkLimits(this.#hooks.options());
      const context = createContext(this.#hooks, closing);
      await this.#restore(context, closing);
      if (closing.aborted) return;
      this.#context = context;
      // Files that were added for one record must not start under the next.
      for (const { scope, work } of this.#waiting.splice(0))
        if (!scope || scope === context.options().scope) work(context);
    } catch (error) {
      if (closing.aborted) return;
      this.problem = toPartwayError(error);
      this.#waiting = [];
    }
    this.list.publish();
  }

  async #restore(context: FieldContext, closing: AbortSignal): Promise<void> {
    const { client, url, scope } = context;
    // A token that cannot be had is reported by the first upload that needs it.
    const user = context.options().user ?? (await client.credentials.subject().catch(ignore));
    if (user === undefined) return;
    const unfinished = await client.unfinished({ scope, token: ownTokenOf(context) });
    if (closing.aborted) return;

    const options = context.options();
    const current = () => ({
      meta: this.#lastMeta,
      files: this.list.entries.filter(({ info }) => !info.state.startsWith("cancel")).map(toSavedFile),
    });
    this.#saved = new SavedList(`${url} ${user} ${scope}`, current, closing);
    const saved = this.#saved.read();
    this.#lastMeta = saved.meta;
    restore(
      context,
      [
        ...(scope ? [] : takeOldList(url, options.user)),
        ...(isSameRecord(options, saved.meta) ? saved.files : []),
      ],
      unfinished.filter(({ meta }) => isSameRecord(options, textOfMeta(meta))),
      () => this.list.newEntry(false),
    );
  }
}
