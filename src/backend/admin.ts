import { PartwayError } from "../protocol/errors.ts";
import type { WebhookEvent } from "../protocol/events.ts";
import type { GrantClaim } from "../protocol/grant.ts";
import type { Erasure, Meta, Upload, UploadState } from "../protocol/upload.ts";
import { isRecord, isText } from "./arguments.ts";
import type { SigningOptions } from "./jwt.ts";
import { filePath, idSegment, urlAt } from "./paths.ts";
import { jsonOf, notAGateway, receiptOf, requestApi } from "./request.ts";
import { signToken, type TokenOptions } from "./sign-token.ts";

const FLAGS = ["versions", "wait"];

export interface AdminOptions extends SigningOptions {
  /** The gateway's URL, with its prefix. */
  url: string | URL;
}

export interface UploadQuery {
  /** Leave it out for every owner's uploads. Undefined is refused. */
  owner?: string;
  state?: UploadState;
  /** 100 by default, and at most 1,000. */
  limit?: number;
  /** From the page before. */
  cursor?: string | null;
}

export interface UploadPage {
  uploads: Upload[];
  /** There may be more for as long as this is not null, even after a short page. */
  cursor: string | null;
}

export interface ImportRequest {
  url: string;
  /** The user who will own the upload. */
  owner: string;
  grant?: GrantClaim;
  name?: string;
  meta?: Meta;
}

export interface EraseOptions {
  /** Also removes the old versions that the store keeps. */
  versions?: boolean;
  /** Resolves only once the erasure has ended. */
  wait?: boolean;
}

export type FailedWebhook = WebhookEvent & { attempts: number; error: string; failedAt: string };

interface Call {
  query?: Record<string, string>;
  headers?: Record<string, string>;
  body?: object;
  as?: Pick<TokenOptions, "owner" | "grant">;
}

/** Checks nothing until a method is called, so that an app can be built without its secrets. */
export function createAdmin(options: AdminOptions): Admin {
  return new Admin(options);
}

/**
 * The gateway's HTTP API, with an admin's rights. Each method has the name of its operation in the OpenAPI
 * document, and rejects with a `PartwayError` that has the gateway's code.
 */
export class Admin {
  readonly #options: AdminOptions;

  constructor(options: AdminOptions) {
    this.#options = options;
  }

  /** One page of uploads, newest first. */
  async listUploads(query: UploadQuery = {}): Promise<UploadPage> {
    return jsonOf(
      await this.#send("GET", "v1/uploads", { query: fieldsOf(query, "owner", "state", "limit", "cursor") }),
    );
  }

  async getUpload(id: string): Promise<Upload> {
    return uploadOf(await this.#send("GET", uploadPath(id)));
  }

  /** Keeps a file past its `confirmBy`. With `owner`, rejects with `not_found` unless the upload is theirs. */
  async confirmUpload(id: string, query: { owner?: string } = {}): Promise<Upload> {
    return uploadOf(
      await this.#send("POST", `${uploadPath(id)}/confirm`, { query: fieldsOf(query, "owner") }),
    );
  }

  /** Cancels an unfinished upload, or deletes an ended one with its file. */
  async deleteUpload(id: string): Promise<void> {
    await this.#command(204, "DELETE", uploadPath(id));
  }

  /** The bytes of a completed upload. `range` is a Range header, such as `bytes=0-99`. */
  async getContent(id: string, options: { range?: string } = {}): Promise<Response> {
    return this.#send("GET", `${uploadPath(id)}/content`, { headers: fieldsOf(options, "range") });
  }

  async getThumbnail(id: string): Promise<Response> {
    return this.#send("GET", `${uploadPath(id)}/thumbnail`);
  }

  /** A download link that lasts 15 minutes. `signLink` makes links by key, with no request. */
  async createLink(id: string): Promise<{ url: string; expiresAt: string }> {
    const response = await this.#send("POST", `${uploadPath(id)}/links`);
    const { path, expiresAt } = await jsonOf<{ path: string; expiresAt: string }>(response);
    return { url: urlAt(this.#options.url, path), expiresAt };
  }

  /** Has the gateway fetch a URL for an owner. Resolves once the upload has begun. */
  async createImport({ owner, grant, ...body }: ImportRequest): Promise<Upload> {
    return uploadOf(await this.#send("POST", "v1/imports", { body, as: { owner, grant } }));
  }

  /** Erases a file of any age, with its thumbnail, variants and record. */
  async deleteFile(key: string, query: { store?: string | null } = {}): Promise<void> {
    await this.#command(204, "DELETE", filePath(key), { query: fieldsOf(query, "store") });
  }

  /** Begins to erase every file under a folder, and resolves to the receipt. */
  async deleteFolder(
    folder: string,
    options: EraseOptions & { store?: string | null } = {},
  ): Promise<Erasure> {
    return this.#erase("v1/files", {
      ...fieldsOf(options, "store", "versions", "wait"),
      folder: textOf("folder", folder),
    });
  }

  /** Begins to erase every file of an owner, and resolves to the receipt. */
  async deleteOwnersUploads(owner: string, options: EraseOptions = {}): Promise<Erasure> {
    return this.#erase("v1/uploads", {
      ...fieldsOf(options, "versions", "wait"),
      owner: textOf("owner", owner),
    });
  }

  async getErasure(id: string): Promise<Erasure> {
    return jsonOf(await this.#send("GET", `v1/erasures/${idSegment(id)}`));
  }

  /** The webhooks that ran out of attempts, latest first. */
  async listFailedWebhooks(query: { limit?: number } = {}): Promise<{ webhooks: FailedWebhook[] }> {
    return jsonOf(await this.#send("GET", "v1/webhooks/failed", { query: fieldsOf(query, "limit") }));
  }

  async retryWebhook(id: string): Promise<void> {
    await this.#command(202, "POST", `v1/webhooks/${idSegment(id)}/retry`);
  }

  async #erase(path: string, { wait, ...query }: Record<string, string>): Promise<Erasure> {
    const response = await this.#send("DELETE", path, { query });
    return receiptOf(response, (id) => this.getErasure(id), wait === "true");
  }

  /** With no body to read, only the exact status tells the gateway from a server that answers 200 to anything. */
  async #command(status: number, method: string, path: string, call?: Call): Promise<void> {
    const response = await this.#send(method, path, call);
    await response.body?.cancel();
    if (response.status !== status) throw notAGateway(response);
  }

  async #send(method: string, path: string, { query = {}, headers, body, as }: Call = {}): Promise<Response> {
    const { url, secret, issuer, audience } = this.#options;
    const token = await signToken({ secret, issuer, audience, ...(as ?? { owner: "backend", admin: true }) });
    const search = new URLSearchParams(query);
    return requestApi(urlAt(url, `${path}?${search}`.replace(/\?$/, "")), {
      method,
      headers: {
        ...headers,
        ...(body && { "content-type": "application/json" }),
        authorization: `Bearer ${token}`,
      },
      body: body && JSON.stringify(body),
    });
  }
}

/**
 * A method's options as text. An unknown one is refused, since it may have been meant as a filter. So is an
 * `owner` with no value: a signed-out user's missing id must not stand for everyone.
 */
function fieldsOf(options: unknown, ...known: string[]): Record<string, string> {
  if (!isRecord(options) || Object.keys(options).some((name) => !known.includes(name))) {
    throw new PartwayError("invalid_request", `The options are an object with only ${known.join(", ")}.`);
  }
  const given = known.filter((name) => (name === "owner" ? name in options : options[name] != null));
  return Object.fromEntries(
    given.map((name) => [
      name,
      FLAGS.includes(name) ? flagOf(name, options[name]) : textOf(name, options[name]),
    ]),
  );
}

function flagOf(name: string, value: unknown): string {
  if (typeof value === "boolean") return `${value}`;
  throw new PartwayError("invalid_request", `The option ${name} is true or false.`);
}

/** A database's whole numbers are taken as their digits, unless they are too large to be exact. */
function textOf(name: string, value: unknown): string {
  if (isText(value) || typeof value === "bigint" || Number.isSafeInteger(value)) return `${value}`;
  throw new PartwayError("invalid_request", `The ${name} is missing, empty or not text.`);
}

async function uploadOf(response: Response): Promise<Upload> {
  const upload = await jsonOf<Upload>(response);
  if (upload.id && upload.key) return upload;
  throw notAGateway(response);
}

function uploadPath(id: string): string {
  return `v1/uploads/${idSegment(id)}`;
}
