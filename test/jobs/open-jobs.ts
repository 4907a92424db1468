import { silentLog } from "../../src/base/log.ts";
import { LocalJobs } from "../../src/jobs/queue/local-jobs.ts";
import { RedisJobs } from "../../src/jobs/queue/redis-jobs.ts";
import { openDataFolder } from "../../src/sessions/local/data-folder.ts";

export const ONCE = { version: 1, retryDelays: [], concurrency: 4 };

export function openJobs(options) {
  const all = { retention: 60_000, log: silentLog, ...options };
  if (!options.dir) return new RedisJobs(all);
  const database = shareDatabase(options.dir);
  const jobs = new LocalJobs({ ...all, database });
  return { queue: jobs.queue.bind(jobs), close: () => jobs.close().then(database.close) };
}

const folders = new Map();

/** A folder's database, which stays open while anything in this process uses it. */
export function shareDatabase(dir: string) {
  const folder = folders.get(dir) ?? { users: new Set() };
  folders.set(dir, folder);
  if (folder.users.size === 0)
    folder.opening = Promise.resolve(folder.closing).then(() => openDataFolder(dir));
  const { opening } = folder;
  const user = {
    read: async (work) => (await opening).read(work),
    write: async (work, options = {}) => (await opening).write(work, options),
    async close() {
      if (!folder.users.delete(user) || folder.users.size > 0) return;
      folder.closing = opening.then((database) => database.close());
      await folder.closing;
    },
  };
  folder.users.add(user);
  return user;
}

export async function storedJobs(database) {
  const rows = await database.read((sql) => sql.all("SELECT queue, id FROM jobs"));
  return rows.map(({ queue, id }) => `${queue}/${id}`);
}
