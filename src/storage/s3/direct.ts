import type { Readable } from "node:stream";
import type { S3Client } from "@aws-sdk/client-s3";
import type { Bytes } from "../../uploads/object-store.ts";
import { bodyOf, headersOf } from "./bodies.ts";
import { refusal } from "./faults.ts";
import { findRoute, type Route } from "./route.ts";

const MOST_ERROR_TEXT = 16 * 1024;

type Provider = S3Client["config"]["credentials"] & { invalidate?(rejected: { accessKeyId: string }): void };

export interface Call {
  method: "GET" | "PUT" | "DELETE";
  key: string;
  query?: Record<string, string>;
  headers?: Record<string, string>;
  bytes?: Bytes;
}

export interface CallOptions {
  abortSignal?: AbortSignal;
  requestTimeout?: number;
}

export interface Answer {
  statusCode: number;
  headers: Record<string, string>;
  body: Readable;
}

/**
 * The requests that a node makes by the thousand, which need no XML. They use a client's endpoint,
 * credentials, signer and connections, but not its middleware, which costs four times the rest.
 */
export class DirectRequests {
  readonly #client: S3Client;
  readonly #bucket: string;
  #route?: Route;

  constructor(client: S3Client, bucket: string) {
    this.#client = client;
    this.#bucket = bucket;
  }

  async route(): Promise<Route> {
    this.#route ??= await findRoute(this.#client, this.#bucket);
    return this.#route;
  }

  /** Resolves to the answer's headers once it has ended, and its connection is free for the next. */
  async send(call: Call, options?: CallOptions): Promise<Answer["headers"]> {
    const { headers, body } = await this.open(call, options);
    await readText(body);
    return headers;
  }

  /** The caller reads the body, or destroys it. Rejects as the SDK does if the store refuses. */
  async open({ method, key, query, headers, bytes }: Call, options?: CallOptions): Promise<Answer> {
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
    const answer: Answer = (await requestHandler.handle(request, options)).response;
    if (answer.statusCode < 300) return answer;
    const error = refusal(answer.statusCode, await readText(answer.body));
    await this.#learnFrom(error.name, answer);
    throw error;
  }

  /** As the middleware would, so that the next attempt can succeed. */
  async #learnFrom(code: string, { headers }: Answer): Promise<void> {
    const { config } = this.#client;
    const offset = Date.parse(headers.date ?? "") - Date.now();
    if (code === "RequestTimeTooSkewed" && !Number.isNaN(offset)) config.systemClockOffset = offset;
    if (code === "ExpiredToken") {
      const provider: Provider = config.credentials;
      provider.invalidate?.({ accessKeyId: (await provider()).accessKeyId });
    }
  }
}

/** As signatures demand: everything but slashes and RFC 3986's unreserved characters. */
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
