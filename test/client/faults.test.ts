import { createServer } from "node:http";
import { Server } from "socket.io";
import { io } from "socket.io-client";
import { expect, test } from "vitest";
import { listen } from "../../infra/ports.ts";
import { createGateway } from "../../src/index.ts";
import { balance } from "../support/balancer.ts";
import { KiB, MiB, seededBytes } from "../support/bytes.ts";
import { defer } from "../support/cleanup.ts";
import { JWT_SECRET, sharedStores, startGateway, tokenFor } from "../support/gateway.ts";
import { tcpProxy } from "../support/tcp-proxy.ts";
import { tempDir } from "../support/temp.ts";
import { until } from "../support/until.ts";
import { atProgress, connect, rig, statesOf } from "./rig.ts";
import { countedSource } from "./sources.ts";

const bytes = seededBytes(3 * MiB);

test("carries on through cut after cut, without reading the file from its start again", async () => {
  const { client, proxy, expectStored } = await rig();
  const content = seededBytes(26 * MiB);
  const source = countedSource(content);
  const task = client().upload(source);
  const states = statesOf(task);
  for (const count of [12 * MiB, 100, 7 * MiB]) await proxy.afterBytes(count, () => proxy.cut());
  await expectStored(await task.done, content);
  expect(states).toContain("reconnecting");
  expect(task.resumedFrom).toBeGreaterThan(8 * MiB);
  expect(source.reads.filter(({ start }) => start === 0)).toHaveLength(1);
});

test("a lost reply makes no second upload", async () => {
  const { client, proxy, gateway } = await rig();
  const completed: string[] = [];
  const sender = client();
  proxy.delay(30);
  gateway.on("completed", ({ id }) => {
    completed.push(id);
    proxy.cut();
  });
  const { id } = await sender.upload(new Blob([bytes.subarray(0, 20_000)])).done;
  expect([completed, proxy.connections > 1]).toEqual([[id], true]);
});

test("moves to the other node when one drains", async () => {
  const { options } = await sharedStores();
  const first = await startGateway({ ...options, jwtSecret: JWT_SECRET });
  const { gateway, client, expectStored } = await rig(options);
  const task = client({ url: (await balance(first, gateway)).url }).upload(new Blob([bytes]), {
    chunkSize: 16 * KiB,
  });
  await atProgress(task, 1);
  await first.close();
  await expectStored(await task.done, bytes);
  expect(task.resumedFrom).toBeGreaterThan(0);
});

test("starts from nothing if the gateway has lost everything", async () => {
  const [before, after] = [await rig(), await rig()];
  const task = before.client().upload(new Blob([bytes]));
  await before.proxy.afterBytes(MiB, () => {
    before.proxy.target = after.gateway.url;
    before.proxy.cut();
  });
  await after.expectStored(await task.done, bytes);
});

test("gives up a silent node, yet keeps a 32 kB/s link and a node that is slow to answer", async () => {
  let answer = () => {};
  const answered = new Promise<void>((resolve) => (answer = resolve));
  const [silent, narrow, slow] = [await rig(), await rig(), await rig({ beforeStart: () => answered })];
  const content = bytes.subarray(0, 220_000);
  narrow.proxy.throttle(32_000);
  const tasks = [slow, narrow, silent].map(({ client }) => client().upload(new Blob([content])));
  await silent.proxy.afterBytes(100_000, () => silent.proxy.stall());

  await silent.expectStored(await tasks[2].done, content);
  await narrow.expectStored(await tasks[1].done, content);
  answer();
  await slow.expectStored(await tasks[0].done, content);
  expect([slow, narrow, silent].map(({ proxy }) => proxy.connections)).toEqual([1, 1, 2]);
});

test("once a WebSocket has worked, polling is tried only after three failures", async () => {
  const { client, proxy, expectStored } = await rig();
  const tries: string[] = [];
  const down = createServer(({ url }, response) => {
    tries.push(new URL(url, proxy.url).searchParams.get("transport"));
    response.writeHead(503, { connection: "close" }).end();
  });
  const downUrl = `http://127.0.0.1:${await listen(down)}`;
  defer(() => void down.close());
  const { target } = proxy;
  const task = client().upload(new Blob([bytes]));
  await proxy.afterBytes(200 * KiB, () => {
    proxy.target = downUrl;
    proxy.cut();
  });
  await until(() => tries.length >= 4);
  expect(tries.slice(0, 4)).toEqual(["websocket", "websocket", "websocket", "polling"]);
  proxy.target = target;
  await expectStored(await task.done, bytes);
});

test("a cancel without a connection ends at once, and reaches the gateway later", async () => {
  const { client, proxy, read } = await rig();
  const task = client().upload(new Blob([bytes]));
  await proxy.afterBytes(200 * KiB, () => {
    proxy.refusing = true;
    proxy.cut();
  });
  await until(() => task.state === "reconnecting");
  await task.cancel();
  expect(task.state).toBe("cancelled");
  proxy.refusing = false;
  await until(async () => (await read(task.id)).state === "cancelled");
});

test("waits for a gateway that is not up yet, unless connectTimeout is set", async () => {
  const { client, proxy, expectStored } = await rig();
  proxy.refusing = true;
  const patient = client().upload(new Blob([bytes]));
  await expect(client({ connectTimeout: 100 }).upload(new Blob([])).done).rejects.toMatchObject({
    code: "unavailable",
    message: expect.stringContaining(proxy.url),
  });
  proxy.refusing = false;
  await expectStored(await patient.done, bytes);
});

test("says so when the namespace is wrong", async () => {
  const { client } = await rig();
  await expect(client({ namespace: "/wrong" }).upload(new Blob([])).done).rejects.toThrow(/namespace/);
});

/** An app with its own Socket.IO server, which takes no WebSockets if `transports` says so. */
async function app(options: object) {
  const http = createServer((request, response) => gateway.handle(request, response));
  const server = new Server(http, options);
  const settings = { dataDir: await tempDir(), jwtSecret: JWT_SECRET, logLevel: "silent" as const };
  const gateway = await createGateway({ io: server, ...settings });
  defer(() => gateway.close().then(() => server.close()));
  const url = `http://127.0.0.1:${await listen(http)}`;
  const token = await tokenFor("ada");
  const holds = async (id: string, content: Buffer) => {
    const response = await fetch(`${url}/v1/uploads/${id}/content`, {
      headers: { authorization: `Bearer ${token}` },
    });
    return content.equals(Buffer.from(await response.arrayBuffer()));
  };
  return { proxy: await tcpProxy(url), token, holds };
}

test("falls back to polling, and keeps under the server's message limit there", async () => {
  const { proxy, token, holds } = await app({ transports: ["polling"], maxHttpBufferSize: 100_000 });
  const { id } = await connect({ url: proxy.url, token }).upload(new Blob([bytes])).done;
  expect(await holds(id, bytes)).toBe(true);
});

test("on the app's socket, signs in after each connect, fits its limit, and leaves it open", async () => {
  const { proxy, token, holds } = await app({});
  const socket = io(proxy.url, { transports: ["websocket"], reconnectionDelay: 10, forceNew: true });
  defer(() => socket.close());
  const content = seededBytes(24 * MiB);
  const client = connect({ socket, token });
  const task = client.upload(new Blob([content]));
  await proxy.afterBytes(MiB, () => proxy.cut());
  expect(await holds((await task.done).id, content)).toBe(true);
  client.close();
  expect([proxy.connections, socket.connected]).toEqual([2, true]);
  expect(["connect", "disconnect", "partway:position"].filter((name) => socket.hasListeners(name))).toEqual(
    [],
  );
});
