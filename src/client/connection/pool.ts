import { ignore } from "../../base/waiting.ts";
import { ConnectionCount } from "./connection-count.ts";
import { type Caller, Connector, type Work } from "./connector.ts";
import { IN_NODE } from "./engine.ts";
import type { SocketSource } from "./socket-source.ts";
import type { TokenCache } from "./token-cache.ts";

export interface PoolOptions {
  sockets: SocketSource;
  /** The client's token, as opposed to an upload's own. */
  credentials: TokenCache;
  closing: AbortSignal;
  connectTimeout: number;
  mostConnections: number;
  queuedFiles(): number;
}

/** An upload that is sending. */
export interface Demand {
  credentials: TokenCache;
  remaining(): number;
  /** Called regularly with how many further connections the upload may use. */
  adjust(lanes: number): void;
}

/** One connection of the pool. */
interface Member {
  connector: Connector;
  /**
   * A client without a token connects with an upload's. Such a connection is kept apart for uploads with their
   * own tokens, since any other request would run under that upload's grant.
   */
  apart: boolean;
  /** Whether it lasts as long as the client. */
  permanent: boolean;
  /** How many pieces of work are running on it. */
  users: number;
  connecting?: boolean;
  /** After a failure, no lane takes this connection before this time. */
  restsUntil: number;
}

const TICK = 50;
/** Further connections outlast a gap of this length between two uploads. */
const IDLE_TIME = 5000;
/** How long a connection is left alone after its lane has failed. */
export const REST_TIME = 3000;
/** A connection is not worth opening for less. */
const LEAST_BYTES_EACH = 128 * 1024;
/** Chromium delays every new WebSocket steeply when many are pending. */
const MOST_CONNECTING = IN_NODE ? 16 : 6;

/**
 * A client's connections to the gateway: the first, and as many more as raise its rate. An upload opens on the
 * least used one, and borrows those that are left over as its lanes.
 */
export class Pool {
  /** The client's first connection, which its watches share. */
  readonly first: Connector;
  /** Whether the gateway's latest answer to an open offered lanes. No connection is added if it did not. */
  lanesOffered?: boolean;
  readonly #options: PoolOptions;
  /** Decides how many connections help. */
  readonly #policy: ConnectionCount;
  readonly #demands = new Set<Demand>();
  readonly #members = new Set<Member>();
  #timer?: ReturnType<typeof setInterval>;
  #tickedAt = 0;
  #idleTime = 0;

  constructor(options: PoolOptions) {
    const { closing, mostConnections } = options;
    this.#options = options;
    this.#policy = new ConnectionCount(mostConnections);
    this.first = this.#addMember({ apart: false, permanent: true });
    this.#addMember({ apart: true, permanent: true });
    closing.addEventListener("abort", () => {
      for (const { connector } of this.#members) connector.close(closing.reason);
    });
  }

  isOnline(credentials: TokenCache): boolean {
    const apart = this.#goesApart(credentials);
    return [...this.#members].some((member) => member.apart === apart && member.connector.node);
  }

  /** As `Connector.use`, on the least used connection. */
  use<T>(caller: Caller, work: Work<T>): Promise<T> {
    const members = this.#wanted(this.#goesApart(caller.credentials));
    const online = members.filter((member) => member.connector.node).sort((a, b) => a.users - b.users);
    return run((online[0] ?? members[0]) as Member, caller, work);
  }

  /** Runs `work` on a connection that nothing else uses. Gives undefined if there is none. It never rejects. */
  borrow(caller: Caller, work: Work<void>): Promise<void> | undefined {
    const member = this.#wanted(this.#goesApart(caller.credentials)).find(
      (each) => !each.users && each.connector.node && each.restsUntil < performance.now(),
    );
    if (!member) return undefined;
    return run(member, caller, work).catch(() => (caller.signal.aborted ? undefined : rest(member)));
  }

  /** Counts an upload's demand until the returned function is called. */
  addDemand(demand: Demand): () => void {
    if (this.#options.mostConnections === 1) return ignore;
    this.#demands.add(demand);
    if (!this.#timer) {
      this.#tickedAt = performance.now();
      this.#timer = setInterval(() => this.#tick(), TICK);
      this.#timer.unref?.();
    }
    return () => this.#demands.delete(demand);
  }

  #goesApart(credentials: TokenCache): boolean {
    const { sockets, credentials: client } = this.#options;
    return credentials !== client && !client.hasSource && sockets.owned;
  }

  /** The connections that may be given more work. The others close once they are idle. */
  #wanted(apart: boolean): Member[] {
    return [...this.#members].filter((member) => member.apart === apart).slice(0, this.#policy.wanted);
  }

  #addMember(kind: Pick<Member, "apart" | "permanent">): Connector {
    const { sockets, credentials, connectTimeout } = this.#options;
    const connector = new Connector(sockets, credentials, kind.permanent ? connectTimeout : Infinity);
    this.#members.add({ ...kind, connector, users: 0, restsUntil: 0 });
    return connector;
  }

  #tick(): void {
    const now = performance.now();
    const elapsed = now - this.#tickedAt;
    this.#tickedAt = now;
    this.#idleTime = this.#demands.size > 0 ? 0 : this.#idleTime + elapsed;
    if (this.#demands.size > 0) this.#serve([...this.#demands], elapsed);
    this.#closeUnwanted();
    if (this.#idleTime < IDLE_TIME) return;
    clearInterval(this.#timer);
    this.#timer = undefined;
  }

  /** Tells the policy what has happened, opens the connections that it wants, and shares them out. */
  #serve(demands: Demand[], elapsed: number): void {
    const nodes = [...this.#members].flatMap((member) => member.connector.node ?? []);
    const pacers = nodes.map((node) => node.pacer);
    const unsent = demands.reduce((sum, demand) => sum + demand.remaining(), 0);
    // Browsers make few HTTP requests to one host at once, so connections that poll would starve each other.
    const mayGrow = !!this.lanesOffered && nodes.some((node) => node.isWebSocket);
    this.#policy.observe({
      elapsed,
      delivered: pacers.reduce((sum, pacer) => sum + pacer.newlyDelivered, 0),
      networkIsFull: mayGrow && pacers.some((pacer) => !pacer.hasRoom),
      busy: pacers.filter((pacer) => pacer.inFlight > 0).length,
      remaining: unsent + this.#options.queuedFiles() * LEAST_BYTES_EACH,
      roundTrip: Math.min(...pacers.map((pacer) => pacer.fastestRoundTrip)),
    });
    for (const pacer of pacers) pacer.newlyDelivered = 0;
    const { wanted } = this.#policy;
    const count = Math.min(wanted, Math.floor(demands.length + unsent / LEAST_BYTES_EACH));
    for (const apart of [false, true]) {
      const oldest = demands.find((demand) => this.#goesApart(demand.credentials) === apart);
      if (mayGrow && oldest) this.#grow(count, oldest.credentials);
    }
    // Uploads that opened on one connection stay on it, so they gain by the others only as lanes.
    const free = wanted - nodes.filter((node) => node.uploadListeners.size > 0).length;
    for (const demand of demands) demand.adjust(Math.max(Math.ceil(free / demands.length), 0));
  }

  #grow(count: number, credentials: TokenCache): void {
    const apart = this.#goesApart(credentials);
    while (this.#wanted(apart).length < count) this.#addMember({ apart, permanent: false });
    let connecting = [...this.#members].filter((member) => member.connecting).length;
    for (const member of this.#wanted(apart)) {
      const { connector, permanent, restsUntil } = member;
      if (permanent || connector.node || member.connecting || restsUntil > performance.now()) continue;
      if (connecting++ >= MOST_CONNECTING) return;
      member.connecting = true;
      connector
        .connect(credentials)
        .catch(() => rest(member))
        .finally(() => {
          member.connecting = false;
        });
    }
  }

  #closeUnwanted(): void {
    const wanted = [...this.#wanted(false), ...this.#wanted(true)];
    for (const member of this.#members) {
      // An attempt to connect keeps Node running, so it ends with the last upload.
      const idle = this.#idleTime >= (member.connecting ? 2 * TICK : IDLE_TIME);
      if (member.permanent || member.users > 0 || (wanted.includes(member) && !idle)) continue;
      this.#members.delete(member);
      member.connector.close();
    }
  }
}

async function run<T>(member: Member, caller: Caller, work: Work<T>): Promise<T> {
  member.users++;
  try {
    return await member.connector.use(caller, work);
  } finally {
    member.users--;
  }
}

function rest(member: Member): void {
  member.restsUntil = performance.now() + REST_TIME;
}
