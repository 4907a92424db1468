import { randomBytes } from "node:crypto";
import { HeadObjectCommand } from "@aws-sdk/client-s3";
import type { Bucket } from "../../infra/services/bucket.ts";
import { signToken } from "../../src/access/tokens.ts";
import type { Upload } from "../../src/protocol/upload.ts";
import { startBackend } from "../jobs/backend.ts";
import { MiB } from "../support/bytes.ts";
import { s3Proxy } from "../support/s3-proxy.ts";
import type { TcpProxy } from "../support/tcp-proxy.ts";
import { startFleet } from "./fleet.ts";

export const PART = 5 * MiB;

const NODES = 3;
const OWNERS = 16;

export interface Ending {
  /** Of every webhook about the upload. There should be one. */
  eventIds: Set<string>;
  upload: Upload;
  /** When it ended, by the gateway's clock. */
  at: number;
}

/** Three nodes, and all that is around them, with a way to spoil each. */
export async function startWorld(bucket: Bucket, redisUrl: string) {
  /** Every way in which a promise has been broken. */
  const broken: string[] = [];
  const endings = new Map<string, Ending>();
  const receiver = { down: false };

  async function hear({ id, body }) {
    const upload: Upload = body.data;
    const ending = endings.get(upload.id) ?? { eventIds: new Set(), upload, at: Date.parse(body.timestamp) };
    endings.set(upload.id, ending);
    ending.eventIds.add(id);
    if (upload.state !== "completed") return;
    const head = new HeadObjectCommand({ Bucket: bucket.bucket, Key: upload.key });
    const found = await bucket.client.send(head).then(({ ContentLength }) => ContentLength, String);
    if (found !== upload.size) broken.push(`${upload.key} was announced before it was whole: ${found}`);
  }
  const backend = await startBackend((response, call) => {
    if (!receiver.down) void hear(call);
    response.writeHead(receiver.down ? 503 : 204).end();
  });

  const s3 = await s3Proxy(bucket.endpoint);
  const secret = randomBytes(32).toString("hex");
  const fleet = await startFleet(NODES, {
    ...bucket.env,
    PARTWAY_S3_ENDPOINT: s3.endpoint,
    PARTWAY_REDIS_URL: redisUrl,
    PARTWAY_JWT_SECRET: secret,
    PARTWAY_WEBHOOK_URL: backend.url,
    PARTWAY_WEBHOOK_SECRET: backend.secret,
    PARTWAY_METRICS_PORT: "0",
    PARTWAY_PART_SIZE: `${PART}`,
    // Short enough for a run to see abandoned uploads expire, and records go.
    PARTWAY_UPLOAD_TTL: "120s",
    PARTWAY_RETENTION: "90s",
  });
  const tokens = await Promise.all(
    Array.from({ length: OWNERS }, (_, index) => signToken({ secret, owner: `owner-${index}` })),
  );
  /** One for each client that is under way. */
  const links = new Set<TcpProxy>();
  /** What the clients went through, for the logs of a run that fails. */
  const diary: string[] = [];
  return { diary, bucket, redisUrl, s3, fleet, tokens, links, receiver, backend, endings, broken };
}

export type World = Awaited<ReturnType<typeof startWorld>>;
