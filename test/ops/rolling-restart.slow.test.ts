import { expect, test } from "vitest";
import { reservePorts } from "../../infra/ports.ts";
import { KiB, MiB, seededBytes, sha256, sha256OfStream } from "../support/bytes.ts";
import { defer } from "../support/cleanup.ts";
import { spawnGateway } from "../support/processes.ts";
import { redisSpace, s3Bucket } from "../support/services.ts";
import { tcpProxy } from "../support/tcp-proxy.ts";
import { until } from "../support/until.ts";
import { clientOf, tusUpload } from "./clients.ts";
import { startProxy } from "./proxy.ts";
import { scrape } from "./scrape.ts";

const UPLOADS = 50;
/** Two parts each. */
const SIZE = 7 * MiB;

test("a rolling restart of three nodes behind HAProxy fails none of 50 running uploads", async () => {
  const store = await s3Bucket();
  const redis = redisSpace();
  const { port, release } = await reservePorts(3);
  defer(release);
  const start = (index: number) =>
    spawnGateway({
      ...store.env,
      PARTWAY_REDIS_URL: redis.url,
      PARTWAY_REDIS_PREFIX: redis.prefix,
      PARTWAY_PORT: `${port + index}`,
      PARTWAY_METRICS_PORT: "0",
      PARTWAY_PART_SIZE: "5MiB",
      PARTWAY_TRUST_PROXY: "1",
    });
  const nodes = await Promise.all([0, 1, 2].map(start));
  const url = await startProxy("haproxy", nodes);
  const active = async (node) => (await scrape(node)).sum("partway_uploads_active");
  const untilAllAreWritten = () =>
    until(async () => (await Promise.all(nodes.map(active))).reduce((a, b) => a + b) === UPLOADS, {
      interval: 200,
      timeout: 60_000,
    });

  // Each has a link of its own, which slows near the end, so that none is done before the last restart.
  const links = await Promise.all(Array.from({ length: UPLOADS }, () => tcpProxy(url)));
  let restarting = true;
  const uploads = links.map(async (link, index) => {
    const bytes = seededBytes(SIZE, index);
    link.throttle((200 + 6 * index) * KiB);
    void link.afterBytes(SIZE - 1.5 * MiB, () => restarting && link.throttle(16 * KiB));
    const { id } =
      index % 5 < 3
        ? await clientOf(link.url).upload(new Blob([bytes]), { name: `${index}.bin` }).done
        : await tusUpload(link.url, bytes);
    return { id, hash: sha256(bytes), early: restarting };
  });
  const results = Promise.allSettled(uploads);

  for (const [index, node] of nodes.entries()) {
    await untilAllAreWritten();
    await until(() => links.every(({ bytes }) => bytes.up > (index + 1) * 0.75 * MiB), { timeout: 60_000 });
    expect(await active(node)).toBeGreaterThan(0);
    node.kill("SIGTERM");
    expect(await node.exited).toEqual({ code: 0, signal: null });
    nodes[index] = await start(index);
  }
  restarting = false;
  for (const link of links) link.throttle(Infinity);

  expect((await results).filter(({ status }) => status === "rejected")).toEqual([]);
  for (const { id, hash, early } of await Promise.all(uploads)) {
    expect(early).toBe(false);
    const { key } = await (await fetch(`${url}/v1/uploads/${id}`)).json();
    expect(await sha256OfStream(await store.stream(key))).toBe(hash);
  }
  // One that had started again would have left a record, and its parked bytes.
  expect((await (await fetch(`${url}/v1/uploads?limit=100`)).json()).uploads).toHaveLength(UPLOADS);
  await expect.poll(() => store.keys(), { timeout: 30_000 }).toHaveLength(UPLOADS);
  expect(await store.openMultiparts()).toEqual([]);
});
