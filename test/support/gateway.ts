import { createGateway, type GatewayOptions, signToken, type TokenOptions } from "../../src/index.ts";
import { defer } from "./cleanup.ts";
import { redisSpace, s3Bucket } from "./services.ts";
import { tempDir } from "./temp.ts";

export const JWT_SECRET = "a secret for tests only and of at least 32 bytes";

export function tokenFor(owner: string, options: Partial<TokenOptions> = {}) {
  return signToken({ secret: JWT_SECRET, owner, ...options });
}

/** A listening gateway in this process, closed after the test. Embedded, unless the options name stores. */
export async function startGateway(options: GatewayOptions = {}) {
  const dataDir = options.dataDir ?? (await tempDir());
  const gateway = await createGateway({ port: 0, logLevel: "silent", ...options, dataDir });
  defer(() => gateway.close());
  return Object.assign(gateway, { url: await gateway.listen(), dataDir });
}

/** A fresh bucket and Redis prefix. Gateways that are started with these `options` form one cluster. */
export async function sharedStores() {
  const bucket = await s3Bucket();
  const redis = redisSpace();
  const options = {
    s3Bucket: bucket.bucket,
    s3Endpoint: bucket.endpoint,
    s3Region: bucket.region,
    s3Credentials: bucket.credentials,
    redisUrl: redis.url,
    redisPrefix: redis.prefix,
  } satisfies GatewayOptions;
  return { bucket, redis, options };
}
