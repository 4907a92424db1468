import { describe, expect, test } from "vitest";
import { parseDuration } from "../../src/base/durations.ts";
import { formatSize, parseSize } from "../../src/base/sizes.ts";
import { judgeType } from "../../src/file-types/judge.ts";
import { checkKey, checkKeyTemplate, renderKey } from "../../src/uploads/rules/keys.ts";
import { checkMeta } from "../../src/uploads/rules/meta.ts";
import { safeName } from "../../src/uploads/rules/names.ts";
import { seededBytes } from "../support/bytes.ts";
import { ann, createWorld, openWriter, requestFor } from "./world.ts";

test.each([
  ["10MB", 10_000_000],
  [" 10 MiB ", 10_485_760],
  ["1.5kb", 1500],
  ["1TiB", 2 ** 40],
  ["512", 512],
  ...["10M", "1,5MB", "1.5", "-1", "MB", "", "99999PB"].map((text) => [text, undefined]),
])("the size %j is %s", (text, bytes) => expect(parseSize(text as string)).toBe(bytes));

test.each(["10 MB", "10 MiB", "1 GB", "1 TiB", "500 KB", "999 bytes"])("%s reads as it was typed", (text) => {
  expect(formatSize(parseSize(text.replace(" bytes", "")) ?? 0)).toBe(text);
});

test.each([
  ["24h", 86_400_000],
  ["1h 30m", 5_400_000],
  ["7 Days", 604_800_000],
  ["250ms", 250],
  ["1y", 31_536_000_000],
  ...["60", "1h30", "1 moon", "h", ""].map((text) => [text, undefined]),
])("the duration %j is %s", (text, milliseconds) => expect(parseDuration(text as string)).toBe(milliseconds));

test.each([
  ["Menü 报告 😀.pdf", "Menü 报告 😀.pdf"],
  ["Menü.pdf".normalize("NFD"), "Menü.pdf"],
  ["../../x", "x"],
  ["C:\\fakepath\\a.txt", "a.txt"],
  ["line\nbreak\0.txt", "line break_.txt"],
  ["$(id).mp4", "_(id).mp4"],
  ["-i.mp4", "_-i.mp4"],
  [".htaccess", "_.htaccess"],
  ["con.txt", "_con.txt"],
  ["photo\u202egpj.exe", "photo_gpj.exe"],
  ["..", "file"],
  [`${"가".repeat(300)}.jpg`, `${"가".repeat(65)}.jpg`],
])("the name %j is stored as %j", (name, safe) => expect(safeName(name)).toBe(safe));

describe("keys", () => {
  const facts = { id: "0".repeat(32), owner: "ann", name: "{id} Photo.JPG", createdAt: 0 };

  test("fill every placeholder, and take none from a name", () => {
    expect(renderKey("{date}/{owner}/{id}{ext}/{name}", facts)).toBe(
      `1970-01-01/ann/${facts.id}.jpg/_id_ Photo.JPG`,
    );
  });

  test("give different owners different folders", () => {
    const owners = ["a/b", "a_b", "a%2Fb", "..", "auth0|1"];
    const folders = owners.map((owner) => checkKey(renderKey("{owner}", { ...facts, owner })));
    expect(folders).toEqual(["a%2Fb", "a_b", "a%252Fb", "%2E.", "auth0%7C1"]);
  });

  test.each([
    ["uploads/{name}", "must hold {id}"],
    ["{id}/{filename}", "{filename} is not a key placeholder"],
    ["/{id}", "empty"],
    ["{id}/{ext}", "empty"],
    ["../{id}", '".."'],
    [".partway/{id}", "keeps for itself"],
  ])("refuse the template %s", (template, why) => expect(() => checkKeyTemplate(template)).toThrow(why));
});

describe("metadata", () => {
  const nested = (depth: number) => `${'{"a":'.repeat(depth)}1${"}".repeat(depth)}`;
  const sized = (bytes: number) => ({ a: "x".repeat(bytes - 8) });

  test("may be 8 KiB and 8 deep, and keeps a __proto__ key", () => {
    expect(checkMeta(sized(8192))).toEqual(sized(8192));
    expect(JSON.stringify(checkMeta(nested(8)))).toBe(nested(8));
    expect(Object.keys(checkMeta('{"__proto__":1}'))).toEqual(["__proto__"]);
  });

  test.each([
    [sized(8193), "over 8192 bytes"],
    [nested(9), "more than 8 deep"],
    [[], "must be a JSON object"],
    ["{", "not valid JSON"],
    [{ a: Buffer.alloc(1) }, "only JSON values"],
  ])("is refused with the reason (%#)", (meta, why) => expect(() => checkMeta(meta)).toThrow(why));
});

describe("types", () => {
  const gif = Buffer.concat([Buffer.from("GIF89a"), seededBytes(294)]);
  const svg = Buffer.from('<?xml version="1.0"?><svg/>');
  const csv = Buffer.from("BMW;Menü\r\n", "latin1");

  test.each([
    [gif, "text/html", ["image/*"], "image/gif"],
    [csv, "application/vnd.ms-excel", ["text/csv"], "text/csv"],
    [Buffer.from("\ufeffa,b", "utf16le"), "text/csv", ["text/*"], "text/csv"],
    [Buffer.from("<script>"), "text/html", ["text/*"], "text/plain"],
    [Buffer.from("<script>"), "text/xsl", ["text/*"], "text/plain"],
    [Buffer.from("alert(1)"), "text/javascript1.5", ["text/*"], "text/plain"],
    [svg, "image/svg+xml", ["image/svg+xml"], "image/svg+xml"],
  ])("come from the bytes (%#)", async (head, declared, allowed, type) => {
    expect(await judgeType(head, declared, allowed)).toBe(type);
  });

  test.each([
    [gif, "application/pdf", ["application/pdf"]],
    [svg, "image/svg+xml", ["image/*"]],
    [Buffer.alloc(50), "text/plain", ["text/plain"]],
  ])("are not taken on trust (%#)", async (head, declared, allowed) => {
    await expect(judgeType(head, declared, allowed)).rejects.toMatchObject({ code: "type_not_allowed" });
  });

  test("are judged even if the first bytes came to different writers", async () => {
    const world = createWorld();
    const caller = { ...ann, grant: { types: ["application/pdf"] } };
    const first = await openWriter(world.node(), requestFor(gif), caller);
    await first.append(gif.subarray(0, 2));
    const second = await openWriter(world.node(), requestFor(gif), caller);
    await second.append(gif.subarray(2));
    expect((await second.closed).message).toContain("image/gif");
    expect(second.session.state).toBe("failed");
    await world.expectOnly();
  });
});
