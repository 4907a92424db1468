import { createHash } from "node:crypto";
import type { ClientRequest } from "node:http";
import { Readable } from "node:stream";
import { setImmediate as yieldToEventLoop } from "node:timers/promises";
import type { S3Client } from "@aws-sdk/client-s3";
import { UNKNOWN_TYPE } from "../../file-types/judge.ts";
import type { Bytes } from "../../uploads/index.ts";
import { httpStatusOf, sdkErrorOf } from "./faults.ts";
import { type BucketRoute, findRoute } from "./route.ts";

const MOST_ERROR_TEXT = 16 * 1024;

type Provider = S3Client["config"]["credentials"] & { invalidate?(rejected: { accessKeyId: string }): void };

interface S3Call {
  method: "GET" | "PUT" | "DELETE";
  key: string;
  query?: Record<string, string>;
  headers?: Record<string, string>;
  bytes?: Bytes;
}

interface CallOptions {
  abortSignal?: AbortSignal;
  requestTimeout?: number;
}

interface S3Response {
  statusCode: number;
  headers: Record<string, string>;
  body: Readable;
}

/**
 * Sends the frequent S3 requests that need no XML (put, get, delete) without the SDK's middleware, which
 * costs four times as much as the rest of a request. The SDK client still supplies the endpoint, credentials,
 * signer and connections.
 */
export class DirectRequests {
  readonly #client: S3Client;
  readonly #bucket: string;
  #route?: BucketRoute;
  /** Whether the store has asked for `Content-MD5` with bodies. */
  needsMd5 = false;

  constructor(client: S3Client, bucket: string) {
    this.#client = client;
    this.#bucket = bucket;
  }

  async route(): Promise<BucketRoute> {
    this.#route ??= await findRoute(this.#client, this.#bucket);
    return this.#route;
  }

  /**
   * Sends a request, and resolves to the response's headers once the body has ended and the connection is
   * free.
   */
  async send(call: S3Call, options?: CallOptions): Promise<S3Response["headers"]> {
    const { headers, body } = await this.open(call, options);
    await readText(body);
    return headers;
  }

  /**
   * Sends a request, and resolves to the response, whose body the caller must read or destroy. Rejects as the
   * SDK does if the store refuses.
   */
  async open(call: S3Call, options?: CallOptions): Promise<S3Response> {
    if (!call.bytes) return this.#exchange(call, options);
    // A bucket with Object Lock demands a checksum beside the signed hash. MD5 is the one that every store
    // knows, and costs more than twice as much as that hash, so it is added only once the store has asked.
    if (!this.needsMd5) {
      try {
        return await this.#exchange(call, options);
      } catch (error) {
        if (httpStatusOf(error) !== 400 || !/Content-MD5/i.test((error as Error).message)) throw error;
        this.needsMd5 = true;
      }
    }
    const headers = { ...call.headers, "content-md5": await md5Of(call.bytes.chunks) };
    return this.#exchange({ ...call, headers }, options);
  }

  async #exchange(
    { method, key, query, headers, bytes }: S3Call,
    options?: CallOptions,
  ): Promise<S3Response> {
    const { signer, ...route } = await this.route();
    const { requestHandler, systemClockOffset } = this.#client.config;
    const request = await signer.sign(
      {
        ...route,
        method,
        path: route.path + encodeKey(key),
        query,
        headers: { ...route.headers, ...(bytes && headersOf(bytes)), ...headers },
        body: bytes && bodyOf(bytes),
      },
      { signingDate: new Date(Date.now() + systemClockOffset) },
    );
    const answer: S3Response = (await requestHandler.handle(request, options)).response;
    this.#learnTime(answer);
    if (answer.statusCode < 300) return answer;
    // MinIO closes the connection after some refused writes without saying so, and the next request would fail.
    if (bytes) (answer.body as Readable & { req: ClientRequest }).req.shouldKeepAlive = false;
    const error = sdkErrorOf(answer.statusCode, await readText(answer.body));
    if (error.name === "ExpiredToken") await this.#dropCredentials();
    throw error;
  }

  /** Follows the store's clock, as the SDK's middleware would. An answer with an age comes from a cache. */
  #learnTime({ headers }: S3Response): void {
    const offset = Date.parse(headers.date ?? "") - Date.now();
    if (!Number.isNaN(offset) && !headers.age) this.#client.config.systemClockOffset = offset;
  }

  /** Drops expired credentials, as the SDK's middleware would, so that a retry can succeed. */
  async #dropCredentials(): Promise<void> {
    const provider: Provider = this.#client.config.credentials;
    provider.invalidate?.({ accessKeyId: (await provider()).accessKeyId });
  }
}

/**
 * Percent-encodes a key as signatures demand: everything but slashes and RFC 3986's unreserved characters.
 */
function encodeKey(key: string): string {
  return encodeURIComponent(key).replace(/%2F|[!'()*]/g, (match) =>
    match === "%2F" ? "/" : `%${match.charCodeAt(0).toString(16).toUpperCase()}`,
  );
}

function readText(body: Readable): Promise<string> {
  return new Promise((resolve, reject) => {
    let text = "";
    body.on("error", reject).on("close", () => resolve(text));
    body.on("data", (chunk: Buffer) => {
      text += chunk;
      if (text.length > MOST_ERROR_TEXT) body.destroy();
    });
  });
}

/**
 * A request body for these bytes. A single chunk is passed as it is, so that it shares a system call with the
 * headers.
 */
function bodyOf({ chunks }: Bytes): Readable | Uint8Array | undefined {
  return chunks.length > 1 ? Readable.from(chunks) : chunks[0];
}

/**
 * The headers that describe a body. The hash is signed, and the store refuses a body that does not match it.
 */
function headersOf({ length, sha256 }: Bytes): Record<string, string> {
  return { "content-type": UNKNOWN_TYPE, "content-length": String(length), "x-amz-content-sha256": sha256 };
}

/** The value of `Content-MD5`. MD5 is slow, so other work may run between the chunks. */
export async function md5Of(chunks: Iterable<Uint8Array> | AsyncIterable<Uint8Array>): Promise<string> {
  const hash = createHash("md5");
  for await (const chunk of chunks) await yieldToEventLoop(hash.update(chunk));
  return hash.digest("base64");
}
