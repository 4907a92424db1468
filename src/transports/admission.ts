import type { IncomingMessage } from "node:http";
import type { ImportRequest, Imports } from "../jobs/imports/imports.ts";
import { PartwayError } from "../protocol/errors.ts";
import type { Opened, OpenOptions, Session, UploadRequest, Uploads } from "../uploads/index.ts";
import { assertFresh, assertMayRead, type Caller } from "../uploads/index.ts";
import type { Gate } from "./gate.ts";

/** The ways to start an upload for a caller who has been admitted. Each calls its namesake in the core. */
export interface UploadStarter {
  create(request: UploadRequest): Promise<Session>;
  open(request: UploadRequest, options?: OpenOptions): Promise<Opened>;
  concatenate(request: Omit<UploadRequest, "size" | "partial">, ids: readonly string[]): Promise<Session>;
}

/**
 * A transport's only way to start an upload, so that no transport can forget a limit. It checks the token's
 * expiry and the rate of opens, and counts the request against the backlog, which is the node's limit on
 * memory held by requests that are waiting.
 */
export class UploadAdmission {
  readonly #uploads: Uploads;
  readonly #gate: Gate;
  readonly #imports?: Imports;

  constructor(uploads: Uploads, gate: Gate, imports?: Imports) {
    this.#uploads = uploads;
    this.#gate = gate;
    this.#imports = imports;
  }

  /**
   * Admits one upload, or throws `token_expired` or `rate_limited`. The starter rejects with `busy` if the
   * backlog is full. A socket's message enters the backlog on arrival, before its caller is known, so a
   * socket transport passes `alreadyInBacklog` to keep the message from counting twice.
   */
  admit(caller: Caller, http: IncomingMessage, { alreadyInBacklog = false } = {}): UploadStarter {
    this.#checkCaller(caller, http);
    return this.#starter(caller, alreadyInBacklog);
  }

  /**
   * Admits one upload as soon as the rate allows, for a client that cannot retry. Its message must already be
   * in the backlog, which is what bounds the queue.
   */
  async admitWhenAllowed(caller: Caller, http: IncomingMessage, signal: AbortSignal): Promise<UploadStarter> {
    await this.#gate.countOpenWhenAllowed(caller, http, signal);
    return this.#starter(caller, true);
  }

  #starter(caller: Caller, alreadyInBacklog: boolean): UploadStarter {
    const uploads = this.#uploads;
    const counted = async <T>(request: object, start: () => Promise<T>): Promise<T> => {
      // The token may have expired while the upload waited in the queue.
      assertFresh(caller);
      return alreadyInBacklog ? start() : this.#inBacklog(request, start);
    };
    return {
      create: (request) => counted(request, () => uploads.create(caller, request)),
      open: (request, options) => counted(request, () => uploads.open(caller, request, options)),
      concatenate: (request, ids) => counted(request, () => uploads.concatenate(caller, request, ids)),
    };
  }

  /** Starts an upload whose bytes the gateway fetches from a URL, under the same limits. */
  async importUrl(caller: Caller, http: IncomingMessage, request: ImportRequest): Promise<Session> {
    const imports = this.#imports;
    if (!imports) {
      throw new PartwayError("forbidden", "Imports are switched off. PARTWAY_IMPORTS=true switches them on.");
    }
    // An import's ending can be learnt only by reading or watching it.
    assertMayRead(caller);
    this.#checkCaller(caller, http);
    return this.#inBacklog(request, () => imports.add(caller, request));
  }

  #checkCaller(caller: Caller, http: IncomingMessage): void {
    assertFresh(caller);
    this.#gate.countOpen(caller, http);
  }

  async #inBacklog<T>(request: object, start: () => Promise<T>): Promise<T> {
    const leaveBacklog = this.#uploads.enterBacklog(request);
    try {
      return await start();
    } finally {
      leaveBacklog();
    }
  }
}
