import { createServer } from "node:http";
import { Server } from "socket.io";
import { io as connect } from "socket.io-client";
import { describe, expect, it } from "vitest";
import { listen } from "../../infra/ports.ts";
import { silentLog } from "../../src/base/log.ts";
import { RedisJobs } from "../../src/jobs/queue/redis-jobs.ts";
import { connectRedis } from "../../src/sessions/redis/connection.ts";
import { RedisPeers } from "../../src/sessions/redis/peers.ts";
import { RedisSessions } from "../../src/sessions/redis/sessions.ts";
import { ownerRoom, uploadRoom } from "../../src/transports/socket/broadcaster.ts";
import { redisRooms } from "../../src/transports/socket/redis-adapter.ts";
import { unique } from "../../src/uploads/session/ids.ts";
import { peersConformance } from "../conformance/peers.ts";
import { sessionStoreConformance } from "../conformance/session-store.ts";
import { defer } from "../support/cleanup.ts";
import { until } from "../support/until.ts";

export interface Space {
  url: string;
  prefix: string;
  caFile?: string;
}

export function openRedis({ url, caFile }: Omit<Space, "prefix">, options = {}) {
  const redis = connectRedis(url, { caFile, ...options });
  defer(() => redis.disconnect());
  return redis;
}

export const openSessions = (space: Space) => new RedisSessions(openRedis(space), space);

export function openPeers(space: Space) {
  const peers = new RedisPeers(openRedis(space), openRedis(space), space);
  defer(() => peers.close());
  return peers;
}

export const ROOM = ownerRoom("ann");

/** A Socket.IO server on an adapter, with one client in `ROOM`, and what that client has heard. */
async function serveOneClient(adapter) {
  const http = createServer();
  const io = new Server(http, { adapter });
  const client = connect(`http://127.0.0.1:${await listen(http)}`, {
    transports: ["websocket"],
    forceNew: true,
  });
  defer(() => io.close());
  defer(() => client.close());
  const heard: string[] = [];
  client.on("news", (news) => heard.push(JSON.stringify(news)));
  await until(() => client.connected);
  const [socket] = io.sockets.sockets.values();
  await socket.join(ROOM);
  return { io, socket, heard };
}

/** A node on today's adapter. `received` is what Redis has delivered to it. */
export async function openNode(space: Space) {
  const [redis, subscriber] = [openRedis(space), openRedis(space)];
  const rooms = redisRooms(redis, subscriber, space);
  const received: string[] = [];
  subscriber.on("message", (_channel, text) => received.push(text));
  return { ...(await serveOneClient(rooms.adapter)), rooms, redis, subscriber, received };
}

/** Broadcasts until it arrives, since a connection takes a moment. */
export function untilRelayed(from, to, json = JSON.stringify(unique())) {
  return until(() => from.io.to(ROOM).emit("news", JSON.parse(json)) && to.heard.includes(json));
}

/** All that must hold on every kind of Redis. */
export function redisConformance(space: () => Space) {
  const fresh = () => ({ ...space(), prefix: `${space().prefix}:${unique()}` });
  describe("sessions", () => sessionStoreConformance(async () => openSessions(fresh())));
  describe("peers", () => peersConformance(() => openPeers(space())));
  it("has room, and runs a job through the scripts that pass the memory limit", async () => {
    const shared = fresh();
    expect(await openSessions(shared).isFull()).toBe(false);
    const jobs = new RedisJobs({ ...shared, retention: 60_000, log: silentLog });
    defer(() => jobs.close());
    const queue = jobs.queue("work", { version: 1, retryDelays: [1], concurrency: 1, needsRoom: true });
    queue.process(() => Promise.reject(new Error("no luck")));
    await queue.add("a", {});
    expect(await until(async () => (await queue.failed(1))[0])).toMatchObject({ id: "a", attempts: 2 });
  });
  it("gives the turn to sweep to one node at a time, until it runs out", async () => {
    const [long, short] = [fresh(), fresh()];
    const turns = await Promise.all([1, 2, 3].map(() => openSessions(long).takeSweepTurn(600_000)));
    expect(turns.sort()).toEqual([false, false, true]);
    const store = openSessions(short);
    expect(await store.takeSweepTurn(1.5)).toBe(true);
    await until(() => store.takeSweepTurn(1.5));
  });
  describe("broadcasts", () => broadcastConformance(fresh));
}

function broadcastConformance(fresh: () => Space) {
  const upload = uploadRoom(unique());
  async function twoNodes() {
    const space = fresh();
    const [a, b] = [await openNode(space), await openNode(space)];
    await untilRelayed(a, b);
    /** Broadcasts as for one of Ann's uploads. These pass through one server, and so keep their order. */
    const send = (news, owner = ROOM) => a.io.to([upload, owner]).emit("news", news);
    // In a Cluster, commands can overtake each other until the connection to that server is up.
    await until(() => send("connected") && b.heard.includes('"connected"'));
    return { a, b, send };
  }

  it("keep a __proto__ key intact", async () => {
    const { a, b } = await twoNodes();
    expect(await untilRelayed(a, b, '{"meta":{"__proto__":{"a":1}}}')).toBe(true);
  });

  it("reach a node only while one of its sockets watches, and from the moment that it has joined", async () => {
    const { b, send } = await twoNodes();
    async function reaches(news: string) {
      send(news, ownerRoom("bob"));
      send(`after ${news}`);
      await until(() => b.heard.includes(`"after ${news}"`));
      return [b.received, b.heard].map((texts) => texts.some((text) => text.includes(`"${news}"`)));
    }
    expect(await reaches("before")).toEqual([false, false]);
    await b.socket.join(upload);
    expect(await reaches("during")).toEqual([true, true]);
    await b.socket.leave(upload);
    // This join's answer comes after that of the unsubscription.
    await b.socket.join(ownerRoom("cy"));
    expect(await reaches("later")).toEqual([false, false]);
  });

  it("reach a bounded room only if they name it, over the owner's one channel", async () => {
    const { a, b } = await twoNodes();
    const [mine, other] = ["mine/", "other/"].map((folder) => ownerRoom("bob", { folder }));
    const send = (news, room) => a.io.to([upload, ownerRoom("bob"), room]).emit("news", news);
    await b.socket.join([mine, ownerRoom("bob")]);
    await b.socket.leave(ownerRoom("bob"));
    send("out of reach", other);
    send("in reach", mine);
    await until(() => b.heard.includes('"in reach"'));
    expect(b.heard).not.toContain('"out of reach"');
    expect(b.received.filter((text) => text.includes('"in reach"'))).toHaveLength(1);
  });

  it("are heard once by a socket in both rooms, on either node", async () => {
    const { a, b, send } = await twoNodes();
    await Promise.all([a, b].map(({ socket }) => socket.join(upload)));
    for (const news of [1, 2, 3]) send(news);
    await until(() => [a, b].every(({ heard }) => heard.includes("3")));
    for (const { heard } of [a, b])
      expect(heard.filter((news) => news.length === 1)).toEqual(["1", "2", "3"]);
  });
}
