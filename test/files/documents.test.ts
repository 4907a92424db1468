import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { seededBytes } from "../support/bytes.ts";
import { zipOf } from "../support/zip.ts";
import { fixture, REFUSED, UNKNOWN, verdict, XLSX } from "./judging.ts";

const DOCX = "application/vnd.openxmlformats-officedocument.wordprocessingml.document";
const DOCUMENTS = [
  ["openpyxl.xlsx", XLSX],
  ["zip64.xlsx", XLSX],
  ["python-docx.docx", DOCX],
  ["python-pptx.pptx", "application/vnd.openxmlformats-officedocument.presentationml.presentation"],
  ["odfpy.odt", "application/vnd.oasis.opendocument.text"],
  ["ebooklib.epub", "application/epub+zip"],
  ["libreoffice.doc", "application/msword"],
  ["xlwt.xls", "application/vnd.ms-excel"],
  ["extract-msg.msg", "application/vnd.ms-outlook"],
];

test.each(DOCUMENTS)("%s passes as its own type and as no other document", async (name, type) => {
  const bytes = fixture(name);
  const all = DOCUMENTS.map(([, each]) => each);
  expect(await verdict(bytes, type, type)).toBe(type);
  expect(await verdict(bytes, UNKNOWN, all.join(" "))).toBe(type);
  for (const other of all.filter((each) => each !== type)) {
    expect(await verdict(bytes, other, other)).toBe(REFUSED);
  }
});

test.each([
  ["nested.zip", XLSX, XLSX, REFUSED],
  ["nested.zip", XLSX, "application/*", "application/zip"],
  ["nested.zip", "application/x-zip-compressed", "application/zip", "application/zip"],
  ["nested.zip", "application/zip", "application/x-zip-compressed", "application/x-zip-compressed"],
  ["python-docx.docx", DOCX, "application/zip", "application/zip"],
  ["msoffcrypto.xlsx", XLSX, `${DOCX} ${XLSX}`, XLSX],
  ["msoffcrypto.xlsx", "application/msword", "application/msword", REFUSED],
])("%s declared as %s under %s is %s", async (name, declared, allowed, type) => {
  expect(await verdict(fixture(name), declared, allowed)).toBe(type);
});

test("a workbook that has lost its end is refused", async () => {
  expect(await verdict(fixture("openpyxl.xlsx").subarray(0, -100), XLSX, XLSX)).toBe(REFUSED);
});

test.each([
  ["", "application/pdf"],
  ["\ufeff\r\n", "application/pdf"],
  ["<br /><b>Notice</b>: Undefined index\n", "application/pdf"],
  ["\0".repeat(128), "application/pdf"],
  [" ".repeat(1024), REFUSED],
  ["<!DOCTYPE html><script>/*", REFUSED],
])("a PDF after leading bytes (%#)", async (lead, type) => {
  const pdf = Buffer.from(`${lead}%PDF-1.7\n1 0 obj\n<< /Length 900 >>\nstream\n`);
  for (const bytes of [pdf, Buffer.concat([pdf, seededBytes(900)])]) {
    expect(await verdict(bytes, "application/pdf", "application/pdf")).toBe(type);
  }
});

test("a damaged file gets a verdict, and never another error", async () => {
  const names = [...DOCUMENTS.map(([name]) => name), "chromium-voice.mp4", "chromium-voice.webm"];
  // Indexes lie near the two ends of a file.
  const damage = fc.array(fc.tuple(fc.integer({ min: -900, max: 900 }), fc.constantFrom(0, 1, 127, 255)));
  const holds = fc.asyncProperty(fc.constantFrom(...names), damage, async (name, changes) => {
    const bytes = fixture(name);
    for (const [at, value] of changes) bytes[at < 0 ? bytes.length + at : at] = value;
    expect(await verdict(bytes, XLSX, "*/*")).toContain("/");
  });
  await fc.assert(holds, { numRuns: 200 });
});

const types = (inner: string) => ["[Content_Types].xml", `<Types>${inner}</Types>`];
const override = (part: string, type: string) => `<Override PartName="/${part}" ContentType="${type}"/>`;
const rels = (...parts: string[]) => {
  const type = "http://schemas.openxmlformats.org/officeDocument/2006/relationships/officeDocument";
  const links = parts.map((part) => `<Relationship Type="${type}" Target="${part}"/>`);
  return ["_rels/.rels", `<Relationships>${links.join("")}</Relationships>`];
};
const PADDING = [
  ["small", []],
  ["large", [["padding", seededBytes(40_000)]]],
];

describe.each([
  [DOCX, "application/vnd.ms-word.document.macroEnabled", "word/document.xml"],
  [XLSX, "application/vnd.ms-excel.sheet.macroEnabled", "xl/workbook.xml"],
  [DOCUMENTS[3][1], "application/vnd.ms-powerpoint.presentation.macroEnabled", "ppt/presentation.xml"],
])("under a grant for %s", (plain, macros, part) => {
  const [plainMain, macroMain] = [`${plain}.main+xml`, `${macros}.main+xml`];
  const [decoy, real] = [override(part, plainMain), override(part, macroMain)];
  const other = part.replace(".xml", "2.xml");
  const judge = (entries, type = plain) =>
    Promise.all(
      PADDING.map(([, padding]) => verdict(zipOf([...entries, [part, "<a/>"], ...padding]), type, type)),
    );

  test.each([
    ["a comment", [types(`<!-- ${decoy} -->${real}`), rels(part)]],
    ["a comment, with no relationships", [types(`<!-- ${decoy} -->${real}`)]],
    ["CDATA", [types(`<![CDATA[${decoy}]]>${real}`), rels(part)]],
    ["an instruction", [types(`<?a ${decoy}?>${real}`), rels(part)]],
    ["another attribute", [types(real.replace("/>", ` a:ContentType="${plainMain}"/>`)), rels(part)]],
    ["references", [types(`<!--${decoy}-->${real.replace("macro", "m&#97;cro")}`), rels(part)]],
    [
      "an entity",
      [["[Content_Types].xml", `<!DOCTYPE a [<!ENTITY e '${real}'>]><Types>${decoy}&e;</Types>`]],
    ],
    ["a second Override", [types(decoy + real), rels(part)]],
    ["an unused part", [types(override(other, plainMain) + real), rels(part), [other, ""]]],
    ["a second main part", [types(override(other, plainMain) + real), rels(other, part), [other, ""]]],
    ["a second entry", [types(decoy), types(real), rels(part)]],
    [
      "a main part beside macros",
      [types(decoy), rels(part), [part.replace(/\w+\.xml/, "vbaProject.bin"), ""]],
    ],
  ])("a file with macros is refused, though it names that type in %s", async (_where, entries) => {
    expect(await judge(entries)).toEqual([REFUSED, REFUSED]);
  });

  test("honest files pass as what they are", async () => {
    const unused =
      '<Default Extension="bin" ContentType="application/vnd.ms-excel.sheet.binary.macroEnabled.main"/>';
    const byDefault = `<Default Extension="xml" ContentType="${plainMain}"/>`;
    expect(await judge([types(unused + decoy), rels(`/${part}`)])).toEqual([plain, plain]);
    expect(await judge([types(`<!--${real}-->${byDefault}`), rels(part)])).toEqual([plain, plain]);
    const own = `${macros}.12`.toLowerCase();
    expect(await judge([types(real), rels(part)], own)).toEqual([own, own]);
  });
});

describe.each([DOCUMENTS[4][1], DOCUMENTS[5][1]])("under a grant for %s", (type) => {
  const sheet = "application/vnd.oasis.opendocument.spreadsheet";
  const root = (named: string) =>
    `<manifest:file-entry manifest:full-path="/" manifest:media-type="${named}"/>`;

  test.each([
    ["an Office document", [types(override("word/a.xml", `${DOCX}.main+xml`)), ["word/a.xml", ""]]],
    ["a second mimetype", [["mimetype", sheet]]],
    ["another type's manifest", [["META-INF/manifest.xml", `<a><!--${root(type)}-->${root(sheet)}</a>`]]],
  ])("a file that names that type is refused if it also holds %s", async (_what, entries) => {
    for (const [, padding] of PADDING) {
      expect(await verdict(zipOf([["mimetype", type], ...entries, ...padding]), type, type)).toBe(REFUSED);
    }
  });
});
