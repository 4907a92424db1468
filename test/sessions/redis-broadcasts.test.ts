import { Redis } from "ioredis";
import { expect, test, vi } from "vitest";
import { startLocalRedis } from "../../infra/services/redis.ts";
import { ownerRoom, uploadRoom } from "../../src/transports/socket/broadcaster.ts";
import { defer } from "../support/cleanup.ts";
import { until } from "../support/until.ts";
import { openNode, untilRelayed } from "./redis-clients.ts";

/** Two linked nodes on a Redis whose rules and connections the test may change. */
async function twoNodes() {
  const server = await startLocalRedis();
  defer(server.stop);
  const admin = new Redis(server.url);
  defer(() => admin.disconnect());
  const space = { url: server.url, prefix: "partway" };
  const [a, b] = [await openNode(space), await openNode(space)];
  await until(() => a.redis.status === "ready");
  await untilRelayed(a, b);
  const resumed = { count: 0 };
  b.rooms.onResume(() => resumed.count++);
  const watchChannels = async () => (await admin.pubsub("CHANNELS", "partway:watch:*")).length;
  const allow = (rule: string) => admin.call("ACL", "SETUSER", "default", rule);
  return { a, b, resumed, watchChannels, allow };
}

test("a socket that disconnects leaves no subscription", async () => {
  const { b, watchChannels } = await twoNodes();
  await b.socket.join([ownerRoom("\ud800"), ownerRoom("\ud801"), "not a watch room"]);
  expect(await watchChannels()).toBe(3);
  b.socket.disconnect();
  await until(async () => (await watchChannels()) === 1);
});

test("rooms that were joined and left without a connection are put right, and the break is reported", async () => {
  const { a, b, resumed, watchChannels } = await twoNodes();
  await b.socket.join([ownerRoom("bob"), ownerRoom("cy")]);
  b.subscriber.disconnect();
  await until(() => b.subscriber.status === "end");
  for (const owner of ["bob", "cy"]) await b.socket.leave(ownerRoom(owner));
  await b.socket.join(ownerRoom("di"));
  await b.subscriber.connect();
  await until(() => resumed.count === 1);
  await until(() => a.io.to(ownerRoom("di")).emit("news", "di") && b.heard.includes('"di"'));
  expect(await watchChannels()).toBe(2);
});

test("a refused subscription is tried again, and the break is reported once it succeeds", async () => {
  const { a, b, resumed, allow } = await twoNodes();
  await allow("-subscribe");
  await b.socket.join(ownerRoom("bob"));
  expect(resumed.count).toBe(0);
  await allow("+subscribe");
  await until(() => resumed.count === 1);
  a.io.to(ownerRoom("bob")).emit("news", "bob");
  await until(() => b.heard.includes('"bob"'));
});

test("a broadcast is one call to Redis and two channels, however many folders it is for", async () => {
  const { a, b } = await twoNodes();
  const publish = vi.spyOn(a.redis, "partwayPublish");
  const folders = ["a/", "a/b/", "a/b/c/"].map((folder) => ownerRoom("ann", { folder }));
  a.io.to([uploadRoom("id"), ownerRoom("ann"), ...folders]).emit("news", "deep");
  await until(() => b.heard.includes('"deep"'));
  expect(publish.mock.calls.map(([, , channels]) => channels.length)).toEqual([2]);
});
