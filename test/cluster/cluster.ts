import { expect } from "vitest";
import type { Env } from "../../infra/partway.ts";
import { MiB, sha256, sha256OfStream } from "../support/bytes.ts";
import { withoutFileNotes } from "../support/keys.ts";
import { spawnGateway, spawnPartway } from "../support/processes.ts";
import { s3Proxy } from "../support/s3-proxy.ts";
import { redisSpace, s3Bucket } from "../support/services.ts";
import { until } from "../support/until.ts";

/** The gateway's default. */
export const PART = 8 * MiB;

/** A Redis prefix and a bucket for the gateway processes that are given `env`. Their S3 requests pass through `s3`. */
export async function clusterStores() {
  const store = await s3Bucket();
  // Each node tries the store as it starts, with requests of the same kinds as an upload's.
  const s3 = await s3Proxy(store.endpoint, { listTrials: false });
  const { url, prefix } = redisSpace();
  const env = {
    ...store.env,
    PARTWAY_S3_ENDPOINT: s3.endpoint,
    PARTWAY_REDIS_URL: url,
    PARTWAY_REDIS_PREFIX: prefix,
  };

  /** Segments are deleted in the background, so this waits. */
  async function expectNoLeftovers(timeout = 30_000) {
    const leftovers = async () => ({
      multiparts: await store.openMultiparts(),
      segments: withoutFileNotes(await store.keys()).filter((key) => !key.startsWith("uploads/")),
    });
    await expect.poll(leftovers, { timeout }).toEqual({ multiparts: [], segments: [] });
  }

  async function expectStored(upload, content: Uint8Array | { sha256: string }) {
    expect(upload.state).toBe("completed");
    const wanted = "sha256" in content ? content.sha256 : sha256(content);
    expect(await sha256OfStream(await store.stream(upload.key))).toBe(wanted);
  }

  return { env, store, s3, expectStored, expectNoLeftovers };
}

/** Two gateway processes on fresh `clusterStores`. */
export async function startCluster(env: Env = {}) {
  const { env: shared, ...stores } = await clusterStores();
  const addNode = () => spawnGateway({ ...shared, ...env });
  const [a, b] = await Promise.all([addNode(), addNode()]);
  return { a, b, addNode, ...stores };
}

export type Cluster = Awaited<ReturnType<typeof startCluster>>;

export async function getUpload(node: { url: string }, id: string) {
  return (await fetch(`${node.url}/v1/uploads/${id}`)).json();
}

export function untilUpload(node: { url: string }, id: string, condition: (upload) => boolean) {
  return until(
    async () => {
      const upload = await getUpload(node, id);
      return condition(upload) && upload;
    },
    { interval: 50, timeout: 60_000, what: String(condition) },
  );
}

/** Runs `partway upload` on one connection, so that tests can count its bytes, and returns the upload. */
export async function uploadByCommand(path: string, url: string) {
  const command = await spawnPartway(["upload", path, "--url", url, "--json", "--connections", "1"]);
  const { code } = await command.exited;
  expect(code, command.stderr()).toBe(0);
  return JSON.parse(command.stdout());
}
