import { describe, expect, test } from "vitest";
import { seededBytes } from "../support/bytes.ts";
import { stopDate } from "../support/clock.ts";
import { JWT_SECRET, sharedStores, startGateway, tokenFor } from "../support/gateway.ts";
import { defaultKey } from "../support/keys.ts";
import { clientFor, connect, outcome } from "./callers.ts";

const PNG = Buffer.from(
  "89504e470d0a1a0a0000000d49484452000000010000000108060000001f15c4890000000a49444154",
  "hex",
);
const SVG = '<svg xmlns="http://www.w3.org/2000/svg"></svg>';

let owners = 0;

const stores = await sharedStores();
const bucket = stores.bucket;
const nodes = await Promise.all(
  [1, 2].map(() => startGateway({ ...stores.options, jwtSecret: [JWT_SECRET] })),
);

/** A new owner with this grant, connected to both nodes. */
async function granted(grant) {
  const token = await tokenFor(`owner${owners++}`, { grant });
  return Promise.all(nodes.map((node) => connect(node, token)));
}

async function openTogether(links, count, size) {
  const opens = Array.from({ length: count }, (_, index) => links[index % 2].open({ size }));
  const results = await Promise.allSettled(opens);
  return {
    opened: results.flatMap(({ value }) => value ?? []),
    refusals: results.flatMap(({ reason }) => (reason ? `${reason.code}: ${reason.message}` : [])),
  };
}

test("maxFileSize refuses a larger file before any byte is sent", async () => {
  const [link] = await granted({ maxFileSize: "1KB" });
  await expect(link.open({ size: 1001 })).rejects.toMatchObject({
    code: "file_too_large",
    message: expect.stringContaining("limit of 1 KB"),
  });
  const data = seededBytes(1000);
  expect(await bucket.read((await link.put(data)).key)).toEqual(data);
});

test("prefix and meta hold whatever the client sends", async () => {
  const [link] = await granted({ prefix: "tenants/red", meta: { tenant: "red" } });
  const upload = await link.put("text", { name: "../../blue/a.txt", meta: { tenant: "blue", note: "hi" } });
  expect(upload.key).toBe(`tenants/red/${defaultKey(upload, "a.txt")}`);
  expect(upload.meta).toEqual({ tenant: "red", note: "hi" });
  expect(`${await bucket.read(upload.key)}`).toBe("text");
});

describe("types", () => {
  test.each([
    ["a PNG called text", ["image/*"], PNG, "text/html", "image/png"],
    ["CSV", ["text/csv"], "a,b\n", "application/vnd.ms-excel", "text/csv"],
    ["HTML, as plain text only", ["text/*"], "<html></html>", "text/html", "text/plain"],
    ["SVG by its full name", ["image/svg+xml"], SVG, "image/svg+xml", "image/svg+xml"],
  ])("let in %s", async (_what, types, content, type, storedAs) => {
    const upload = await (await granted({ types }))[0].put(content, { type });
    expect(upload.type).toBe(storedAs);
    expect(await bucket.read(upload.key)).toEqual(Buffer.from(content));
  });

  test.each([
    ["text called a PNG", ["image/png"], "hello", "image/png"],
    ["a PNG called text", ["text/plain"], PNG, "text/plain"],
    ["SVG under a wildcard", ["image/*"], SVG, "image/svg+xml"],
    ["an empty file called a PNG", ["image/png"], "", "image/png"],
    ["anything, if none is listed", [], PNG, "image/png"],
  ])("keep out %s", async (_what, types, content, type) => {
    const [link] = await granted({ types, prefix: "refused" });
    expect(await outcome(link.put(content, { type, name: "a.png" }))).toBe("type_not_allowed");
    expect((await bucket.keys()).filter((key) => key.startsWith("refused/"))).toEqual([]);
  });

  test("stop a large file early, and leave nothing of it", async () => {
    const client = clientFor(nodes[0], await tokenFor("large", { grant: { types: ["image/*"] } }));
    const upload = client.upload(new Blob([new Uint8Array(40_000_000)]), { name: "large.png" });
    let sent = 0;
    upload.on("progress", ({ received }) => (sent = received));
    await expect(upload.done).rejects.toMatchObject({ code: "type_not_allowed" });
    expect(sent).toBeLessThan(40_000_000);
    expect((await bucket.keys()).filter((key) => key.endsWith("large.png"))).toEqual([]);
    await expect.poll(() => bucket.openMultiparts(), { timeout: 30_000 }).toEqual([]);
  });

  test("cannot be dodged by sending the first bytes through two nodes", async () => {
    const [onA, onB] = await granted({ types: ["text/plain"] });
    const request = { key: "one file, two nodes", size: 100_000 };
    const { id } = await onA.open(request);
    await onA.ask("chunk", { id, offset: 0, data: PNG });
    await onB.open(request);
    await onB.ask("chunk", { id, offset: PNG.length, data: Buffer.alloc(20_000, "a") });
    await expect.poll(() => outcome(onB.open(request)), { timeout: 30_000 }).toBe("type_not_allowed");
  });
});

test("maxActive holds under concurrent opens on two nodes, and an ending frees a place", async () => {
  const links = await granted({ maxActive: 3 });
  const { opened, refusals } = await openTogether(links, 20, 10);
  expect(opened).toHaveLength(3);
  expect(refusals).toEqual(Array(17).fill(expect.stringMatching(/^too_many_active.*3 unfinished/)));

  await links[1].ask("cancel", { id: opened[0].id });
  const key = "a resume takes no new place";
  for (const link of links) expect(await outcome(link.open({ key }))).toBe("ok");
  expect(await outcome(links[0].open())).toBe("too_many_active");
});

test("dailyBytes holds under concurrent opens on two nodes, and a cancel gives unsent bytes back", async () => {
  stopDate();
  const links = await granted({ dailyBytes: "1KB" });
  await links[0].put(seededBytes(100));
  const { opened, refusals } = await openTogether(links, 20, 300);
  expect(opened).toHaveLength(3);
  expect(refusals).toEqual(Array(17).fill(expect.stringMatching(/^daily_limit_reached.*1 KB a day/)));

  await links[1].ask("cancel", { id: opened[0].id });
  // The cancelled upload keeps its least cost, which here is a hundredth of the limit.
  expect(await outcome(links[0].open({ size: 291 }))).toBe("daily_limit_reached");
  expect(await outcome(links[0].open({ size: 290 }))).toBe("ok");
});
