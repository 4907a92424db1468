import { afterEach, describe, expect, test, vi } from "vitest";
import { rawClient, startApp } from "../siofu/app.ts";
import { JWT_SECRET, startGateway, tokenFor } from "../support/gateway.ts";
import { until } from "../support/until.ts";
import { appSocketServer, connect, contentOf, json, outcome } from "./callers.ts";

const data = Buffer.from("0123456789");
const start = { id: 0, name: "a.txt", size: data.length };

// On an app's own Socket.IO server anyone can connect, so there each event has to defend itself.
const shared = await appSocketServer();
const gateway = await startGateway({ jwtSecret: JWT_SECRET, io: shared.io });
const uploader = await startApp({ gateway });
const admin = await tokenFor("backend", { admin: true });
const uploadsOf = async (owner) => (await json(gateway, `GET /v1/uploads?owner=${owner}`, admin)).uploads;

afterEach(() => vi.restoreAllMocks());

describe.each([
  ["a gateway", shared],
  ["an uploader that stores in one", uploader],
])("socketio-file-upload's wire, to %s,", (_what, { url }) => {
  const clientWith = (token) => rawClient(url, { auth: { token } });

  test.each([
    ["no token", () => undefined, "needs a token"],
    [
      "a bad token",
      (owner) => tokenFor(owner, { secret: "not the gateway's, though it is as long" }),
      "signature is wrong",
    ],
    ["an expired token", (owner) => tokenFor(owner, { ttl: -5000 }), "has expired"],
    ["another owner's token", () => tokenFor("bob"), undefined],
  ])("lets nobody with %s at a file", async (_which, sign, refusal) => {
    const owner = crypto.randomUUID();
    const sender = await clientWith(await tokenFor(owner));
    await sender.ask("start", start);
    const [upload] = await uploadsOf(owner);

    for (const id of [start.id, upload.id]) {
      for (const [action, fields] of [
        ["progress", { content: Buffer.from("xxxxxxxxxx") }],
        ["done", {}],
        ["done", { interrupt: true }],
      ]) {
        const other = await clientWith(await sign(owner));
        expect(await other.ask(action, { id, ...fields })).toMatchObject({ action: "error" });
      }
    }
    expect(await (await clientWith(await sign(owner))).ask("start", start)).toMatchObject(
      refusal ? { action: "error", message: expect.stringContaining(refusal) } : { action: "ready" },
    );

    await sender.chunk(start.id, 0, data);
    await sender.ask("done", start);
    expect(await uploadsOf(owner)).toMatchObject([{ id: upload.id, state: "completed" }]);
    expect(await contentOf(gateway, upload, admin)).toEqual(data);
  });

  test("publishes nothing once the token has expired", async () => {
    const owner = crypto.randomUUID();
    const sender = await clientWith(await tokenFor(owner, { ttl: 20_000 }));
    await sender.ask("start", start);
    await sender.chunk(start.id, 0, data);
    const now = Date.now;
    vi.spyOn(Date, "now").mockImplementation(() => now() + 21_000);
    expect((await sender.ask("done", start)).message).toMatch("has expired");
    await until(async () => (await uploadsOf(owner))[0].state === "cancelled");
  });
});

test.each([
  ["goes on with its owner's next token", (owner) => owner, "chunk"],
  ["takes no bytes under another owner's token", () => "bob", "error"],
])("a file on that wire %s", async (_what, next, action) => {
  const owner = crypto.randomUUID();
  const sender = await rawClient(shared.url, { auth: { token: await tokenFor(owner) } });
  await sender.ask("start", start);
  await sender.socket.emitWithAck("partway:auth", { token: await tokenFor(next(owner)) });
  expect(await sender.chunk(start.id, 0, data)).toMatchObject({ action });
});

test("an uploader tells only its owner that an upload has completed", async () => {
  const ann = await connect(uploader, await tokenFor("ann"));
  const { id } = await ann.put("");
  const cancel = async (token) => outcome((await connect(uploader, token)).ask("cancel", { id }));
  expect(await outcome(ann.ask("cancel", { id }))).toBe("already_completed");
  expect([await cancel(await tokenFor("bob")), await cancel()]).toEqual(["not_found", "unauthorized"]);
});
