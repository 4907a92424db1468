import { setTimeout as sleep } from "node:timers/promises";
import { until } from "../../infra/until.ts";
import { askRedis, connectRedis } from "../../src/sessions/redis/connection.ts";
import { MiB } from "../support/bytes.ts";
import { hasDeadline } from "./fates.ts";
import { failuresOf } from "./fleet.ts";
import { checkObject, type Outcome } from "./users.ts";
import type { World } from "./world.ts";

const TIDY_WITHIN = 120_000;
/** Long enough for an upload to expire, and then for its record to. */
const LONGEST_WAIT = 240_000;
const SWEPT_WITHIN = 3000;
const MOST_MEMORY = 512 * MiB;

/** What a queue keeps in Redis when it has no job. */
const QUEUE_KEY = /:(meta|id|events|marker|stalled-check)$/;

/** A node that is killed soon after it starts can leave its trial here, as docs/reliability.md says. */
const TRIALS = ".partway/trials/";

/** Polls until `find` has nothing more to report or the time is up, and returns what it found last. */
export async function whatRemains(
  find: () => string[] | Promise<string[]>,
  timeout: number,
): Promise<string[]> {
  const deadline = Date.now() + timeout;
  return until(
    async () => {
      const found = await find();
      return (found.length === 0 || Date.now() > deadline) && found;
    },
    { interval: 500, timeout: Infinity },
  );
}

/** The keys of uploads and jobs, in a Redis that holds nothing else. */
export async function keysInUse(redisUrl: string): Promise<string[]> {
  const redis = connectRedis(redisUrl);
  const keys = await askRedis(redis, () => redis.keys("*")).finally(() => redis.disconnect());
  return keys.filter((key) => !QUEUE_KEY.test(key));
}

/**
 * Whether a key is the empty marker of an open that was cut off before its session existed, which no record can
 * name. Of the markers that were written for an upload that ended, one was its session's and must have gone.
 */
function isOrphanedMarker({ s3, endings }: World, key: string, keys: string[]): boolean {
  const [prefix, id] = /^\.partway-notes\/unconfirmed\/(\w{32})/.exec(key) ?? [];
  if (!id) return false;
  const written = s3.requests.filter((each) => each.operation === "PutObject" && each.key.startsWith(prefix));
  return !endings.has(id) || written.some(({ key, status }) => status === 200 && !keys.includes(key));
}

async function leftInBucket(world: World, outcomes: Outcome[]): Promise<string[]> {
  const { bucket, endings } = world;
  const finished = new Set(outcomes.filter(({ stays }) => stays).map(({ key }) => key));
  // Over HTTP, an empty file completes with its POST, so a lost reply makes a second upload, announced like any other.
  const emptyByHttp = outcomes.filter(({ habit, size }) => !habit.startsWith("native") && size === 0);
  for (const { upload } of endings.values()) {
    const twin = emptyByHttp.some(({ name, id }) => name === upload.name && id !== upload.id);
    if (twin && upload.state === "completed" && !upload.confirmBy) finished.add(upload.key);
  }
  return [
    ...(await bucket.openMultiparts())
      .filter((key) => !key.startsWith(TRIALS))
      .map((key) => `a multipart upload of ${key}`),
    ...(await bucket.keys()).filter(
      (key, _index, keys) =>
        !finished.has(key) && !key.startsWith(TRIALS) && !isOrphanedMarker(world, key, keys),
    ),
  ];
}

/** Checks the promises once every client is done and every fault is over, and returns the figures. */
export async function checkAftermath(world: World, outcomes: Outcome[]) {
  const { broken, endings, deletions, fleet } = world;
  const unheard = () => outcomes.filter(({ id }) => !endings.has(id)).map(({ key }) => key);
  for (const key of await whatRemains(unheard, LONGEST_WAIT)) broken.push(`No webhook came for ${key}`);

  const lastEnding = Math.max(...outcomes.map(({ id }) => endings.get(id)?.at ?? 0));
  const litter = () => leftInBucket(world, outcomes);
  for (const left of await whatRemains(litter, lastEnding + TIDY_WITHIN - Date.now())) {
    broken.push(`Two minutes after the last ending, the bucket holds ${left}`);
  }
  const tidyAfter = Date.now() - lastEnding;

  const removed = outcomes.filter(({ state, stays }) => state === "completed" && !stays);
  const unannounced = () => removed.filter(({ id }) => !deletions.has(id)).map(({ key }) => key);
  for (const key of await whatRemains(unannounced, LONGEST_WAIT))
    broken.push(`No upload.deleted came for ${key}`);

  // A confirmed file shows that it stays only once a sweep has passed its deadline.
  const deadlines = outcomes.map(({ id }) => Date.parse(endings.get(id)?.upload.confirmBy) || 0);
  await sleep(Math.max(Math.max(...deadlines) + SWEPT_WITHIN - Date.now(), 0));
  for (const outcome of outcomes) {
    if (outcome.stays) await checkObject(world, outcome, "at the end");
    if (deletions.has(outcome.id) && !removed.includes(outcome))
      broken.push(`${outcome.key} was announced as deleted`);
    const heard = endings.get(outcome.id)?.upload.state ?? outcome.state;
    if (heard !== outcome.state)
      broken.push(`${outcome.key} was ${outcome.state}, and announced as ${heard}`);
  }
  for (const { eventIds } of endings.values()) {
    if (eventIds.size > 1) broken.push(`One upload was announced as ${[...eventIds].join(" and ")}`);
  }
  broken.push(...fleet.everyNode.flatMap(failuresOf));
  const peak = Math.max(...fleet.everyNode.map((node) => node.peakMemory()));
  if (peak > MOST_MEMORY) broken.push(`A node grew to ${Math.round(peak / MiB)} MiB`);

  const count = (state) => outcomes.filter((outcome) => outcome.state === state).length;
  return {
    completed: count("completed"),
    cancelled: count("cancelled"),
    expired: count("expired"),
    refused: count("failed"),
    "passed by the finish hook": outcomes.filter(({ id }) => world.hook.passed.has(id)).length,
    "calls of the finish hook": world.hook.server.calls.length,
    confirmed: outcomes.filter(({ fate, stays }) => fate === "confirmed" && stays).length,
    "deleted at their deadline": removed.filter(({ fate }) => hasDeadline(fate)).length,
    "deleted on request": removed.filter(({ fate }) => !hasDeadline(fate)).length,
    "MiB in files": Math.round(outcomes.reduce((sum, { size }) => sum + size, 0) / MiB),
    "s for the slowest upload": Math.round(Math.max(...outcomes.map(({ took }) => took)) / 1000),
    "endings announced": endings.size,
    "webhook calls": world.backend.calls.length,
    "s from the last ending to a tidy bucket": Math.round(tidyAfter / 1000),
    "peak MiB of a node": Math.round(peak / MiB),
  };
}

/** Waits out the retention, which also gives any late write the time to land. */
export async function checkRecordsGo(world: World, outcomes: Outcome[]): Promise<void> {
  const keys = await whatRemains(() => keysInUse(world.redisUrl), LONGEST_WAIT);
  for (const left of [...keys, ...(await leftInBucket(world, outcomes))]) {
    world.broken.push(`Past the retention, there is still ${left}`);
  }
}
