import { once } from "node:events";
import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { dirname, join } from "node:path";
import { expect, it } from "vitest";
import { startChild } from "../../infra/child.ts";
import { makeFolder } from "../../src/base/fs/durable.ts";
import { silentLog } from "../../src/base/log.ts";
import { LocalJobs } from "../../src/jobs/queue/local-jobs.ts";
import { counterName } from "../../src/sessions/local/rows.ts";
import { charge, commit, creation, part, sampleSession, segment } from "../conformance/sample-sessions.ts";
import { ONCE } from "../jobs/open-jobs.ts";
import { defer } from "../support/cleanup.ts";
import { tempDir } from "../support/temp.ts";
import { journalLine } from "./history.ts";
import { openLocal } from "./open-local.ts";

const [first, second] = [sampleSession({ createdAt: 1 }), sampleSession({ createdAt: 2 })];
const { day, expiresAt } = charge(1).charge;
const counter = (bytes, version) => ({ name: counterName(first.owner, day), bytes, expiresAt, version });
const job = (rest) => JSON.stringify({ format: 1, payload: { version: 1, data: "data" }, ...rest });
const failedAt = Date.now();

async function releasedFolder(more = {}) {
  const dir = await tempDir();
  const files = {
    [`sessions/${first.id}.journal`]: [
      journalLine({
        session: { ...first, revision: "old" },
        active: true,
        parts: { append: [1, 9].map(part) },
      }),
      journalLine({
        session: first,
        active: true,
        parts: { keep: 1, append: [part(2)] },
        counters: [counter(95, 1)],
      }),
      journalLine({ session: first, active: true, segments: { append: [segment(0)] } }),
      '1234abcd {"sess',
    ].join(""),
    [`sessions/${second.id}.journal`]: journalLine({
      session: second,
      active: false,
      counters: [counter(20, 2)],
    }),
    "sessions/any.counter": journalLine(counter(90, 3)),
    "sessions/summaries-1": "cache",
    "sessions/reserve": "space",
    "jobs/work/waiting.json": job({ attempts: 0, at: 1 }),
    "jobs/work/delayed.json": job({ attempts: 1, at: Date.now() + 3_600_000 }),
    "jobs/work/failed.json": job({ attempts: 3, at: failedAt, error: "no luck" }),
    "jobs/work/half.json.1.tmp": "{",
    ...more,
  };
  for (const [path, text] of Object.entries(files)) {
    mkdirSync(dirname(join(dir, path)), { recursive: true });
    writeFileSync(join(dir, path), text);
  }
  return dir;
}

async function expectWhole(store) {
  expect(await store.list({ limit: 9 })).toEqual([second, first]);
  expect([await store.parts(first.id), await store.segments(first.id)]).toEqual([
    [1, 2].map(part),
    [segment(0)],
  ]);
  expect(await store.swap(creation(sampleSession(), { maxActive: 1 }))).toBe("too_many_active");
  expect(await store.swap(creation(sampleSession(), charge(11)))).toBe("daily_limit_reached");
  await store.remove(await commit(store, creation(sampleSession(), { maxActive: 2, ...charge(10) })));
  const jobs = new LocalJobs({ database: store.database, retention: 3_600_000, log: silentLog });
  const queue = jobs.queue("work", ONCE);
  expect(await queue.counts()).toEqual({ waiting: 1, active: 0, delayed: 1, failed: 1 });
  expect(await queue.failed(9)).toEqual([
    { id: "failed", data: "data", attempts: 3, error: "no luck", failedAt },
  ]);
}

it("imports a released folder once, and leaves nothing on which that release could start", async () => {
  const dir = await releasedFolder();
  let store = await openLocal(dir);
  await expectWhole(store);
  await store.remove(first);
  store = await store.restart();
  expect([await store.list({ limit: 9 }), store.reports]).toEqual([[second], []]);
  await store.close();
  expect(readdirSync(dir)).toEqual(["partway.db", "reserve", "sessions"]);
  // This is the first thing that 0.1 and 0.2 do with a data folder.
  await expect(makeFolder(join(dir, "sessions"))).rejects.toThrow("EEXIST");
});

it.each([
  ["renameSync", 2],
  ["readFileSync", 2],
  ["unlinkSync", 1],
  ["unlinkSync", 3],
  ["unlinkSync", 5],
])("finishes an import that was killed at %s number %i", async (call, nth) => {
  const dir = await releasedFolder();
  const script = `
    import fs from "node:fs";
    import { syncBuiltinESMExports } from "node:module";
    const { openDataFolder } = await import("./src/sessions/local/data-folder.ts");
    const real = fs.${call};
    let calls = 0;
    fs.${call} = (...args) => (++calls === ${nth} ? process.kill(process.pid, "SIGKILL") : real(...args));
    syncBuiltinESMExports();
    await openDataFolder(process.argv[1]);`;
  const child = startChild(process.execPath, ["--import", "tsx", "--input-type=module", "-e", script, dir]);
  defer(() => child.stop());
  expect((await child.exited).code).toBe(null);
  await expectWhole(await openLocal(dir));
  expect(["sessions.old", "jobs"].filter((name) => existsSync(join(dir, name)))).toEqual([]);
});

it("reports damaged files once, keeps them aside and imports the rest", async () => {
  const line = journalLine({ session: sampleSession(), active: true });
  const rotten = line + line.replace("true", "null") + line;
  const dir = await releasedFolder({ "sessions/bad.journal": rotten, "jobs/work/bad.json": "{" });
  const store = await openLocal(dir);
  await expectWhole(store);
  const kept = store.reports.map(({ file }) => readFileSync(file, "utf8"));
  expect([kept, (await store.restart()).reports]).toEqual([[rotten, "{"], []]);
});

it("leaves a folder alone while an earlier release runs on it", async () => {
  const dir = await releasedFolder();
  const lock = createServer().listen(join(dir, "sessions", "lock-0123456789ab"));
  defer(() => void lock.close());
  await once(lock, "listening");
  await expect(openLocal(dir)).rejects.toThrow("Another gateway");
  expect(readdirSync(dir)).toEqual(["jobs", "sessions"]);
});
