import { describe, expect, it } from "vitest";
import { encodeAttributes } from "../../src/storage/attributes.ts";
import { DiskStore } from "../../src/storage/disk/store.ts";
import { S3_LIMITS } from "../../src/storage/s3/fields.ts";
import { tempDir } from "../support/temp.ts";

const encode = (attributes) => encodeAttributes(attributes, S3_LIMITS);
const many = (count: number) => Object.fromEntries(Array.from({ length: count }, (_, n) => [`n${n}`, "v"]));

describe("an object's attributes", () => {
  it.each([
    "é",
    "a\r\nx-amz-meta-partway-stamp: 1",
    " padded",
    "two  spaces",
    "=?UTF-8?B?QQ==?=",
    "😀报".repeat(40),
  ])("carry the metadata %j as encoded words of whole characters", (note) => {
    const words = encode({ metadata: { Note: note } }).metadata.note.split(" ");
    for (const word of words) expect(word).toMatch(/^=\?UTF-8\?B\?[\w+/=]{1,63}\?=$/);
    expect(words.map((word) => Buffer.from(word.slice(10, -2), "base64")).join("")).toBe(note);
  });

  it("move a file name outside ASCII into filename*, and leave plain text as it is", () => {
    const plain = { cacheControl: "max-age=60", contentDisposition: "inline", metadata: { a: "b c" } };
    expect(encode(plain)).toEqual(plain);
    expect(encode({ contentDisposition: 'inline; filename="é.pdf"' }).contentDisposition).toBe(
      "inline; filename=_.pdf; filename*=UTF-8''%C3%A9.pdf",
    );
  });

  it.each([
    ...[
      "partway-upload",
      "Partway_Stamp",
      "PARTWAYUPLOAD",
      "x-amz-meta-partway-stamp",
      " partway.upload",
    ].map((name) => [{ metadata: { [name]: "x" } }, "is reserved"]),
    [{ metadata: { "a-b": "1", A_b: "2" } }, "given twice"],
    [{ metadata: { größe: "1" } }, "may have only"],
    [{ metadata: { note: "é".repeat(700) } }, "the store has 1880"],
    [{ metadata: many(51) }, "over 50 entries"],
    [{ cacheControl: "a\r\nb: c" }, "printable ASCII"],
    [{ cacheControl: "a".repeat(257) }, "over 256 characters"],
    [{ contentDisposition: 'inline; filename="é\n"' }, "printable ASCII"],
    [{ contentDisposition: 'inline; filename="\ud800"' }, "printable ASCII"],
    [{ contentDisposition: "é" }, "printable ASCII"],
    [{ tags: many(11) }, "over 10 tags"],
    [{ tags: { "": "x" } }, "needs a name"],
    [{ tags: { a: "b&c" } }, "may have only"],
    [{ tags: { "aws:a": "b" } }, "aws:"],
    [{ tags: { a: "报".repeat(256), b: "报".repeat(256) } }, "encoded tags"],
  ])("are refused, case %#", (attributes, reason) => {
    const refusal = { code: "invalid_request", message: expect.stringContaining(reason as string) };
    expect(() => encode(attributes)).toThrow(expect.objectContaining(refusal));
  });
});

it("refuses attributes for a local folder, which would drop them", async () => {
  const store = await DiskStore.open(await tempDir());
  expect(() => store.checkAttributes({ metadata: {} })).not.toThrow();
  expect(() => store.checkAttributes({ tags: { a: "b" } })).toThrow("a local folder keeps no");
});
