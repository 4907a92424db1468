import { createShardedAdapter } from "@socket.io/redis-adapter";
import type { Namespace } from "socket.io";
import type { Adapter } from "socket.io-adapter";
import { type Log, silentLog } from "../../base/log.ts";
import type { RedisClient } from "../../sessions/redis/connection.ts";
import { digest, ShardKeys } from "../../sessions/redis/keys.ts";
import { Subscriptions } from "../../sessions/redis/subscriptions.ts";
import { shardOfId } from "../../uploads/index.ts";
import { isWatchRoom, unboundedRoom, uploadAmong } from "./broadcaster.ts";

/** KEYS: any key, which picks the server. ARGV: a message, then the channels to publish it on. */
const PUBLISH = "for i = 2, #ARGV do redis.call('PUBLISH', ARGV[i], ARGV[1]) end";

interface Link {
  redis: RedisClient & { partwayPublish(key: string, text: string, channels: string[]): Promise<null> };
  subscriptions: Subscriptions;
  prefix: string;
  log: Log;
}

export interface RedisRooms {
  /** For the `adapter` option of a Socket.IO server. */
  adapter(namespace: Namespace): Adapter;
  /** Calls back whenever broadcasts from other nodes arrive again after some may have been missed. */
  onResume(listener: () => void): void;
}

/** Links the watch rooms of this node's Socket.IO server to those of other nodes. */
export function redisRooms(
  redis: RedisClient,
  subscriber: RedisClient,
  { prefix, log = silentLog }: { prefix: string; log?: Log },
): RedisRooms {
  redis.defineCommand("partwayPublish", { lua: PUBLISH, numberOfKeys: 1 });
  const subscriptions = new Subscriptions(subscriber, log);

  // Socket.IO calls this with `new`, which an arrow function does not allow.
  function adapter(namespace: Namespace): Adapter {
    const guard = new Guard(namespace.name, { redis: redis as Link["redis"], subscriptions, prefix, log });
    const sharded = createShardedAdapter(guard, guard, { channelPrefix: "", subscriptionMode: "dynamic" });
    const linked: Adapter = sharded(namespace);
    const join = linked.addAll.bind(linked);
    // A join waits until other nodes' broadcasts arrive, so that a watch can then read what came before.
    linked.addAll = async (id, rooms) => {
      void join(id, rooms);
      await Promise.all([...rooms].map((room) => guard.subscribed(room)));
    };
    return linked;
  }
  return { adapter, onResume: (listener) => subscriptions.onResume(listener) };
}

type Receiver = (message: Buffer, channel: string) => void;

/**
 * The Redis client that the adapter sees. Its calls never reject, since the adapter drops their promises, and they
 * use plain pub/sub, which Redis 6 has too and which `Subscriptions` carries through a failover.
 *
 * The adapter would send a broadcast with several rooms to every node. Here it goes to two channels, the upload's
 * and its owner's, and the adapter of each node that listens there delivers it to the rooms that it names.
 */
class Guard {
  readonly #namespace: string;
  readonly #link: Link;
  /** The rooms of this node that need each channel. */
  readonly #channels = new Map<string, Set<string>>();
  #receive?: Receiver;
  #lastHeard?: string;

  constructor(namespace: string, link: Link) {
    this.#namespace = namespace;
    this.#link = link;
  }

  sSubscribe(name: string, receive: Receiver): void {
    const room = this.#roomIn(name);
    if (!isWatchRoom(room)) return;
    const channel = this.#channelOf(room);
    this.#channels.set(channel, (this.#channels.get(channel) ?? new Set<string>()).add(room));
    this.#receive = receive;
    void this.subscribed(room);
  }

  /** Resolves once the room's broadcasts arrive, or the first attempt to subscribe has failed. */
  async subscribed(room: string): Promise<void> {
    if (isWatchRoom(room)) await this.#link.subscriptions.add(this.#channelOf(room), this.#hear);
  }

  sUnsubscribe(name: string): void {
    const room = this.#roomIn(name);
    const channel = this.#channelOf(room);
    const rooms = this.#channels.get(channel);
    if (!rooms?.delete(room) || rooms.size > 0) return;
    this.#channels.delete(channel);
    void this.#link.subscriptions.delete(channel);
  }

  /** Resolves at once, since the adapter waits for this before it tells this node's own sockets. */
  async sPublish(_name: string, text: string): Promise<void> {
    const message: { data: { opts: { rooms: string[] } } } = JSON.parse(text);
    const rooms = message.data.opts.rooms.filter(isWatchRoom);
    if (rooms.length === 0) return;
    const { redis, prefix, log } = this.#link;
    const channels = [...new Set(rooms.map(unboundedRoom))].map((room) => this.#channelOf(room));
    // In a Cluster, this picks the server that has just taken the upload's commit, and so is known to be up.
    const { absent } = new ShardKeys(prefix, shardOfId(uploadAmong(rooms) ?? ""));
    redis
      .partwayPublish(absent, text, channels)
      .catch((err) => log.debug({ err }, "Redis did not take a broadcast"));
  }

  readonly #hear = (text: string): void => {
    // A node that listens on both channels of a broadcast gets a copy from each, one after the other.
    if (text === this.#lastHeard) return;
    this.#lastHeard = text;
    try {
      this.#receive?.(Buffer.from(text), "");
    } catch (err) {
      this.#link.log.debug({ err }, "a message from Redis is not a broadcast");
    }
  };

  /** The adapter names a room's channel `#namespace#room#`. */
  #roomIn(name: string): string {
    return name.slice(`#${this.#namespace}#`.length, -1);
  }

  /** A room's name holds an owner, which can be any text. */
  #channelOf(room: string): string {
    return `${this.#link.prefix}:watch:${digest(`${this.#namespace}#${unboundedRoom(room)}`)}`;
  }
}
