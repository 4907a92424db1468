import type { Socket } from "socket.io-client";
import { ignore } from "../../base/waiting.ts";
import { PartwayError } from "../../protocol/errors.ts";
import type { AuthReply, Position, Reply, Requests, ServerEvents } from "../../protocol/messages.ts";
import type { Upload } from "../../protocol/upload.ts";
import { Emitter } from "../emitter.ts";
import { asBinary, closeTransport, isBackedUp, isWebSocket, messageLimit } from "./engine.ts";
import { SendPacer } from "./send-pacer.ts";
import type { Watchdog } from "./watchdog.ts";

/** Receives the node's events about one upload while that upload is open. */
export interface UploadListener {
  moved(position: Position): void;
  closed(error: PartwayError): void;
}

const NO_UPLOAD = "0".repeat(32);

/**
 * One socket's connection to one gateway node: sends requests, routes the node's events, and fails everything
 * pending when the connection is lost. No state carries over to the next connection.
 */
export class NodeConnection extends Emitter<{ update: Upload; unwatched: PartwayError }> {
  readonly pacer = new SendPacer(() => isBackedUp(this.#socket));
  /** The uploads that are open here, by id. */
  readonly uploadListeners = new Map<string, UploadListener>();
  /** The reason why the connection ended. Unset while it is alive. */
  lost?: PartwayError;
  /** Whether the node has answered anything. */
  hasAnswered = false;
  readonly #socket: Socket;
  readonly #owned: boolean;
  readonly #watchdog: Watchdog;
  readonly #pending = new Set<(error: PartwayError) => void>();
  #slowBytes = 0;
  /** The token that the node was last given, and its reply. */
  #signIn?: { token?: string; accepted?: Promise<AuthReply> };
  readonly #stopGuarding: () => void;
  readonly #handlers: ServerEvents & { disconnect(reason: string): void } = {
    "partway:position": (position) => this.uploadListeners.get(position.id)?.moved(position),
    "partway:closed": ({ id, error }) => this.uploadListeners.get(id)?.closed(PartwayError.fromBody(error)),
    "partway:update": (upload) => this.emit("update", upload),
    "partway:unwatched": ({ error }) => this.emit("unwatched", PartwayError.fromBody(error)),
    disconnect: (reason) => this.#lose(connectionLost(reason)),
  };

  constructor(socket: Socket, owned: boolean, watchdog: Watchdog, handshakeToken?: string) {
    super();
    if (owned) this.#signIn = { token: handshakeToken };
    this.#socket = socket;
    this.#owned = owned;
    this.#watchdog = watchdog;
    for (const [name, handler] of Object.entries(this.#handlers)) socket.on(name, handler);
    this.#stopGuarding = watchdog.guard({
      busy: () => this.#pending.size + this.uploadListeners.size > 0,
      slowBytes: () => this.#slowBytes,
      probe: () => void this.pacer.trackProbe(this.notify("partway:unwatch", { id: NO_UPLOAD })),
      giveUp: () => {
        // An app's socket that has never answered may have no gateway behind it, so it must not be closed.
        if (!owned && !this.hasAnswered) return;
        closeTransport(socket);
        this.#lose(connectionLost("no answer"));
      },
    });
    if (!socket.connected) this.#lose(connectionLost("transport close"));
  }

  get messageLimit(): number {
    return messageLimit(this.#socket);
  }

  get isWebSocket(): boolean {
    return isWebSocket(this.#socket);
  }

  /** Makes later requests run under `token`, unless they already do. With `mustAsk`, the node says who that is. */
  async signIn(token: string | undefined, mustAsk = false): Promise<AuthReply | undefined> {
    if (this.lost) throw this.lost;
    if ((token !== undefined && token !== this.#signIn?.token) || (mustAsk && !this.#signIn?.accepted)) {
      const signIn = { token, accepted: this.request("partway:auth", { token: token ?? "" }) };
      this.#signIn = signIn;
      signIn.accepted.catch(() => {
        if (this.#signIn === signIn) this.#signIn = undefined;
      });
    }
    return this.#signIn?.accepted;
  }

  /** Has the watchdog allow the time that a slow link needs for this many bytes, until `reply` settles. */
  allowTimeFor(bytes: number, reply: Promise<unknown>): void {
    const forget = (): number => (this.#slowBytes -= bytes);
    this.#slowBytes += bytes;
    reply.then(forget, forget);
  }

  binary(bytes: Uint8Array): Uint8Array | ArrayBuffer {
    return asBinary(this.#socket, bytes);
  }

  /**
   * Sends a request and resolves to its reply. `onReply` runs before any later event is handled, which the
   * promise cannot guarantee.
   */
  request<Name extends keyof Requests>(
    name: Name,
    request: Requests[Name]["request"],
    onReply?: (reply: Requests[Name]["reply"]) => void,
  ): Promise<Requests[Name]["reply"]> {
    let unsent: typeof request | undefined = request;
    return new Promise((resolve, reject) => {
      if (this.lost) throw this.lost;
      this.#pending.add(reject);
      this.#socket.emit(name as string, unsent, (reply: Reply<Requests[Name]["reply"]>) => {
        if (!this.#pending.delete(reject)) return;
        this.hasAnswered = true;
        this.#watchdog.heard();
        if (!reply.ok) return reject(PartwayError.fromBody(reply.error));
        onReply?.(reply);
        resolve(reply);
      });
      // The callback shares this scope, and would keep a chunk alive until its reply.
      unsent = undefined;
    });
  }

  /** Sends a request and ignores its failure. */
  notify<Name extends keyof Requests>(name: Name, request: Requests[Name]["request"]): Promise<unknown> {
    return this.request(name, request).catch(ignore);
  }

  close(reason: PartwayError): void {
    // The app's socket stays connected, so the gateway must be told to pause each upload and store its bytes.
    if (!this.#owned) for (const id of this.uploadListeners.keys()) void this.notify("partway:pause", { id });
    this.#lose(reason);
  }

  #lose(error: PartwayError): void {
    if (this.lost) return;
    this.lost = error;
    this.#stopGuarding();
    for (const [name, handler] of Object.entries(this.#handlers)) this.#socket.off(name, handler);
    if (this.#owned) this.#socket.disconnect();
    for (const reject of this.#pending) reject(error);
    this.#pending.clear();
    for (const listener of this.uploadListeners.values()) listener.closed(error);
    this.emit("unwatched", error);
  }
}

function connectionLost(reason: string): PartwayError {
  return new PartwayError("unavailable", `The connection to the gateway was lost (${reason}).`);
}
