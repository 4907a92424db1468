import { S3Client, type S3ClientConfig, type StorageClass } from "@aws-sdk/client-s3";
import type { Log } from "../../base/log.ts";
import { createAgent } from "../agents.ts";

export interface S3Options {
  bucket: string;
  /** The URL of a store other than AWS. */
  endpoint?: string;
  /** Whether the bucket is named in the path or in the host. With an endpoint, the default is the path. */
  addressing?: "path" | "virtual";
  /** `gcs` suits requests to Google Cloud Storage, and is the default for an endpoint of Google's. */
  dialect?: "s3" | "gcs";
  /** The store's URL as browsers reach it, if that is not `endpoint`. Only presigned URLs use it. */
  publicEndpoint?: string;
  region?: string;
  credentials?: S3ClientConfig["credentials"];
  sse?: "AES256" | "aws:kms";
  /** Setting a key also selects `aws:kms`. */
  kmsKeyId?: string;
  /**
   * The class of finished objects only. Temporary objects live for minutes, and colder classes bill for
   * months.
   */
  storageClass?: StorageClass | (string & {});
  /** Milliseconds without a byte moving after which a request is given up. */
  idleTimeout?: number;
  /** What errors call a named store's settings, in place of the AWS SDK's variables. */
  settingNames?: { region?: string; secret?: (ending: string) => string };
  log?: Log;
}

const CONNECT_TIMEOUT = 10_000;

/**
 * Makes an AWS SDK client that never retries. Only silence counts against `idleTimeout`, so a large part on a
 * slow link takes as long as it needs.
 */
export function createS3Client(options: S3Options, idleTimeout: number): S3Client {
  const client = new S3Client({
    endpoint: options.endpoint,
    forcePathStyle: options.addressing ? options.addressing === "path" : options.endpoint !== undefined,
    region: regionOf(options),
    credentials: options.credentials,
    // Callers retry: they know what is still wanted, and the SDK's retry budget runs dry in an outage.
    maxAttempts: 1,
    // Not every store takes the SDK's checksums. The signed SHA-256 guards each body instead.
    requestChecksumCalculation: "WHEN_REQUIRED",
    responseChecksumValidation: "WHEN_REQUIRED",
    // `Expect: 100-continue` would cost every part a round trip and a new connection.
    expectContinueHeader: false,
    // Without a logger, the SDK reports each failed stream on the console.
    logger: { debug() {}, info() {}, warn() {}, error() {} },
    requestHandler: {
      httpAgent: createAgent("http:"),
      httpsAgent: createAgent("https:"),
      connectionTimeout: CONNECT_TIMEOUT,
      socketTimeout: idleTimeout,
      throwOnRequestTimeout: true,
    },
  });
  if (isGcs(options)) {
    // The SDK names the operation in an `x-id` parameter, which S3 ignores and GCS may refuse.
    client.middlewareStack.add(
      (next) => (args) => {
        delete (args.request as { query: Record<string, unknown> }).query["x-id"];
        return next(args);
      },
      { step: "build" },
    );
  }
  return client;
}

export function isGcs({ dialect, endpoint = "" }: S3Options): boolean {
  return dialect ? dialect === "gcs" : /^https?:\/\/[\w.-]+\.googleapis\.com(:|\/|$)/i.test(endpoint);
}

/**
 * The region, with a default for stores other than AWS. Without a region the SDK may ask the instance
 * metadata address, which only AWS has.
 */
function regionOf({ region, endpoint }: S3Options): string | undefined {
  if (region || endpoint === undefined) return region;
  return process.env.AWS_REGION || process.env.AWS_DEFAULT_REGION || "us-east-1";
}
