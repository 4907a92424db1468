import { readFile } from "node:fs/promises";
import { join } from "node:path";
import msgpack from "socket.io-msgpack-parser";
import { beforeAll, describe, expect, test } from "vitest";
import { createClient } from "../../src/client/index.ts";
import { MiB, seededBytes, sha256 } from "../support/bytes.ts";
import { defer } from "../support/cleanup.ts";
import { startGateway } from "../support/gateway.ts";
import { until } from "../support/until.ts";
import { checksum, connectWire } from "../support/wire.ts";

type Gateway = Awaited<ReturnType<typeof startGateway>>;

const file = seededBytes(3000);
const stored = async (gateway: Gateway, key: string) =>
  sha256(await readFile(join(gateway.dataDir, "files", key)));

let gateway: Gateway;
beforeAll(async () => {
  gateway = await startGateway();
});

test("an upload is opened, paused, opened again elsewhere and finished", async () => {
  const [first, second] = [await connectWire(gateway.url), await connectWire(gateway.url)];
  const request = { key: crypto.randomUUID(), size: file.length, meta: '{"__proto__":"kept"}' };
  const opened = await first.open(request);
  const { id } = opened.upload;
  expect(opened).toMatchObject({ ok: true, position: { received: 0, stored: 0, limit: 3000 } });
  const chunk = { id, offset: 0, data: file.subarray(0, 1000) };
  const position = { ok: true, received: 1000, stored: 0, limit: 3000 };
  expect([await first.ask("chunk", chunk), await first.ask("chunk", chunk)]).toEqual([position, position]);
  expect((await first.ask("pause", { id })).upload.offset).toBe(1000);

  expect(await second.open(request)).toMatchObject({
    upload: { id, offset: 1000, crc32: checksum(chunk.data) },
    position: { received: 1000 },
  });
  void second.ask("chunk", { id, offset: 1000, data: file.subarray(1000) });
  const { upload } = await second.ask("finish", { id, crc32: checksum(file) });
  expect(upload).toMatchObject({ state: "completed", offset: 3000, crc32: checksum(file) });
  expect(JSON.stringify(upload.meta)).toBe(request.meta);
  expect(await stored(gateway, upload.key)).toBe(sha256(file));
  expect(await first.open(request)).toEqual({ ok: true, upload });
});

test("a small file repeated under its key is one upload, and other bytes under it are refused", async () => {
  const wire = await connectWire(gateway.url);
  const key = crypto.randomUUID();
  const upload = await wire.put(file, { key });
  expect(await wire.put(file, { key })).toEqual(upload);
  await expect(wire.put(seededBytes(3000, "other"), { key })).rejects.toMatchObject({ code: "key_reused" });
  await expect(wire.put(seededBytes(10), { key })).rejects.toMatchObject({ code: "key_reused" });
  expect(await stored(gateway, upload.key)).toBe(sha256(file));
});

test("the first connection is told when a second takes its upload, or it is cancelled", async () => {
  const [first, second] = [await connectWire(gateway.url), await connectWire(gateway.url)];
  const request = { key: crypto.randomUUID(), size: 10 };
  const { id } = (await first.open(request)).upload;
  await second.open(request);
  expect(await first.ask("cancel", { key: request.key })).toMatchObject({ upload: { state: "cancelled" } });
  expect(await until(() => first.heard[0])).toMatchObject([
    "partway:closed",
    { id, error: { code: "taken_over" } },
  ]);
  expect(await until(() => second.heard[0])).toMatchObject([
    "partway:closed",
    { id, error: { code: "cancelled" } },
  ]);
});

test("a cancel sent right behind its open still cancels it", async () => {
  const wire = await connectWire(gateway.url);
  const key = crypto.randomUUID();
  void wire.open({ key, size: 10 });
  expect(await wire.ask("cancel", { key })).toMatchObject({ upload: { state: "cancelled" } });
});

describe("bad input gets a coded error, and the upload beside it carries on", () => {
  const rest = file.subarray(1000);
  const opening = { version: 1, key: "k".repeat(16), name: "a", size: 3000 };
  const deep = JSON.parse(`${'{"a":'.repeat(9)}1${"}".repeat(9)}`);

  test.each([
    ["no message", "chunk", null, "invalid_request", "expected object"],
    ["text for bytes", "chunk", { offset: 1000, data: "text" }, "invalid_request", "data: must be binary"],
    ["a negative offset", "chunk", { offset: -1, data: rest }, "invalid_request", "offset"],
    ["a gap", "chunk", { offset: 1001, data: rest.subarray(1) }, "wrong_offset", "Continue from 1000"],
    ["more bytes than declared", "chunk", { offset: 1000, data: file }, "size_mismatch", "size is 3000"],
    [
      "a byte over the limit",
      "chunk",
      { offset: 0, data: Buffer.alloc(MiB + 1) },
      "chunk_too_large",
      "1048576",
    ],
    ["an unknown id", "chunk", { id: "nope", offset: 0, data: rest }, "not_open", "No upload of this id"],
    [
      "fewer bytes than declared",
      "finish",
      { crc32: checksum(file) },
      "size_mismatch",
      "1000 bytes have arrived",
    ],
    ["an unknown id", "cancel", { id: "../x" }, "not_found", "no such upload"],
    ["another version", "open", { version: 2 }, "unsupported_version", "version 1, not 2"],
    ["a short key", "open", { ...opening, key: "1" }, "invalid_request", "key"],
    ["no name", "open", { ...opening, name: "" }, "invalid_request", "name"],
    ["a header for a type", "open", { ...opening, type: "a/b\r\nx: y" }, "invalid_request", "media type"],
    ["a file over the limit", "open", { ...opening, size: 2 ** 41 }, "file_too_large", "1 TiB"],
    ["large metadata", "open", { ...opening, meta: { a: "x".repeat(8192) } }, "invalid_request", "8192"],
    ["deep metadata", "open", { ...opening, meta: deep }, "invalid_request", "8 deep"],
    ["bytes with no checksum", "open", { ...opening, data: file }, "invalid_request", "crc32"],
    [
      "a wrong checksum",
      "open",
      { ...opening, data: file, crc32: "00000000" },
      "checksum_mismatch",
      checksum(file),
    ],
  ])("%s in %s", async (_, name, message, code, cause) => {
    const wire = await connectWire(gateway.url);
    const { id } = (await wire.open({ size: file.length })).upload;
    await wire.ask("chunk", { id, offset: 0, data: file.subarray(0, 1000) });
    wire.socket.emit(`partway:${name}`, message);
    expect(await wire.ask(name, message && { id, ...message })).toMatchObject({
      ok: false,
      error: { code, message: expect.stringContaining(cause) },
    });
    await wire.ask("chunk", { id, offset: 1000, data: rest });
    const { upload } = await wire.ask("finish", { id, crc32: checksum(file) });
    expect(await stored(gateway, upload.key)).toBe(sha256(file));
  });

  test("a wrong checksum publishes nothing, and loses nothing", async () => {
    const wire = await connectWire(gateway.url);
    const { id, key } = (await wire.open({ size: file.length })).upload;
    await wire.ask("chunk", { id, offset: 0, data: file });
    expect((await wire.ask("finish", { id, crc32: "00000000" })).error.code).toBe("checksum_mismatch");
    await expect(stored(gateway, key)).rejects.toMatchObject({ code: "ENOENT" });
    await wire.ask("finish", { id, crc32: checksum(file) });
    expect(await stored(gateway, key)).toBe(sha256(file));
  });

  test("a chunk past the window", async () => {
    const small = await startGateway({ memoryBudget: "10MiB", partSize: "5MiB", maxFileSize: "1GB" });
    const wire = await connectWire(small.url);
    const { upload, position } = await wire.open({ size: 10 * MiB });
    const send = (size: number) => wire.ask("chunk", { id: upload.id, offset: 0, data: Buffer.alloc(size) });
    expect((await send(position.limit + 1)).error).toMatchObject({ code: "window_exceeded", offset: 0 });
    expect((await send(position.limit)).received).toBe(position.limit);
  });
});

test.each([
  ["long-polling", {}, "", { transports: ["polling"] }],
  ["msgpack", { socketParser: "msgpack" as const }, "", { parser: msgpack }],
  [
    "another path and namespace",
    { prefix: "up/", socketPath: "/ws", socketNamespace: "files" },
    "/files",
    { path: "/up/ws" },
  ],
])("the largest chunk passes over %s", async (_, settings, namespace, options) => {
  const custom = await startGateway(settings);
  const wire = await connectWire(new URL(custom.url).origin + namespace, options);
  const largest = seededBytes(MiB);
  expect(await stored(custom, (await wire.put(largest)).key)).toBe(sha256(largest));
});

test("a message of maxMessageSize is answered, and one byte more closes its connection", async () => {
  const maxMessageSize = 1.5 * MiB;
  const custom = await startGateway({ maxMessageSize });
  const wire = await connectWire(custom.url);
  const { id } = (await wire.open({ size: 2 * MiB })).upload;
  const send = (size: number) => wire.ask("chunk", { id, offset: 0, data: Buffer.alloc(size) });
  expect((await send(maxMessageSize)).error).toMatchObject({ code: "chunk_too_large" });
  await expect(send(maxMessageSize + 1)).rejects.toThrow("disconnected");
  const { key } = await (await connectWire(custom.url)).put(file);
  expect(await stored(custom, key)).toBe(sha256(file));
});

test("past maxConnections a client is told to wait, and gets in when another leaves", async () => {
  const custom = await startGateway({ maxConnections: 1 });
  const first = await connectWire(custom.url);
  const client = createClient({ url: custom.url });
  defer(() => client.close());
  const upload = client.upload(new Blob([file]), { name: "file" });
  await until(() => upload.reason?.code === "busy");
  first.socket.close();
  expect(await stored(custom, (await upload.done).key)).toBe(sha256(file));
});

test("a client in the wrong namespace is told the right one", async () => {
  const custom = await startGateway({ socketNamespace: "/files" });
  await expect(connectWire(custom.url)).rejects.toThrow("namespace /files");
});
