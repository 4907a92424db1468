import { ignore } from "../../base/waiting.ts";
import type { Bookmark, ResumeMemory } from "./resume-memory.ts";

const STORE = "bookmarks";

interface Operation {
  act(store: IDBObjectStore): IDBRequest;
  resolve(result: unknown): void;
  reject(error: unknown): void;
}

/**
 * Stores the bookmarks of unfinished uploads in IndexedDB, and keeps tabs from sending the same file with Web
 * Locks. Returns undefined without IndexedDB.
 */
export function browserMemory(): ResumeMemory | undefined {
  if (!("indexedDB" in globalThis)) return undefined;
  let database: Promise<IDBDatabase> | undefined;
  let waiting: Operation[] = [];

  /**
   * Operations that come together share a transaction, since a folder brings thousands at once. None waits for
   * an earlier transaction, because the page may be gone by then.
   */
  function perform<T>(act: (store: IDBObjectStore) => IDBRequest<T>): Promise<T> {
    if (waiting.length === 0) queueMicrotask(() => void runBatch());
    return new Promise((resolve, reject) => waiting.push({ act, resolve, reject }));
  }

  async function runBatch(): Promise<void> {
    const batch = waiting;
    waiting = [];
    try {
      database ??= openDatabase(() => {
        database = undefined;
      });
      await transact(await database, batch);
    } catch (error) {
      for (const { reject } of batch) reject(error);
    }
  }

  return {
    get: (id) => perform<Bookmark | undefined>((store) => store.get(id)),
    put: (bookmark) => perform((store) => store.put(bookmark)).then(ignore),
    delete: (id) => perform((store) => store.delete(id)),
    list: () => perform<Bookmark[]>((store) => store.getAll()),
    exclusively,
  };
}

async function transact(database: IDBDatabase, batch: Operation[]): Promise<void> {
  const transaction = database.transaction(STORE, "readwrite");
  const store = transaction.objectStore(STORE);
  const answers: (() => void)[] = [];
  for (const { act, resolve, reject } of batch) {
    try {
      const request = act(store);
      answers.push(() => resolve(request.result));
    } catch (error) {
      // A bookmark that cannot be cloned fails alone.
      reject(error);
    }
  }
  transaction.commit();
  await new Promise((resolve, reject) => {
    transaction.oncomplete = resolve;
    transaction.onabort = () => reject(transaction.error);
  });
  for (const answer of answers) answer();
}

function openDatabase(onClose: () => void): Promise<IDBDatabase> {
  return new Promise((resolve, reject) => {
    const request = indexedDB.open("partway", 1);
    request.onupgradeneeded = () => request.result.createObjectStore(STORE, { keyPath: "id" });
    request.onerror = () => reject(request.error);
    request.onsuccess = () => {
      const database = request.result;
      database.onclose = onClose;
      database.onversionchange = () => {
        database.close();
        onClose();
      };
      resolve(database);
    };
  });
}

async function exclusively<T>(
  id: string,
  signal: AbortSignal,
  onWait: () => void,
  work: () => Promise<T>,
): Promise<T> {
  const name = `partway ${id}`;
  let running: Promise<T> | undefined;
  const start = (lock: Lock | null): Promise<unknown> | undefined => {
    if (lock) running = work();
    return running;
  };
  try {
    await navigator.locks.request(name, { ifAvailable: true }, start);
    if (!running) {
      onWait();
      await navigator.locks.request(name, { signal }, start);
    }
  } catch {
    // Either the work failed, which the line below reports, or this origin has no locks.
  }
  if (!running) signal.throwIfAborted();
  return running ?? work();
}
