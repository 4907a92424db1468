import { PartwayError } from "../../protocol/errors.ts";
import type { Lane } from "../../uploads/index.ts";
import { assertFresh, type Caller, hasSameReach } from "../../uploads/index.ts";
import type { Services } from "../services.ts";
import type { ParsedRequest } from "./schemas.ts";
import type { SocketAuth } from "./socket-auth.ts";

/** A connection gains nothing by carrying many uploads' ranges at once, and each lane holds memory. */
const MAX_LANES = 4;

interface Joined {
  lane: Lane;
  caller: Caller;
  /** Whether the lane was joined with a token of its own, rather than the connection's. */
  hasOwnToken: boolean;
  idleTimer: NodeJS.Timeout;
}

/**
 * Handles one connection's join, range and leave requests. Its lanes close when they are idle, and when the
 * socket closes or its caller changes.
 */
export class LaneHandlers {
  readonly #auth: SocketAuth;
  readonly #services: Services;
  readonly #joined = new Map<string, Joined>();

  constructor(auth: SocketAuth, services: Services) {
    this.#auth = auth;
    this.#services = services;
    auth.socket.on("disconnect", () => this.#leaveAll());
    auth.on("caller", (caller, before) => {
      if (before && !hasSameReach(caller, before)) this.#leaveAll();
    });
  }

  async join(request: ParsedRequest<"partway:join">): Promise<object> {
    const { gate, uploads } = this.#services;
    const { socket } = this.#auth;
    const { id, token } = request;
    const caller = await this.#auth.callerOf(request);
    gate.countRequest(caller, socket.request);
    const lane = await uploads.join(caller, id);
    this.leave(request);
    const idleTimer = setTimeout(() => this.leave(request), uploads.policy.idleTimeout);
    this.#joined.set(id, { lane, idleTimer, caller, hasOwnToken: token !== undefined });
    const stillWanted = token === undefined ? this.#auth.stillBelongsTo(caller) : socket.connected;
    if (stillWanted && this.#joined.size <= MAX_LANES) return {};
    this.leave(request);
    if (!stillWanted) throw notJoined();
    const message = `A connection can be a lane of at most ${MAX_LANES} uploads. Leave one first.`;
    throw new PartwayError("busy", message, { retryAfter: 1000 });
  }

  async range({ id, offset, data }: ParsedRequest<"partway:range">): Promise<{ receipt: string }> {
    const joined = this.#joined.get(id);
    if (!joined) throw notJoined();
    if (joined.hasOwnToken) assertFresh(joined.caller);
    else this.#auth.assertFresh();
    this.#services.gate.countRequest(joined.caller, this.#auth.socket.request);
    joined.idleTimer.refresh();
    return { receipt: await joined.lane.store(offset, data) };
  }

  leave({ id }: ParsedRequest<"partway:leave">): object {
    const joined = this.#joined.get(id);
    this.#joined.delete(id);
    clearTimeout(joined?.idleTimer);
    joined?.lane.close();
    return {};
  }

  #leaveAll(): void {
    for (const id of this.#joined.keys()) this.leave({ id });
  }
}

function notJoined(): PartwayError {
  return new PartwayError("not_open", "This connection is not a lane of that upload. Join it first.");
}
