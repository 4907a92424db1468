import { once } from "node:events";
import { renameSync } from "node:fs";
import { open, readdir, stat } from "node:fs/promises";
import { connect } from "node:net";
import { join } from "node:path";
import { syncFolder, writeFileDurably } from "../../base/fs/durable.ts";
import { ignoreAbsent } from "../../base/fs/errno.ts";
import { type Log, silentLog } from "../../base/log.ts";
import { Database } from "./database.ts";
import { importFiles } from "./import.ts";

const NOTICE =
  "Sessions are in partway.db. This file stops Partway 0.1 and 0.2, which cannot read it, from starting.\n";

/** Locks a data folder and opens its database, with all that an earlier release left in the folder. */
export async function openDataFolder(dir: string, log: Log = silentLog): Promise<Database> {
  const folders = { sessions: join(dir, "sessions.old"), jobs: join(dir, "jobs") };
  let database: Database | undefined;
  try {
    database = (await isUsedByOldRelease(join(dir, "sessions"))) ? undefined : await Database.open(dir);
    if (database) {
      await barOldReleases(dir, folders.sessions);
      await importFiles(database, folders, log);
      return database;
    }
  } catch (error) {
    await database?.close();
    const { message } = ((error as Error).cause ?? error) as Error;
    throw new Error(
      `Cannot keep sessions in ${dir} (${message}). Choose a folder that can be written to, or put this one right.`,
      { cause: error },
    );
  }
  throw new Error(
    `Another gateway is using ${dir}. Stop it, or give this one a data folder of its own. Nodes that share uploads need Redis and S3.`,
  );
}

/** Puts a file in the place of the folder `sessions`, without which 0.1 and 0.2 refuse to start. */
async function barOldReleases(dir: string, aside: string): Promise<void> {
  const [path, notice] = [join(dir, "sessions"), join(dir, "sessions.new")];
  const found = await stat(path).catch(ignoreAbsent);
  if (found?.isFile()) return;
  await writeFileDurably(notice, NOTICE);
  // Blocking calls leave the name free for the shortest time.
  if (found) renameSync(path, aside);
  renameSync(notice, path);
  await syncFolder(dir);
}

/** 0.1 and 0.2 lock their sessions by listening on a socket among them. */
async function isUsedByOldRelease(dir: string): Promise<boolean> {
  const locks = (await readdir(dir).catch(ignoreAbsent))?.filter((name) => name.startsWith("lock-"));
  if (!locks?.length) return false;
  const folder = await open(dir);
  // A socket's path is limited to about 104 bytes, and Linux has a short name for every open folder.
  const short = process.platform === "linux" ? `/proc/self/fd/${folder.fd}` : dir;
  const sockets = locks.map((name) => connect(join(short, name)));
  const outcomes = await Promise.allSettled(sockets.map((socket) => once(socket, "connect")));
  for (const socket of sockets) socket.destroy();
  await folder.close();
  return outcomes.some(({ status }) => status === "fulfilled");
}
