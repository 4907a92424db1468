import type { Namespace } from "socket.io";
import { Adapter, type BroadcastOptions } from "socket.io-adapter";
import { PacketType } from "socket.io-parser";
import { z } from "zod";
import { type Log, silentLog } from "../../base/log.ts";
import type { RedisClient } from "../../sessions/redis/connection.ts";
import { digest, ShardKeys } from "../../sessions/redis/keys.ts";
import { Subscriptions } from "../../sessions/redis/subscriptions.ts";
import { shardOfId, unique } from "../../uploads/index.ts";
import { isWatchRoom, uploadAmong } from "./broadcaster.ts";

/** What goes between nodes. It is JSON, because MessagePack loses a `__proto__` key in an upload's metadata. */
const broadcastSchema = z.object({
  sender: z.string(),
  packet: z.object({ type: z.literal(PacketType.EVENT), data: z.array(z.unknown()) }),
  rooms: z.array(z.string()),
});
type Broadcast = z.infer<typeof broadcastSchema>;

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
  adapter: typeof Adapter;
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
  const link = { redis: redis as Link["redis"], subscriptions, prefix, log };
  return {
    adapter: class extends RedisAdapter {
      constructor(namespace: Namespace) {
        super(namespace, link);
      }
    },
    onResume: (listener) => subscriptions.onResume(listener),
  };
}

/**
 * Gives each watch room a Redis channel, to which a node subscribes only while one of its sockets is in that
 * room. A broadcast that nobody watches therefore reaches no other node. Socket.IO's own Redis adapters send
 * a broadcast to two rooms to every node, and a join there does not wait for its subscription.
 */
class RedisAdapter extends Adapter {
  readonly #link: Link;
  readonly #namespace: string;
  readonly #sender = unique();
  #lastHeard?: string;

  constructor(namespace: Namespace, link: Link) {
    super(namespace);
    this.#link = link;
    this.#namespace = namespace.name;
    this.on("delete-room", (room: string) => {
      if (isWatchRoom(room)) void link.subscriptions.delete(this.#channelOf(room));
    });
  }

  /** Resolves once other nodes' broadcasts reach the rooms, so that a watch can then read what came before. */
  override async addAll(id: string, rooms: Set<string>): Promise<void> {
    void super.addAll(id, rooms);
    const channels = [...rooms].filter(isWatchRoom).map((room) => this.#channelOf(room));
    await Promise.all(channels.map((channel) => this.#link.subscriptions.add(channel, this.#hear)));
  }

  /** Only watch rooms are linked. In an outage of Redis, a broadcast reaches only this node's sockets. */
  override broadcast(packet: Broadcast["packet"], options: BroadcastOptions): void {
    super.broadcast(packet, options);
    const rooms = [...options.rooms].filter(isWatchRoom);
    if (rooms.length === 0) return;

    const { redis, prefix, log } = this.#link;
    const text = JSON.stringify({ sender: this.#sender, packet, rooms } satisfies Broadcast);
    const channels = rooms.map((room) => this.#channelOf(room));
    // In a Cluster, this picks the server that has just taken the upload's commit, and so is known to be up.
    const { absent } = new ShardKeys(prefix, shardOfId(uploadAmong(rooms) ?? ""));
    redis
      .partwayPublish(absent, text, channels)
      .catch((err) => log.debug({ err }, "Redis did not take a broadcast"));
  }

  readonly #hear = (text: string): void => {
    // A node with sockets in both rooms of a broadcast gets a copy for each, one after the other.
    if (text === this.#lastHeard) return;
    this.#lastHeard = text;
    const broadcast = decodeBroadcast(text);
    if (broadcast && broadcast.sender !== this.#sender) this.#deliver(broadcast);
  };

  #deliver({ packet, rooms }: Broadcast): void {
    if (rooms.some((room) => this.rooms.has(room))) super.broadcast(packet, { rooms: new Set(rooms) });
  }

  /** A room's name holds an owner, which can be any text. */
  #channelOf(room: string): string {
    return `${this.#link.prefix}:watch:${digest(`${this.#namespace}#${room}`)}`;
  }
}

/** Gives undefined for a message that is not a broadcast, such as one of another release. */
function decodeBroadcast(text: string): Broadcast | undefined {
  try {
    return broadcastSchema.parse(JSON.parse(text));
  } catch {
    return undefined;
  }
}
