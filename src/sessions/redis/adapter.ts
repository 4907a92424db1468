import { createAdapter } from "@socket.io/redis-adapter";
import { type Log, silentLog } from "../../uploads/log.ts";
import type { RedisClient } from "./connection.ts";
import { keepSubscribed } from "./subscription.ts";

/** The default, MessagePack, loses a `__proto__` key of an upload's metadata. Binary data is not carried. */
const jsonParser = {
  encode: (message: unknown): string => JSON.stringify(message),
  decode(message: Buffer): unknown {
    // The adapter decodes inside an event listener, where an error would end the process.
    try {
      const decoded: unknown = JSON.parse(message.toString());
      return Array.isArray(decoded) ? decoded : [];
    } catch {
      return [];
    }
  },
};

/**
 * What `io.adapter()` takes. The adapter drops the promises of its commands, so it gets stand-ins for the
 * clients that never reject: in an outage, a broadcast reaches this node's sockets only.
 */
export function redisAdapter(
  redis: RedisClient,
  subscriber: RedisClient,
  { prefix, log = silentLog }: { prefix: string; log?: Log },
): ReturnType<typeof createAdapter> {
  const dropped = (error: unknown): void =>
    log.debug({ err: error }, "Redis did not take an adapter command");
  const publisher = standIn(redis, {
    publish: (channel: string, message: string) => redis.publish(channel, message).catch(dropped),
  });

  const subscriptions = new Map<string, () => void>();
  const start = (command: "subscribe" | "psubscribe") => (channels: string | string[]) => {
    const names = [channels].flat();
    subscriptions.set(
      String(names),
      keepSubscribed(subscriber, () => subscriber[command](...names), log),
    );
  };
  const stop = (command: "unsubscribe" | "punsubscribe") => (channels: string | string[]) => {
    const names = [channels].flat();
    subscriptions.get(String(names))?.();
    subscriptions.delete(String(names));
    subscriber[command](...names).catch(dropped);
  };
  const listener = standIn(subscriber, {
    subscribe: start("subscribe"),
    psubscribe: start("psubscribe"),
    unsubscribe: stop("unsubscribe"),
    punsubscribe: stop("punsubscribe"),
  });
  // Each namespace adds its own listeners.
  for (const client of [redis, subscriber]) client.setMaxListeners(0);
  return createAdapter(publisher, listener, { key: `${prefix}:socket.io`, parser: jsonParser });
}

function standIn(client: RedisClient, replacements: Record<string, unknown>): RedisClient {
  return new Proxy(client, {
    get(target, name) {
      if (Object.hasOwn(replacements, name)) return Reflect.get(replacements, name);
      const value: unknown = Reflect.get(target, name);
      return typeof value === "function" ? value.bind(target) : value;
    },
  });
}
