import { readdir } from "node:fs/promises";
import { join } from "node:path";
import { describe, expect, it, vi } from "vitest";
import { startChild } from "../../infra/child.ts";
import { Connection } from "../../src/sessions/local/connection.ts";
import {
  change,
  charge,
  commit,
  creation,
  NOW,
  part,
  sampleSession,
  segment,
} from "../conformance/sample-sessions.ts";
import { sessionStoreConformance } from "../conformance/session-store.ts";
import { defer } from "../support/cleanup.ts";
import { tempDir } from "../support/temp.ts";
import { until } from "../support/until.ts";
import { openLocal } from "./open-local.ts";

const withPart = (session, number: number, rest = {}) =>
  change(session, { offset: number }, { parts: { append: [part(number)] }, ...rest });

describe("conformance", () => sessionStoreConformance(async () => openLocal(await tempDir())));

describe("after a restart", () => {
  it("has the sessions, their lists, the indexes and the quotas", async () => {
    let store = await openLocal(await tempDir());
    const first = await commit(
      store,
      creation(sampleSession(), { segments: { append: [segment(0)] }, ...charge(30) }),
    );
    const session = await commit(store, withPart(first, 1));
    await store.remove(await commit(store, creation(sampleSession(), charge(60))));
    store = await store.restart();

    expect([await store.list({ limit: 9 }), await store.due(NOW, 9)]).toEqual([[session], [session.id]]);
    expect([await store.parts(session.id), await store.segments(session.id)]).toEqual([
      [part(1)],
      [segment(0)],
    ]);
    expect(await store.swap(creation(sampleSession(), { maxActive: 1 }))).toBe("too_many_active");
    expect(await store.swap(creation(sampleSession(), charge(11)))).toBe("daily_limit_reached");
    await commit(store, creation(sampleSession(), charge(10)));
  });

  it("leaves alone a session that a later release wrote", async () => {
    let store = await openLocal(await tempDir());
    const { id } = await commit(store, creation({ ...sampleSession(), format: 99 }));
    store = await store.restart();
    await expect(store.get(id)).rejects.toThrow("upgrade");
    await expect(store.swap(creation(sampleSession({ id })))).rejects.toThrow("upgrade");
  });

  it("needs no file of shared memory, for which a full disk would have no room", async () => {
    const dir = await tempDir();
    await (await openLocal(dir)).restart();
    expect(await readdir(dir)).not.toContain("partway.db-shm");
  });

  it("refuses a database that a later release wrote", async () => {
    const store = await openLocal(await tempDir());
    await store.database.write((sql) => sql.run("PRAGMA data.user_version = 99"));
    await expect(store.restart()).rejects.toThrow("upgrade");
  });
});

function spyOnCommits() {
  const commits = vi.spyOn(Connection.prototype, "exec");
  defer(() => commits.mockRestore());
  return commits;
}

it("commits concurrent swaps together, and one that fails takes no other with it", async () => {
  const store = await openLocal(await tempDir());
  const create = () => commit(store, creation(sampleSession()));
  const sessions = await Promise.all(Array.from({ length: 50 }, create));
  const commits = spyOnCommits();
  const [first, second] = await Promise.all(sessions.map((session) => commit(store, withPart(session, 1))));
  expect(commits).toHaveBeenCalledTimes(1);

  const broken = change(first, {}, { parts: { keep: 0, append: [1n] } });
  const outcomes = await Promise.allSettled([store.swap(withPart(second, 2)), store.swap(broken)]);
  expect(outcomes.map(({ status }) => status)).toEqual(["fulfilled", "rejected"]);
  expect([await store.get(first.id), await store.parts(first.id)]).toEqual([first, [part(1)]]);
  expect(await store.parts(second.id)).toEqual([1, 2].map(part));
});

it("keeps nothing of a swap that the disk fails, and a retry applies it once", async () => {
  const store = await openLocal(await tempDir());
  const session = await commit(store, creation(sampleSession()));
  const swap = withPart(session, 1, charge(50));
  const commits = spyOnCommits().mockRejectedValue(Object.assign(new Error("I/O"), { code: "SQLITE_IOERR" }));
  await expect(store.swap(swap)).rejects.toMatchObject({ code: "unavailable" });
  commits.mockRestore();
  expect(await store.get(session.id)).toEqual(session);
  await commit(store, swap);
  expect(await store.parts(session.id)).toEqual([part(1)]);
  await commit(store, creation(sampleSession(), charge(50)));
});

it("keeps owners apart whatever their names hold", async () => {
  const store = await openLocal(await tempDir());
  for (const owner of ["a", "a\0b", "a\ud800", "a\ud801", "a' OR 1 --"]) {
    const session = await commit(store, creation(sampleSession({ owner }), { maxActive: 1 }));
    expect(await store.list({ owner, limit: 9 })).toEqual([session]);
  }
});

it("leaves no row once sessions are removed and counters have expired", async () => {
  const store = await openLocal(await tempDir());
  const expiresAt = Date.now() + 100;
  const lists = { parts: { append: [part(1)] }, ...charge(1, { expiresAt }) };
  await store.remove(await commit(store, creation(sampleSession(), lists)));
  await until(() => Date.now() > expiresAt);
  await store.due(NOW, 1);
  const rows = "SELECT 1 FROM sessions UNION SELECT 2 FROM items UNION SELECT 3 FROM counters";
  expect(await store.database.read((sql) => sql.all(rows))).toEqual([]);
  await store.close();
  await expect(store.swap(creation(sampleSession()))).rejects.toMatchObject({ code: "unavailable" });
});

describe.each([
  ["short", "sessions"],
  ["long", "long".repeat(50)],
])("a folder with a %s path", (_, name) => {
  it("admits one of several gateways at a time", async () => {
    const dir = join(await tempDir(), name);
    const tries = await Promise.allSettled([1, 2, 3].map(() => openLocal(dir)));
    const winners = tries.filter((outcome) => outcome.status === "fulfilled");
    expect(winners).toHaveLength(1);
    await expect(openLocal(dir)).rejects.toThrow(`Another gateway is using ${dir}`);
    await winners[0].value.restart();
  });

  it("is refused while another process lives, even stopped, and free once it is killed", async () => {
    const dir = join(await tempDir(), name);
    const session = sampleSession();
    const script = `
      const { LocalSessions } = await import("./src/sessions/local/sessions.ts");
      const { openDataFolder } = await import("./src/sessions/local/data-folder.ts");
      const database = await openDataFolder(process.argv[1]);
      const store = new LocalSessions(database);
      console.log(await store.swap(JSON.parse(process.argv[2])));
      setTimeout(() => database.close(), 600_000);`;
    const args = [
      "--import",
      "tsx",
      "--input-type=module",
      "-e",
      script,
      dir,
      JSON.stringify(creation(session)),
    ];
    const other = startChild(process.execPath, args);
    defer(() => other.stop());
    await until(() => other.stdout().includes("swapped"));
    other.kill("SIGSTOP");
    await expect(openLocal(dir)).rejects.toThrow("Another gateway");
    await other.stop();
    expect(await (await openLocal(dir)).get(session.id)).toEqual(session);
  });
});
