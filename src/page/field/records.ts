import { ignore } from "../../base/waiting.ts";
import type { Bookmark, ErrorCode, ResumeMemory, Upload } from "../../client/index.ts";
import type { Phrase } from "../texts/translator.ts";
import type { Tab } from "./tab.ts";

/**
 * All that the browser knows of one file of a field. It is also the upload's bookmark, with the file's path as its
 * `fingerprint`. An import has no `fileName`.
 */
export interface FileRecord extends Bookmark {
  user?: string;
  /** Names the lock that the record's tab holds. */
  owner: string;
  /** The address of the page where it was added, and where the token of that page filed its uploads. */
  filing?: { page: string; grant: string };
  /** When the file was added, and its place among those that came with it. */
  batch: number;
  place: number;
  modified?: number;
  state: "unfinished" | "cancelling" | "cancelled" | "completed" | "failed";
  /** Out of the list, but with a cancel to deliver, or to be skipped if its batch is picked again. */
  hidden?: boolean;
  /** True once it was sent with its form, and false if the app said that saving it failed. */
  submitted?: boolean;
  /** As it was when it completed. */
  upload?: Upload;
  failure?: { code: ErrorCode; message: string; note?: Phrase };
}

const BLANK = {
  key: "",
  name: "",
  fileName: "",
  fingerprint: "",
  size: 0,
  type: "",
  stored: 0,
  paused: false,
};

/** The records of one field at one gateway. */
export class Records {
  /** Unknown until a token has named the user. Nothing is saved before. */
  user?: string;
  filing: FileRecord["filing"];
  readonly #tab: Tab;
  readonly #scope: string;
  /** A field with no name or scope is no form: it is one list, which takes in whatever closed tabs have left. */
  readonly #isForm: boolean;
  #owner = randomId();
  #elsewhere?: { batch: number; records: Promise<Map<string, FileRecord>> };

  constructor(tab: Tab, gateway: string, scope: string) {
    this.#tab = tab;
    this.#scope = `field ${gateway} ${scope}`;
    this.#isForm = scope !== "";
  }

  /** Those of every user and tab. */
  async all(): Promise<FileRecord[]> {
    const bookmarks = (await this.#tab.memory?.list().catch(ignore)) ?? [];
    return bookmarks.filter(({ scope }) => scope === this.#scope) as FileRecord[];
  }

  /** Takes this tab's records and those of tabs that are gone, in order. A form never joins the files of two tabs. */
  async claim(
    user: string,
    wanted: (record: FileRecord) => boolean,
    closing: AbortSignal,
  ): Promise<FileRecord[]> {
    const key = `owner ${this.#scope} ${user}`;
    const earlier = this.#tab.value(key);
    if (earlier && (await this.#tab.claim(earlier, closing, true))) this.#owner = earlier;
    else await this.#tab.claim(this.#owner, closing);
    closing.throwIfAborted();
    this.#tab.value(key, this.#owner);
    this.user = user;
    const all = (await this.all()).filter((record) => record.user === user && wanted(record));
    const records = all.filter(({ owner }) => owner === this.#owner);
    for (const other of new Set(all.sort((a, b) => b.savedAt - a.savedAt).map(({ owner }) => owner))) {
      if (this.#isForm && records.some(({ hidden }) => !hidden)) break;
      if (other === this.#owner || !(await this.#tab.claim(other, closing))) continue;
      for (const record of all.filter(({ owner }) => owner === other)) {
        records.push(record);
        void this.save(record, { owner: this.#owner });
      }
    }
    return records.sort((a, b) => a.batch - b.batch || a.place - b.place);
  }

  create(fields: Partial<FileRecord>): FileRecord {
    const now = Date.now();
    const { user, filing } = this;
    const where = { id: randomId(), scope: this.#scope, user, filing, owner: this.#owner };
    return { ...BLANK, savedAt: now, batch: now, place: 0, state: "unfinished", ...fields, ...where };
  }

  async save(record: FileRecord, changes: Partial<FileRecord> = {}): Promise<void> {
    Object.assign(record, changes, { savedAt: Date.now() });
    if (record.user !== undefined) await this.#tab.memory?.put({ ...record }).catch(ignore);
  }

  delete(record: FileRecord): void {
    // Without a user it is never saved again, however late the client writes its bookmark.
    record.user = undefined;
    this.#tab.files.delete(record.id);
    this.#tab.memory?.delete(record.id).catch(ignore);
  }

  /** Lets the client keep an upload's bookmark in its record. Outside forms, tabs that get one file share its upload. */
  memoryOf(record: FileRecord, closing: AbortSignal): ResumeMemory {
    const exclusively = this.#isForm ? undefined : this.#tab.memory?.exclusively;
    const take = async ({ key, stored, uploadId, grant, paused }: Bookmark): Promise<void> => {
      if (!closing.aborted) await this.save(record, { key, stored, uploadId, grant, paused });
    };
    return {
      get: async () => {
        const twin = !record.key && !this.#isForm && (await this.#twinOf(record));
        if (twin) await take({ ...twin, paused: record.paused });
        return record.key ? record : undefined;
      },
      put: take,
      delete: async () => {},
      list: async () => [],
      exclusively: exclusively && ((_id, ...rest) => exclusively(markOf(record), ...rest)),
    };
  }

  async #twinOf(record: FileRecord): Promise<FileRecord | undefined> {
    if (this.#elsewhere?.batch !== record.batch) {
      const isElsewhere = ({ owner, hidden, key }: FileRecord): unknown =>
        owner !== this.#owner && !hidden && key;
      const records = this.all().then(
        (all) => new Map(all.filter(isElsewhere).map((each) => [markOf(each), each])),
      );
      this.#elsewhere = { batch: record.batch, records };
    }
    return (await this.#elsewhere.records).get(markOf(record));
  }
}

function markOf({ scope, user, filing, name, size, modified, meta }: FileRecord): string {
  return JSON.stringify([scope, user, filing?.grant, name, size, modified, meta]);
}

/** Unlike `randomUUID`, this works on insecure origins too. */
function randomId(): string {
  return crypto.getRandomValues(new Uint32Array(4)).join("-");
}
