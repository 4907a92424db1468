import { Cluster } from "ioredis";
import { type Log, silentLog } from "../../base/log.ts";
import { isEnded, UPLOAD_STATES } from "../../protocol/upload.ts";
import type { ListQuery, SessionStore, Swap, SwapResult } from "../../uploads/index.ts";
import {
  type Part,
  parseSession,
  type Segment,
  type Session,
  SHARDS,
  shardOfId,
  shardOfOwner,
} from "../../uploads/index.ts";
import { Fullness, StoreFullError } from "../full.ts";
import { parseListed } from "../listed.ts";
import { askRedis, type RedisClient } from "./connection.ts";
import { idAt, placeOf, ShardKeys, statePlaceOf } from "./keys.ts";
import { isOutOfMemory, isOverMemoryLimit, MAKE_ROOM } from "./memory-limit.ts";
import { RangeReader } from "./ranges.ts";
import { REMOVE, REQUEUE, SWAP, TAKE_TURN, TIME } from "./scripts.ts";
import { StateIndexMigration } from "./state-index.ts";

interface Scripts {
  partwayTakeTurn(turn: string, milliseconds: number): Promise<0 | 1>;
  partwayTime(anyKey: string): Promise<[seconds: string, microseconds: string]>;
  partwaySwap(keyCount: number, keys: string[], args: string[]): Promise<SwapResult>;
  partwayRemove(keyCount: number, keys: string[], args: string[]): Promise<null>;
  partwayRequeue(session: string, due: string, id: string, now: number): Promise<null>;
}

/** An owner with more active uploads than this is listed from the index by state. */
const MAX_ACTIVE_SORTED = 10_000;

/** Gives up to `count` places that come after `cursor` in a listing. */
type PlaceReader = (cursor: string | undefined, count: number) => Promise<string[]>;

/**
 * The session store that nodes share through Redis. Each change is one atomic Lua script. Keys are divided
 * into shards by owner; a call that spans shards sends all its commands before it waits for any.
 */
export class RedisSessions implements SessionStore {
  readonly #redis: RedisClient & Scripts;
  readonly #prefix: string;
  readonly #log: Log;
  readonly #fullness: Fullness;
  readonly #ranges: RangeReader;
  readonly #migration: StateIndexMigration;
  #firstDueShard = 0;

  /** Every key starts with `prefix` and a colon. */
  constructor(redis: RedisClient, { prefix, log = silentLog }: { prefix: string; log?: Log }) {
    redis.defineCommand("partwaySwap", { lua: SWAP });
    redis.defineCommand("partwayRemove", { lua: REMOVE });
    redis.defineCommand("partwayRequeue", { lua: REQUEUE, numberOfKeys: 2 });
    redis.defineCommand("partwayTakeTurn", { lua: TAKE_TURN, numberOfKeys: 1 });
    redis.defineCommand("partwayTime", { lua: TIME, numberOfKeys: 1 });
    this.#redis = redis as RedisClient & Scripts;
    this.#prefix = prefix;
    this.#log = log;
    this.#ranges = new RangeReader(redis);
    this.#migration = new StateIndexMigration(redis, prefix, log);
    this.#fullness = new Fullness(log, {
      store: "Redis",
      remedy: MAKE_ROOM,
    });
  }

  async get(id: string): Promise<Session | undefined> {
    const json = await this.#readJson(id);
    return json === null ? undefined : parseSession(json);
  }

  swap({ expected, session, active, parts, segments, maxActive, charge }: Swap): Promise<SwapResult> {
    const keys = this.#sessionKeys(session);
    if (charge) keys.push(this.#keysOf(session.id).charged(session.owner, charge.day));
    // Large numbers travel as text, since Lua would round them on the way to a command.
    const change = {
      id: session.id,
      expected: expected ?? false,
      revision: session.revision,
      place: placeOf(session),
      statePlace: statePlaceOf(session),
      dueAt: String(session.dueAt),
      active,
      maxActive: finite(maxActive),
      charge: charge && {
        bytes: String(charge.bytes),
        limit: finite(charge.limit),
        expiresAt: String(Math.ceil(charge.expiresAt)),
      },
      keepParts: parts?.keep,
      newParts: parts?.append.length ?? 0,
      keepSegments: segments?.keep,
    };
    const values = [change, session, ...(parts?.append ?? []), ...(segments?.append ?? [])];
    const args = values.map((value) => JSON.stringify(value));
    return this.#ask(() => this.#redis.partwaySwap(keys.length, keys, args)).catch((error: Error) => {
      if (expected !== null || !isOutOfMemory(error.cause)) throw error;
      this.#fullness.full = true;
      throw new StoreFullError();
    });
  }

  /** A Cluster counts as full if any of its servers is, since that server's owners cannot upload. */
  async isFull(): Promise<boolean> {
    const shards = this.#redis instanceof Cluster ? SHARDS : SHARDS.slice(0, 1);
    const keys = shards.map((shard) => new ShardKeys(this.#prefix, shard).absent);
    const verdicts = await this.#ask(() =>
      Promise.all(keys.map((key) => isOverMemoryLimit(this.#redis, key))),
    );
    this.#fullness.full = verdicts.includes(true);
    return this.#fullness.full;
  }

  parts(id: string): Promise<Part[]> {
    return this.#readList(this.#keysOf(id).parts(id));
  }

  segments(id: string): Promise<Segment[]> {
    return this.#readList(this.#keysOf(id).segments(id));
  }

  async remove(session: Session): Promise<void> {
    const keys = this.#sessionKeys(session);
    await this.#ask(() => this.#redis.partwayRemove(keys.length, keys, [session.id, session.revision]));
  }

  async list({ owner, states, partials, after, limit }: ListQuery): Promise<Session[]> {
    const onlyActive = owner !== undefined && states !== undefined && !states.some(isEnded) && !partials;
    const readPlaces =
      (onlyActive && (await this.#activePlaces(owner))) || this.#indexedPlaces(owner, states, partials);
    const found: Session[] = [];
    let cursor = after && placeOf(after);
    // A session can be removed between the index read and its own read. The page is filled up, because a
    // short page would look like the last.
    while (found.length < limit) {
      const wanted = limit - found.length;
      const places = await readPlaces(cursor, wanted);
      for (const [n, session] of (
        await Promise.all(places.map((place) => this.#getListed(idAt(place))))
      ).entries()) {
        // A later upload with the same id has a place of its own.
        if (session && placeOf(session) === places[n]) found.push(session);
      }
      if (places.length < wanted) break;
      cursor = places.at(-1);
    }
    return found;
  }

  /**
   * The ids of sessions that are due for the sweeper. Shards rotate, so that a crowded or unreachable
   * shard does not hold up the rest.
   */
  async due(now: number, limit: number): Promise<string[]> {
    const first = this.#firstDueShard;
    this.#firstDueShard = (first + 1) % SHARDS.length;
    // The log learns here that Redis has room again, or has filled up while nobody was uploading.
    if (first === 0 || this.#fullness.full) void this.isFull().catch(() => {});
    const shards = [...SHARDS.slice(first), ...SHARDS.slice(0, first)];
    const indexes = shards.map((shard) => new ShardKeys(this.#prefix, shard).due);
    const answers = await Promise.allSettled(
      this.#ranges.read(indexes, { command: "zrangebyscore", from: "-inf", to: now, limit }),
    );
    const ranked = answers.flatMap((answer) =>
      answer.status === "fulfilled" ? answer.value.map((id, rank) => ({ id, rank })) : [],
    );
    const failure = answers.find((answer) => answer.status === "rejected");
    if (failure && ranked.length === 0) throw failure.reason;
    const ids = ranked
      .sort((a, b) => a.rank - b.rank)
      .slice(0, limit)
      .map(({ id }) => id);
    await Promise.allSettled(ids.map((id) => this.#requeue(id, now)));
    return ids;
  }

  async takeSweepTurn(duration: number): Promise<boolean> {
    // A node that has found Redis full must go on asking what is due, to learn when there is room again.
    if (this.#fullness.full) return true;
    const { sweepTurn } = this.#keysOf(SHARDS[0] ?? "");
    return (await this.#ask(() => this.#redis.partwayTakeTurn(sweepTurn, Math.ceil(duration)))) === 1;
  }

  /** In a Cluster, the key makes every node ask the same server. */
  async time(): Promise<number> {
    const { due } = this.#keysOf(SHARDS[0] ?? "");
    const [seconds, microseconds] = await this.#ask(() => this.#redis.partwayTime(due));
    return Number(seconds) * 1000 + Math.floor(Number(microseconds) / 1000);
  }

  #readJson(id: string): Promise<string | null> {
    return this.#ask(() => this.#redis.hget(this.#keysOf(id).session(id), "json"));
  }

  async #getListed(id: string): Promise<Session | undefined> {
    const json = await this.#readJson(id);
    return json === null ? undefined : parseListed(id, json, this.#log);
  }

  #requeue(id: string, now: number): Promise<null> {
    const keys = this.#keysOf(id);
    return this.#redis.partwayRequeue(keys.session(id), keys.due, id, now);
  }

  #indexedPlaces(owner: string | undefined, states: ListQuery["states"], partials = false): PlaceReader {
    const byState = states && states.length < UPLOAD_STATES.length && this.#migration.isComplete();
    const indexes = (owner === undefined ? SHARDS : [shardOfOwner(owner)])
      .map((shard) => new ShardKeys(this.#prefix, shard))
      .map((keys) => (byState ? keys.states(owner) : keys.places(owner)));
    const starts = byState ? [...states, ...(partials ? ["partial"] : [])].map((state) => `${state}:`) : [""];
    // A place begins with a digit, so "~" lies past them all.
    return async (cursor = "~", limit) => {
      const pages = starts.flatMap((start) =>
        this.#ranges
          .read(indexes, { command: "zrevrangebylex", from: `(${start}${cursor}`, to: `[${start}0`, limit })
          .map(async (page) => (await page).map((member) => member.slice(start.length))),
      );
      // A session that changes its state between two reads is found twice.
      return [...new Set((await Promise.all(pages)).flat())].sort().reverse().slice(0, limit);
    };
  }

  /** Undefined if the owner has too many active uploads to sort for each page. */
  async #activePlaces(owner: string): Promise<PlaceReader | undefined> {
    const keys = new ShardKeys(this.#prefix, shardOfOwner(owner));
    // With a count above the set's size, this command gives the whole set.
    const ids = await this.#ask(() => this.#redis.srandmember(keys.active(owner), MAX_ACTIVE_SORTED + 1));
    if (ids.length > MAX_ACTIVE_SORTED) return undefined;
    const found = await this.#ask(() =>
      Promise.all(ids.map((id) => this.#redis.hget(keys.session(id), "place"))),
    );
    const places = found
      .filter((place) => place !== null)
      .sort()
      .reverse();
    return async (cursor, count) => places.filter((place) => !cursor || place < cursor).slice(0, count);
  }

  async #readList<T>(key: string): Promise<T[]> {
    const items = await this.#ask(() => this.#redis.lrange(key, 0, -1));
    return items.map((item) => JSON.parse(item) as T);
  }

  #sessionKeys({ id, owner }: Session): string[] {
    const keys = this.#keysOf(id);
    const own = [keys.session(id), keys.parts(id), keys.segments(id)];
    const indexes = [keys.due, keys.places(), keys.places(owner), keys.active(owner)];
    return [...own, ...indexes, keys.states(), keys.states(owner)];
  }

  #keysOf(id: string): ShardKeys {
    return new ShardKeys(this.#prefix, shardOfId(id));
  }

  #ask<T>(commands: () => Promise<T>): Promise<T> {
    return askRedis(this.#redis, commands);
  }
}

/** JSON has no infinity, and no limit is the same as an infinite one. */
function finite(limit: number | undefined): number | undefined {
  return Number.isFinite(limit) ? limit : undefined;
}
