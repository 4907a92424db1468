import { expect } from "vitest";
import { balance } from "../support/balancer.ts";
import { MiB, sha256OfStream } from "../support/bytes.ts";
import { JWT_SECRET, sharedStores, tokenFor } from "../support/gateway.ts";
import { spawnGateway } from "../support/processes.ts";
import { tcpProxy } from "../support/tcp-proxy.ts";
import { until } from "../support/until.ts";
import { tusAt } from "./wire.ts";

export const SIZE = 24 * MiB;

/** Three gateway processes behind a strict round robin. Two will go away in the middle of an upload. */
export async function doomedCluster(env: Record<string, string> = {}) {
  const { bucket, redis } = await sharedStores();
  const settings = {
    ...bucket.env,
    PARTWAY_REDIS_URL: redis.url,
    PARTWAY_REDIS_PREFIX: redis.prefix,
    PARTWAY_JWT_SECRET: JWT_SECRET,
    PARTWAY_PART_SIZE: "5MiB",
    ...env,
  };
  const nodes = await Promise.all([1, 2, 3].map(() => spawnGateway(settings)));
  const balancer = await balance(...nodes);
  const link = await tcpProxy(balancer.url);
  link.throttle(12 * MiB);
  const token = await tokenFor("ann");

  /** Signals the node that is being sent the file, once the client has sent this much more. */
  async function strike(signal: NodeJS.Signals, bytes: number) {
    await link.afterBytes(bytes);
    const alive = nodes.filter((node) => node.running());
    const before = alive.map(({ url }) => balancer.bytesTo(url));
    const busy = (node: { url: string }, at: number) => balancer.bytesTo(node.url) > (before[at] ?? 0) + 9999;
    const victim = await until(() => alive.find(busy), { interval: 1 });
    victim.kill(signal);
    return victim.exited;
  }

  return {
    endpoint: `${link.url}/files`,
    token,
    async killAndDrain() {
      expect(await strike("SIGKILL", 7 * MiB)).toMatchObject({ signal: "SIGKILL" });
      expect(await strike("SIGTERM", 3 * MiB)).toMatchObject({ code: 0 });
    },
    async expectOnly(file: { name: string; sha256: string }) {
      const uploads = await tusAt(balancer.url, token).list();
      expect(uploads).toMatchObject([{ state: "completed", name: file.name }]);
      expect(await sha256OfStream(await bucket.stream(uploads[0].key))).toBe(file.sha256);
      await expect.poll(() => bucket.keys(), { timeout: 30_000 }).toEqual([uploads[0].key]);
      expect(await bucket.openMultiparts()).toEqual([]);
    },
  };
}
