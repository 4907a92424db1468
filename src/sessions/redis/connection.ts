import { Cluster, Redis } from "ioredis";
import { type Log, silentLog } from "../../base/log.ts";
import { backoff } from "../../base/waiting.ts";
import { sessionsUnavailable } from "../unavailable.ts";
import { type TlsFiles, tlsOptions } from "./tls.ts";
import { parseRedisUrl, type RedisAddress } from "./url.ts";

export { parseRedisUrl };

export type RedisClient = Redis | Cluster;

export interface ConnectOptions extends TlsFiles {
  /** For BullMQ's workers, whose commands wait for jobs and so must have no time limit. */
  blocking?: boolean;
  /** Gets one line when an outage begins, and one when it ends. It is also told if Redis may evict keys. */
  log?: Log;
}

const COMMAND_TIMEOUT = 5000;
const CONNECT_TIMEOUT = 5000;
/** How long a server that does not answer a disconnect can keep the process from ending. */
const DISCONNECT_TIMEOUT = 250;
/** A worker's wait for jobs is answered within 10 s, so a connection that is silent for longer is dead. */
const BLOCKING_SILENCE = 15_000;
const TOPOLOGY_REFRESH = 10_000;
/** How long a call waits for a connection that is being made: enough for a blip, short in an outage. */
const READY_WAIT = 2000;

/** The latest error of each disconnected client. Often only this error shows that a password is wrong. */
const outages = new WeakMap<RedisClient, Error>();
const readyWaits = new WeakMap<RedisClient, Promise<void>>();

/**
 * Connects to a single Redis, a Sentinel group or a Cluster, and reconnects until `disconnect()`. Unless the
 * client is `blocking`, it refuses commands while it has no connection, rather than queue them without bound;
 * `askRedis` waits a little for the connection first.
 */
export function connectRedis(url: string, options: ConnectOptions = {}): RedisClient {
  const client = createClient(parseRedisUrl(url), options);
  const log = options.log ?? silentLog;
  client.on("error", (error: Error & { command?: unknown; lastNodeError?: Error }) => {
    const cause = withoutCommand(error.lastNodeError ?? error);
    if (!outages.has(client)) log.warn({ err: cause }, "Redis is unreachable; reconnecting");
    outages.set(client, cause);
  });
  client.on("ready", () => {
    if (outages.delete(client)) log.info({}, "Redis is reachable again");
  });
  if (options.log) client.once("ready", () => void reportEviction(client, log));
  return client;
}

/** Reads INFO, since hosted Redis rarely allows CONFIG. The function gives a field of each master, or "". */
export async function readInfo(client: RedisClient): Promise<(field: string) => string[]> {
  const servers = client instanceof Cluster ? client.nodes("master") : [client];
  const infos = await Promise.all(servers.map((server) => server.info().catch(() => "")));
  return (field) => infos.map((info) => new RegExp(`^${field}:(\\S+)`, "m").exec(info)?.[1] ?? "");
}

/** What to tell the operator if any of these eviction policies lets Redis drop keys. */
export function evictionProblem(policies: string[]): string | undefined {
  const policy = policies.find((each) => each !== "" && each !== "noeviction");
  return (
    policy &&
    `Redis may evict upload records, quotas or jobs (${policy}). Set maxmemory-policy to noeviction.`
  );
}

async function reportEviction(client: RedisClient, log: Log): Promise<void> {
  const problem = evictionProblem((await readInfo(client))("maxmemory_policy"));
  if (problem) log.error({}, problem);
}

/** Runs commands, bounded in time. Every fault becomes `unavailable`, with the reason as its cause. */
export async function askRedis<T>(client: RedisClient, commands: () => Promise<T>): Promise<T> {
  if (client.status !== "ready" && client.status !== "end") await untilReady(client);
  if (client instanceof Redis) writeTogether(client);
  try {
    return await commands();
  } catch (error) {
    const cause = (client.status !== "ready" && outages.get(client)) || withoutCommand(error as Error);
    throw sessionsUnavailable(cause);
  }
}

/**
 * Batches the commands of one tick of the event loop into one write, which saves system calls here and in
 * Redis.
 */
function writeTogether({ stream, status }: Redis): void {
  if (status !== "ready" || stream.writableCorked > 0) return;
  stream.cork();
  setImmediate(() => stream.uncork());
}

/** ioredis attaches the failed command to its errors, which would put a whole session in the log. */
function withoutCommand(error: Error & { command?: unknown }): Error {
  delete error.command;
  return error;
}

/**
 * Waits a short time for the client to connect. Callers share the wait, so an outage costs one listener and
 * one timer.
 */
function untilReady(client: RedisClient): Promise<void> {
  const wait =
    readyWaits.get(client) ??
    new Promise<void>((resolve) => {
      const finish = (): void => {
        clearTimeout(timer);
        client.off("ready", finish).off("end", finish);
        readyWaits.delete(client);
        resolve();
      };
      const timer = setTimeout(finish, READY_WAIT);
      client.on("ready", finish).on("end", finish);
    });
  readyWaits.set(client, wait);
  return wait;
}

function createClient(address: RedisAddress, { blocking = false, ...files }: ConnectOptions): RedisClient {
  const tls = tlsOptions(address, files);
  const common = {
    username: address.username,
    password: address.password,
    tls,
    connectTimeout: CONNECT_TIMEOUT,
    disconnectTimeout: DISCONNECT_TIMEOUT,
    ...(blocking
      ? { maxRetriesPerRequest: null, socketTimeout: BLOCKING_SILENCE }
      : {
          commandTimeout: COMMAND_TIMEOUT,
          // Without it, a connection to a host that vanished would be kept for many minutes.
          socketTimeout: COMMAND_TIMEOUT,
          // One attempt a call: a command is never sent again long after its caller gave up.
          maxRetriesPerRequest: 0,
          autoResendUnfulfilledCommands: false,
        }),
  };

  if (address.kind === "cluster") {
    const cluster = new Cluster(address.hosts, {
      redisOptions: common,
      enableOfflineQueue: blocking,
      clusterRetryStrategy: reconnectDelay,
      // If this check fails, as in a failover, `connect()` never settles and a BullMQ worker stops for good.
      enableReadyCheck: false,
      // Only this refresh moves a subscriber, which sends nothing, off a server that has gone silent.
      slotsRefreshInterval: TOPOLOGY_REFRESH,
      // Certificates name hosts, so names must not be turned into addresses first.
      dnsLookup: (host, found) => found(null, host),
    });
    announceSubscriberMoves(cluster);
    return cluster;
  }
  const single = {
    ...common,
    db: address.db,
    enableOfflineQueue: blocking,
    retryStrategy: reconnectDelay,
    // After a failover the old master is a replica, and only a new connection finds the new one.
    reconnectOnError: (error: Error) => error.message.includes("READONLY"),
  };
  if (address.kind === "standalone") return new Redis({ ...single, ...address.hosts[0] });
  return new Redis({
    ...single,
    name: address.master,
    sentinels: address.hosts,
    sentinelUsername: address.sentinelLogin.username,
    sentinelPassword: address.sentinelLogin.password,
    sentinelTLS: tls,
    enableTLSForSentinelMode: address.tls,
    sentinelCommandTimeout: COMMAND_TIMEOUT,
    sentinelRetryStrategy: reconnectDelay,
    failoverDetector: true,
  });
}

interface ClusterSubscriber {
  selectSubscriber?(): void;
  getInstance(): Redis | null;
}

/**
 * Makes a Cluster's client emit `ready` when its subscriptions have moved to another server, as the other
 * clients do after a reconnection. Messages are lost in such a move, and ioredis has no event for it. This
 * reaches into ioredis, whose version is therefore pinned.
 */
function announceSubscriberMoves(cluster: Cluster): void {
  const subscriber: ClusterSubscriber | undefined = Reflect.get(cluster, "subscriber");
  if (!subscriber?.selectSubscriber) return;
  const select = subscriber.selectSubscriber.bind(subscriber);
  subscriber.selectSubscriber = () => {
    select();
    subscriber.getInstance()?.once("ready", () => cluster.status === "ready" && cluster.emit("ready"));
  };
}

function reconnectDelay(attempt: number): number {
  return backoff(attempt - 1, { first: 50, longest: 1000 });
}
