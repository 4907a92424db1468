import { DAY } from "../../base/durations.ts";
import { PartwayError } from "../../protocol/errors.ts";
import type { WatchRequest } from "../../protocol/messages.ts";
import type { Upload } from "../../protocol/upload.ts";
import {
  actsFor,
  assertMayRead,
  boundsOf,
  type Caller,
  hasSameReach,
  notFound,
  type Session,
  tokenExpired,
  toUpload,
} from "../../uploads/index.ts";
import type { Services } from "../services.ts";
import { isWatchRoom, ownerRoom, uploadRoom } from "./broadcaster.ts";
import type { SocketAuth } from "./socket-auth.ts";
import type { ClientSocket } from "./types.ts";

const MAX_WATCHES = 1000;
const MAX_RECENT_LISTED = 100;
/** With the recent uploads, this is as many as a client remembers in order to drop repeats. */
const MAX_UNFINISHED_LISTED = 9900;

/**
 * Handles one connection's watch and unwatch requests. A watch joins the Socket.IO room that gets the updates
 * of one upload or one owner, and ends when the token expires or the caller changes.
 */
export class WatchHandlers {
  readonly #socket: ClientSocket;
  readonly #auth: SocketAuth;
  readonly #services: Services;
  readonly #rooms = new Set<string>();
  #expiry?: NodeJS.Timeout;

  constructor(auth: SocketAuth, services: Services) {
    this.#socket = auth.socket;
    this.#auth = auth;
    this.#services = services;
    // Leave rooms restored by Socket.IO's connection state recovery, since no token's expiry would end them.
    for (const room of this.#socket.rooms) if (isWatchRoom(room)) void this.#socket.leave(room);
    this.#socket.on("disconnect", () => clearTimeout(this.#expiry));
    auth.on("caller", (caller, before) => {
      if (before && !hasSameReach(caller, before)) {
        this.end(
          new PartwayError(
            "not_open",
            "The connection now has a token that reaches other uploads. Watch again.",
          ),
        );
      }
      this.#endAtTokenExpiry(caller);
    });
  }

  async watch(request: WatchRequest): Promise<{ uploads: Upload[] }> {
    const { catalog } = this.#services.uploads;
    const caller = await this.#auth.caller();
    const { id, owner = caller.owner } = request;
    assertMayRead(caller);
    if (id !== undefined) await catalog.get(caller, id);
    else if (!actsFor(caller, owner)) throw notFound();
    else if (caller.stranger)
      throw new PartwayError("forbidden", "Without a token, watch one upload by its id.");
    await this.#join(roomOf(request, caller), caller);
    // A join resolves once other nodes' updates arrive, so no change falls between this state and the updates.
    const sessions = id === undefined ? await this.#snapshot(caller, owner) : [await catalog.get(caller, id)];
    return { uploads: sessions.map(toUpload) };
  }

  async unwatch(request: WatchRequest): Promise<object> {
    const room = roomOf(request, await this.#auth.caller());
    if (this.#rooms.delete(room)) await this.#socket.leave(room);
    return {};
  }

  /** Ends every watch, and tells the client why. */
  end(reason: PartwayError): void {
    if (this.#rooms.size === 0) return;
    for (const room of this.#rooms) void this.#socket.leave(room);
    this.#rooms.clear();
    this.#socket.emit("partway:unwatched", { error: reason.toJSON() });
  }

  async #join(room: string, checked: Caller): Promise<void> {
    const caller = await this.#auth.caller();
    if (!this.#auth.stillBelongsTo(checked)) throw notFound();
    if (this.#rooms.size >= MAX_WATCHES && !this.#rooms.has(room)) {
      const message = `A connection can hold ${MAX_WATCHES} watches. Watch the owner rather than each upload.`;
      throw new PartwayError("invalid_request", message);
    }
    this.#rooms.add(room);
    this.#endAtTokenExpiry(caller);
    await this.#socket.join(room);
  }

  /** An owner's most recent uploads and unfinished ones, which a new watch starts from. */
  async #snapshot(caller: Caller, owner: string): Promise<Session[]> {
    const { catalog } = this.#services.uploads;
    const pages = await Promise.all([
      catalog.list(caller, { owner, limit: MAX_RECENT_LISTED }),
      catalog.list(caller, { owner, limit: MAX_UNFINISHED_LISTED, states: ["uploading", "finishing"] }),
    ]);
    return [...new Map(pages.flatMap((page) => page.sessions).map((each) => [each.id, each])).values()];
  }

  #endAtTokenExpiry(caller: Caller): void {
    clearTimeout(this.#expiry);
    if (caller.expiresAt === undefined || this.#rooms.size === 0 || this.#socket.disconnected) return;
    const left = caller.expiresAt - Date.now();
    if (left <= 0) this.end(tokenExpired());
    // A timer cannot wait longer than 24 days, and a token can last longer.
    else this.#expiry = setTimeout(() => this.#endAtTokenExpiry(caller), Math.min(left, DAY));
  }
}

function roomOf({ id, owner }: WatchRequest, caller: Caller): string {
  return id === undefined ? ownerRoom(owner ?? caller.owner, boundsOf(caller)) : uploadRoom(id);
}
