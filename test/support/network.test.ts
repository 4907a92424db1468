import { once } from "node:events";
import { createServer } from "node:http";
import { connect } from "node:net";
import { buffer } from "node:stream/consumers";
import { PutObjectCommand } from "@aws-sdk/client-s3";
import { expect, test } from "vitest";
import { listen } from "../../infra/ports.ts";
import { openBucket } from "../../infra/services/bucket.ts";
import { balance } from "./balancer.ts";
import { MiB, seededBytes, sha256 } from "./bytes.ts";
import { defer } from "./cleanup.ts";
import { s3Proxy } from "./s3-proxy.ts";
import { s3Bucket } from "./services.ts";
import { tcpProxy } from "./tcp-proxy.ts";
import { until } from "./until.ts";

/** Answers with its name and the hash of the body; echoes an upgraded connection. */
async function node(name) {
  const server = createServer((request, response) =>
    buffer(request).then(
      (body) => response.end(`${name} ${sha256(body)}`),
      () => {},
    ),
  );
  server.on("upgrade", (_request, socket) => socket.pipe(socket).write(name));
  const stop = () => server.close().closeAllConnections();
  defer(stop);
  return { url: `http://127.0.0.1:${await listen(server)}`, stop };
}

const body = seededBytes(2 * MiB);
const post = async (url) => (await fetch(url, { method: "POST", body })).text();

test("the balancer takes turns per request, passes upgrades and skips a dead node", async () => {
  const [a, b] = [await node("a"), await node("b")];
  const { url } = await balance(a, b);
  for (const name of "aba") expect(await post(url)).toBe(`${name} ${sha256(body)}`);

  const socket = connect(new URL(url).port, "127.0.0.1");
  socket.write("GET / HTTP/1.1\r\nHost: x\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n");
  expect(String(await once(socket, "data"))).toBe("b");
  socket.end();

  a.stop();
  for (const name of "bb") expect(await post(url)).toBe(`${name} ${sha256(body)}`);
});

test("the TCP proxy stalls at an exact byte, resumes with nothing lost, and cuts", async () => {
  const proxy = await tcpProxy((await node("a")).url);
  proxy.delay(2);
  proxy.throttle(50 * MiB);
  const stalled = proxy.afterBytes(100_001, () => proxy.stall());
  const reply = post(proxy.url);
  await stalled;
  await post(proxy.target);
  expect(proxy.bytes.up).toBe(100_001);
  proxy.resume();
  expect(await reply).toBe(`a ${sha256(body)}`);

  proxy.afterBytes(MiB, () => proxy.cut());
  await expect(post(proxy.url)).rejects.toThrow();
});

test("the S3 proxy keeps failed and held requests from the store, but not those whose reply it drops", async () => {
  const store = await s3Bucket();
  const proxy = await s3Proxy(store.endpoint);
  const { client } = openBucket({ ...store, endpoint: proxy.endpoint }, store.bucket);
  const put = (Key) => client.send(new PutObjectCommand({ Bucket: store.bucket, Key, Body: Key }));
  proxy.fail(({ key }) => key === "failed", { status: 403 });
  proxy.dropReply(({ key }) => key === "dropped");
  const hold = proxy.hold("PutObject");

  await expect(put("failed")).rejects.toMatchObject({ name: "AccessDenied" });
  await expect(put("dropped")).rejects.toThrow();
  const held = put("held");
  await until(() => hold.caught.length);
  expect(await store.keys()).toEqual(["dropped"]);
  hold.release();
  await held;
  expect(await store.keys()).toEqual(["dropped", "held"]);
});
