import { expect, test } from "vitest";
import { clientFor, connect, contentOf, http, json, outcome } from "../access/callers.ts";
import { JWT_SECRET, sharedStores, startGateway, tokenFor } from "../support/gateway.ts";
import { spawnGateway } from "../support/processes.ts";
import { tempDir } from "../support/temp.ts";
import { until } from "../support/until.ts";
import { startBackend } from "./backend.ts";

const down = (response) => response.writeHead(503).end();
const up = (response) => response.end();
const tell = ({ url, secret }) => ({ jwtSecret: [JWT_SECRET], webhookUrl: url, webhookSecret: secret });

test("the backend hears of every kind of ending", async () => {
  const backend = await startBackend();
  const gateway = await startGateway(tell(backend));
  const hasty = await startGateway({ ...tell(backend), uploadTtl: 1 });
  const token = await tokenFor("ann", { grant: { types: ["text/plain"] } });
  await outcome((await connect(hasty, token)).open({ name: "expired" }));
  const link = await connect(gateway, token);
  const completed = await link.put("text", { name: "completed" });
  await outcome(link.put("\0\0\0", { name: "failed" }));
  await link.ask("cancel", await link.open({ name: "cancelled" }));

  await until(() => new Set(backend.calls.map(({ id }) => id)).size === 4);
  const heard = Object.fromEntries(backend.calls.map(({ body }) => [body.type, body.data]));
  for (const state of ["completed", "failed", "cancelled", "expired"]) {
    expect(heard[`upload.${state}`]).toMatchObject({ state, name: state, owner: "ann" });
  }
  expect(heard["upload.completed"]).toEqual(completed);
  expect(heard["upload.failed"].error.code).toBe("type_not_allowed");
});

test("a webhook owed by one node is tried by another, listed once it gives up, and sent again", async () => {
  const backend = await startBackend(down);
  const options = { ...(await sharedStores()).options, ...tell(backend), webhookRetryDelays: ["0s"] };
  const a = await startGateway({ ...options, runJobs: false });
  const upload = await (await connect(a, await tokenFor("ann"))).put("text");
  await a.close();
  expect(backend.calls).toEqual([]);

  const b = await startGateway(options);
  const admin = await tokenFor("backend", { admin: true });
  const listed = async () => (await json(b, "GET /v1/webhooks/failed", admin)).webhooks;
  const failed = await until(async () => (await listed())[0]);
  expect(failed).toMatchObject({ type: "upload.completed", data: upload, attempts: 2 });

  backend.answer = up;
  expect((await http(b, `POST /v1/webhooks/${failed.id}/retry`, admin)).status).toBe(202);
  await until(() => backend.calls.length === 3);
  expect(backend.calls.map(({ id }) => id)).toEqual(Array(3).fill(failed.id));
  expect(await listed()).toEqual([]);
  expect((await http(b, `POST /v1/webhooks/${failed.id}/retry`, admin)).status).toBe(404);
});

test("an embedded gateway that is killed mid-delivery sends the webhook after its restart", async () => {
  const backend = await startBackend(() => {});
  const dataDir = await tempDir();
  const killed = await spawnGateway({
    PARTWAY_DATA_DIR: dataDir,
    PARTWAY_WEBHOOK_URL: backend.url,
    PARTWAY_WEBHOOK_SECRET: backend.secret,
  });
  const upload = await (await connect(killed)).put("text");
  await until(() => backend.calls.length === 1);
  await killed.stop();

  backend.answer = up;
  await startGateway({ ...tell(backend), dataDir });
  const again = await until(() => backend.calls[1]);
  expect(again).toMatchObject({ id: backend.calls[0].id, body: { type: "upload.completed", data: upload } });
});

test("the start hook refuses, sets key and meta, and can be retried if it is down", async () => {
  const backend = await startBackend(down);
  const gateway = await startGateway({
    jwtSecret: [JWT_SECRET],
    startHookUrl: backend.url,
    webhookSecret: backend.secret,
  });
  const token = await tokenFor("ann", { grant: { meta: { team: "red" } } });
  const link = await connect(gateway, token);
  await expect(link.open()).rejects.toMatchObject({ code: "unavailable", retryable: true });
  backend.answer = (response) => response.end('{"key":"../outside"}');
  expect(await outcome(link.open())).toBe("unavailable");
  backend.answer = (response) => response.end('{"refuse":"Your plan is full."}');
  await expect(link.open()).rejects.toEqual({
    code: "refused",
    message: "Your plan is full.",
    retryable: false,
  });
  expect((await json(gateway, "GET /v1/uploads", token)).uploads).toEqual([]);

  backend.answer = (response) => response.end('{"key":"docs/{id}{ext}","meta":{"row":7,"team":"blue"}}');
  const upload = await clientFor(gateway, token).upload(new Blob(["text"]), { name: "a.TXT" }).done;
  expect(upload).toMatchObject({ key: `docs/${upload.id}.txt`, meta: { row: 7, team: "red" } });
  expect(`${await contentOf(gateway, upload, token)}`).toBe("text");

  const key = "one key for both opens";
  const { id } = await link.open({ key });
  backend.answer = down;
  expect(await link.open({ key })).toMatchObject({ id });
});
