import { readFile } from "node:fs/promises";
import { createServer } from "node:http";
import { join } from "node:path";
import Fastify from "fastify";
import { Server } from "socket.io";
import { expect, test } from "vitest";
import { listen } from "../../infra/ports.ts";
import partway, { createGateway, type Upload } from "../../src/index.ts";
import { seededBytes } from "../support/bytes.ts";
import { defer } from "../support/cleanup.ts";
import { startGateway } from "../support/gateway.ts";
import { tempDir } from "../support/temp.ts";
import { until } from "../support/until.ts";
import { checksum, connectWire } from "../support/wire.ts";

const file = seededBytes(100);

test("the plugin serves under a prefix with the app's authentication, and leaves the app's routes alone", async () => {
  const dataDir = await tempDir();
  const app = Fastify();
  defer(() => app.close());
  app.get("/", async () => "the app");
  app.get("/broken", async () => Promise.reject(new Error("the app's own")));
  await app.register(partway, {
    prefix: "/uploads",
    dataDir,
    authenticate: ({ request }) => request.headers.cookie === "user=ann" && { owner: "ann" },
    beforeStart: ({ name }) => (name === "no" ? { refuse: "Not that one." } : { key: "{owner}/{name}" }),
  });
  const completed: Upload[] = [];
  app.partway.on("completed", (upload) => completed.push(upload));
  const url = await app.listen({ host: "127.0.0.1", port: 0 });

  const [path, headers] = ["/uploads/socket.io", { cookie: "user=ann" }];
  await expect(connectWire(url, { path })).rejects.toMatchObject({ data: { code: "unauthorized" } });
  const wire = await connectWire(url, { path, extraHeaders: headers });
  await expect(wire.put(file, { name: "no" })).rejects.toMatchObject({
    code: "refused",
    message: "Not that one.",
  });
  const upload = await wire.put(file);
  expect(await readFile(join(dataDir, "files/ann/file.bin"))).toEqual(file);
  expect(await until(() => completed[0])).toEqual(upload);
  expect(await (await fetch(`${url}/uploads/v1/uploads/${upload.id}`, { headers })).json()).toEqual(upload);
  expect(await (await fetch(url)).text()).toBe("the app");
  expect(await (await fetch(`${url}/broken`)).json()).toMatchObject({ message: "the app's own" });
});

test("a gateway shares the app's HTTP and Socket.IO servers, and leaves them running", async () => {
  const http = createServer((request, response) => gateway.handle(request, response));
  const io = new Server(http);
  defer(() => io.close());
  io.on("connection", (socket) => socket.on("hello", (reply) => reply("from the app")));
  const authenticate = ({ token }: { token?: string }) => token === "ann" && { owner: "ann" };
  const gateway = await createGateway({ io, authenticate, dataDir: await tempDir(), logLevel: "silent" });
  const url = `http://127.0.0.1:${await listen(http)}`;

  const wire = await connectWire(url);
  await expect(wire.put(file)).rejects.toMatchObject({ code: "unauthorized" });
  expect(await wire.ask("auth", { token: "ann" })).toEqual({ ok: true, owner: "ann" });
  const { id } = await wire.put(file);
  const response = await fetch(`${url}/v1/uploads/${id}/content`, {
    headers: { authorization: "Bearer ann" },
  });
  expect(Buffer.from(await response.arrayBuffer())).toEqual(file);

  await gateway.close();
  await expect(wire.put(file)).rejects.toMatchObject({ code: "draining" });
  expect(await wire.socket.emitWithAck("hello")).toBe("from the app");
});

test("listeners hear an upload's life, and one that throws harms nothing", async () => {
  const gateway = await startGateway();
  const heard: string[] = [];
  for (const event of ["started", "progress", "completed"] as const) {
    gateway.on(event, () => Promise.reject(new Error("a bug in the app")));
    gateway.on(event, ({ offset }) => heard.push(`${event} ${offset}`));
  }
  const wire = await connectWire(gateway.url);
  const request = { key: crypto.randomUUID(), size: 100 };
  const { id } = (await wire.open(request)).upload;
  await wire.ask("chunk", { id, offset: 0, data: file.subarray(0, 40) });
  await wire.ask("pause", { id });
  await wire.open({ ...request, data: file, crc32: checksum(file) });
  await until(() => heard.length === 3);
  expect(heard).toEqual(["started 0", "progress 40", "completed 100"]);
});

test("two gateways in one process share nothing", async () => {
  const [a, b] = [await startGateway(), await startGateway()];
  const heardByB: Upload[] = [];
  b.on("completed", (upload) => heardByB.push(upload));
  const { id } = await (await connectWire(a.url)).put(file);
  expect((await fetch(`${b.url}/v1/uploads/${id}`)).status).toBe(404);
  await a.close();
  const upload = await (await connectWire(b.url)).put(file);
  await until(() => heardByB.length > 0);
  expect(heardByB).toEqual([upload]);
});

test("a second gateway on one folder is refused, until the first has closed", async () => {
  const first = await startGateway();
  const { id } = await (await connectWire(first.url)).put(file);
  await expect(startGateway({ dataDir: first.dataDir })).rejects.toThrow(first.dataDir);
  await first.close();
  const second = await startGateway({ dataDir: first.dataDir });
  expect((await fetch(`${second.url}/v1/uploads/${id}/content`)).status).toBe(200);
});
