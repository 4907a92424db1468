import { expect, test } from "vitest";
import { PartwayError } from "../../src/client/index.ts";
import { explain } from "../../src/page/field/file-info.ts";
import { checkLimits, refuseFile } from "../../src/page/field/limits.ts";
import { ARABIC } from "../../src/page/texts/arabic.ts";
import { ENGLISH } from "../../src/page/texts/english.ts";
import { FRENCH } from "../../src/page/texts/french.ts";
import { GERMAN } from "../../src/page/texts/german.ts";
import { SPANISH } from "../../src/page/texts/spanish.ts";
import { Translator } from "../../src/page/texts/translator.ts";
import { ERROR_CODES } from "../../src/protocol/errors.ts";

const english = new Translator();

test("writes figures as people read them", () => {
  const { figures } = english;
  expect([0, 999, 1000, 999_600, 45_240_000, 2 ** 40].map((size) => figures.bytes(size)).join()).toBe(
    "0 bytes,999 bytes,1.00 kB,1.00 MB,45.2 MB,1.10 TB",
  );
  expect([0.2, 59.5, 3599, 7500].map((seconds) => figures.duration(seconds)).join()).toBe(
    "1 sec,1 min,1 hr 0 min,2 hr 5 min",
  );
  expect([4.4, 59.6, 3725].map((seconds) => figures.clock(seconds)).join()).toBe("0:04,1:00,1:02:05");
  expect(english.progress({ received: 2e6, stored: 0, size: null, rate: 0, timeLeft: null })).toEqual([
    "2.00 MB",
  ]);
});

test("follows the language's plurals, numbers and direction", () => {
  const summary = (lang: string, total: number) =>
    new Translator(lang).summary({ total, completed: 1, failed: 0 });
  expect([summary("en", 1), summary("de-DE", 5000), summary("ar-u-nu-arab", 2)]).toEqual([
    "1 of 1 file uploaded",
    "1 von 5.000 Dateien hochgeladen",
    "تم رفع ١ من ملفين",
  ]);
  expect(
    ["ar", "he", "de", "not a tag", "constructor"].map((lang) => new Translator(lang).rightToLeft),
  ).toEqual([true, false, false, false, false]);
  expect(new Translator("he", { chooseFiles: "בחירת קבצים" }).rightToLeft).toBe(true);
  const polish = new Translator("pl", {
    maxFiles: { one: "plik", few: "{count} pliki", other: "{count} plików" },
  });
  expect([1, 3, 5].map((count) => polish.say({ text: "maxFiles", count }))).toEqual([
    "plik",
    "3 pliki",
    "5 plików",
  ]);
});

test.each(Object.entries({ ARABIC, FRENCH, GERMAN, SPANISH }))(
  "%s has the placeholders of the English",
  (_, texts) => {
    const placeholders = (table: object) =>
      Object.entries(table).map(([name, text]) => [name, (text.other ?? text).match(/\{\w+\}/g)?.sort()]);
    expect(placeholders(texts)).toEqual(placeholders(ENGLISH));
  },
);

test("tells the uploader of each error without the developer's message", () => {
  const passedOn = ERROR_CODES.filter((code) =>
    /PARTWAY|\{|^$/.test(english.say(explain({ code, message: "PARTWAY_X" }))),
  );
  expect(passedOn).toEqual(["refused", "import_failed"]);
  const released = new PartwayError("file_too_large", "The file is over the limit of 4 MiB (maxFileSize).");
  expect(english.say(explain(released))).toBe("This file is larger than the limit of 4 MiB.");
});

test("judges a file by accept and size as a file input would, and refuses mistyped limits", () => {
  const limits = { accept: "image/*, .PDF,text/csv", maxFileSize: "1kB" };
  const judge = ([name, type, size]: [string, string, number]) =>
    refuseFile(new File([new Uint8Array(size)], name, { type }), limits)?.error.code;
  expect([judge(["a", "image/png", 1000]), judge(["A.Pdf", "", 0]), judge(["a", "text/csv", 1])]).toEqual(
    Array(3).fill(undefined),
  );
  expect([judge(["a.pdf.exe", "", 1]), judge(["a.pdf", "", 1001])]).toEqual([
    "type_not_allowed",
    "file_too_large",
  ]);
  expect(() => checkLimits({ maxFileSize: "10M" })).toThrow(/like 10MB/);
  expect(() => checkLimits({ maxFiles: Number("many") })).toThrow(/1 or more/);
});
