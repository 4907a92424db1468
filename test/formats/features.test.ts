import { readdirSync } from "node:fs";
import { HeadObjectCommand } from "@aws-sdk/client-s3";
import { describe, expect, test } from "vitest";
import { createAdmin, signLink } from "../../src/backend/index.ts";
import { startBackend } from "../jobs/backend.ts";
import { KiB, sha256 } from "../support/bytes.ts";
import { startGateway } from "../support/gateway.ts";
import { built, s3Bucket } from "../support/services.ts";
import { until } from "../support/until.ts";
import { checksum } from "../support/wire.ts";
import { FIXTURES, RESTORE, readFixture, rewindClockTo } from "./restore.ts";
import { ABROAD, featureOptions, LARGE, SECRET, SMALL, SPLIT, SPLIT_REQUEST, visit } from "./scene.ts";
import { restoreBucket } from "./snapshots.ts";

const MINUTE = 60_000;

const SCENES = readdirSync(FIXTURES).flatMap((name) =>
  Object.entries(readFixture(name).features ?? {}).map(([place, scene]) => ({ name, place, scene })),
);

describe.each(SCENES)("in fixture $name, for $place", ({ place, scene }) => {
  const { uploads, pictures } = scene;

  /** Starts this release on the fixture, some time after it was made. The hook answers once it may. */
  async function upgrade({ later = MINUTE, mayAnswer = Promise.resolve() } = {}) {
    const [{ stores, keys }, eu] = await Promise.all([RESTORE[place](scene), s3Bucket(), built()]);
    await restoreBucket(eu, scene.eu);
    rewindClockTo(scene, later);
    const hook = await startBackend(async (response, { body }) => {
      await mayAnswer;
      response.end(body.data.id === uploads.waitingBad.id ? '{"refuse": "No."}' : '{"result": {"pages": 2}}');
    });
    const backend = await startBackend();
    const { url } = await startGateway({ ...featureOptions(hook, backend, eu), ...stores });
    const admin = createAdmin({ url, secret: SECRET });
    const byLink = async ({ key }, options = {}) =>
      fetch(await signLink({ url, secret: SECRET, file: key, ...options }));
    const heard = ({ id }, type: string) =>
      until(() => backend.calls.find(({ body }) => body.data.id === id && body.type === `upload.${type}`), {
        what: `upload.${type}`,
      }).then(({ body }) => body.data);
    const objectsOf = async ({ id }) =>
      [...(await keys()), ...(await eu.keys())].filter((key) => key.includes(id));
    const expectGone = async (upload) => {
      await until(async () => (await objectsOf(upload)).length === 0, { what: `${upload.key} to go` });
      expect((await byLink(upload)).status).toBe(404);
    };
    return { url, admin, eu, byLink, heard, objectsOf, expectGone };
  }

  const hashOf = async (response: Promise<Response>) =>
    sha256(Buffer.from(await (await response).arrayBuffer()));

  test("files that wait for a check are served only once it has passed", async () => {
    let answer: () => void;
    const mayAnswer = new Promise<void>((resolve) => {
      answer = resolve;
    });
    const { admin, byLink, heard, expectGone } = await upgrade({ mayAnswer });
    const { waitingGood, waitingBad, waitingLarge } = uploads;
    const { uploads: finishing } = await admin.listUploads({ state: "finishing" });
    expect(finishing.map(({ id }) => id).sort()).toEqual(
      [waitingGood.id, waitingBad.id, waitingLarge.id].sort(),
    );
    for (const upload of finishing) expect((await byLink(upload, { store: upload.store })).ok).toBe(false);

    answer();
    expect(await heard(waitingGood, "completed")).toMatchObject({
      key: waitingGood.key,
      result: { pages: 2 },
    });
    expect(await hashOf(byLink(waitingGood))).toBe(sha256(SMALL));
    await heard(waitingLarge, "completed");
    expect(await hashOf(byLink(waitingLarge, { store: "eu" }))).toBe(sha256(LARGE));
    expect(await heard(waitingBad, "failed")).toMatchObject({ error: { code: "refused" } });
    await expectGone(waitingBad);
  });

  test("an upload with ranges from lanes is finished in its named store, and leaves none", async () => {
    const { url, admin, eu, objectsOf } = await upgrade();
    const { open, ask } = await visit(url, ABROAD);
    const { id, key } = uploads.split;
    const offset = 256 * KiB;
    expect((await open(SPLIT_REQUEST)).upload).toMatchObject({ id, offset });
    await ask("chunk", { id, offset, data: SPLIT.subarray(offset) });
    expect((await ask("finish", { id, crc32: checksum(SPLIT) })).upload).toMatchObject({ key, store: "eu" });
    expect(await hashOf(admin.getContent(id))).toBe(sha256(SPLIT));
    expect(await eu.client.send(new HeadObjectCommand({ Bucket: eu.bucket, Key: key }))).toMatchObject({
      CacheControl: "max-age=60",
      Metadata: { tenant: "red" },
    });
    // Its key names no owner, so a note leads an erasure to it.
    const left = [expect.stringMatching(/^\.partway-notes\/owners\//), key];
    await expect.poll(() => objectsOf({ id }), { timeout: 30_000 }).toEqual(left);
  });

  test("completed files keep their bytes, results, pictures and terms", async () => {
    const { url, admin, byLink, objectsOf, expectGone } = await upgrade();
    const { abroad, picture, undeletable, confirmable } = uploads;
    expect(await admin.getUpload(abroad.id)).toMatchObject({ store: "eu", result: { pages: 1 } });
    expect(await hashOf(byLink(abroad, { store: "eu" }))).toBe(sha256(SMALL));
    expect((await byLink(abroad)).status).toBe(404);

    const { http } = await visit(url, {});
    expect((await http("DELETE", `/v1/uploads/${undeletable.id}`)).status).toBe(403);
    expect(await admin.getUpload(confirmable.id)).toHaveProperty("confirmBy");
    expect(await admin.confirmUpload(confirmable.id)).not.toHaveProperty("confirmBy");
    for (const { id } of [undeletable, confirmable])
      expect(await hashOf(admin.getContent(id))).toBe(sha256(SMALL));

    expect(await objectsOf(picture)).toHaveLength(3);
    expect(await hashOf(admin.getThumbnail(picture.id))).toBe(pictures.thumbnail);
    expect(await hashOf(byLink(picture, { variant: "small" }))).toBe(pictures.small);
    await admin.deleteFile(picture.key);
    await expectGone(picture);
  });

  test("past their deadline, only the files that nobody confirmed are deleted", async () => {
    const { byLink, heard, expectGone } = await upgrade({ later: 61 * MINUTE });
    await heard(uploads.unconfirmed, "deleted");
    await expectGone(uploads.unconfirmed);
    expect(await hashOf(byLink(uploads.confirmed))).toBe(sha256(SMALL));
  });

  test("erasures are carried through, and queued and failed webhooks arrive", async () => {
    const { admin, byLink, heard, expectGone } = await upgrade();
    for (const upload of [uploads.halfErased, uploads.inErasedFolder, uploads.ofErasedOwner]) {
      await heard(upload, "deleted");
      await expectGone(upload);
    }
    expect(await hashOf(byLink(uploads.queued))).toBe(sha256(SMALL));
    await heard(uploads.queued, "completed");

    const { webhooks } = await admin.listFailedWebhooks();
    expect(webhooks).toMatchObject([{ type: "upload.completed", attempts: 2, data: uploads.unheard }]);
    await admin.retryWebhook(webhooks[0].id);
    await heard(uploads.unheard, "completed");
  });
});
