import type { ServerOptions } from "socket.io";
import type { Log } from "../base/log.ts";
import type { Jobs } from "../jobs/queue/jobs.ts";
import type { TlsFiles } from "../sessions/redis/tls.ts";
import type { Peers, SessionStore } from "../uploads/index.ts";
import type { Settings } from "./settings/table.ts";

/** Something outside the process that the gateway cannot work without. */
export interface Dependency {
  /** Rejects with what the operator should fix. */
  check(): Promise<void>;
  close(): Promise<void>;
}

/**
 * Where upload sessions and jobs are kept: Redis or a local folder. Only Redis links a node to other nodes.
 */
export interface State extends Dependency {
  sessions: SessionStore;
  jobs: Jobs;
  peers?: Peers;
  adapter?: ServerOptions["adapter"];
  /** Calls back whenever messages from other nodes flow again after a break. */
  onReconnect?(listener: () => void): void;
}

// Each store is imported when it is chosen: the AWS SDK and BullMQ are most of the start-up time.

/**
 * Opens Redis if the settings name it, and otherwise the data folder. Call this before `openObjectStores`, because
 * the local session store is what locks the folder against a second gateway.
 */
export function openState(settings: Settings, log: Log): Promise<State> {
  return settings.redisUrl ? openRedis(settings.redisUrl, settings, log) : openLocal(settings, log);
}

async function openLocal({ dataDir, retention }: Settings, log: Log): Promise<State> {
  const { LocalSessions } = await import("../sessions/local/sessions.ts");
  const { LocalJobs } = await import("../jobs/queue/local-jobs.ts");
  const { openDataFolder } = await import("../sessions/local/data-folder.ts");
  const database = await openDataFolder(dataDir, log);
  const sessions = new LocalSessions(database, { log });
  const jobs = new LocalJobs({ database, retention, log });
  return { sessions, jobs, check: async () => {}, close: () => database.close() };
}

export function redisTlsFiles({ redisCaFile, redisCertFile, redisKeyFile }: Settings): TlsFiles {
  return { caFile: redisCaFile, certFile: redisCertFile, keyFile: redisKeyFile };
}

async function openRedis(url: string, settings: Settings, log: Log): Promise<State> {
  const { RedisCheck } = await import("../sessions/redis/check.ts");
  const { connectRedis } = await import("../sessions/redis/connection.ts");
  const { redisRooms } = await import("../transports/socket/redis-adapter.ts");
  const { RedisPeers } = await import("../sessions/redis/peers.ts");
  const { RedisSessions } = await import("../sessions/redis/sessions.ts");
  const { RedisJobs } = await import("../jobs/queue/redis-jobs.ts");
  const { redisPrefix: prefix, retention } = settings;
  const tlsFiles = redisTlsFiles(settings);
  const check = new RedisCheck(url, tlsFiles);
  const redis = connectRedis(url, { ...tlsFiles, log });
  const subscriber = connectRedis(url, tlsFiles);
  const peers = new RedisPeers(redis, subscriber, { prefix, log });
  const rooms = redisRooms(redis, subscriber, { prefix, log });
  return {
    sessions: new RedisSessions(redis, { prefix, log }),
    jobs: new RedisJobs({ url, prefix, ...tlsFiles, retention, log }),
    peers,
    adapter: rooms.adapter,
    onReconnect: rooms.onResume,
    check: () => check.run(redis, subscriber),
    async close() {
      // Not awaited: Redis may be silent, and dropping the connection unsubscribes too.
      void peers.close();
      redis.disconnect();
      subscriber.disconnect();
    },
  };
}
