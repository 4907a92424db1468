import { randomBytes } from "node:crypto";
import { HeadObjectCommand } from "@aws-sdk/client-s3";
import { type Bucket, createBucket } from "../../infra/services/bucket.ts";
import { signToken } from "../../src/access/tokens.ts";
import type { Upload } from "../../src/protocol/upload.ts";
import { startBackend } from "../jobs/backend.ts";
import { MiB } from "../support/bytes.ts";
import { defer } from "../support/cleanup.ts";
import { s3Proxy } from "../support/s3-proxy.ts";
import type { TcpProxy } from "../support/tcp-proxy.ts";
import { startFinishHook } from "./finish-hook.ts";
import { startFleet } from "./fleet.ts";

export const PART = 5 * MiB;

/** One file in five goes to a second bucket, which is a named store. */
export const storeOf = (name: string) => (/[05]\.bin$/.test(name) ? "second" : undefined);

/** The grant for a file of this name. `confirmWithin` is in milliseconds. */
export const grantFor = (name: string, confirmWithin?: number) => ({
  ...(storeOf(name) && { store: storeOf(name) }),
  ...(confirmWithin && { confirmWithin: `${confirmWithin / 1000}s` }),
});

const WRONG_CLOCK = new URL("./wrong-clock.js", import.meta.url);

export interface Ending {
  /** Of every webhook about the upload. There should be one. */
  eventIds: Set<string>;
  upload: Upload;
  /** When it ended, by the gateway's clock. */
  at: number;
}

/**
 * Four nodes on one Redis and two buckets, and all that is around them, with a way to spoil each. Uploads that open on
 * the two "checked" nodes owe a finish hook's check, and those on the two "plain" nodes do not. Every node sweeps
 * both kinds. One node's clock is wrong.
 */
export async function startWorld(bucket: Bucket, redisUrl: string, { losesData = false } = {}) {
  /** Every way in which a promise has been broken. */
  const broken: string[] = [];
  const endings = new Map<string, Ending>();
  /** The names of the files that somebody has asked to delete. */
  const deleting = new Set<string>();
  /** The ids of the uploads whose deletion was announced. */
  const deletions = new Set<string>();
  const second = await createBucket(bucket);
  defer(() => second.remove());
  const bucketOf = (name: string) => (storeOf(name) ? second : bucket);
  const inBoth = (list: "keys" | "openMultiparts") => async () => [
    ...(await bucket[list]()),
    ...(await second[list]()),
  ];
  const receiver = { down: false };
  const hook = await startFinishHook(() => world);

  async function hear({ id, body }) {
    const upload: Upload = body.data;
    if (body.type === "upload.deleted") return void deletions.add(upload.id);
    const ending = endings.get(upload.id) ?? { eventIds: new Set(), upload, at: Date.parse(body.timestamp) };
    endings.set(upload.id, ending);
    ending.eventIds.add(id);
    if (upload.state !== "completed") return;
    const expected = hook.expected.get(upload.name);
    // Only Redis has the result, so a file that it finds at its key after a loss has none.
    const hasResult = upload.result === expected?.sha256 || (losesData && upload.result === undefined);
    if (expected && !(hook.passed.has(upload.id) && hasResult)) {
      broken.push(`${upload.key} was announced without the hook's pass and result`);
    }
    const head = new HeadObjectCommand({ Bucket: bucketOf(upload.name).bucket, Key: upload.key });
    const found = await bucket.client.send(head).then(({ ContentLength }) => ContentLength, String);
    const mayBeGone = deleting.has(upload.name) || Date.parse(upload.confirmBy) <= Date.now();
    if (found !== upload.size && !mayBeGone)
      broken.push(`${upload.key} was announced before it was whole: ${found}`);
  }
  const backend = await startBackend((response, call) => {
    if (!receiver.down) void hear(call);
    response.writeHead(receiver.down ? 503 : 204).end();
  });

  const s3 = await s3Proxy(bucket.endpoint);
  const secret = randomBytes(32).toString("hex");
  const env = {
    ...bucket.env,
    PARTWAY_S3_ENDPOINT: s3.endpoint,
    PARTWAY_STORES: `second=s3://${second.bucket}?region=${second.region}&endpoint=${s3.endpoint}`,
    PARTWAY_REDIS_URL: redisUrl,
    PARTWAY_JWT_SECRET: secret,
    PARTWAY_WEBHOOK_URL: backend.url,
    PARTWAY_WEBHOOK_SECRET: `${backend.secret},${hook.server.secret}`,
    PARTWAY_METRICS_PORT: "0",
    PARTWAY_PART_SIZE: `${PART}`,
    // Short enough for a run to see abandoned uploads expire, and records go.
    PARTWAY_UPLOAD_TTL: "120s",
    PARTWAY_RETENTION: "90s",
  };
  const checked = { ...env, PARTWAY_FINISH_HOOK_URL: hook.server.url };
  const fleet = await startFleet([
    { group: "checked", env: { ...checked, NODE_OPTIONS: `--import=${WRONG_CLOCK}` } },
    { group: "checked", env: checked },
    { group: "plain", env },
    { group: "plain", env },
  ]);
  const adminToken = await signToken({ secret, owner: "backend", admin: true });
  /** One for each client that is under way. */
  const links = new Set<TcpProxy>();
  /** What the clients went through, for the logs of a run that fails. */
  const diary: string[] = [];
  const both = { keys: inBoth("keys"), openMultiparts: inBoth("openMultiparts") };
  const services = {
    bucket: both,
    bucketOf,
    redisUrl,
    s3,
    fleet,
    secret,
    adminToken,
    links,
    receiver,
    backend,
    hook,
  };
  const world = { ...services, diary, endings, deleting, deletions, broken };
  return world;
}

export type World = Awaited<ReturnType<typeof startWorld>>;
