import type { RedisClient } from "./connection.ts";

export const MAKE_ROOM = "Raise its maxmemory, or shorten PARTWAY_RETENTION.";

/**
 * Lua that lets the rest of a script run while Redis is over `maxmemory`. Redis refuses a script only at its
 * first write, and never at a deletion, so this deletes a key that does not exist. The key shares the hash
 * tag of the script's first key. The `allow-oom` flag would do the same, but only from Redis 7 on.
 */
export const BYPASS_MEMORY_LIMIT = `if (KEYS[1] or '') ~= '' then redis.call('DEL', KEYS[1] .. ':absent') end`;

/**
 * Makes every script that is later defined on the client bypass the memory limit. It is for BullMQ: a record
 * cannot be dropped until its webhook is queued, and a job frees its memory only once a worker has taken it.
 */
export function bypassMemoryLimit(client: RedisClient): RedisClient {
  // Queues share their clients, and one wrapper is enough.
  if (Object.hasOwn(client, "defineCommand")) return client;
  const define = client.defineCommand.bind(client);
  client.defineCommand = (name, script) =>
    define(name, { ...script, lua: `${BYPASS_MEMORY_LIMIT}\n${script.lua}` });
  return client;
}

export function isOutOfMemory(error: unknown): boolean {
  return error instanceof Error && /\bOOM command not allowed\b/.test(error.message);
}

/**
 * Whether the server that holds `key` is over its memory limit. The key must not exist, so that the write
 * changes nothing. Unlike INFO, this asks for Redis's own verdict, which leaves out replication buffers.
 */
export async function isOverMemoryLimit(client: RedisClient, key: string): Promise<boolean> {
  try {
    await client.set(key, "", "XX");
    return false;
  } catch (error) {
    if (isOutOfMemory(error)) return true;
    throw error;
  }
}
