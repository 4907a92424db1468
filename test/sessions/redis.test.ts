import { inspect } from "node:util";
import { beforeAll, describe, expect, it } from "vitest";
import { startLocalRedis } from "../../infra/services/redis.ts";
import { startSecureRedis } from "../../infra/services/redis-ha.ts";
import { silentLog } from "../../src/base/log.ts";
import { askRedis, connectRedis } from "../../src/sessions/redis/connection.ts";
import { RedisSessions } from "../../src/sessions/redis/sessions.ts";
import { NEVER, untilHeard } from "../conformance/peers.ts";
import {
  change,
  charge,
  commit,
  creation,
  NOW,
  part,
  sampleSession,
  segment,
} from "../conformance/sample-sessions.ts";
import { defer } from "../support/cleanup.ts";
import { redisSpace } from "../support/services.ts";
import { tcpProxy } from "../support/tcp-proxy.ts";
import { until } from "../support/until.ts";
import {
  openNode,
  openPeers,
  openRedis,
  openSessions,
  redisConformance,
  type Space,
  untilRelayed,
} from "./redis-clients.ts";

describe("standalone", () => {
  let space: Space;
  beforeAll(() => {
    space = redisSpace();
  });
  redisConformance(() => space);
});

describe("keys", () => {
  it("lets only day counters expire, and leaves only them once the sessions are removed", async () => {
    const space = redisSpace();
    const [redis, store] = [openRedis(space), openSessions(space)];
    const lists = { parts: { append: [part(1)] }, segments: { append: [segment(0)] } };
    const session = await commit(store, creation(sampleSession(), { ...lists, ...charge(5) }));
    const keys = () => askRedis(redis, () => redis.keys(`${space.prefix}:*`));
    const expiring: string[] = [];
    for (const key of await keys()) if ((await redis.pttl(key)) > 0) expiring.push(key);
    expect(expiring).toEqual([expect.stringContaining(":charged:")]);
    await store.remove(session);
    expect(await keys()).toEqual(expiring);
  });

  it("ignores a turn to sweep that would last too long, as after a restore or a change of clock", async () => {
    const space = redisSpace();
    const [redis, store] = [openRedis(space), openSessions(space)];
    await store.takeSweepTurn(3_600_000);
    expect([await store.takeSweepTurn(600_000), await store.takeSweepTurn(600_000)]).toEqual([true, false]);
    await askRedis(redis, () => redis.persist(`${space.prefix}:{00}:sweep-turn`));
    expect(await store.takeSweepTurn(600_000)).toBe(true);
  });

  it("does not let one owner's backlog keep another's session waiting", async () => {
    const store = openSessions(redisSpace());
    for (let n = 0; n < 10; n++) await commit(store, creation(sampleSession({ dueAt: n })));
    const other = await commit(store, creation(sampleSession({ owner: "bob" })));
    expect(await store.due(NOW, 2)).toContain(other.id);
  });

  it("fills a page past sessions that Redis has lost, and forgets that they were due", async () => {
    const space = redisSpace();
    const [redis, store] = [openRedis(space), openSessions(space)];
    const [kept, lost] = await Promise.all(
      [1, 2].map((n) => commit(store, creation(sampleSession({ createdAt: n, dueAt: -n })))),
    );
    await askRedis(redis, async () => redis.del(await redis.keys(`${space.prefix}:*:session:${lost.id}`)));
    expect(await store.list({ limit: 1 })).toEqual([kept]);
    await until(async () => (await store.due(NOW, 1))[0] === kept.id);
  });
});

describe("an outage", () => {
  async function ownRedis() {
    const server = await startLocalRedis();
    defer(() => server.stop());
    return { server, space: { url: server.url, prefix: "partway" } };
  }

  it("is unavailable while it lasts, logged once, and runs nothing late", async () => {
    const { server, space } = await ownRedis();
    const logged: string[] = [];
    const note = (_, message) => logged.push(message);
    const redis = openRedis(space, { log: { ...silentLog, warn: note, info: note } });
    const store = new RedisSessions(redis, space);
    await commit(store, creation(sampleSession()));
    await server.kill();
    await until(() => redis.status !== "ready");

    const calls = [store.swap(creation(sampleSession())), store.due(NOW, 1), store.list({ limit: 1 })];
    await Promise.all(calls.map((call) => expect(call).rejects.toMatchObject({ code: "unavailable" })));
    await server.restart();
    await until(() => redis.status === "ready");
    const session = await commit(store, creation(sampleSession()));
    expect(await store.list({ limit: 9 })).toEqual([session]);
    expect(logged).toEqual(["Redis is unreachable; reconnecting", "Redis is reachable again"]);
  });

  it("stops neither hand-overs nor broadcasts, even for nodes that start during it", async () => {
    const { server, space } = await ownRedis();
    const [oldPeers, oldNode] = [openPeers(space), await openNode(space)];
    await untilHeard(oldPeers, oldPeers);
    await server.kill();
    const [newPeers, newNode] = [openPeers(space), await openNode(space)];
    await newPeers.askToRelease(oldPeers.node, "upload", NEVER);
    await untilRelayed(oldNode, oldNode);

    await server.restart();
    await untilHeard(newPeers, oldPeers);
    await untilHeard(oldPeers, newPeers);
    await untilRelayed(oldNode, newNode);
    expect(await untilRelayed(newNode, oldNode)).toBe(true);
  });

  it("leaves a swap whose answer was lost safe to repeat", async () => {
    const space = redisSpace();
    const network = await tcpProxy(space.url);
    const store = openSessions({ ...space, url: network.url });
    const swap = change(await commit(store, creation(sampleSession())), {}, { parts: { append: [part(1)] } });
    network.delay(100);
    const lost = expect(store.swap(swap)).rejects.toMatchObject({ code: "unavailable" });
    await network.afterBytes(1);
    network.cut();
    network.delay(0);
    await lost;
    await commit(store, swap);
    expect(await store.parts(swap.session.id)).toEqual([part(1)]);
  });
});

it("shrugs off messages that no node of this release sent", async () => {
  const space = redisSpace();
  const [redis, peers, a, b] = [
    openRedis(space),
    openPeers(space),
    await openNode(space),
    await openNode(space),
  ];
  await untilHeard(peers, peers);
  await untilRelayed(a, b);
  await until(() => redis.status === "ready");
  const watched = (await redis.pubsub("CHANNELS", `${space.prefix}:watch:*`)) as string[];
  expect(watched).toHaveLength(1);
  for (const channel of [`${space.prefix}:node:${peers.node}`, ...watched]) {
    for (const junk of ["", "null", "{", '{"type":"newer"}', '["uid",{}]']) {
      expect(await redis.publish(channel, junk)).toBeGreaterThan(0);
    }
  }
  await untilHeard(peers, peers);
  await untilRelayed(a, b);
});

describe("with TLS and an ACL user", () => {
  let space: Space;
  beforeAll(async () => {
    const server = await startSecureRedis({ tls: true, aclPrefix: "partway" });
    defer(() => server.stop());
    space = { ...server, prefix: "partway" };
  });
  redisConformance(() => space);

  it("gives the reason for a refusal, and never the password", async () => {
    const reasonOf = (wrong) =>
      openSessions({ ...space, ...wrong })
        .get(sampleSession().id)
        .catch((error) => inspect(error, { depth: 9 }));
    const [password, authority, prefix] = await Promise.all([
      reasonOf({ url: space.url.replace("partway:", "partway:mistyped") }),
      reasonOf({ caFile: undefined }),
      reasonOf({ prefix: "other" }),
    ]);
    expect(password).toContain("WRONGPASS");
    expect(password).not.toContain("mistyped");
    expect(authority).toMatch(/self.signed certificate/);
    expect(prefix).toContain("NOPERM");
  });

  it("refuses a CA file that is missing or would go unused", () => {
    expect(() => connectRedis(space.url, { caFile: `${space.caFile}.missing` })).toThrow(
      "Cannot read the CA file",
    );
    expect(() => connectRedis(space.url.replace("rediss", "redis"), space)).toThrow("Use rediss");
  });
});
