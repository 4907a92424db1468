import { silentLog } from "../../src/base/log.ts";
import { openDataFolder } from "../../src/sessions/local/data-folder.ts";
import { LocalSessions } from "../../src/sessions/local/sessions.ts";
import { defer } from "../support/cleanup.ts";

/** The session store in a data folder. `reports` holds the fields of the errors that it logs. */
export async function openLocal(dir: string) {
  const reports: unknown[] = [];
  const log = { ...silentLog, error: (fields) => reports.push(fields) };
  const database = await openDataFolder(dir, log);
  const close = () => database.close();
  defer(close);
  const restart = () => close().then(() => openLocal(dir));
  return Object.assign(new LocalSessions(database, { log }), { database, reports, close, restart });
}
