import { join } from "node:path";
import { describe, expect, it, vi } from "vitest";
import { silentLog } from "../../src/base/log.ts";
import { createClient } from "../../src/client/index.ts";
import { LocalSessions } from "../../src/sessions/local/sessions.ts";
import { ShardKeys } from "../../src/sessions/redis/keys.ts";
import { RedisSessions } from "../../src/sessions/redis/sessions.ts";
import { Catalog } from "../../src/uploads/catalog.ts";
import { shardOfId } from "../../src/uploads/index.ts";
import { commit, creation, sampleSession } from "../conformance/sample-sessions.ts";
import { defer } from "../support/cleanup.ts";
import { JWT_SECRET, startGateway, tokenFor } from "../support/gateway.ts";
import { redisSpace } from "../support/services.ts";
import { tempDir } from "../support/temp.ts";
import { history, writeJournals } from "./history.ts";
import { openLocal } from "./open-local.ts";
import { openRedis, openSessions } from "./redis-clients.ts";

const ada = { owner: "ada" };
const idsOf = (sessions) => sessions.map(({ id }) => id);

/** Two unfinished uploads and a failed one, then 2,100 completed, then 100 partials. */
const sessions = await history("ada", 2203, (index) => ({
  state: ["uploading", "uploading", "failed"][index] ?? "completed",
  partial: index >= 2103,
}));
const unfinished = idsOf(sessions.slice(0, 2)).reverse();

function spy(target, method) {
  const spied = vi.spyOn(target, method);
  defer(() => spied.mockRestore());
  return spied;
}

describe("a released folder with a long history", async () => {
  const dataDir = await tempDir();
  writeJournals(join(dataDir, "sessions"), sessions);

  it("opens whole, and is listed by state", async () => {
    const store = await openLocal(dataDir);
    expect(await store.list({ limit: 9999 })).toEqual(sessions.toReversed());
    expect(await store.due(Date.now(), 256)).toEqual([]);
    const lists = spy(store, "list");
    const catalog = new Catalog({ sessions: store });
    const page = async (query, caller = ada) => idsOf((await catalog.list(caller, query)).sessions);
    expect(await page({ limit: 1 })).toEqual([sessions[2102].id]);
    expect(await page({ limit: 100, states: ["uploading"] })).toEqual(unfinished);
    expect(await page({ limit: 100, states: ["failed"] }, { owner: "root", admin: true })).toEqual([
      sessions[2].id,
    ]);
    expect(lists).toHaveBeenCalledTimes(3);
    await store.close();
  });

  it("gives a watch the oldest unfinished uploads", async () => {
    const { url } = await startGateway({ dataDir, jwtSecret: [JWT_SECRET] });
    const client = createClient({ url, token: await tokenFor("ada") });
    defer(() => client.close());
    const uploads = await client.watch().ready;
    expect(idsOf(uploads)).toEqual([...idsOf(sessions.slice(2003, 2103)).reverse(), ...unfinished]);
  });
});

describe.each([["the data folder"], ["Redis"]])("a listing from %s", (place) => {
  it.each(["{", '{"format":99}'])("logs the record %s and fills its page without it", async (json) => {
    const space = redisSpace();
    const reports = [];
    const log = { ...silentLog, error: (fields) => reports.push(fields) };
    const local = place === "Redis" ? undefined : await openLocal(await tempDir());
    const redis = openRedis(space);
    const store = local
      ? new LocalSessions(local.database, { log })
      : new RedisSessions(redis, { ...space, log });
    const [oldest, older, bad, newest] = sessions.slice(3, 7);
    for (const session of [oldest, older, bad, newest]) await commit(store, creation(session));
    if (local)
      await local.database.write((sql) => sql.run("UPDATE sessions SET json = ? WHERE id = ?", json, bad.id));
    else await redis.hset(new ShardKeys(space.prefix, shardOfId(bad.id)).session(bad.id), "json", json);
    expect(await store.list({ limit: 2 })).toEqual([newest, older]);
    expect(await store.list({ owner: "ada", states: ["completed"], limit: 9 })).toEqual([
      newest,
      older,
      oldest,
    ]);
    expect(reports).toMatchObject([{ upload: bad.id }, { upload: bad.id }]);
  });
});

it.each(["the data folder", "Redis"])(
  "lets no records that stay due in %s crowd out the rest",
  async (place) => {
    const store = place === "Redis" ? openSessions(redisSpace()) : await openLocal(await tempDir());
    const create = (fields) => commit(store, creation(sampleSession(fields)));
    const unreadable = [await create({ format: 99, dueAt: 1 }), await create({ format: 99, dueAt: 2 })];
    const waiting = await create({ dueAt: 3 });
    await create({ dueAt: 99 });
    expect(await store.due(10, 2)).toEqual(idsOf(unreadable));
    expect(await store.due(11, 2)).toContain(waiting.id);
    expect((await store.due(11, 9)).sort()).toEqual(idsOf([...unreadable, waiting]).sort());
    expect(await store.get(waiting.id)).toEqual(waiting);
  },
);

describe("Redis with a long history", () => {
  it("finds an owner's unfinished uploads in a few reads, and passes partials in a few round trips", async () => {
    const space = redisSpace();
    const filler = openSessions(space);
    await Promise.all(sessions.map((each) => filler.swap(creation(each, { active: each.endedAt === null }))));
    const store = openSessions(space);
    const commands = spy(Object.getPrototypeOf(openRedis(space)), "sendCommand");
    const reads = () =>
      commands.mock.calls.filter(([{ args }]) => String(args[0]).startsWith(space.prefix)).length;
    const catalog = new Catalog({ sessions: store });

    const page = await catalog.list(ada, { states: ["uploading"], limit: 100 });
    expect([idsOf(page.sessions), page.cursor, reads()]).toEqual([unfinished, undefined, 5]);
    const lists = spy(store, "list");
    expect(idsOf((await catalog.list(ada, { limit: 1 })).sessions)).toEqual([sessions[2102].id]);
    expect(lists).toHaveBeenCalledTimes(6);
  });
});
