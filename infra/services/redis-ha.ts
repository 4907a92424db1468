import { until } from "../until.ts";
import {
  ADMIN_PASSWORD,
  createGroup,
  HOST,
  type SecureRedis,
  type Security,
  type Server,
} from "./redis-group.ts";

export interface HighlyAvailableRedis extends SecureRedis {
  /** Resolves once the replicas hold all that was written so far, so that a failover loses none of it. */
  replicated(): Promise<void>;
  /** Takes a master away. Resolves once its replica has taken over and the old master is back as a replica. */
  failover(options?: Failover): Promise<void>;
}

export interface SentinelRedis extends HighlyAvailableRedis {
  /** Kills the master and its replica and starts them again, with what they had written to disk. */
  restart(): Promise<void>;
}

export interface Failover {
  /** Picks the master in a Cluster. Any key with the same hash tag will do. */
  key?: string;
  /** Freezes the master, so that its clients get no sign. It is killed otherwise. */
  silent?: boolean;
  /** Runs as soon as the master is away, and it stays away until this resolves. */
  meanwhile?: () => Promise<unknown>;
}

const DOWN_AFTER = 1000;
const CLUSTER_MASTERS = 3;
const SLOTS = 16_384;

/** One server. */
export async function startSecureRedis(security: Security): Promise<SecureRedis> {
  const group = await createGroup(security);
  const server = await group.addData();
  return group.service("", [server]);
}

/** A master, its replica and three sentinels. The first two get `settings` in their configuration. */
export async function startSentinelRedis(
  security: Security = {},
  settings: string[] = [],
): Promise<SentinelRedis> {
  const group = await createGroup(security);
  const master = await group.addData(settings);
  const servers = [master, await group.addData([...settings, `replicaof ${HOST} ${master.port}`])];
  await untilReplicated(servers);
  const sentinels: Server[] = [];
  const watching = [
    `sentinel monitor uploads ${HOST} ${master.port} 2`,
    `sentinel down-after-milliseconds uploads ${DOWN_AFTER}`,
    "sentinel failover-timeout uploads 3000",
    ...(security.aclPrefix ? [`sentinel auth-pass uploads ${ADMIN_PASSWORD}`] : []),
  ];
  while (sentinels.length < 3) sentinels.push(await group.add(watching, ["--sentinel"]));
  const settled = async (): Promise<void> => {
    await untilReplicated(servers);
    const { port } = await masterAmong(servers);
    await untilAll(sentinels, ["INFO"], `status=ok,address=${HOST}:${port},slaves=1,sentinels=3`);
  };
  await settled();
  const declareDownAfter = (milliseconds: number) =>
    Promise.all(
      sentinels.map((each) =>
        each.call("SENTINEL", "SET", "uploads", "down-after-milliseconds", milliseconds),
      ),
    );

  const path = `/uploads${security.aclPrefix ? `?sentinelPassword=${ADMIN_PASSWORD}` : ""}`;
  return {
    ...group.service("+sentinel", sentinels, path),
    replicated: () => untilReplicated(servers),
    async failover(options = {}) {
      const old = await masterAmong(servers);
      const heir = servers.find((server) => server !== old) as Server;
      await takeAway(old, options, () => untilAll(sentinels, ["INFO"], `address=${HOST}:${heir.port},`));
      await old.start(["--replicaof", HOST, `${heir.port}`]);
      await settled();
    },
    async restart() {
      const first = await masterAmong(servers);
      const second = servers.find((server) => server !== first) as Server;
      // Sentinels that promoted the replica as it came back would leave two masters, and lose writes.
      await declareDownAfter(60_000);
      await second.kill();
      await first.kill();
      await first.start();
      await untilAll(sentinels, ["INFO"], `status=ok,address=${HOST}:${first.port},`);
      await second.start(["--replicaof", HOST, `${first.port}`]);
      await settled();
      await declareDownAfter(DOWN_AFTER);
    },
  };
}

/** Three masters with a replica each. */
export async function startClusterRedis(security: Security = {}): Promise<HighlyAvailableRedis> {
  const group = await createGroup(security);
  const add = () => group.addData(["cluster-enabled yes", "cluster-node-timeout 1500"]);
  const pairs: [Server, Server][] = [];
  while (pairs.length < CLUSTER_MASTERS) pairs.push([await add(), await add()]);
  const servers = pairs.flat();
  const first = servers[0] as Server;
  const slotsEach = Math.ceil(SLOTS / CLUSTER_MASTERS);

  for (const [index, [master]] of pairs.entries()) {
    await master.call("CLUSTER", "SET-CONFIG-EPOCH", index + 1);
    await master.call(
      "CLUSTER",
      "ADDSLOTSRANGE",
      index * slotsEach,
      Math.min(SLOTS, (index + 1) * slotsEach) - 1,
    );
  }
  for (const server of servers.slice(1))
    await server.call("CLUSTER", "MEET", HOST, first.port, first.port + 1);
  for (const [master, replica] of pairs) {
    const id = await master.call("CLUSTER", "MYID");
    await untilAll([replica], ["CLUSTER", "NODES"], id);
    await replica.call("CLUSTER", "REPLICATE", id);
  }
  const replicated = async (): Promise<void> => void (await Promise.all(pairs.map(untilReplicated)));
  const settled = async (): Promise<void> => {
    await replicated();
    // A master votes only for a replica that it knows as one.
    for (const pair of pairs) {
      const id = await (await masterAmong(pair)).call("CLUSTER", "MYID");
      await untilAll(servers, ["CLUSTER", "NODES"], `slave ${id}`);
    }
    await untilAll(servers, ["CLUSTER", "INFO"], "cluster_state:ok");
  };
  await settled();

  return {
    ...group.service("+cluster", servers),
    replicated,
    async failover(options = {}) {
      const slot = Number(await first.call("CLUSTER", "KEYSLOT", options.key ?? ""));
      const pair = pairs[Math.floor(slot / slotsEach)] as Server[];
      const old = await masterAmong(pair);
      const heirs = pair.filter((server) => server !== old);
      await takeAway(old, options, () => untilAll(heirs, ["INFO"], "role:master"));
      await old.start();
      await untilAll([old], ["INFO"], "role:slave");
      await settled();
    },
  };
}

async function takeAway(
  master: Server,
  options: Failover,
  untilReplaced: () => Promise<void>,
): Promise<void> {
  if (options.silent) master.freeze();
  else await master.kill();
  await options.meanwhile?.();
  await untilReplaced();
  await master.kill();
}

async function masterAmong(servers: Server[]): Promise<Server> {
  for (const server of servers) if ((await server.call("INFO")).includes("role:master")) return server;
  throw new Error("No server is a master.");
}

async function untilReplicated(servers: Server[]): Promise<void> {
  const master = await masterAmong(servers);
  const replicas = servers.filter((server) => server !== master);
  const offsetOf = async (server: Server) =>
    Number(/master_repl_offset:(\d+)/.exec(await server.call("INFO"))?.[1]);
  await untilAll(replicas, ["INFO"], "master_link_status:up");
  const written = await offsetOf(master);
  for (const replica of replicas) await until(async () => (await offsetOf(replica)) >= written);
}

async function untilAll(servers: Server[], command: [string, ...string[]], text: string): Promise<void> {
  const wait = { interval: 50, timeout: 60_000, what: `${text} in ${command.join(" ")}` };
  for (const server of servers) await until(async () => (await server.call(...command)).includes(text), wait);
}
