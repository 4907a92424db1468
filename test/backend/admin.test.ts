import sharp from "sharp";
import { expect, test, vi } from "vitest";
import { createAdmin, signLink, signToken } from "../../src/backend/index.ts";
import { appOf, bodyOf } from "../files/library.ts";
import { startBackend } from "../jobs/backend.ts";
import { defer } from "../support/cleanup.ts";
import { JWT_SECRET as secret, sharedStores, startGateway } from "../support/gateway.ts";
import { answering } from "../support/http-server.ts";
import { built, s3Bucket } from "../support/services.ts";
import { until } from "../support/until.ts";

async function start(options = {}) {
  const gateway = await startGateway({ jwtSecret: secret, ...options });
  return { ...appOf(gateway), admin: createAdmin({ url: gateway.url, secret }) };
}

const codeOf = (call: Promise<unknown>) =>
  call.then(
    () => "no error",
    (error) => error.code,
  );

test("has a method for every route of the OpenAPI document that takes a token", async () => {
  const { url, admin } = await start({ imports: true, beforeComplete: () => undefined });
  const { paths } = await (await fetch(`${url}/v1/openapi.json`)).json();
  const operations = Object.values(paths).flatMap((path) => Object.values(path).map((op) => op.operationId));
  const methods = Object.getOwnPropertyNames(Object.getPrototypeOf(admin));
  const openedByLinks = ["getFile", "getUnchecked"];
  expect([...methods.filter((name) => name !== "constructor"), ...openedByLinks].sort()).toEqual(
    operations.sort(),
  );
});

test("lists, reads, confirms, downloads and deletes uploads", async () => {
  await built();
  const { admin, send } = await start();
  const create = { width: 8, height: 6, channels: 3, background: "red" };
  const picture = await sharp({ create }).png().toBuffer();
  const first = await send(picture, { name: "a.png", type: "image/png", grant: { confirmWithin: "1h" } });
  const second = await send("hello");
  await send("other", { owner: "bob & co" });

  const page = await admin.listUploads({ owner: "alice", state: "completed", limit: 1 });
  const next = await admin.listUploads({ owner: "alice", cursor: page.cursor });
  expect([...page.uploads, ...next.uploads].map(({ id }) => id)).toEqual([second.id, first.id]);

  expect(await codeOf(admin.confirmUpload(first.id, { owner: "bob & co" }))).toBe("not_found");
  expect(await codeOf(admin.confirmUpload(first.id, { owner: undefined }))).toBe("invalid_request");
  expect(await admin.getUpload(first.id)).toHaveProperty("confirmBy");
  expect(await admin.confirmUpload(first.id, { owner: "alice" })).not.toHaveProperty("confirmBy");

  expect(await bodyOf(await admin.getContent(first.id))).toEqual(picture);
  expect(await (await admin.getContent(second.id, { range: "bytes=1-2" })).text()).toBe("el");
  expect(await (await fetch((await admin.createLink(second.id)).url)).text()).toBe("hello");
  await until(async () => (await admin.getUpload(first.id)).thumbnail);
  expect((await admin.getThumbnail(first.id)).headers.get("content-type")).toBe("image/webp");

  await admin.deleteUpload(first.id);
  await admin.deleteOwnersUploads("bob & co");
  await until(async () => (await admin.listUploads()).uploads.length === 1);
  expect((await admin.listUploads()).uploads).toMatchObject([{ id: second.id }]);
});

test("erases files and folders in the store that it is told", async () => {
  const [{ options }, eu] = await Promise.all([sharedStores(), s3Bucket()]);
  vi.stubEnv("PARTWAY_STORE_EU_ACCESS_KEY_ID", eu.credentials.accessKeyId);
  vi.stubEnv("PARTWAY_STORE_EU_SECRET_ACCESS_KEY", eu.credentials.secretAccessKey);
  defer(() => vi.unstubAllEnvs());
  const stores = [`eu=s3://${eu.bucket}?region=${eu.region}&endpoint=${eu.endpoint}`];
  const { url, admin, send } = await start({ ...options, stores });
  const grant = { store: "eu", prefix: "red & 100% #1?" };
  const [a, b] = [await send("a", { grant }), await send("b", { grant })];
  const status = async ({ key, store }) =>
    (await fetch(await signLink({ url, secret, file: key, store }))).status;

  expect(await codeOf(admin.deleteFile(a.key))).toBe("not_found");
  await admin.deleteFile(a.key, { store: "eu" });
  expect([await status(a), await status(b)]).toEqual([404, 200]);
  await admin.deleteFolder(grant.prefix, { store: "eu" });
  await until(async () => (await status(b)) === 404);
});

test("imports a URL for an owner, and sends a failed webhook again", async () => {
  const backend = await startBackend((response) => response.writeHead(500).end());
  const { admin } = await start({
    ...{ imports: true, importAllowList: ["127.0.0.1"] },
    ...{ webhookUrl: backend.url, webhookSecret: backend.secret, webhookRetryDelays: ["10ms"] },
  });
  const url = await answering((_request, response) => response.end("fetched"));
  const upload = await admin.createImport({ url, owner: "ann", name: "a.txt", grant: { prefix: "ann" } });
  expect(upload).toMatchObject({ owner: "ann", key: expect.stringMatching(/^ann\/.*a\.txt$/) });

  const failed = await until(async () => (await admin.listFailedWebhooks({ limit: 5 })).webhooks[0]);
  expect(failed).toMatchObject({ type: "upload.completed", data: { id: upload.id }, attempts: 2 });
  backend.answer = (response) => response.writeHead(204).end();
  await admin.retryWebhook(failed.id);
  await until(() => backend.calls.length === 3);
});

test("follows a prefix, an issuer and an audience", async () => {
  const { url } = await start({ prefix: "/up", jwtIssuer: "app", jwtAudience: "partway" });
  expect(await codeOf(createAdmin({ url, secret }).listUploads())).toBe("unauthorized");
  const admin = createAdmin({ url: new URL(`${url}/`), secret, issuer: "app", audience: "partway" });
  expect(await admin.listUploads()).toEqual({ uploads: [], cursor: null });
});

test("an id or key from a form cannot lead to another route", async () => {
  const { admin, send } = await start();
  const { id, key } = await send("kept");
  for (const bad of ["", "..", `../files/${key}`, "?owner=alice", `${id}#`, undefined]) {
    expect(await codeOf(admin.deleteUpload(bad)), bad).toBe("not_found");
  }
  for (const bad of ["", `../uploads/${id}`, undefined]) {
    expect(await codeOf(admin.deleteFile(bad)), bad).toBe("invalid_request");
  }
  for (const bad of ["", undefined]) {
    expect(await codeOf(admin.deleteFolder(bad))).toBe("invalid_request");
    expect(await codeOf(admin.deleteOwnersUploads(bad))).toBe("invalid_request");
  }
  expect(await (await admin.getContent(id)).text()).toBe("kept");
});

test("an accepted erasure's receipt outlasts failed reads, and a refusal names the erasure", async () => {
  const receipt = { id: "e1", state: "completed", deleted: 3 };
  const answers = [
    [202, { id: "e1" }],
    [502, "Bad gateway"],
    [200, { ...receipt, state: "running" }],
    [503, { code: "draining", detail: "Shutting down." }],
    [200, receipt],
    [202, { id: "e2" }],
    [401, { code: "unauthorized", detail: "Unknown secret." }],
  ];
  const url = await answering((_request, response) => {
    const [status, body] = answers.shift();
    response.writeHead(status).end(JSON.stringify(body));
  });
  const admin = createAdmin({ url, secret });
  expect(await admin.deleteOwnersUploads("ann", { wait: true })).toEqual(receipt);
  await expect(admin.deleteFolder("red")).rejects.toMatchObject({
    code: "unauthorized",
    message: expect.stringContaining("erasure e2 was accepted"),
  });
});

test("a server that is no gateway never passes for success", async () => {
  const answers = [
    (response) => response.end("<html>Sign in</html>"),
    (response) => response.end("{}"),
    (response) => response.writeHead(302, { location: "/login" }).end(),
    (response) => response.destroy(),
  ];
  for (const answer of answers) {
    const admin = createAdmin({ url: await answering((_request, response) => answer(response)), secret });
    for (const call of [() => admin.confirmUpload("a"), () => admin.deleteFile("a")]) {
      await expect(call()).rejects.toMatchObject({ code: "unavailable", retryable: true });
    }
  }
});

test("a missing option is named, and the gateway names a grant's wrong field", async () => {
  const { url } = await start();
  await expect(createAdmin({ url }).listUploads()).rejects.toThrow(/secret/);
  await expect(createAdmin({ secret }).listUploads()).rejects.toThrow(/url/);
  await expect(signToken({ secret, owner: 7 })).rejects.toThrow(/owner/);
  await expect(signToken({ secret, owner: "ann", ttl: "1h" })).rejects.toThrow(/ttl/);
  const authorization = `Bearer ${await signToken({ secret, owner: "ann", grant: { maxSize: 1 } })}`;
  expect(await (await fetch(`${url}/v1/uploads`, { headers: { authorization } })).text()).toContain(
    "maxSize",
  );
});
