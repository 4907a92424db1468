import { expect, test, vi } from "vitest";
import { askRedis } from "../../src/sessions/redis/connection.ts";
import { change, commit, creation, sampleSession } from "../conformance/sample-sessions.ts";
import { defer } from "../support/cleanup.ts";
import { redisSpace } from "../support/services.ts";
import { until } from "../support/until.ts";
import { openRedis, openSessions } from "./redis-clients.ts";

const STATES = ["uploading", "completed", "failed"] as const;

async function setUp() {
  const space = redisSpace();
  const [redis, store] = [openRedis(space), openSessions(space)];
  const sessions = [];
  for (let n = 0; n < 12; n++) {
    sessions.unshift(await commit(store, creation(sampleSession({ createdAt: n, state: STATES[n % 3] }))));
  }
  const keys = (pattern: string) => askRedis(redis, () => redis.keys(`${space.prefix}:*:${pattern}`));
  const list = (states, query = {}) => store.list({ states, limit: 99, ...query });
  const untilIndexed = () => until(async () => (await list(["expired"])).length === 0);
  const those = (...states) => sessions.filter(({ state }) => states.includes(state));
  return { redis, store, sessions, keys, list, untilIndexed, those };
}

test("a listing by state reads only its own records, in order, as they change and go", async () => {
  const { store, sessions, keys, list, untilIndexed, those } = await setUp();
  await untilIndexed();
  const ended = those("completed", "failed");
  for (const owner of [undefined, sessions[0].owner]) {
    expect(await list(["completed", "failed"], { owner, after: ended[1], limit: 3 })).toEqual(
      ended.slice(2, 5),
    );
  }
  const [first, second, ...rest] = those("uploading");
  const cancelled = await commit(store, change(first, { state: "cancelled" }));
  const deleted = await commit(store, change(second, { deleted: true }));
  expect([await list(["uploading"]), await list(["cancelled"])]).toEqual([rest, [cancelled]]);
  for (const session of [cancelled, deleted, ...rest, ...ended]) await store.remove(session);
  expect(await keys("*")).toEqual([]);
});

test("records of a release with no such index are listed before and after they are indexed", async () => {
  const { redis, keys, list, untilIndexed, those } = await setUp();
  await redis.del(await keys("states*"));
  for (const key of await keys("session:*")) await redis.hdel(key, "indexed", "statePlace");
  expect(await list(["failed"])).toEqual(expect.arrayContaining(those("failed")));
  await untilIndexed();
  expect(await list(["failed"])).toEqual(those("failed"));

  // A node of that release, still running, ends an upload.
  const [ending, ...rest] = those("uploading");
  const ended = { ...ending, state: "cancelled", revision: "later" };
  await redis.hset(
    (await keys(`session:${ended.id}`))[0],
    "json",
    JSON.stringify(ended),
    "revision",
    "later",
  );
  const now = performance.now.bind(performance);
  const clock = vi.spyOn(performance, "now").mockImplementation(() => now() + 61_000);
  defer(() => clock.mockRestore());
  await untilIndexed();
  expect([await list(["uploading"]), await list(["cancelled"])]).toEqual([rest, [ended]]);
});
