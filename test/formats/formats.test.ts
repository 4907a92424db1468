import { readdirSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { startBackend } from "../jobs/backend.ts";
import { sha256 } from "../support/bytes.ts";
import { startGateway } from "../support/gateway.ts";
import { built } from "../support/services.ts";
import { until } from "../support/until.ts";
import { checksum } from "../support/wire.ts";
import { FIXTURES, RESTORE, readFixture, replaced, rewindClockTo } from "./restore.ts";
import { idOf, LARGE, LARGE_STORED, OPTIONS, SMALL, startSource, visit } from "./scene.ts";

describe.each(readdirSync(FIXTURES))("what fixture %s holds", (name) => {
  test.each(["disk", "redis"])("for %s is finished by this release", async (place) => {
    const fixture = readFixture(name)[place];
    const { ids } = fixture;
    const { stores, jobs } = await RESTORE[place](replaced(fixture, fixture.source, await startSource()));
    // Images are decoded by a script in dist/.
    await built();
    rewindClockTo(fixture);
    const backend = await startBackend();
    const gateway = await startGateway({
      ...OPTIONS,
      ...stores,
      webhookUrl: backend.url,
      webhookSecret: [backend.secret],
    });
    const { sendLarge, ask, open, tus, http } = await visit(gateway.url, { maxActive: 2 });
    const content = async (id: string) =>
      Buffer.from(await (await http("GET", `/v1/uploads/${id}/content`)).arrayBuffer());
    const heard = (id: string, type: string) =>
      until(
        () =>
          backend.calls.find(({ body }) => body.data.id === id && body.type === `upload.${type}`)?.body.data,
        {
          what: `upload.${type}`,
        },
      );

    // The indexes: by owner, and of active uploads.
    const { uploads } = await (await http("GET", "/v1/uploads")).json();
    const listed = [ids.imported, ids.cancelled, ids.picture, ids.text, ids.deferred, ids.large];
    expect(uploads.map(({ id }) => id)).toEqual(listed);
    expect(await open({ size: 1 })).toMatchObject({ error: { code: "too_many_active" } });

    // The queues: webhooks, thumbnails, hashes and imports.
    await heard(ids.cancelled, "cancelled");
    expect(await heard(ids.text, "completed")).toMatchObject({
      name: "Menü 报告.txt",
      meta: { tags: ["a"] },
    });
    expect(await heard(ids.text, "processed")).toMatchObject({ sha256: sha256(SMALL) });
    expect(await heard(ids.picture, "processed")).toMatchObject({ media: { width: 8, height: 6 } });
    await heard(ids.imported, "completed");
    expect(await content(ids.imported)).toEqual(SMALL);
    await until(async () => (await jobs()).length === 0);

    // A part and two segments, found by the request key.
    expect(await sendLarge(LARGE.length)).toMatchObject({ id: ids.large, offset: LARGE_STORED });
    expect(await ask("finish", { id: ids.large, crc32: checksum(LARGE) })).toMatchObject({ ok: true });
    expect(sha256(await content(ids.large))).toBe(sha256(LARGE));

    // tus: a length that is still unknown, and a partial.
    const { headers } = await tus("HEAD", ids.deferred);
    expect(headers.get("upload-metadata")).toBe(`filename ${btoa("deferred.txt")}`);
    await tus(
      "PATCH",
      ids.deferred,
      { "upload-offset": 10, "upload-length": SMALL.length },
      SMALL.subarray(10),
    );
    expect(await content(ids.deferred)).toEqual(SMALL);
    const joined = await tus("POST", "", { "upload-concat": `final;${ids.partial} ${ids.partial}` });
    expect(await content(idOf(joined))).toEqual(Buffer.concat([SMALL, SMALL]));
  });
});
