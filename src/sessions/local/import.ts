import { readFileSync, unlinkSync } from "node:fs";
import { readdir, rename, rm, rmdir } from "node:fs/promises";
import { basename, extname, join } from "node:path";
import { crc32 } from "node:zlib";
import { syncFolder } from "../../base/fs/durable.ts";
import { hasErrno, ignoreAbsent } from "../../base/fs/errno.ts";
import type { Log } from "../../base/log.ts";
import { formatCrc32 } from "../../protocol/upload.ts";
import { parseSession } from "../../uploads/index.ts";
import type { Sql } from "./connection.ts";
import type { Database } from "./database.ts";
import { deleteSession, type SessionChange, saveSession } from "./rows.ts";

const FILES_PER_COMMIT = 2000;
const DAMAGED = ".damaged";

interface Counter {
  name: string;
  bytes: number;
  expiresAt: number;
  version: number;
}

/** Turns a file into the write that imports it, and throws if the file is damaged. */
type Reader = (text: string, name: string) => (sql: Sql) => void;

/**
 * Moves the files in which 0.1 and 0.2 kept sessions, counters and jobs into the database. A file is deleted only
 * after its commit, and importing it twice does no harm, so the next start finishes an import that was cut short.
 */
export async function importFiles(
  database: Database,
  folders: { sessions: string; jobs: string },
  log: Log,
): Promise<void> {
  await importFolder(database, folders.sessions, { ".journal": readSession, ".counter": readCounter }, log);
  for (const queue of (await readdir(folders.jobs).catch(ignoreAbsent)) ?? []) {
    await importFolder(database, join(folders.jobs, queue), { ".json": jobReader(queue) }, log);
  }
  await removeIfEmpty(folders.jobs);
}

async function importFolder(
  database: Database,
  dir: string,
  readers: Record<string, Reader>,
  log: Log,
): Promise<void> {
  const names = await readdir(dir).catch(ignoreAbsent);
  if (!names) return;
  const records = names.filter((name) => extname(name) in readers);
  if (records.length > 0) log.info({ folder: dir, files: records.length }, "importing into the database");
  while (records.length > 0) {
    const writes = new Map<string, ReturnType<Reader>>();
    for (const name of records.splice(-FILES_PER_COMMIT)) {
      const path = join(dir, name);
      // Nothing is served yet, and a blocking call costs a fraction of a trip through the thread pool.
      const text = readFileSync(path, "utf8");
      try {
        writes.set(path, (readers[extname(name)] as Reader)(text, name));
      } catch (err) {
        await rename(path, path + DAMAGED);
        log.error({ err, file: path + DAMAGED }, "set a damaged file aside");
      }
    }
    await database.write((sql) => {
      for (const write of writes.values()) write(sql);
    });
    for (const path of writes.keys()) unlinkSync(path);
  }
  const leftovers = names.filter((name) => /^(reserve|summaries-1|lock-\w+)$|\.tmp$/.test(name));
  for (const name of leftovers) await rm(join(dir, name));
  // A file that a power cut brought back would be imported over later changes.
  await syncFolder(dir);
  await removeIfEmpty(dir);
}

async function removeIfEmpty(dir: string): Promise<void> {
  await rmdir(dir).catch((error) => hasErrno(error, "ENOTEMPTY", "EBUSY") || ignoreAbsent(error));
}

/** Each line of a journal is a CRC-32 in hex, a space and JSON. A torn last line was never acknowledged. */
function readJournal<Entry>(text: string): Entry[] {
  const lines = text.trimEnd().split("\n");
  return lines.flatMap((line, index) => {
    const json = line.slice(9);
    if (line.startsWith(`${formatCrc32(crc32(json))} `)) return [JSON.parse(json) as Entry];
    if (index > 0 && index === lines.length - 1) return [];
    throw new Error(`Line ${index + 1} is damaged.`);
  });
}

function readSession(text: string): ReturnType<Reader> {
  const entries = readJournal<SessionChange & { counters?: Counter[] }>(text);
  const session = parseSession(JSON.stringify(entries.at(-1)?.session));
  return (sql) => {
    deleteSession(sql, session.id);
    for (const entry of entries) {
      if (entry.parts || entry.segments || entry === entries.at(-1)) saveSession(sql, { ...entry, session });
      saveCounters(sql, entry.counters);
    }
  };
}

function readCounter(text: string): ReturnType<Reader> {
  const counters = readJournal<Counter>(text);
  return (sql) => saveCounters(sql, counters);
}

function saveCounters(sql: Sql, counters: Counter[] = []): void {
  const upsert = `INSERT INTO counters VALUES (?1, ?2, ?3, ?4)
    ON CONFLICT (name) DO UPDATE SET bytes = ?2, expires_at = ?3, version = ?4 WHERE version < ?4`;
  for (const { name, bytes, expiresAt, version } of counters) {
    if (expiresAt > Date.now()) sql.run(upsert, name, bytes, expiresAt, version);
  }
}

function jobReader(queue: string): Reader {
  return (text, name) => {
    const { format, payload, attempts, at, error } = JSON.parse(text);
    if (format !== 1 || !payload || !Number.isFinite(attempts) || !Number.isFinite(at)) {
      throw new Error("This is not a job of format 1.");
    }
    const row = [
      queue,
      basename(name, ".json"),
      attempts,
      at,
      JSON.stringify(error) ?? null,
      JSON.stringify(payload),
    ];
    return (sql) => sql.run("REPLACE INTO jobs VALUES (?, ?, ?, ?, ?, ?)", ...row);
  };
}
