import { expect, vi } from "vitest";
import { createAdmin, signLink } from "../../src/backend/index.ts";
import type { GatewayOptions } from "../../src/index.ts";
import { servicesOf } from "../../src/siofu/on-gateway.ts";
import { DiskStore } from "../../src/storage/disk/store.ts";
import { NOTES_PREFIX, SCRATCH_PREFIX } from "../../src/uploads/index.ts";
import { IMPORTS } from "../imports/user.ts";
import { scrape } from "../ops/scrape.ts";
import { sha256, sha256OfStream } from "../support/bytes.ts";
import { JWT_SECRET, sharedStores, startGateway, tokenFor } from "../support/gateway.ts";
import { isPermanentNote } from "../support/keys.ts";
import { lossyRedis } from "../support/lossy-redis.ts";
import { s3Proxy } from "../support/s3-proxy.ts";
import { tempDir } from "../support/temp.ts";
import { until } from "../support/until.ts";
import { sendEveryWay, WAY_NAMES } from "./ways-in.ts";

export const STORES = ["S3", "disk"] as const;

/** A gateway with metrics, on a Redis of its own that a test may roll back, and with a clock that it may move. */
export async function redisRig(store: (typeof STORES)[number], options: GatewayOptions = {}) {
  const [redis, { s3, keys, ...files }] = await Promise.all([lossyRedis(), fileStore(store)]);
  let ahead = 0;

  async function startNode() {
    const logs = [];
    const write = (fields, msg) => void logs.push({ ...fields, msg });
    const gateway = await startGateway({
      ...files,
      ...IMPORTS,
      redisUrl: redis.url,
      jwtSecret: JWT_SECRET,
      metricsPort: 0,
      logger: { debug: write, info: write, warn: write, error: write },
      ...options,
    });
    const { url } = gateway;
    const { uploads } = servicesOf(gateway);
    const now = uploads.clock.now.bind(uploads.clock);
    vi.spyOn(uploads.clock, "now").mockImplementation(() => now() + ahead);
    const admin = createAdmin({ url, secret: JWT_SECRET });
    const list = async (state) => (await admin.listUploads({ state })).uploads;
    const get = async (key: string) => fetch(await signLink({ url, secret: JWT_SECRET, file: key }));
    return {
      gateway,
      uploads,
      admin,
      list,
      metric: async (name: string, labels?) => (await scrape({ logs: () => logs })).sum(name, labels),
      send: async ({ bytes = undefined, grant = undefined } = {}) =>
        sendEveryWay(url, await tokenFor("ada", { grant }), bytes),
      /** The upload of each way in, once all are in this state. */
      untilAll: (state: string) =>
        until(
          async () => {
            const found = await list(state);
            return found.length === WAY_NAMES.length && found;
          },
          { interval: 50, what: `every upload to be ${state}` },
        ),
      async expectServed(files: { key: string }[], bytes: Uint8Array) {
        for (const { key } of files)
          expect(await sha256OfStream((await get(key)).body), key).toBe(sha256(bytes));
      },
      async expectHidden(files: { key: string }[]) {
        for (const { key } of files) expect((await get(key)).status, key).toBe(404);
      },
    };
  }

  return {
    ...(await startNode()),
    startNode,
    redis,
    s3,
    skip(milliseconds: number) {
      ahead += milliseconds;
    },
    /** Waits until the store holds these files, and nothing else but permanent notes. */
    expectOnly: (files: { key: string }[]) =>
      expect
        .poll(async () => (await keys()).filter((key) => !isPermanentNote(key)).sort(), { timeout: 30_000 })
        .toEqual(files.map(({ key }) => key).sort()),
  };
}

async function fileStore(store: (typeof STORES)[number]) {
  if (store === "disk") {
    const objectStore = await DiskStore.open(await tempDir());
    const lists = () =>
      Promise.all(
        ["uploads/", "docs/", SCRATCH_PREFIX, NOTES_PREFIX].map((prefix) => objectStore.list(prefix)),
      );
    return { objectStore, keys: async () => (await lists()).flat() };
  }
  const { bucket, options } = await sharedStores();
  const s3 = await s3Proxy(bucket.endpoint);
  return { ...options, s3Endpoint: s3.endpoint, s3, keys: bucket.keys };
}
