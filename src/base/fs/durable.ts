import { randomUUID } from "node:crypto";
import { mkdir, open, rename, rm, writeFile } from "node:fs/promises";
import { dirname, resolve } from "node:path";

export type FileData = string | Uint8Array | Iterable<Uint8Array> | AsyncIterable<Uint8Array>;

/** Replaces a file so that even a power cut leaves the old content or the new. Its folder must exist. */
export async function writeFileDurably(path: string, data: FileData): Promise<void> {
  const temp = `${path}.${randomUUID()}.tmp`;
  try {
    await writeNewFile(temp, data);
    await rename(temp, path);
  } catch (error) {
    await rm(temp, { force: true });
    throw error;
  }
  await syncFolder(dirname(path));
}

/** Writes a file that does not exist yet and syncs its content, but not its name. */
export async function writeNewFile(path: string, data: FileData, signal?: AbortSignal): Promise<void> {
  const file = await open(path, "wx");
  try {
    await writeFile(file, data, { signal });
    await file.sync();
  } finally {
    await file.close();
  }
}

/** Makes the names in a folder durable. Syncing a file says nothing of the entry that leads to it. */
export async function syncFolder(path: string): Promise<void> {
  // Windows cannot open a folder, and journals names by itself.
  if (process.platform === "win32") return;
  const folder = await open(path, "r");
  try {
    await folder.sync();
  } finally {
    await folder.close();
  }
}

/** Creates a folder and those above it that are missing, durably. */
export async function makeFolder(path: string): Promise<void> {
  const first = await mkdir(path, { recursive: true });
  if (first === undefined) return;
  for (let made = resolve(path); made !== dirname(made); made = dirname(made)) {
    await syncFolder(dirname(made));
    if (made === resolve(first)) break;
  }
}
