import { ListObjectVersionsCommand, PutBucketVersioningCommand } from "@aws-sdk/client-s3";
import { beforeAll, expect, test, vi } from "vitest";
import { deleteCommand } from "../../src/cli/manage/delete.ts";
import { ownerFolder } from "../../src/protocol/owner-folder.ts";
import { ownerHash } from "../../src/uploads/session/ids.ts";
import { SharedClock } from "../../src/uploads/session/shared-clock.ts";
import { picture } from "../processing/samples.ts";
import { defer } from "../support/cleanup.ts";
import { tokenFor } from "../support/gateway.ts";
import { built } from "../support/services.ts";
import { until } from "../support/until.ts";
import { connectWire } from "../support/wire.ts";
import { oldLabel, refusalOf, startLibrary, startSharedLibrary } from "./library.ts";

beforeAll(built);

const wait = true;
const completed = (counts) => ({
  ...{ id: expect.any(String), state: "completed", deleted: 0, cancelled: 0, skipped: 0, versionsKept: 0 },
  ...counts,
});

async function begin(app, { owner = "alice", grant = undefined } = {}) {
  const wire = await connectWire(app.url, { auth: { token: await tokenFor(owner, { grant }) } });
  return (await wire.open({ size: 10 })).upload;
}

/** A tus upload that has been sent `sent` of its five bytes. */
async function tus(app, prefix, sent, more = {}) {
  const authorization = `Bearer ${await tokenFor("alice", { grant: { prefix } })}`;
  const headers = {
    authorization,
    "tus-resumable": "1.0.0",
    "content-type": "application/offset+octet-stream",
  };
  const init = {
    method: "POST",
    headers: { ...headers, "upload-length": "5", ...more },
    body: "hello".slice(0, sent),
  };
  const url = new URL((await fetch(`${app.url}/files`, init)).headers.get("location"), `${app.url}/files`);
  const rest = {
    method: "PATCH",
    headers: { ...headers, "upload-offset": `${sent}` },
    body: "hello".slice(sent),
  };
  return {
    finish: async () => (await fetch(url, rest)).ok,
    exists: async () => (await fetch(url, { method: "HEAD", headers })).ok,
  };
}

test("erasing an owner finds their files under any prefix or key after Redis was emptied, and names nobody", async () => {
  const owner = "ann+work@example.com";
  const beforeStart = ({ name }) => (name === "loose" ? { key: "shared/loose" } : {});
  const app = await startSharedLibrary({ beforeStart, runJobs: false });
  for (const prefix of ["red", "users/{owner}"]) await app.send("a", { owner, grant: { prefix } });
  await app.forget(await app.send("a", { owner }));
  await app.send("b", { owner, name: "loose" });
  const bobs = await app.send("c", { owner: "bob", grant: { prefix: `red/uploads/${ownerHash(owner)}` } });
  await app.plant(`.partway/unchecked/${ownerHash(owner)}/${"0".repeat(32)}-1`, "its record is lost");

  const response = await app.admin("DELETE", `/v1/uploads?owner=${encodeURIComponent(owner)}`);
  const { id, ...rest } = await response.json();
  expect([response.status, rest]).toEqual([202, {}]);
  const later = await app.send("d", { owner });
  await app.emptyRedis();
  await app.addNode({ runJobs: true });

  const event = await until(() => app.events("erasure.completed")[0]);
  expect(event.data).toEqual(completed({ id, deleted: 4, cancelled: 1 }));
  expect(await app.client.getErasure(id)).toEqual(event.data);
  expect(await app.keys()).toEqual([bobs.key, later.key].sort());
  await until(async () => !(await app.bucket.keys()).some((key) => key.includes("/running/")));
  for (const key of await app.bucket.keys()) {
    expect(`${key} ${await app.bucket.read(key)}`).not.toMatch(/example\.com|loose/);
  }
});

test("reading a receipt queues an erasure that Redis has lost", async () => {
  const app = await startSharedLibrary();
  await app.send("a");
  const down = app.s3.fail(({ prefix }) => prefix?.startsWith("uploads/"));
  const { id } = await (await app.admin("DELETE", "/v1/files?folder=uploads")).json();
  await until(() => down.caught.length >= 4);
  await app.emptyRedis();
  down.release();
  await expect.poll(() => app.client.getErasure(id), { timeout: 20_000 }).toEqual(completed({ deleted: 1 }));
});

test.each([
  ["S3", startSharedLibrary],
  ["disk", startLibrary],
])("on %s, erasing a folder ends its uploads, partials and files that wait for a check", async (_, start) => {
  const asked = [];
  const beforeComplete = (upload) => {
    asked.push(upload);
    throw new Error("No verdict.");
  };
  const app = await start({ beforeComplete });
  const partial = { "upload-concat": "partial" };
  const [half, piece, elsewhere] = [
    await tus(app, "red", 2),
    await tus(app, "red", 5, partial),
    await tus(app, "blue", 5, partial),
  ];
  void app.send("waits", { grant: { prefix: "red" } }).catch(() => {});
  await until(() => asked[0]);

  expect(await app.client.deleteFolder("red", { wait })).toEqual(completed({ cancelled: 3 }));
  expect([await half.finish(), await piece.exists(), await elsewhere.exists()]).toEqual([false, false, true]);
  await expect(app.client.getUpload(asked[0].id)).rejects.toMatchObject({ code: "not_found" });
});

test("an owner's folder is named by ownerFolder, and a wrong name counts nothing", async () => {
  const app = await startLibrary({ keyTemplate: "{owner}/{id}/{name}" });
  const owner = "ann+work@example.com";
  await app.send("a", { owner });
  expect(await app.client.deleteFolder(owner, { wait })).toEqual(completed({}));
  expect(await app.client.deleteFolder(ownerFolder(owner), { wait })).toEqual(completed({ deleted: 1 }));
});

test("erasing the owner called uploads leaves the others' files, and ends that owner's upload", async () => {
  const app = await startLibrary();
  const others = await app.send("a");
  await app.send("b", { owner: "uploads", grant: { prefix: "{owner}" } });
  await begin(app, { owner: "uploads" });
  expect(await app.client.deleteOwnersUploads("uploads", { wait })).toEqual(
    completed({ deleted: 1, cancelled: 1 }),
  );
  expect((await app.get(others.key)).status).toBe(200);
});

test("a replaced picture's variants go, and erasing its owner leaves the file that replaced it", async () => {
  const app = await startSharedLibrary({
    imageVariants: "small=16x16",
    thumbnails: false,
    beforeStart: () => ({ key: "team/logo", replace: true }),
    beforeComplete: () => ({}),
  });
  const { key } = await app.send(await picture(64, 32).png().toBuffer());
  expect((await app.get(key, { variant: "small" })).status).toBe(200);
  await app.send("from bob", { owner: "bob" });
  expect((await app.get(key, { variant: "small" })).status).toBe(415);
  expect(await app.client.deleteOwnersUploads("alice", { wait })).toEqual(completed({}));
  expect(await (await app.get(key)).text()).toBe("from bob");
  await expect.poll(app.keys).toEqual([key]);
});

test("a tenant's admin erases within the tenant, and reads no other's receipt", async () => {
  const app = await startSharedLibrary();
  const files = [
    await app.send("a", { grant: { prefix: "red" } }),
    await app.send("b", { grant: { prefix: "blue" } }),
  ];
  for (const file of files) await app.forget(file);
  const as = async (prefix, method, path) => {
    const authorization = `Bearer ${await tokenFor("backend", { admin: true, grant: { prefix } })}`;
    return fetch(app.url + path, { method, headers: { authorization } });
  };
  const { id } = await (await as("red", "DELETE", "/v1/uploads?owner=alice")).json();
  await expect
    .poll(async () => (await as("red", "GET", `/v1/erasures/${id}`)).json(), { timeout: 20_000 })
    .toEqual(completed({ deleted: 1 }));
  expect(await app.keys()).toEqual([files[1].key]);
  expect(await refusalOf(await as("blue", "GET", `/v1/erasures/${id}`))).toBe("404 not_found");
  expect(await refusalOf(await app.admin("GET", "/v1/erasures/..%2Fx"))).toBe("404 not_found");
});

test("a damaged record, or one of a later format, stops no erasure", async () => {
  const app = await startSharedLibrary();
  for (const json of ["{damaged", '{"format":99}']) {
    const upload = await app.send("a");
    const key = await app.recordKey(upload);
    await until(async () => JSON.parse(await app.redis.hget(key, "json")).owed.length === 0);
    await app.redis.hset(key, "json", json);
  }
  expect(await app.client.deleteOwnersUploads("alice", { wait })).toEqual(completed({ deleted: 2 }));
  expect(await app.keys()).toEqual([]);
});

test("an erasure fails if the store keeps refusing to delete a file, and counts the others", async () => {
  const app = await startSharedLibrary();
  for (const key of ["red/free", "red/locked"]) await app.plant(key, "x", oldLabel(key));
  app.s3.fail(({ operation, key }) => operation === "DeleteObject" && key === "red/locked", { status: 403 });
  expect(await app.client.deleteFolder("red", { wait })).toEqual(completed({ state: "failed", deleted: 1 }));
  expect(await app.keys()).toEqual(["red/locked"]);
});

test.each(["folder", "owner"])("old versions of a %s are counted, and removed on request", async (what) => {
  const app = await startSharedLibrary({
    imageVariants: "small=16x16",
    thumbnails: false,
    beforeComplete: () => ({}),
  });
  const { client, bucket: Bucket } = app.bucket;
  await client.send(
    new PutBucketVersioningCommand({ Bucket, VersioningConfiguration: { Status: "Enabled" } }),
  );
  const { key } = await app.send(await picture().jpeg().toBuffer());
  expect((await app.get(key, { variant: "small" })).status).toBe(200);
  const erase = (options) =>
    what === "owner"
      ? app.client.deleteOwnersUploads("alice", options)
      : app.client.deleteFolder("uploads", options);
  expect(await erase({ wait })).toEqual(completed({ deleted: 1, versionsKept: 2 }));

  await app.send("a second file");
  const foreign = `uploads/${ownerHash("alice")}/foreign`;
  await app.plant(foreign, "old");
  await app.plant(foreign, "new");
  expect(await erase({ wait, versions: true })).toEqual(
    completed({ deleted: 1, skipped: 1, versionsKept: 1 }),
  );
  const left = async () => {
    const { Versions = [], DeleteMarkers = [] } = await client.send(
      new ListObjectVersionsCommand({ Bucket }),
    );
    return [...Versions, ...DeleteMarkers]
      .map(({ Key }) => Key)
      .filter((each) => !/\/ended\/|probe|trial/.test(each));
  };
  await expect.poll(left, { timeout: 20_000 }).toEqual([foreign, foreign]);
});

test("a file costs at most four S3 requests, with or without a record, until its record is dropped", async () => {
  const app = await startSharedLibrary({ webhookUrl: undefined, thumbnails: false });
  const { put } = await connectWire(app.url, { auth: { token: await tokenFor("alice") } });
  const files = [];
  for (let round = 0; round < 10; round++)
    files.push(...(await Promise.all(Array.from({ length: 30 }, () => put(Buffer.from("x"))))));
  for (const file of files.slice(0, 30)) await app.forget(file);
  app.s3.requests.length = 0;
  expect(await app.client.deleteOwnersUploads("alice", { wait })).toEqual(completed({ deleted: 300 }));

  const later = vi.spyOn(SharedClock.prototype, "now").mockImplementation(() => Date.now() + 2 * 60_000);
  defer(() => later.mockRestore());
  await until(async () => !(await app.recordKey({ id: "*" })), { timeout: 30_000 });
  expect(app.s3.requests.length).toBeLessThanOrEqual(4 * files.length);
  expect(await app.keys()).toEqual([]);
});

test("the command erases an owner and prints the receipt", async () => {
  const app = await startLibrary();
  await app.send("a");
  const write = vi.spyOn(process.stdout, "write").mockImplementation(() => true);
  defer(() => write.mockRestore());
  const env = { PARTWAY_URL: app.url, PARTWAY_TOKEN: await tokenFor("backend", { admin: true }) };
  await deleteCommand(env).parseAsync(["--owner", "alice", "--versions"], { from: "user" });
  expect(write.mock.calls.join()).toMatch(/alice: erasure \w+ completed: 1 deleted, 0 cancelled/);
});
