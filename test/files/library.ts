import { CopyObjectCommand, PutObjectCommand } from "@aws-sdk/client-s3";
import { Redis } from "ioredis";
import { createAdmin } from "../../src/backend/index.ts";
import { type GatewayOptions, type LinkOptions, signLink } from "../../src/index.ts";
import { uploadId } from "../../src/uploads/session/ids.ts";
import { startBackend } from "../jobs/backend.ts";
import { defer } from "../support/cleanup.ts";
import { JWT_SECRET, sharedStores, startGateway, tokenFor } from "../support/gateway.ts";
import { s3Proxy } from "../support/s3-proxy.ts";
import { until } from "../support/until.ts";
import { connectWire } from "../support/wire.ts";

/** The label of a file that was uploaded long ago, and whose record has gone. */
export const oldLabel = (key: string) => ({
  uploadId: uploadId("alice", key),
  stamp: `${(1e12).toString(36)}-seal`,
});

export const bodyOf = async (response: Response) => Buffer.from(await response.arrayBuffer());

/** A refusal's status and code, such as "404 not_found". */
export const refusalOf = async (response: Response) => `${response.status} ${(await response.json()).code}`;

/** What a backend and its users do with the gateway at `url`. */
export function appOf({ url }: { url: string }) {
  const link = (file: string, more: Partial<LinkOptions> = {}) =>
    signLink({ url, secret: JWT_SECRET, file, ...more });
  async function admin(method: string, path: string) {
    const authorization = `Bearer ${await tokenFor("backend", { admin: true })}`;
    return fetch(url + path, { method, headers: { authorization } });
  }
  return {
    url,
    link,
    admin,
    client: createAdmin({ url, secret: JWT_SECRET }),
    get: async (file: string, more?: Partial<LinkOptions>, init?: RequestInit) =>
      fetch(await link(file, more), init),
    erase: (key: string) => admin("DELETE", `/v1/files/${key.split("/").map(encodeURIComponent).join("/")}`),
    /** Uploads a file, and resolves to its Upload. `key` is the request key, which decides the id. */
    async send(body, { owner = "alice", grant = undefined, ...request }: Record<string, unknown> = {}) {
      const { put } = await connectWire(url, { auth: { token: await tokenFor(owner, { grant }) } });
      return put(Buffer.from(body), request);
    },
  };
}

/** A gateway with tokens and a webhook backend. Embedded, unless the options name stores. */
export async function startLibrary(options: GatewayOptions = {}) {
  const backend = await startBackend();
  const all = { jwtSecret: JWT_SECRET, webhookUrl: backend.url, webhookSecret: backend.secret, ...options };
  const gateway = await startGateway(all);
  return {
    ...appOf(gateway),
    gateway,
    options: all,
    events: (type: string) =>
      backend.calls.filter(({ body }) => body.type === type).map(({ id, body }) => ({ id, ...body })),
    deletions: () => backend.calls.map(({ body }) => body).filter(({ type }) => type === "upload.deleted"),
  };
}

/** The same on Redis and S3, whose requests to S3 pass through `s3`. */
export async function startSharedLibrary(more: GatewayOptions = {}) {
  const { bucket, redis: space, options } = await sharedStores();
  const s3 = await s3Proxy(bucket.endpoint);
  const library = await startLibrary({ ...options, s3Endpoint: s3.endpoint, ...more });
  const redis = new Redis(space.url);
  defer(() => redis.disconnect());
  return {
    ...library,
    bucket,
    s3,
    redis,
    async addNode(own: GatewayOptions = {}) {
      const gateway = await startGateway({ ...library.options, ...own });
      return { ...appOf(gateway), gateway };
    },
    /** Writes to the bucket behind the gateway's back. */
    plant(Key: string, Body: string | Buffer, label?: { uploadId: string; stamp: string }) {
      const Metadata = label && { "partway-upload": label.uploadId, "partway-stamp": label.stamp };
      return bucket.client.send(
        new PutObjectCommand({ Bucket: bucket.bucket, Key, Body, Metadata, ContentType: "text/plain" }),
      );
    },
    copy(from: string, Key: string) {
      const CopySource = encodeURI(`${bucket.bucket}/${from}`);
      return bucket.client.send(new CopyObjectCommand({ Bucket: bucket.bucket, Key, CopySource }));
    },
    /** Every key but those of the gateway's notes. */
    keys: async () => (await bucket.keys()).filter((key) => !key.startsWith(".partway-notes/")),
    /** Drops all that the gateway has in Redis. */
    async emptyRedis() {
      await redis.del(await redis.keys(`${space.prefix}:*`));
    },
    recordKey: async ({ id }) => (await redis.keys(`${space.prefix}:{*:session:${id}`))[0],
    /** Drops an upload's record, as its retention would. */
    async forget({ id }) {
      const [key] = await redis.keys(`${space.prefix}:{*:session:${id}`);
      // An upload that was parked on its way owes a second tidy, which comes only after a minute.
      await until(async () =>
        JSON.parse(await redis.hget(key, "json")).owed.every((task) => task === "retidy"),
      );
      await redis.del(key);
    },
  };
}
