import type { Work } from "./connection-manager.ts";
import type { Connection, ConnectionPool } from "./connection-pool.ts";
import type { TokenCache } from "./token-cache.ts";

/** The shared connection as one upload with a token of its own uses it: each request carries that token. */
export class OwnTokenConnection implements Connection {
  readonly credentials: TokenCache;
  readonly pool: ConnectionPool;

  constructor(pool: ConnectionPool, credentials: TokenCache) {
    this.pool = pool;
    this.credentials = credentials;
  }

  use<T>(signal: AbortSignal, work: Work<T>): Promise<T> {
    return this.pool.use(signal, work, this.credentials);
  }
}
