import { posix, win32 } from "node:path";
import fc from "fast-check";
import { expect, test } from "vitest";
import { ownerSchema } from "../../src/access/claims.ts";
import { readSettings, SETTING_NAMES, SettingsError } from "../../src/gateway/settings/read.ts";
import { SECRET_SETTINGS } from "../../src/gateway/settings/table.ts";
import { PartwayError } from "../../src/protocol/errors.ts";
import { parseMetadata } from "../../src/transports/resumable/headers.ts";
import { checkKey, checkKeyTemplate, renderKey } from "../../src/uploads/rules/keys.ts";
import { safeName } from "../../src/uploads/rules/names.ts";
import { anything, fuzz, names, textOf } from "./inputs.ts";

/** What a parser returns, or its refusal. Any other error is thrown on. */
function outcome<T>(parse: () => T, refusal: new (...args) => Error) {
  try {
    return parse();
  } catch (error) {
    if (error instanceof refusal) return error;
    throw error;
  }
}

test("any name gives one harmless path segment", () =>
  fuzz(3000, names, (name) => {
    const safe = safeName(name);
    expect(safe).not.toMatch(/^[-.~ ]|[. ]$|[/\\"'`$<>|;&\p{Cc}\p{Cs}]|^(con|nul)(\.|$)/iu);
    expect(Buffer.byteLength(safe)).toBeLessThanOrEqual(201);
    expect([posix.basename(safe), win32.basename(safe)]).toEqual([safe, safe]);
    checkKey(`uploads/${safe}`);
  }));

test("a template that is accepted keeps every key inside the store, and apart from other uploads'", async () => {
  const parts = textOf(
    "{id}",
    "{name}",
    "{ext}",
    "{owner}",
    "{ownerHash}",
    "{date}",
    "{",
    "}",
    "/",
    "/",
    ".",
    "..",
    "partway",
    "{constructor}",
  );
  const templates = fc.tuple(parts, parts).map((ends) => ends.join("{id}"));
  const owners = names.filter((owner) => ownerSchema.safeParse(owner).success);
  let keys = 0;
  await fuzz(3000, fc.tuple(templates, names, owners), ([template, name, owner]) => {
    if (outcome(() => checkKeyTemplate(template), PartwayError) instanceof Error) return;
    const id = "5".repeat(32);
    const key = outcome(() => checkKey(renderKey(template, { id, name, owner, createdAt: 0 })), PartwayError);
    if (key instanceof Error) return;
    keys++;
    expect(posix.resolve("/store", key)).toBe(`/store/${key}`);
    expect(key).toContain(id);
    expect(key).not.toMatch(/^\.partway\//);
  });
  expect(keys).toBeGreaterThan(100);
});

test("tus metadata comes back as it was encoded, whatever its keys", () => {
  const key = fc.oneof(fc.constantFrom("__proto__", "constructor"), fc.stringMatching(/^[!-+\--~]{1,8}$/));
  const pairs = fc.uniqueArray(fc.tuple(key, fc.string({ unit: "grapheme" })), {
    selector: ([name]) => name,
  });
  return fuzz(500, pairs, (sent) => {
    const header = sent.map(([name, value]) => `${name} ${Buffer.from(value).toString("base64")}`).join(",");
    expect(new Map(Object.entries(parseMetadata(header)))).toEqual(new Map(sent));
  });
});

test("any settings are read or refused by name, and a refusal quotes no secret", () => {
  const text = textOf(
    ...[
      "10",
      "1.5",
      "MiB",
      "GB",
      "s",
      "d",
      " ",
      ",",
      "/",
      ":",
      "@",
      "?",
      "%",
      "[",
      "]",
      "*",
      ".",
      "true",
      "{id}",
    ],
    ...["http://", "redis://", "redis+sentinel://", "redis+cluster://", "host", "::1", "10.0.0.0/", "whsec_"],
    ...["9".repeat(30), '{"wrapKey":', "{}", "hunter2"],
  );
  const setting = fc.tuple(
    fc.constantFrom(...SETTING_NAMES),
    fc.oneof({ arbitrary: text, weight: 4 }, anything),
  );
  return fuzz(4000, fc.array(setting, { minLength: 1, maxLength: 2 }), (pairs) => {
    const result = outcome(() => readSettings(Object.fromEntries(pairs)), SettingsError);
    if (!(result instanceof Error)) {
      const numbers = Object.values(result).filter((value) => typeof value === "number");
      return expect(numbers.filter((value) => !Number.isInteger(value) || value < 0)).toEqual([]);
    }
    expect(SETTING_NAMES.some((name) => result.message.includes(name))).toBe(true);
    if (pairs.every(([name]) => SECRET_SETTINGS.includes(name)))
      expect(result.message).not.toContain("hunter2");
  });
});
