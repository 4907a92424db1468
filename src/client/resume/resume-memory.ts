/** What it takes to continue an upload after the page or the process is gone. Store it as it is. */
export interface Bookmark {
  /** Identifies one file of one user at one gateway. */
  id: string;
  /** The gateway, the user, and the `scope` that the app gave the upload. */
  scope: string;
  /** The request key, which opens the same upload again. */
  key: string;
  /** The name that the file is stored under. `fileName` is the file's own name. */
  name: string;
  fileName: string;
  fingerprint: string;
  size: number;
  type: string;
  /** JSON text. */
  meta?: string;
  /** Present if the upload has a token of its own: where that token files it, or "" until the token is known. */
  grant?: string;
  /** Otherwise, where the client's token files it. */
  clientGrant?: string;
  /** The upload's id, once the gateway has answered. */
  uploadId?: string;
  stored: number;
  paused: boolean;
  /** Milliseconds since 1970. */
  savedAt: number;
  handle?: FileSystemFileHandle;
}

/** Where bookmarks outlive the page or the process. If a call fails, the upload goes on without it. */
export interface ResumeMemory {
  get(id: string): Promise<Bookmark | undefined>;
  put(bookmark: Bookmark): Promise<void>;
  delete(id: string): Promise<void>;
  list(): Promise<Bookmark[]>;
  /** Runs `work` once no other tab or process runs any for `id`. Calls `onWait` if it has to wait. */
  exclusively?<T>(id: string, signal: AbortSignal, onWait: () => void, work: () => Promise<T>): Promise<T>;
}

/** A bookmark this old is dropped: its upload has long expired. */
export const BOOKMARK_MAX_AGE = 7 * 24 * 3600 * 1000;
