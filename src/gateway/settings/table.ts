import { z } from "zod";
import { Proxies, type TrustProxy } from "../../access/address.ts";
import { parseAllowedOrigin } from "../../access/origins.ts";
import { DEFAULT_ADMIN_SCOPE } from "../../access/tokens.ts";
import { DAY, HOUR, MINUTE, parseDuration, SECOND } from "../../base/durations.ts";
import { MiB } from "../../base/sizes.ts";
import { parseClamdUrl } from "../../checks/clamd.ts";
import { STOCK_SCAN_LIMIT } from "../../checks/malware-scan.ts";
import { parseAllowedSource } from "../../jobs/imports/allow-list.ts";
import { parseVariant } from "../../jobs/processing/variant-sizes.ts";
import { checkWebhookSecret } from "../../jobs/webhooks/secret.ts";
import { DEFAULT_TOPIC } from "../../protocol/siofu/wire.ts";
import { parseRedisUrl } from "../../sessions/redis/url.ts";
import { checkKeyTemplate, DEFAULT_POLICY } from "../../uploads/index.ts";
import { parseExistingFolder, parseNamedStore } from "./named-stores.ts";
import {
  baseUrl,
  duration,
  integer,
  list,
  oneOf,
  onOff,
  path,
  size,
  text,
  url,
  wrapping,
} from "./value-types.ts";

/** Keeps the text, once a parser that throws has accepted it. */
const acceptedBy =
  (parse: (text: string) => unknown) =>
  (input: string): string => {
    parse(input);
    return input;
  };

const matching = (pattern: RegExp) => (input: string) => (pattern.test(input) ? input : undefined);

const TRUST_PROXY_ADVICE =
  "Write how many proxies stand in front of the gateway, such as 1, or their addresses and ranges, such as 10.0.0.0/8.";

function checkProxy(entry: string): string {
  if (/^\d+$/.test(entry)) return entry;
  if (onOff.safeParse(entry).success || /^(\*|all|any)$/i.test(entry)) {
    throw new Error(`Trusting every sender would let clients forge their addresses. ${TRUST_PROXY_ADVICE}`);
  }
  try {
    return acceptedBy((address) => new Proxies([address]))(entry);
  } catch {
    throw new Error(`${JSON.stringify(entry)} is not an address or a range. ${TRUST_PROXY_ADVICE}`);
  }
}

const trustProxy = z
  .preprocess(
    (input: string | number | readonly string[]) => {
      if (typeof input === "object") return input;
      return /^\s*(false|no|off|none)\s*$/i.test(String(input)) ? [] : String(input);
    },
    list("a number of proxies, or their addresses and ranges", checkProxy),
  )
  .refine(
    (entries) => entries.length < 2 || !entries.some(matching(/^\d+$/)),
    "Expected a number or addresses, not both.",
  )
  .transform((entries): TrustProxy => (entries.some(matching(/^\d+$/)) ? Number(entries[0]) : entries));

/**
 * Every setting, under its name as an option. `s3Bucket` is also the variable PARTWAY_S3_BUCKET and the
 * flag --s3-bucket. The descriptions are the command's help.
 */
export const SETTINGS = {
  host: text("a host name or an address", (host) => matching(/^[\w.:%-]+$/)(host.replace(/^\[(.+)\]$/, "$1")))
    .default("127.0.0.1")
    .describe("address to listen on"),
  port: integer(0, 65_535).default(8080).describe("port to listen on; 0 picks a free one"),
  metricsPort: integer(0, 65_535).optional().describe("serve Prometheus metrics on this port"),
  prefix: path.default("").describe("path in front of every route"),
  page: onOff.default(true).describe("serve the upload page at /"),
  logLevel: oneOf("debug", "info", "warn", "error", "silent")
    .default("info")
    .describe("lowest level that is logged"),
  drainTimeout: duration(1, HOUR)
    .default(20_000)
    .describe("on shutdown, how long to keep saving received bytes before exiting"),
  keepAliveTimeout: duration(SECOND, DAY)
    .default(72 * SECOND)
    .describe("how long an idle HTTP connection is kept; make it longer than your balancer's"),

  dataDir: text()
    .default("./data")
    .describe("folder for files, upload records and jobs that are not in S3 and Redis"),
  s3Bucket: text("a bucket's name, without s3:// or a path", matching(/^[\w.-]+$/))
    .optional()
    .describe("store files in this bucket"),
  s3Endpoint: baseUrl.optional().describe("URL of a store other than AWS"),
  s3PublicEndpoint: baseUrl.optional().describe("the store's URL as browsers reach it, for redirects"),
  s3Addressing: oneOf("path", "virtual")
    .optional()
    .describe("name the bucket in the URL's path, or in its host: path or virtual"),
  s3Region: text().optional().describe("the bucket's region, if not the AWS SDK's"),
  s3Sse: oneOf("AES256", "aws:kms").optional().describe("server-side encryption: AES256 or aws:kms"),
  s3KmsKeyId: text().optional().describe("KMS key for server-side encryption"),
  s3StorageClass: text("a storage class such as STANDARD_IA", (name) => matching(/^\w+$/)(name.toUpperCase()))
    .optional()
    .describe("storage class of finished objects"),
  stores: list("stores such as eu=s3://bucket?region=eu-west-1", acceptedBy(parseNamedStore))
    .default([])
    .describe("named stores, such as eu=s3://bucket?region=eu-west-1,media=azblob://account/container"),
  defaultStore: text()
    .optional()
    .describe("the named store for uploads that name none, in place of a bucket"),
  redisUrl: text("a Redis URL", acceptedBy(parseRedisUrl))
    .optional()
    .describe("keep upload records and jobs in this Redis"),
  redisPrefix: text("letters, digits, and any of _ . : -", (prefix) =>
    matching(/^[\w.:-]+$/)(prefix.replace(/(?<!:):+$/, "")),
  )
    .default("partway")
    .describe("start of every Redis key and channel"),
  redisCaFile: text().optional().describe("PEM file of the authorities to trust for Redis"),
  redisCertFile: text().optional().describe("PEM file of the client certificate to show Redis"),
  redisKeyFile: text().optional().describe("PEM file of that certificate's key"),

  keyTemplate: text("a template", checkKeyTemplate)
    .default(DEFAULT_POLICY.keyTemplate)
    .describe("template for the key that each file is stored under"),
  existingFolders: list("folders such as tenants/ or media:old/", acceptedBy(parseExistingFolder))
    .default([])
    .describe(
      "folders whose other objects links, variants and erasing reach too, such as tenants/,media:old/",
    ),
  maxFileSize: size(1).default(DEFAULT_POLICY.maxFileSize).describe("largest file that is accepted"),
  partSize: size(5 * MiB, 1024 * MiB)
    .default(DEFAULT_POLICY.partSize)
    .describe("smallest part of an S3 multipart upload"),
  memoryBudget: size(10 * MiB)
    .default(DEFAULT_POLICY.memoryBudget)
    .describe("memory that a node may use for received bytes"),
  maxUploads: integer(1).default(DEFAULT_POLICY.maxUploads).describe("uploads that a node writes at once"),
  lanes: onOff
    .default(DEFAULT_POLICY.lanes)
    .describe("let a client send one upload over several connections"),
  uploadTtl: duration()
    .default(DEFAULT_POLICY.uploadTtl)
    .describe("how long an unfinished upload is kept without activity"),
  retention: duration()
    .default(DEFAULT_POLICY.retention)
    .describe("how long an upload's record is kept after the upload ends"),
  interimResponses: onOff
    .default(true)
    .describe("send clients of the IETF draft a 104 with their upload's URL; switch it off behind nginx"),
  resumeLinkTtl: duration(0)
    .default(7 * DAY)
    .describe("how long an IETF draft upload's URL works without a token; 0 for never"),

  socketPath: path
    .refine(Boolean, "Expected a path such as /socket.io.")
    .default("/socket.io")
    .describe("Socket.IO's path"),
  socketNamespace: path
    .transform((name) => name || "/")
    .default("/")
    .describe("Socket.IO namespace"),
  socketParser: oneOf("default", "msgpack")
    .default("default")
    .describe("Socket.IO parser: default or msgpack"),
  socketV2: onOff.default(false).describe("accept Socket.IO 2 clients"),
  maxConnections: integer(1).default(10_000).describe("Socket.IO clients that a node takes at once"),
  maxMessageSize: size(1.5 * MiB)
    .default(2 * MiB)
    .describe("largest Socket.IO message"),
  siofuTopic: text().default(DEFAULT_TOPIC).describe("topicName of socketio-file-upload clients"),
  siofuWrapData: wrapping
    .optional()
    .describe("wrapData of socketio-file-upload clients, as JSON, if its keys are custom"),

  jwtSecret: list("secrets", (secret) => secret)
    .default([])
    .describe("secrets that sign tokens, divided by commas"),
  linkSecret: list("secrets", (secret) => secret)
    .default([])
    .describe("secrets that sign only links to files, divided by commas"),
  jwksUrl: url.optional().describe("URL of the public keys that sign tokens"),
  jwtIssuer: text().optional().describe("issuer (iss) that tokens must have"),
  jwtAudience: text().optional().describe("audience (aud) that tokens must have"),
  adminScope: text("one word", (scope) => (/\s/.test(scope) ? undefined : scope))
    .default(DEFAULT_ADMIN_SCOPE)
    .describe("scope that makes a token from the JWKS an admin's"),
  allowAnonymous: onOff.default(false).describe("serve without tokens on an address other than loopback"),
  allowedOrigins: list("origins", (origin) =>
    origin === "*" ? origin : acceptedBy(parseAllowedOrigin)(origin),
  )
    .default([])
    .describe("origins whose pages may use the gateway, beside the gateway's own"),
  trustProxy: trustProxy.default([]).describe("number of proxies in front, or their addresses"),
  connectionRate: integer(0).default(200).describe("connections a second from one address; 0 for no limit"),
  openRate: integer(0).default(1000).describe("uploads opened a second by one owner; 0 for no limit"),

  webhookUrl: url
    .optional()
    .describe("URL to notify when an upload completes, fails, is cancelled or expires"),
  webhookSecret: list("secrets", checkWebhookSecret)
    .default([])
    .describe("secrets that sign webhooks and calls to the hook URLs"),
  webhookRetryDelays: list("times such as 5s or 1h", parseDuration)
    .optional()
    .describe("waits between a webhook's attempts"),
  startHookUrl: url.optional().describe("URL that is asked to approve each new upload"),
  runJobs: onOff.default(true).describe("run webhooks and other jobs on this node"),

  finishHookUrl: url
    .optional()
    .describe("URL that is asked to approve each file before its upload completes"),
  // Node's fetch waits no longer than five minutes for an answer.
  finishHookTimeout: duration(1, 5 * MINUTE)
    .default(2 * MINUTE)
    .describe("how long a finish hook may take to fetch a file and answer"),
  publicUrl: baseUrl
    .optional()
    .describe("the gateway's URL as the finish hook reaches it, for links to files that are not in S3"),
  clamdUrl: text("tcp://host:3310 or unix:///path", (input) => parseClamdUrl(input) && input)
    .optional()
    .describe("scan each file for malware with this ClamAV daemon"),
  clamdMaxSize: size(1, 2047 * MiB)
    .default(STOCK_SCAN_LIMIT)
    .describe("largest file that clamd is set up to scan; larger files are refused"),
  clamdPassOversize: onOff.default(false).describe("accept files that are too large to scan, unscanned"),
  clamdConcurrency: integer(1).default(4).describe("files that a node has clamd scan at once"),
  clamdTimeout: duration(1, HOUR)
    .default(3 * MINUTE)
    .describe("how long to wait for clamd's verdict; make it longer than clamd's MaxScanTime"),

  thumbnails: onOff.default(true).describe("make thumbnails of images and videos"),
  thumbnailTime: duration(0)
    .default(90 * SECOND)
    .describe("where in a video its thumbnail is taken"),
  imageVariants: list("variants such as avatar=256x256:cover", acceptedBy(parseVariant))
    .refine(
      (entries) => new Map(entries.map(parseVariant)).size === entries.length,
      "Two variants have one name.",
    )
    .default([])
    .describe("sizes that links can ask for, such as avatar=256x256:cover,large=1600x1600"),
  sha256: onOff.default(false).describe("add each completed file's SHA-256 to its upload"),
  imports: onOff.default(false).describe("fetch files from URLs that callers name"),
  importAllowList: list("host names, addresses and ranges", acceptedBy(parseAllowedSource))
    .default([])
    .describe("private hosts and address ranges that imports may reach"),
  importTimeout: duration(1, 7 * DAY)
    .default(6 * HOUR)
    .describe("longest time that an import may take"),
};

export const settingsSchema = z.object(SETTINGS);

export type SettingName = keyof typeof SETTINGS;
export type Settings = z.output<typeof settingsSchema>;
export type SettingsInput = z.input<typeof settingsSchema>;

/** Settings whose values may hold a password, and are never quoted. */
export const SECRET_SETTINGS: readonly SettingName[] = [
  "redisUrl",
  "jwtSecret",
  "linkSecret",
  "jwksUrl",
  "webhookUrl",
  "webhookSecret",
  "startHookUrl",
  "finishHookUrl",
];
