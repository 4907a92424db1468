import { MINUTE } from "../../base/durations.ts";
import type { Log } from "../../base/log.ts";
import { SHARDS } from "../../uploads/index.ts";
import { parseListed } from "../listed.ts";
import { askRedis, type RedisClient } from "./connection.ts";
import { idAt, ShardKeys, statePlaceOf } from "./keys.ts";
import { INDEX } from "./scripts.ts";

const PAGE = 500;

interface Script {
  partwayIndex(keys: string[], revision: string, statePlace: string): Promise<null>;
}

/**
 * Brings into the index by state the records that releases before 0.3.0 wrote. Those may go on writing during an
 * upgrade, so a pass over the records vouches for the index only for a while: twice as long after each clean pass.
 */
export class StateIndexMigration {
  readonly #redis: RedisClient & Script;
  readonly #prefix: string;
  readonly #log: Log;
  #interval = MINUTE;
  #trustedUntil = 0;
  #running = false;

  constructor(redis: RedisClient, prefix: string, log: Log) {
    redis.defineCommand("partwayIndex", { lua: INDEX, numberOfKeys: 3 });
    this.#redis = redis as RedisClient & Script;
    this.#prefix = prefix;
    this.#log = log;
  }

  /** Whether the index can be read now. If not, this starts a pass in the background. */
  isComplete(): boolean {
    if (performance.now() < this.#trustedUntil) return true;
    if (!this.#running) void this.#pass();
    return false;
  }

  async #pass(): Promise<void> {
    this.#running = true;
    try {
      this.#interval *= 2;
      for (const shard of SHARDS) await this.#indexShard(new ShardKeys(this.#prefix, shard));
      this.#trustedUntil = performance.now() + this.#interval;
    } catch (err) {
      this.#interval = MINUTE;
      this.#log.debug({ err }, "records could not be indexed by state yet");
    }
    this.#running = false;
  }

  async #indexShard(keys: ShardKeys): Promise<void> {
    const redis = this.#redis;
    for (let from = "-"; ; ) {
      const places = await askRedis(redis, () =>
        redis.zrangebylex(keys.places(), from, "+", "LIMIT", 0, PAGE),
      );
      await askRedis(redis, () => Promise.all(places.map((place) => this.#index(keys, idAt(place)))));
      if (places.length < PAGE) return;
      from = `(${places.at(-1)}`;
    }
  }

  async #index(keys: ShardKeys, id: string): Promise<void> {
    const [revision, indexed] = await this.#redis.hmget(keys.session(id), "revision", "indexed");
    const json = revision !== indexed && (await this.#redis.hget(keys.session(id), "json"));
    const session = json && parseListed(id, json, this.#log);
    if (!session) return;
    this.#interval = MINUTE;
    const touched = [keys.session(id), keys.states(), keys.states(session.owner)];
    await this.#redis.partwayIndex(touched, session.revision, statePlaceOf(session));
  }
}
