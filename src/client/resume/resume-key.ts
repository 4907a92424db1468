import { abortable, ignore } from "../../base/waiting.ts";
import { claimsOf } from "../connection/token-cache.ts";
import type { Bookmark, ResumeMemory } from "./resume-memory.ts";

/** Where one client stores its bookmarks. `scope` gives a bookmark's scope for the one that the app names. */
export interface ResumeScope {
  memory: ResumeMemory;
  scope(named?: string): Promise<string>;
  /** The ids of the bookmarks that this client's uploads are using. */
  inUse: Set<string>;
}

/** A file as the app describes it. A `name` or `meta` that it leaves out matches any bookmark's. */
export type FileDescription = Pick<
  Bookmark,
  "fileName" | "fingerprint" | "size" | "type" | "meta" | "handle" | "grant"
> & {
  name?: string;
};

const SAVE_EVERY = 1000;

/** Makes 128 random bits as hex. Unlike `randomUUID`, this works on insecure origins too. */
function randomKey(): string {
  return Array.from(crypto.getRandomValues(new Uint32Array(4)), (word) =>
    word.toString(16).padStart(8, "0"),
  ).join("");
}

/**
 * The random key that identifies an upload to the gateway. It is saved in a bookmark, so that a later page or
 * process that is given the same file resumes the same upload.
 */
export class ResumeKey {
  readonly bookmark: Bookmark;
  /** Whether the gateway may know the key. */
  used = false;
  /** Whether the key comes from an earlier page or process, and may yet turn out to be another file's. */
  inherited = false;
  /** Whether another tab is sending this upload, which this one must then neither cancel nor forget. */
  sentByOtherTab = false;
  readonly #description: FileDescription;
  readonly #resumeScope?: ResumeScope;
  readonly #namedScope?: string;
  /** Set while this upload holds the bookmark's id. */
  #memory?: ResumeMemory;
  #lookedUp = false;
  #writes: Promise<unknown> = Promise.resolve();

  constructor(description: FileDescription, resumeScope: ResumeScope | undefined, namedScope?: string) {
    this.#namedScope = namedScope;
    this.#description = description;
    // Nothing would recognise a nameless Blob again.
    this.#resumeScope = description.fileName ? resumeScope : undefined;
    const name = description.name ?? (description.fileName || "blob");
    this.bookmark = {
      ...description,
      name,
      id: "",
      scope: "",
      key: randomKey(),
      stored: 0,
      paused: false,
      savedAt: 0,
    };
  }

  get hasOwnToken(): boolean {
    return this.bookmark.grant !== undefined;
  }

  get remembered(): boolean {
    return this.#memory !== undefined;
  }

  /**
   * Adopts an earlier bookmark's key if there is one, saves the key, and runs `work` while no other tab sends
   * the same file.
   */
  async runExclusively<T>(signal: AbortSignal, onWait: () => void, work: () => Promise<T>): Promise<T> {
    await this.#lookUp(signal);
    const run = async (): Promise<T> => {
      this.sentByOtherTab = false;
      // Another tab may have begun the file since the first look.
      if (!this.used) await this.#inherit();
      await this.#save({});
      return work();
    };
    const wait = (): void => {
      this.sentByOtherTab = true;
      onWait();
    };
    return this.#memory?.exclusively?.(this.bookmark.id, signal, wait, run) ?? run();
  }

  /** Starts over as a new upload. */
  async renew(): Promise<void> {
    this.used = this.inherited = false;
    await this.#save({ key: randomKey(), stored: 0, uploadId: undefined });
  }

  /**
   * Records where the token files the upload. An upload keeps the grant that it began under, so an earlier one
   * that was filed elsewhere is not resumed. For a token of its own, the app's scope can say that the two
   * belong together.
   */
  async matchGrant(token: string | undefined): Promise<void> {
    const { partway } = claimsOf(token);
    const grant = JSON.stringify([partway?.prefix, partway?.meta, partway?.store]);
    const field = this.hasOwnToken ? "grant" : "clientGrant";
    const before = this.bookmark[field];
    if (grant === before || (before && this.used && !this.inherited)) return;
    this.bookmark[field] = grant;
    const belongs = this.hasOwnToken && this.#namedScope;
    if (before && this.inherited && !belongs) await this.renew();
    else void this.#save({});
  }

  opened(uploadId: string): void {
    if (uploadId !== this.bookmark.uploadId) void this.#save({ uploadId });
  }

  advance(stored: number): void {
    if (stored === this.bookmark.stored) return;
    this.bookmark.stored = stored;
    if (Date.now() - this.bookmark.savedAt >= SAVE_EVERY) void this.#save({});
  }

  /** Records a pause or a resume. It is saved at once, since a paused upload is often left for another day. */
  pause(paused: boolean, stored = this.bookmark.stored): void {
    void this.#save({ paused, stored });
  }

  /**
   * Stops using the bookmark, and deletes it unless `keep` says that choosing the file again should resume
   * the upload.
   */
  async release(keep: boolean): Promise<void> {
    const memory = this.#memory;
    if (!memory) return;
    const { id } = this.bookmark;
    if (keep) void this.#save({});
    this.#memory = undefined;
    await this.#writes;
    if (!keep && !this.sentByOtherTab) await memory.delete(id).catch(ignore);
    this.#resumeScope?.inUse.delete(id);
  }

  async #lookUp(signal: AbortSignal): Promise<void> {
    const resumeScope = this.#resumeScope;
    if (!resumeScope || this.#lookedUp) return;
    const scope = await abortable(signal, resumeScope.scope(this.#namedScope));
    this.#lookedUp = true;
    const { fileName, size, fingerprint } = this.#description;
    const id = JSON.stringify([scope, fileName, size, fingerprint]);
    // An app that hands in one file twice at once wants two uploads.
    if (resumeScope.inUse.has(id)) return;
    resumeScope.inUse.add(id);
    this.#memory = resumeScope.memory;
    Object.assign(this.bookmark, { id, scope });
    await this.#inherit();
  }

  async #inherit(): Promise<void> {
    const earlier = await this.#memory?.get(this.bookmark.id).catch(ignore);
    if (!earlier || earlier.key === this.bookmark.key) return;
    const { name = earlier.name, meta = earlier.meta, handle = earlier.handle } = this.#description;
    if (name !== earlier.name || meta !== earlier.meta) return;
    const { key, stored, grant, clientGrant, uploadId } = earlier;
    if (this.hasOwnToken !== (grant !== undefined)) return;
    Object.assign(this.bookmark, { key, stored, grant, clientGrant, uploadId, name, meta, handle });
    this.used = this.inherited = true;
  }

  /** Writes go one after another, so that a late one cannot bring a deleted bookmark back. */
  #save(changes: Partial<Bookmark>): Promise<unknown> {
    const memory = this.sentByOtherTab ? undefined : this.#memory;
    const saved = { ...Object.assign(this.bookmark, changes, { savedAt: Date.now() }) };
    if (memory) this.#writes = this.#writes.then(() => memory.put(saved)).catch(ignore);
    return this.#writes;
  }
}
