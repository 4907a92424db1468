import { readdirSync, rmSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { connect, outcome } from "../access/callers.ts";
import { KiB, MiB, seededBytes, sha256 } from "../support/bytes.ts";
import { JWT_SECRET, sharedStores, startGateway, tokenFor } from "../support/gateway.ts";
import { tcpProxy } from "../support/tcp-proxy.ts";
import { tempDir } from "../support/temp.ts";
import { until } from "../support/until.ts";
import { dropIn, file, filesIn, noDrafts, rawClient, startApp } from "./app.ts";

const bytes = seededBytes(6 * MiB);
const CUT_AT = 4.5 * MiB;
const story = (app) => app.events.map(({ type }) => type).filter((type) => type !== "progress");

function buffersSinceLastStart({ events }) {
  const told = events.slice(events.findLastIndex(({ type }) => type === "start"));
  return Buffer.concat(told.flatMap(({ buffer }) => buffer ?? []));
}

/** What was on its way at the cut is sent again, but nothing that the app had already been shown. */
function expectNoRepeats({ events }, proxy) {
  const before = events.slice(
    0,
    events.findLastIndex(({ type }) => type === "start"),
  );
  const shown = Buffer.concat(before.flatMap(({ buffer }) => buffer ?? [])).length;
  expect(shown).toBeGreaterThan(256 * KiB);
  expect(proxy.bytes.up).toBeLessThan(CUT_AT + bytes.length - shown + 128 * KiB);
}

/** Sends the file through a proxy, which `disturb` gets to break when three quarters have passed. */
async function sendDisturbed(app, disturb = (proxy, _client) => proxy.cut(), socketOptions = {}) {
  const proxy = await tcpProxy(app.url);
  const client = await dropIn(proxy.url, {}, socketOptions);
  void proxy.afterBytes(CUT_AT, () => disturb(proxy, client));
  const [ending] = await client.send(file("a.bin", bytes));
  expect(ending).toMatchObject({ type: "complete", success: true });
  return { proxy, client, ending };
}

test("a file carries on after a disconnect, on the new connection's uploader", async () => {
  const app = await startApp();
  const { proxy, client } = await sendDisturbed(app);
  expect(await filesIn(app.dir)).toEqual({ "a.bin": sha256(bytes) });
  expectNoRepeats(app, proxy);
  expect(story(app)).toEqual(["start", "error", "start", "complete", "saved"]);
  expect(app.of("error")[0].resumable).toBe(true);
  expect(app.of("saved")[0].file).toMatchObject({ resumed: true, bytesLoaded: bytes.length, base: "a" });
  expect(sha256(buffersSinceLastStart(app))).toBe(sha256(bytes));
  const loaded = client.of("progress").map(({ bytesLoaded }) => bytesLoaded);
  expect(loaded).toEqual(Array.from({ length: 62 }, (_, at) => Math.min((at + 1) * 102_400, bytes.length)));
  await noDrafts(app.dir);
});

test("it carries on while the server still believes in the old connection", async () => {
  const app = await startApp();
  await sendDisturbed(app, (proxy, { socket }) => {
    proxy.stall();
    socket.io.engine.transport.ws.terminate();
  });
  expect(await filesIn(app.dir)).toEqual({ "a.bin": sha256(bytes) });
  expect(story(app)).toEqual(["start", "error", "start", "complete", "saved"]);
  expect(sha256(buffersSinceLastStart(app))).toBe(sha256(bytes));
});

test("it carries on in another folder, with an app that calls listen late after the reconnect", async () => {
  const root = await tempDir();
  let connections = 0;
  const app = await startApp({}, (uploader, socket) => {
    uploader.dir = join(root, `${++connections}`);
    if (connections === 1) return;
    socket.once("siofu_partway:hello", () => setImmediate(() => uploader.listen(socket)));
    return false;
  });
  const { proxy } = await sendDisturbed(app);
  await noDrafts(join(root, "2"));
  expect(await filesIn(root, { drafts: true })).toEqual({ "2/a.bin": sha256(bytes) });
  expectNoRepeats(app, proxy);
});

test("it starts again if the app has cleared the folder meanwhile", async () => {
  const app = await startApp({}, (uploader) =>
    uploader.on("start", ({ file }) => file.resumed && rmSync(app.dir, { recursive: true, maxRetries: 3 })),
  );
  await sendDisturbed(app);
  expect(await filesIn(app.dir)).toEqual({ "a.bin": sha256(bytes) });
  expect(sha256(buffersSinceLastStart(app))).toBe(sha256(bytes));
});

test("with no dir it starts again, so that the app is shown the whole file", async () => {
  const app = await startApp({ dir: null });
  await sendDisturbed(app);
  expect(story(app)).toEqual(["start", "error", "start", "complete"]);
  expect(sha256(buffersSinceLastStart(app))).toBe(sha256(bytes));
});

test("a lost answer is given again, and the file is saved once", async () => {
  const app = await startApp({}, (uploader) =>
    uploader.on("saved", ({ file }) => {
      file.clientDetail.row = 7;
      proxy.cut();
    }),
  );
  const proxy = await tcpProxy(app.url);
  const [ending] = await (await dropIn(proxy.url)).send(file("a.txt"));
  expect(ending).toMatchObject({ success: true, detail: { row: 7 } });
  expect(proxy.connections).toBe(2);
  expect(story(app)).toEqual(["start", "complete", "saved"]);
  expect(readdirSync(app.dir)).toEqual(["a.txt"]);
});

test("clients that never come back are an error each, and their drafts go after resumeWindow", async () => {
  const app = await startApp({ resumeWindow: 50 });
  const proxy = await tcpProxy(app.url);
  const client = await dropIn(proxy.url, {}, { reconnection: false });
  client.uploader.submitFiles(["a", "b", "c"].map((name) => file(name, bytes)));
  await proxy.afterBytes(5 * MiB, () => proxy.cut());
  await until(() => app.of("error").length === 3);
  expect(await filesIn(app.dir)).toEqual({});
  await until(() => readdirSync(app.dir).length === 0);
});

test("a file on the original wire ends with an error at both ends", async () => {
  const app = await startApp();
  const proxy = await tcpProxy(app.url);
  const client = await dropIn(proxy.url, { useBuffer: false });
  void proxy.afterBytes(MiB, () => proxy.cut());
  const [ending] = await client.send(file("a.bin", bytes));
  expect(ending).toMatchObject({ type: "error", message: expect.stringContaining("connection was lost") });
  await until(() => app.of("error").length === 1);
  expect(app.of("error")[0].resumable).toBeUndefined();
});

test("given a gateway, the app stores in S3 and a file carries on at another node", async () => {
  const { bucket, options } = await sharedStores();
  const node = async () =>
    startApp({ gateway: await startGateway({ ...options, jwtSecret: JWT_SECRET }) }, (uploader) => {
      uploader.on("start", ({ file }) =>
        Object.assign(file, { name: `new ${file.name}`, meta: { by: "app" } }),
      );
      uploader.on("saved", ({ file }) => Object.assign(file.clientDetail, { row: 7 }));
    });
  const [a, b] = [await node(), await node()];
  const auth = { token: await tokenFor("ann") };
  const move = (proxy) => {
    proxy.target = b.url;
    proxy.cut();
  };
  const { proxy, ending } = await sendDisturbed(a, move, { auth });
  expect(ending.detail).toMatchObject({ row: 7, owner: "ann", name: "new a.bin", meta: { by: "app" } });
  expect(sha256(await bucket.read(ending.detail.key))).toBe(sha256(bytes));
  expect(proxy.connections).toBe(2);
  expect([story(a), story(b)]).toEqual([
    ["start", "error"],
    ["start", "complete", "saved"],
  ]);
  expect(b.of("saved")[0].file).toMatchObject({ pathName: ending.detail.key, bytesLoaded: bytes.length });

  const { detail } = await (await rawClient(a.url, { auth })).send(
    { id: 0, name: "b" },
    Buffer.from("old wire"),
  );
  expect(`${await bucket.read(detail.key)}`).toBe("old wire");
  const stranger = await rawClient(a.url);
  expect((await stranger.ask("start", { id: 0, name: "c", size: 1 })).message).toMatch("needs a token");
  expect([...readdirSync(a.dir), ...readdirSync(b.dir)]).toEqual([]);
});

test("the rate of opens is checked before the app's validator runs, on both wires", async () => {
  const gateway = await startGateway({ jwtSecret: JWT_SECRET, openRate: 1 });
  let asked = 0;
  const app = await startApp({ gateway }, (uploader) => {
    uploader.uploadValidator = (_event, callback) => {
      asked++;
      callback(false);
    };
  });
  const ids = [...Array(50).keys()];

  const native = await connect(app, await tokenFor("ann"));
  const outcomes = await Promise.all(ids.map(() => outcome(native.open())));
  expect(new Set(outcomes)).toEqual(new Set(["refused", "rate_limited"]));
  expect(asked).toBe(outcomes.filter((each) => each === "refused").length);

  const original = await rawClient(app.url, { auth: { token: await tokenFor("bob") } });
  for (const id of ids) original.socket.emit("siofu_start", { id, name: "a", size: 1 });
  await original.next(2, "error");
  expect(asked).toBeLessThan(ids.length);
});
