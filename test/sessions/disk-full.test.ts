import { expect, it, vi } from "vitest";
import { silentLog } from "../../src/base/log.ts";
import { Connection } from "../../src/sessions/local/connection.ts";
import { openDataFolder } from "../../src/sessions/local/data-folder.ts";
import { LocalSessions } from "../../src/sessions/local/sessions.ts";
import { change, charge, commit, creation, sampleSession } from "../conformance/sample-sessions.ts";
import { defer } from "../support/cleanup.ts";
import { tempDir } from "../support/temp.ts";

/** While `full`, the disk takes one write for each time that the reserve has shrunk. */
const disk = vi.hoisted(() => ({ full: false, writesLeft: 0 }));

vi.mock("node:fs/promises", async (original) => {
  const real = await original();
  const needingSpace =
    (write) =>
    async (...args) => {
      if (!disk.full || disk.writesLeft-- > 0) return write(...args);
      disk.writesLeft = 0;
      throw Object.assign(new Error("ENOSPC: no space left on device"), { code: "ENOSPC", syscall: "write" });
    };
  return {
    ...real,
    appendFile: needingSpace(real.appendFile),
    statfs: async (path) => ({ ...(await real.statfs(path)), ...(disk.full && { bavail: 0 }) }),
    async truncate(path, size) {
      if (size < (await real.stat(path)).size) disk.writesLeft = 1;
      return real.truncate(path, size);
    },
  };
});

it("on a full disk refuses new sessions, and records what frees space however long clients retry", async () => {
  const said: string[] = [];
  const note = (_fields, message) => void said.push(message);
  const database = await openDataFolder(await tempDir());
  defer(() => database.close());
  const store = new LocalSessions(database, { log: { ...silentLog, error: note, info: note } });
  const { exec } = Connection.prototype;
  vi.spyOn(Connection.prototype, "exec").mockImplementation(async function (script) {
    if (script !== "COMMIT" || !disk.full || disk.writesLeft-- > 0) return exec.call(this, script);
    throw Object.assign(new Error("database or disk is full"), { code: "SQLITE_FULL" });
  });
  let running = await commit(store, creation(sampleSession()));
  const ended = await commit(
    store,
    creation(sampleSession({ deleted: false }), { active: false, ...charge(5) }),
  );

  Object.assign(disk, { full: true, writesLeft: 0 });
  await expect(store.swap(creation(sampleSession()))).rejects.toThrow("storage is full");
  expect(await store.isFull()).toBe(true);
  const retryForEver = async () => {
    for (let tries = 0; tries < 100; tries++) running = await commit(store, change(running));
  };
  await expect(retryForEver()).rejects.toMatchObject({ code: "unavailable" });
  await commit(store, change(running, { state: "cancelled" }, { active: false }));
  await store.remove(await commit(store, change(ended, { deleted: true }, { active: false })));
  expect(await store.list({ limit: 9 })).toMatchObject([{ state: "cancelled" }]);

  disk.full = false;
  await commit(store, creation(sampleSession()));
  expect(said).toEqual([expect.stringContaining("disk is full"), expect.stringContaining("has room again")]);
});
