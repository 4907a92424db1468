import { expect, test, vi } from "vitest";
import { openGateway } from "../../src/gateway/gateway.ts";
import { readSettings, settingsFromEnv } from "../../src/gateway/settings/read.ts";
import { MiB, seededBytes, sha256 } from "../support/bytes.ts";
import { defer } from "../support/cleanup.ts";
import { redisSpace, s3Bucket } from "../support/services.ts";
import { tcpProxy } from "../support/tcp-proxy.ts";
import { newFile, Sender } from "./sender.ts";

const PART = 5 * MiB;
const SIZE = PART + MiB;
const EDGES = [0, 1, PART - 1, PART, PART + 1, SIZE];
const UPLOADS = 200;
const AT_ONCE = 20;

function handles() {
  const all = process.getActiveResourcesInfo();
  const count = (kind) => all.filter((each) => each === kind).length;
  return { sockets: count("TCPSocketWrap"), timers: count("Timeout") };
}

// The node runs in this process, where its budget and its handles can be counted.
test("after 200 resets at random offsets the node is back at rest, and every upload can finish", async () => {
  const store = await s3Bucket();
  defer(store.remove);
  for (const [name, value] of Object.entries(store.env)) vi.stubEnv(name, value);
  const { url: redisUrl, prefix: redisPrefix } = redisSpace();
  const options = {
    ...settingsFromEnv(store.env),
    redisUrl,
    redisPrefix,
    port: 0,
    partSize: PART,
    logLevel: "warn",
  };
  const { gateway, node } = await openGateway(readSettings(options), {});
  defer(() => gateway.close());
  const url = await gateway.listen();
  const atRest = handles();

  const pool = seededBytes(SIZE + UPLOADS);
  const dice = seededBytes(4 * UPLOADS, "offsets");
  const files = Array.from({ length: UPLOADS }, (_, index) => ({
    ...newFile(pool.subarray(index, index + SIZE)),
    resetAt: EDGES[index % 20] ?? dice.readUInt32LE(4 * index) % SIZE,
  }));
  async function inBatches(work) {
    for (let next = 0; next < UPLOADS; next += AT_ONCE)
      await Promise.all(files.slice(next, next + AT_ONCE).map(work));
  }

  await inBatches(async (file) => {
    const network = await tcpProxy(url);
    const sender = await Sender.open(network, file);
    if (EDGES.includes(file.resetAt)) await sender.sendTo(file.resetAt);
    else {
      // In the middle of a message, so the send that is under way fails.
      network.afterBytes(file.resetAt, () => network.cut());
      await expect(sender.sendTo(SIZE)).rejects.toThrow();
    }
    await network.close();
  });

  const excess = () => ({
    writers: node.uploads.active,
    bytes: node.uploads.context.budget.used,
    sockets: Math.max(0, handles().sockets - atRest.sockets),
    // The poll has timers of its own.
    timers: Math.max(0, handles().timers - atRest.timers - 2),
  });
  await expect.poll(excess, { timeout: 45_000 }).toEqual({ writers: 0, bytes: 0, sockets: 0, timers: 0 });

  await inBatches(async (file) => {
    const sender = await Sender.open({ url }, file);
    expect(sender.position.received).toBeGreaterThanOrEqual(file.resetAt - MiB - 4096);
    expect(sha256(await store.read((await sender.finish()).key))).toBe(sha256(file.bytes));
    sender.socket.close();
  });
  await expect.poll(store.keys, { timeout: 30_000 }).toHaveLength(UPLOADS);
  expect(await store.openMultiparts()).toEqual([]);
});
