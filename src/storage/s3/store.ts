import { Readable } from "node:stream";
import {
  CompleteMultipartUploadCommand,
  GetBucketLifecycleConfigurationCommand,
  GetObjectCommand,
  HeadObjectCommand,
  type LifecycleRule,
  ListObjectsV2Command,
  type PutObjectCommand,
  type S3Client,
} from "@aws-sdk/client-s3";
import { Upload } from "@aws-sdk/lib-storage";
import { getSignedUrl } from "@aws-sdk/s3-request-presigner";
import { SECOND } from "../../base/durations.ts";
import { Semaphore } from "../../base/semaphore.ts";
import { UNKNOWN_TYPE } from "../../file-types/judge.ts";
import {
  type ByteRange,
  type Bytes,
  bytesOf,
  ignoreMissing,
  type ListPage,
  type NewObject,
  type ObjectAttributes,
  type ObjectInfo,
  type ObjectStore,
  type ObjectStream,
  PROBE_KEY,
  PROBE_PREFIX,
  type PresignOptions,
  type Version,
  type VersionPage,
} from "../../uploads/index.ts";
import { encodeAttributes } from "../attributes.ts";
import { download, emptyDownload } from "../download.ts";
import { drainInto } from "../faults.ts";
import {
  deleteInBatches,
  IDLE_TIMEOUT,
  LONG_IDLE_TIMEOUT,
  SMALL_REQUESTS_AT_ONCE,
  STREAM_PART_SIZE,
  storeProbe,
} from "../requests.ts";
import { createS3Client, isGcs, type S3Options } from "./client.ts";
import { StoreClock } from "./clock.ts";
import { ConditionalWrites } from "./conditional-writes.ts";
import { DirectRequests } from "./direct.ts";
import { attempt, bucketError, NotS3Error } from "./faults.ts";
import {
  bareEtag,
  labelOf,
  labelOfHeaders,
  limitsOf,
  objectFields,
  objectHeaders,
  rangeHeader,
} from "./fields.ts";
import { Multiparts } from "./multiparts.ts";
import { Versions } from "./versions.ts";

/** The object store on S3 or a compatible service. Its callers retry failed requests. */
export class S3Store implements ObjectStore {
  readonly clock = new StoreClock();
  readonly #options: S3Options;
  readonly #bucket: string;
  readonly #idleTimeout: number;
  readonly #client: S3Client;
  readonly #longTimeoutClient: S3Client;
  readonly #presigningClient: S3Client;
  readonly #direct: DirectRequests;
  readonly #longTimeoutDirect: DirectRequests;
  readonly #multiparts: Multiparts;
  readonly #versions: Versions;
  readonly #conditional: ConditionalWrites;
  readonly #smallRequests = new Semaphore(SMALL_REQUESTS_AT_ONCE);
  readonly #attempt: typeof attempt = (request, signal) =>
    this.clock.repeatIfCorrected(() => attempt(request, signal));
  /** Makes a request within the limit on small requests. A download counts only until its headers arrive. */
  readonly #attemptLimited: typeof attempt = (request, signal) =>
    this.#smallRequests.run(() => this.#attempt(request, signal), signal);
  /** Its requests skip the limit on small requests, so that a busy node does not seem cut off. */
  readonly #probe = storeProbe({
    list: () => this.#listProbePrefix(),
    // Not HEAD: an answer without a body is the same for a missing key and a missing bucket.
    read: () => this.#direct.send({ method: "GET", key: PROBE_KEY }),
    isMissingKey: (error) => (error as Error).name === "NoSuchKey",
  });

  constructor(options: S3Options) {
    if (options.kmsKeyId && options.sse === "AES256") {
      throw new Error("A KMS key is set, but AES256 encryption uses none. Choose aws:kms, or drop the key.");
    }
    if (isGcs(options) && (options.sse || options.kmsKeyId)) {
      throw new Error(
        "Google Cloud Storage takes none of S3's encryption settings. Set a default key on the bucket.",
      );
    }
    this.#options = options;
    this.#bucket = options.bucket;
    this.#idleTimeout = options.idleTimeout ?? IDLE_TIMEOUT;
    this.#client = this.clock.shareWith(createS3Client(options, this.#idleTimeout));
    this.#longTimeoutClient = this.clock.shareWith(createS3Client(options, LONG_IDLE_TIMEOUT));
    // The host is signed, so a URL for browsers cannot be made by replacing the host afterwards.
    const { publicEndpoint: endpoint } = options;
    this.#presigningClient = endpoint
      ? createS3Client({ ...options, endpoint }, this.#idleTimeout)
      : this.#client;
    this.#direct = new DirectRequests(this.#client, this.#bucket);
    this.#longTimeoutDirect = new DirectRequests(this.#longTimeoutClient, this.#bucket);
    // Google does not promise to check a body against its signed SHA-256, but does check an MD5.
    this.#direct.needsMd5 = isGcs(options);
    this.#versions = new Versions(this.#client, this.#bucket, this.#attemptLimited);
    this.#multiparts = new Multiparts({
      options,
      client: this.#client,
      longTimeoutClient: this.#longTimeoutClient,
      direct: this.#direct,
      attempt: this.#attempt,
      attemptLimited: this.#attemptLimited,
      read: (key, range) => this.read(key, range),
    });
    this.#conditional = new ConditionalWrites(
      {
        stat: (key) => this.stat(key),
        delete: (keys) => this.delete(keys),
        putEmpty: (key) => (headers) => this.#put({ key, type: UNKNOWN_TYPE }, bytesOf([]), headers),
        multiparts: this.#multiparts,
      },
      options,
    );
  }

  /**
   * Checks that the bucket can be used. The error is for the operator, and says what to fix. The first check
   * also learns whether the store honours conditional writes; later ones are one request.
   */
  async check(): Promise<void> {
    await this.#probe();
    await this.#conditional.learn();
  }

  close(): void {
    this.#conditional.close();
    this.#client.destroy();
    this.#longTimeoutClient.destroy();
    this.#presigningClient.destroy();
  }

  /** Whether the store has ever left a copy to this node. */
  get hasRelayed(): boolean {
    return this.#multiparts.hasRelayed;
  }

  async lifecycleRules(): Promise<LifecycleRule[]> {
    const get = new GetBucketLifecycleConfigurationCommand({ Bucket: this.#bucket });
    return (await this.#attempt(() => this.#client.send(get)).catch(ignoreMissing))?.Rules ?? [];
  }

  checkAttributes(attributes: ObjectAttributes): void {
    encodeAttributes(attributes, limitsOf(this.#options));
  }

  put(object: NewObject & { ifAbsent?: boolean }, bytes: Bytes, signal?: AbortSignal): Promise<void> {
    const put = (headers: Record<string, string>): Promise<void> => this.#put(object, bytes, headers, signal);
    return object.ifAbsent ? this.#conditional.put(object.key, put) : put({});
  }

  putStream(object: NewObject, body: Readable): Promise<void> {
    const send = (command: PutObjectCommand): unknown =>
      (command instanceof CompleteMultipartUploadCommand ? this.#longTimeoutClient : this.#client).send(
        command,
      );
    return drainInto(body, (chunks) => {
      const upload = new Upload({
        client: { config: this.#client.config, send } as S3Client,
        params: { ...objectFields(object, this.#options), Body: Readable.from(chunks, { highWaterMark: 1 }) },
        partSize: STREAM_PART_SIZE,
        queueSize: 2,
      });
      return attempt(() => upload.done());
    });
  }

  async stat(key: string, versionId?: string): Promise<ObjectInfo | undefined> {
    const head = new HeadObjectCommand({ Bucket: this.#bucket, Key: key, VersionId: versionId });
    const found = await this.#attemptLimited(() => this.#client.send(head)).catch(ignoreMissing);
    if (!found) return undefined;
    const { ContentLength: size = 0, ContentType: type, Metadata, LastModified, ETag: etag } = found;
    const modifiedAt = LastModified?.getTime();
    return { size, type, encoding: found.ContentEncoding, label: labelOf(Metadata), modifiedAt, etag };
  }

  async read(key: string, range?: ByteRange): Promise<ObjectStream> {
    if (range && range.start === range.end) return emptyDownload(await this.stat(key));
    // A slow reader also makes the connection idle, so the client with the long timeout is used, and
    // `download` times the store.
    const get = async (wanted?: ByteRange) => {
      const headers = wanted && { range: rangeHeader(wanted) };
      const answer = await this.#attemptLimited(() =>
        this.#longTimeoutDirect.open({ method: "GET", key, headers }, { requestTimeout: this.#idleTimeout }),
      );
      return { headers: answer.headers, body: answer.body, label: labelOfHeaders(answer.headers) };
    };
    return download(get, range, this.#idleTimeout);
  }

  /**
   * Deletes with one request for each key, because stores disagree on the checksum that DeleteObjects needs,
   * and some lack that call.
   */
  delete(keys: readonly string[]): Promise<void> {
    return deleteInBatches(keys, (key) =>
      this.#attemptLimited(() => this.#direct.send({ method: "DELETE", key })),
    );
  }

  async list(prefix: string, wanted?: ListPage): Promise<string[]> {
    const keys: string[] = [];
    let token: string | undefined;
    do {
      const list = new ListObjectsV2Command({
        Bucket: this.#bucket,
        Prefix: prefix,
        MaxKeys: wanted?.limit,
        ...(token ? { ContinuationToken: token } : { StartAfter: wanted?.after }),
      });
      const page = await this.#attemptLimited(() => this.#client.send(list));
      keys.push(...(page.Contents ?? []).flatMap(({ Key }) => Key ?? []));
      token = page.IsTruncated ? page.NextContinuationToken : undefined;
    } while (token && !(wanted && keys.length > 0));
    return keys;
  }

  readonly listVersions = (prefix: string, marker?: string): Promise<VersionPage> =>
    this.#versions.list(prefix, marker);
  readonly statVersion = ({ key, id }: Version): Promise<ObjectInfo | undefined> => this.stat(key, id);
  readonly deleteVersion = (version: Version): Promise<void> => this.#versions.delete(version);
  readonly createMultipart: ObjectStore["createMultipart"] = (...args) => this.#multiparts.create(...args);
  readonly putPart: ObjectStore["putPart"] = (...args) => this.#multiparts.putPart(...args);
  readonly copyPart: ObjectStore["copyPart"] = (...args) => this.#multiparts.copyPart(...args);
  readonly listParts: ObjectStore["listParts"] = (...args) => this.#multiparts.listParts(...args);
  readonly completeMultipart: ObjectStore["completeMultipart"] = (...args) =>
    this.#conditional.complete(...args);
  readonly abortMultipart: ObjectStore["abortMultipart"] = (...args) => this.#multiparts.abort(...args);
  readonly listMultiparts: ObjectStore["listMultiparts"] = (...args) => this.#multiparts.list(...args);

  async presign(key: string, options: PresignOptions): Promise<string | undefined> {
    const { expiration } = await attempt(() => this.#presigningClient.config.credentials());
    const signingDate = this.clock.now();
    if (options.fullTerm && expiration && +expiration < +signingDate + options.seconds * SECOND)
      return undefined;
    const get = new GetObjectCommand({
      Bucket: this.#bucket,
      Key: key,
      ResponseContentType: options.type,
      ResponseContentDisposition: options.disposition,
      ResponseCacheControl: options.cacheControl,
    });
    const validity = { signingDate, expiresIn: options.seconds };
    return attempt(() => getSignedUrl(this.#presigningClient, get, validity));
  }

  async #listProbePrefix(): Promise<void> {
    // Not HeadBucket: an answer without a body cannot say what is wrong.
    const probe = new ListObjectsV2Command({ Bucket: this.#bucket, Prefix: PROBE_PREFIX, MaxKeys: 1 });
    try {
      await this.#direct.route();
      const { Name, IsTruncated } = await this.clock.repeatIfCorrected(() => this.#client.send(probe));
      if (Name === undefined && IsTruncated === undefined) throw new NotS3Error();
    } catch (error) {
      throw bucketError(error, this.#options);
    }
  }

  async #put(
    object: NewObject,
    bytes: Bytes,
    more: Record<string, string>,
    signal?: AbortSignal,
  ): Promise<void> {
    const headers = { ...objectHeaders(object, this.#options), ...more };
    const { etag } = await this.#attemptLimited(
      (options) => this.#direct.send({ method: "PUT", key: object.key, headers, bytes }, options),
      signal,
    );
    // Throws without an ETag, since a 200 may also be a proxy's web page.
    bareEtag(etag);
  }
}
