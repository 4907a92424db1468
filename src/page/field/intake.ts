import { ignore } from "../../base/waiting.ts";
import { PartwayError, type PickedFile } from "../../client/index.ts";
import { crc32 } from "../../protocol/crc32.ts";
import { formatCrc32 } from "../../protocol/upload.ts";
import { cancel, discard, restoreFinished, stop } from "./endings.ts";
import { Entry, type EntryOwner } from "./entry.ts";
import { followImport } from "./importing.ts";
import { refuseFile } from "./limits.ts";
import { isSameRecord } from "./options.ts";
import type { FileRecord } from "./records.ts";
import { resume, send, waysToResend } from "./sending.ts";
import type { Session } from "./session.ts";

/** What systems leave in folders for their own use. */
const LITTER = /\/(\.DS_Store|Thumbs\.db|desktop\.ini|\._[^/]*)$/i;
const BLOCK = 8 * 1024 * 1024;

let lastBatch = 0;

export function newBatch(): number {
  lastBatch = Math.max(Date.now(), lastBatch + 1);
  return lastBatch;
}

export function isLitter({ path = "" }: PickedFile): boolean {
  return LITTER.test(path);
}

export function newEntry(owner: EntryOwner, session: Session, record: FileRecord): Entry {
  const entry = new Entry(owner, session, record);
  entry.again = (unreadable) => (record.fileName ? waysToResend(entry, unreadable) : {});
  return entry;
}

/** Lists the records of earlier pages. Resolves once it is known which submitted files the app has taken. */
export function restore(owner: EntryOwner, session: Session, records: FileRecord[]): Promise<unknown> {
  const broken = brokenBatches(records);
  const keys = new Set<string>();
  const checks = records.map((record) => {
    const { state, key, hidden, upload, uploadId, failure, fileName } = record;
    const entry = newEntry(owner, session, record);
    // Two tabs that shared an upload have each left a record of it.
    const isRepeat = !!key && !hidden && keys.size === keys.add(key).size;
    entry.ofBrokenBatch = broken.has(record.batch);
    if (isRepeat || state === "cancelled" || (record.submitted && state === "failed")) entry.remove();
    else if (state === "cancelling") void cancel(entry);
    else if (hidden) entry.ofBrokenBatch || entry.remove();
    else if (state === "completed" && upload) return restoreFinished(entry, upload);
    // The user may well have signed in again by now.
    else if (state === "failed" && failure && !(fileName && failure.note?.text === "error.unauthorized"))
      stop(entry, new PartwayError(failure.code, failure.message), failure.note);
    else if (fileName) void resume(entry);
    else if (uploadId) followImport(entry, uploadId);
    else entry.remove();
    return undefined;
  });
  return Promise.all(checks);
}

/**
 * Gives each file to the entry that it belongs to, or to a new one. `typed` names a single file, or the folder of
 * several. Resolves to the number of files that were stored already.
 */
export async function take(
  owner: EntryOwner,
  session: Session,
  pickedFiles: PickedFile[],
  { typed = "", meta }: { typed?: string; meta?: string },
): Promise<number> {
  const options = session.options();
  const batch = newBatch();
  const broken = brokenBatches([...owner.entries].map(({ record }) => record));
  const known = new Map<string, Set<Entry>>();
  for (const entry of owner.entries) {
    const key = `${entry.record.size} ${entry.record.fileName}`;
    known.set(key, (known.get(key) ?? new Set()).add(entry));
  }

  function belongs(entry: Entry, { file, path = "" }: PickedFile, name: string): boolean {
    const { record } = entry;
    const isSameAge = record.modified === file.lastModified;
    const isBroken = entry.ofBrokenBatch || broken.has(record.batch);
    if (record.state === "cancelling" || (entry.task && !isSameAge) || !(entry.listed || isBroken))
      return false;
    if (record.name === name && record.meta === meta) return true;
    // Whoever picks an interrupted batch again does not type its name again, and may pick its files one by one.
    const isSamePlace = record.fingerprint === path || (!path && isSameAge && record.state !== "completed");
    return isBroken && !typed && isSamePlace && isSameRecord(options, record.meta);
  }

  let replaces = options.maxFiles === 1;
  function start(picked: PickedFile, name: string, place: number, entry?: Entry): void {
    if (replaces && !refuseFile(picked.file, options)) {
      replaces = false;
      for (const other of owner.entries)
        if (other !== entry && other.listed && !other.info.upload) discard(other);
    }
    const fields = { name, meta, batch, place, fingerprint: picked.path ?? "" };
    const target = entry ?? newEntry(owner, session, session.records.create(fields));
    if (target.task) target.task.resume();
    else send(target, picked);
    if (!entry) owner.announce("added", target.info);
  }

  const finished: [Entry, PickedFile, () => void][] = [];
  for (const [place, picked] of pickedFiles.entries()) {
    const own = picked.path ?? picked.file.name;
    const name = !typed ? own : pickedFiles.length === 1 && !picked.path ? typed : `${typed}/${own}`;
    const candidates = known.get(`${picked.file.size} ${picked.file.name}`);
    const entry = [...(candidates ?? [])].find((each) => belongs(each, picked, name));
    if (entry) candidates?.delete(entry);
    if (entry?.record.state === "completed") finished.push([entry, picked, () => start(picked, name, place)]);
    else start(picked, name, place, entry);
  }
  let skipped = 0;
  for (const [{ record }, { file }, startAnew] of finished) {
    if (await isStoredAs(record, file).catch(ignore)) skipped++;
    else if (!session.closing.aborted) startAnew();
  }
  return skipped;
}

function brokenBatches(records: FileRecord[]): Set<number> {
  return new Set(records.filter(({ state }) => state !== "completed").map(({ batch }) => batch));
}

/** Small files of one name, size and age often differ, and phones give a photo a new age each time it is picked. */
async function isStoredAs({ modified, upload }: FileRecord, file: File): Promise<boolean> {
  if (file.size > BLOCK && file.lastModified === modified) return true;
  let crc = 0;
  for (let start = 0; start < file.size; start += BLOCK) {
    crc = crc32(new Uint8Array(await file.slice(start, start + BLOCK).arrayBuffer()), crc);
  }
  return formatCrc32(crc) === upload?.crc32;
}
