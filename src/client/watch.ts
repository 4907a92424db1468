import { ignore, waitFor } from "../base/waiting.ts";
import type { PartwayError } from "../protocol/errors.ts";
import type { WatchRequest } from "../protocol/messages.ts";
import { isEnded, type Upload } from "../protocol/upload.ts";
import type { Connector } from "./connection/connector.ts";
import type { NodeConnection } from "./connection/node-connection.ts";
import { retry } from "./connection/retry.ts";
import type { TokenCache } from "./connection/token-cache.ts";
import { Emitter } from "./emitter.ts";
import { clientClosed, toPartwayError } from "./failures.ts";

export interface WatchEvents {
  /** An upload's current state, then each change, in order and without repeats. */
  update: Upload;
  /** False when the connection is lost, and true each time that the gateway answers. */
  connected: boolean;
  /** The watch has ended, and not by its own `close`. */
  error: PartwayError;
}

/**
 * Milliseconds between repeats of the watch request. A repeat makes up for a lost update, and detects a
 * silent node.
 */
const ASK_EVERY = 15_000;
const MOST_TRACKED = 10_000;

/** Follows one upload or all of an owner's, across reconnects. */
export class Watch extends Emitter<WatchEvents> {
  /** What was current when the watch began. Rejects if the gateway refuses it. */
  readonly ready: Promise<Upload[]>;
  readonly #connector: Connector;
  readonly #credentials: TokenCache;
  readonly #target: WatchRequest;
  readonly #siblings: Set<Watch>;
  readonly #stop = new AbortController();
  readonly #latest = new Map<string, Upload>();
  #node?: NodeConnection;
  /** Whose uploads these are, where the gateway can say. */
  #owner?: string;
  #ownerToken?: string;

  /** `siblings` are all the watches on the connection. */
  constructor(
    connector: Connector,
    credentials: TokenCache,
    siblings: Set<Watch>,
    { id, owner }: WatchRequest,
  ) {
    super();
    this.#connector = connector;
    this.#credentials = credentials;
    this.#target = id === undefined ? (owner === undefined ? {} : { owner }) : { id };
    this.#owner = owner;
    this.#siblings = siblings.add(this);
    this.ready = new Promise((resolve, reject) => {
      this.#follow(resolve).catch((thrown) => {
        const error = toPartwayError(thrown);
        reject(error);
        this.interrupt(error);
      });
    });
    this.ready.catch(ignore);
  }

  close(): void {
    if (!this.#siblings.delete(this)) return;
    this.#stop.abort(clientClosed());
    // The gateway keeps one subscription however many watches share it.
    const shared = [...this.#siblings].some(
      (other) => other.#target.id === this.#target.id && (this.#target.id || other.#owner === this.#owner),
    );
    if (!shared) void this.#node?.notify("partway:unwatch", this.#target);
  }

  /** @internal */
  interrupt(error: PartwayError): void {
    if (this.#stop.signal.aborted) return;
    this.close();
    this.emit("error", error);
  }

  async #follow(onReady: (uploads: Upload[]) => void): Promise<void> {
    const caller = { credentials: this.#credentials, signal: this.#stop.signal };
    for (;;)
      await retry(caller.signal, () => this.#connector.use(caller, (node) => this.#listen(node, onReady)));
  }

  /**
   * Subscribes on one node. Resolves when the request is due to be repeated, and rejects if the gateway ends
   * the watch.
   */
  #listen(node: NodeConnection, onReady: (uploads: Upload[]) => void): Promise<void> {
    this.#node = node;
    return waitFor(this.#stop.signal, (resolve, reject) => {
      const receive = (upload: Upload): void => this.#receive(upload);
      const timer = setTimeout(resolve, ASK_EVERY);
      const lose = (error: PartwayError): void => {
        this.emit("connected", false);
        reject(error);
      };
      node.on("update", receive).on("unwatched", lose);
      this.#subscribe(node).then((uploads) => {
        this.#credentials.accepted();
        this.emit("connected", true);
        for (const upload of uploads) receive(upload);
        onReady(uploads);
      }, reject);
      return () => {
        clearTimeout(timer);
        node.off("update", receive).off("unwatched", lose);
      };
    });
  }

  async #subscribe(node: NodeConnection): Promise<Upload[]> {
    // Updates do not say which watch they are for, so a watch of one's own uploads has to know its owner.
    if (this.#target.id === undefined && this.#target.owner === undefined) {
      const token = await this.#credentials.token();
      if (token && token !== this.#ownerToken)
        this.#owner = (await node.request("partway:auth", { token })).owner;
      this.#ownerToken = token;
      this.#stop.signal.throwIfAborted();
    }
    return (await node.request("partway:watch", this.#target)).uploads;
  }

  #receive(upload: Upload): void {
    const { id } = this.#target;
    const mine = id === undefined ? upload.owner === (this.#owner ?? upload.owner) : upload.id === id;
    const known = this.#latest.get(upload.id);
    if (this.#stop.signal.aborted || !mine || (known && !supersedes(upload, known))) return;
    this.#latest.delete(upload.id);
    this.#latest.set(upload.id, upload);
    if (this.#latest.size > MOST_TRACKED) this.#latest.delete(this.#latest.keys().next().value as string);
    this.emit("update", upload);
  }
}

/**
 * Whether `next` is newer than `known`. Updates come from many nodes, so they can arrive twice or out of
 * order.
 */
function supersedes(next: Upload, known: Upload): boolean {
  if (isEnded(next.state) !== isEnded(known.state)) return isEnded(next.state);
  return next.updatedAt > known.updatedAt;
}
