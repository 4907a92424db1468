import { join } from "node:path";
import { expect, test } from "vitest";
import { createClient } from "../../src/client/index.ts";
import { createGateway } from "../../src/index.ts";
import Uploader from "../../src/siofu/index.ts";
import { servicesOf } from "../../src/siofu/on-gateway.ts";
import { startBackend } from "../jobs/backend.ts";
import { MiB, seededBytes, sha256 } from "../support/bytes.ts";
import { JWT_SECRET, sharedStores, startGateway, tokenFor } from "../support/gateway.ts";
import { defaultKey } from "../support/keys.ts";
import { s3Proxy } from "../support/s3-proxy.ts";
import { tempDir } from "../support/temp.ts";
import { until } from "../support/until.ts";
import { dropIn, file, filesIn, rawClient, startHttp } from "./app.ts";

const stored = async ({ dataDir }) => Object.values(await filesIn(join(dataDir, "files")));
const list = async ({ url }) => (await (await fetch(`${url}/v1/uploads`)).json()).uploads;
const allAre = (gateway, state, count) =>
  until(async () => (await list(gateway)).filter((upload) => upload.state === state).length === count);

test("tokens, grants and webhooks apply, and detail is the Upload", async () => {
  const backend = await startBackend();
  const gateway = await startGateway({
    jwtSecret: JWT_SECRET,
    webhookUrl: backend.url,
    webhookSecret: backend.secret,
  });
  await expect(rawClient(gateway.url)).rejects.toThrow("needs a token");
  const grant = { maxFileSize: 10, types: ["text/plain"], prefix: "ann", meta: { plan: "free" } };
  const client = await rawClient(gateway.url, { auth: { token: await tokenFor("ann", { grant }) } });

  const { detail } = await client.send({ id: 0, name: "a.txt", meta: { album: 1 } }, Buffer.from("text"));
  expect(detail).toMatchObject({
    owner: "ann",
    key: `ann/${defaultKey(detail, "a.txt")}`,
    meta: { album: 1, plan: "free" },
  });
  expect((await until(() => backend.calls[0])).body).toMatchObject({
    type: "upload.completed",
    data: detail,
  });
  expect((await client.ask("start", { id: 1, name: "big", size: 11 })).message).toMatch("over the limit");
  expect((await client.send({ id: 2, name: "b.txt" }, Buffer.alloc(3))).message).toMatch("only these types");
  expect(await stored(gateway)).toEqual([sha256("text")]);
});

test("bad messages get an error that names the cause, store nothing, and harm no later file", async () => {
  const gateway = await startGateway();
  const client = await rawClient(gateway.url);
  for (const junk of [null, 7, "text", [], { id: {} }]) {
    for (const event of ["siofu", "siofu_start", "siofu_progress", "siofu_done"])
      client.socket.emit(event, junk);
  }
  expect((await client.ask("start", { id: "x", name: 5 })).message).toMatch("name");
  expect((await client.ask("start", { id: "y", name: "a", meta: [1] })).message).toMatch("JSON object");
  expect((await client.chunk("never started", 0, Buffer.alloc(1))).message).toMatch("Send the file again");
  const faults = [
    ["progress", { content: 1e9 }, "must be binary"],
    ["progress", { content: [1, 256] }, "must be binary"],
    ["progress", { start: 1, content: [1] }, "starts at 1"],
    ["progress", { start: 0, end: 3, content: "@@@@", base64: true }, "should hold 3"],
    ["progress", { content: Buffer.alloc(5) }, "size is 4"],
    ["start", { name: "again", size: 1 }, "one id"],
    ["done", {}, "0 bytes have arrived"],
  ] as const;
  for (const [id, [action, message, reason]] of faults.entries()) {
    await client.ask("start", { id, name: "a", size: 4 });
    expect(await client.ask(action, { id, ...message })).toMatchObject({
      action: "error",
      message: expect.stringContaining(reason),
    });
  }
  await allAre(gateway, "cancelled", faults.length);
  await client.send({ id: 99, name: "good" }, Buffer.from("good"));
  expect(await stored(gateway)).toEqual([sha256("good")]);
  expect(client.heard).toEqual([]);
});

test("an interrupt cancels; a disconnect cancels all but a file that was sent whole", async () => {
  const gateway = await startGateway();
  const client = await rawClient(gateway.url);
  for (const id of [0, 1, 2]) {
    await client.ask("start", { id, name: "a", size: id === 2 ? 1 : 2 });
    await client.chunk(id, 0, Buffer.from("x"));
  }
  expect(await client.ask("done", { id: 0, interrupt: true })).toMatchObject({
    action: "complete",
    success: false,
  });
  client.socket.emit("siofu_done", { id: 2 });
  // Socket.IO drops messages that arrive together with a disconnect, so one more is answered first.
  await client.ask("done", { id: 3 });
  client.socket.disconnect();
  await Promise.all([allAre(gateway, "cancelled", 2), allAre(gateway, "completed", 1)]);
  expect(await stored(gateway)).toEqual([sha256("x")]);
});

test("a node that shuts down tells the client and cancels its uploads", async () => {
  const first = await startGateway();
  const client = await rawClient(first.url, { reconnection: false });
  await client.ask("start", { id: 0, name: "a", size: 2 });
  await client.chunk(0, 0, Buffer.from("x"));
  await first.close();
  expect((await client.next(0)).message).toMatch("Send the file again");
  expect(await list(await startGateway({ dataDir: first.dataDir }))).toMatchObject([{ state: "cancelled" }]);
});

test("files wait their turn on a full node, and carry on after being set aside as idle", async () => {
  const gateway = await startGateway({ maxUploads: 1 });
  const { uploads } = servicesOf(gateway);
  uploads.context.policy.idleTimeout = 50;
  const client = await rawClient(gateway.url);
  await Promise.all([0, 1].map((id) => client.ask("start", { id, name: "a", size: 2 })));
  for (const id of [0, 1]) {
    await client.chunk(id, 0, Buffer.from("x"));
    await until(() => uploads.active === 0);
    await client.chunk(id, 1, Buffer.from("y"));
    expect(await client.ask("done", { id })).toMatchObject({ success: true });
  }
  expect(await stored(gateway)).toEqual([sha256("xy"), sha256("xy")]);
});

test("_chunk is held back while S3 is, and a sender that ignores that is refused", async () => {
  const { bucket, options } = await sharedStores();
  const s3 = await s3Proxy(bucket.endpoint);
  const small = { partSize: 5 * MiB, memoryBudget: 10 * MiB, maxFileSize: 100 * MiB };
  const gateway = await startGateway({ ...options, ...small, s3Endpoint: s3.endpoint });
  const { budget } = servicesOf(gateway).uploads.context;
  const held = s3.hold(({ size }) => size > 0);
  const client = await dropIn(gateway.url, { exposePrivateFunction: true, chunkSize: MiB });
  const bytes = seededBytes(12 * MiB);
  const sent = client.send(file("a.bin", bytes));
  await until(() => held.caught.length > 0 && budget.used >= 8.5 * MiB);

  const hasty = await rawClient(gateway.url);
  await hasty.ask("start", { id: 0, name: "b", size: 20 * MiB });
  for (let at = 0; at < 10; at++)
    hasty.socket.emit("siofu_progress", { id: 0, content: bytes.subarray(0, MiB) });
  expect((await hasty.next(0, "error")).message).toMatch("Wait for _chunk");
  expect(client.of("progress").length).toBeLessThanOrEqual(10);

  held.release();
  const [{ detail }] = await sent;
  expect(sha256(await bucket.read(detail.key))).toBe(sha256(bytes));
});

test("a gateway and an uploader share an app's server, and each file is taken once", async () => {
  const { io, url } = await startHttp();
  const dir = await tempDir();
  const gateway = await startGateway({ io });
  io.on("connection", (socket) => socket.handshake.auth.app && new Uploader({ dir }).listen(socket));
  const inApp = await dropIn(url, {}, { auth: { app: true } });
  await inApp.send(file("native"));
  inApp.uploader.useBuffer = false;
  await inApp.send(file("original"));
  await createClient({ socket: inApp.socket }).upload(file("own client")).done;
  await (await dropIn(url)).send(file("no uploader"));
  expect(Object.keys(await filesIn(dir))).toEqual(["native", "original"]);
  expect((await list(gateway)).map(({ name }) => name).sort()).toEqual(["no uploader", "own client"]);
});

test("a malformed wrapData setting is refused by name", async () => {
  await expect(createGateway({ siofuWrapData: '{"wrapkey": {}}' })).rejects.toThrow(
    /siofuWrapData.*wrapKey/s,
  );
});
