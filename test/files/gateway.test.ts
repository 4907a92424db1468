import { expect, test } from "vitest";
import { createClient } from "../../src/client/index.ts";
import { MiB } from "../support/bytes.ts";
import { defer } from "../support/cleanup.ts";
import { JWT_SECRET, startGateway, tokenFor } from "../support/gateway.ts";
import { createWorld, openWriter, requestFor } from "../uploads/world.ts";
import { fixture, XLSX } from "./judging.ts";

/** A browser's recording, with so much padding before its index that the index is in the second part. */
function withLateIndex(name: string) {
  const bytes = fixture(name);
  const padding = Buffer.alloc(6 * MiB).fill("\0\x60\0\0free", 0, 8);
  const index = bytes.indexOf("moov") - 4;
  return Buffer.concat([bytes.subarray(0, index), padding, bytes.subarray(index)]);
}

const voice = withLateIndex("chromium-voice.mp4");
const film = withLateIndex("chromium-film.mp4");

test("a file whose index is at its end gets the type that the index shows", async () => {
  const { url } = await startGateway({ jwtSecret: JWT_SECRET, partSize: "5MiB" });
  const token = await tokenFor("ann", { grant: { types: ["audio/*", XLSX, "application/zip"] } });
  const client = createClient({ url, token });
  defer(() => client.close());
  const send = (bytes, type) => client.upload(new Blob([bytes], { type }), { name: "file" }).done;
  expect(await send(voice, "video/mp4")).toMatchObject({ type: "audio/mp4" });
  expect(await send(fixture("openpyxl.xlsx"), "")).toMatchObject({ type: XLSX });
  expect(await send(fixture("nested.zip"), XLSX)).toMatchObject({ type: "application/zip" });
  await expect(send(film, "audio/mp4")).rejects.toMatchObject({ code: "type_not_allowed" });
});

test.each([
  ["a film of two parts", film, "audio/mp4"],
  ["a plain zip", fixture("nested.zip"), XLSX],
])(
  "%s that is refused at its end leaves nothing, and is never announced as completed",
  async (_what, bytes, type) => {
    const world = createWorld({ partSize: 5 * MiB });
    const caller = { owner: "ann", grant: { types: [type] } };
    const writer = await openWriter(world.node(), requestFor(bytes, { type }), caller);
    await writer.append(bytes);
    await expect(writer.finish()).rejects.toMatchObject({ code: "type_not_allowed" });
    await world.expectOnly();
    expect(await world.sessions.get(writer.session.id)).toMatchObject({ state: "failed" });
    await expect.poll(() => world.announced.map((each) => each.type)).toEqual(["upload.failed"]);
  },
);
