import { z } from "zod";
import { parseDuration } from "../../base/durations.ts";
import { formatSize, parseSize } from "../../base/sizes.ts";
import type { Wrapping } from "../../protocol/siofu/wire.ts";
import { readWrapping } from "../../siofu/messages.ts";

/**
 * Makes the schema for one type of setting value, such as a size or a duration. The schema takes the text of
 * a variable or flag as well as the typed value of an option. If `read` returns undefined, the error says
 * what was `expected`.
 */
function valueType<Input, Output>(expected: string, read: (input: unknown) => Output | undefined) {
  return z.custom<Input>().transform((input, context): Output => {
    try {
      const value = read(typeof input === "string" ? input.trim() : input);
      if (value !== undefined) return value;
      context.addIssue(`Expected ${expected}.`);
    } catch (error) {
      context.addIssue((error as Error).message);
    }
    return z.NEVER;
  });
}

type ValueType<Input, Output> = z.ZodType<Output, Input>;

function within(value: unknown, min: number, max = Number.MAX_SAFE_INTEGER): number | undefined {
  return typeof value === "number" && Number.isInteger(value) && value >= min && value <= max
    ? value
    : undefined;
}

/**
 * Non-empty text. `check` may tidy the text, refuse it by returning nothing, or throw a better explanation.
 */
export function text<T = string>(
  expected = "some text",
  check: (text: string) => T | undefined = (same) => same as T,
): ValueType<string, T> {
  return valueType(expected, (input) =>
    typeof input === "string" && input !== "" ? check(input) : undefined,
  );
}

export function list<T>(
  expected: string,
  check: (text: string) => T | undefined,
): ValueType<string | readonly (string | number)[], T[]> {
  return valueType(`${expected}, divided by commas`, (input) => {
    const items: unknown = typeof input === "string" ? input.split(",") : input;
    if (!Array.isArray(items)) return undefined;
    const texts = items.map((item) => String(item).trim()).filter((item) => item !== "");
    const values = texts.map(check).filter((value) => value !== undefined);
    return values.length === texts.length ? values : undefined;
  });
}

export function oneOf<const T extends string>(...choices: T[]): ValueType<T, T> {
  return valueType(`one of ${choices.join(", ")}`, (input) =>
    choices.find((choice) => choice.toLowerCase() === String(input).toLowerCase()),
  );
}

export function integer(min: number, max?: number): ValueType<number | string, number> {
  const expected =
    max === undefined ? `a whole number, ${min} or more` : `a whole number from ${min} to ${max}`;
  return valueType(expected, (input) =>
    within(/^\d+$/.test(String(input)) ? Number(input) : undefined, min, max),
  );
}

export function size(min: number, max?: number): ValueType<number | string, number> {
  const bounds = [min > 1 && `at least ${formatSize(min)}`, max && `at most ${formatSize(max)}`].filter(
    Boolean,
  );
  return valueType(["a size such as 10MB or 10 MiB", ...bounds].join(", "), (input) =>
    within(typeof input === "string" ? parseSize(input) : input, min, max),
  );
}

/** A time, as text such as `30s` or as a number of milliseconds. */
export function duration(min = 1, max?: number): ValueType<number | string, number> {
  const bound = max === undefined ? ", at most 10y" : `, at most ${max / 1000}s`;
  return valueType(`a time with its unit, such as 30s, 15m, 24h, 7d or 1y${bound}`, (input) =>
    within(typeof input === "string" ? parseDuration(input) : input, min, max ?? 3650 * 86_400_000),
  );
}

export const onOff: ValueType<boolean | string, boolean> = valueType("true or false", (input) => {
  if (/^(true|yes|on|1)$/i.test(String(input))) return true;
  return /^(false|no|off|0)$/i.test(String(input)) ? false : undefined;
});

function isHttpUrl(url: string): boolean {
  return /^https?:\/\/[^/]/i.test(url) && URL.canParse(url);
}

/** The `wrapData` option of socketio-file-upload's server. */
export const wrapping: ValueType<true | string | Wrapping, Wrapping> = valueType(
  'JSON such as {"wrapKey": {"action": "a", "message": "m"}}, with any of wrapKey, unwrapKey and additionalData',
  readWrapping,
);

/** A URL that is called as it stands. */
export const url = text("a URL that starts with http:// or https://", (input) =>
  isHttpUrl(input) ? input : undefined,
);

/** A URL that paths are appended to, so trailing slashes are removed. */
export const baseUrl = url.transform((input) => input.replace(/(?<!\/)\/+$/, ""));

/** A URL path, normalised: `uploads/` becomes `/uploads`, and `/` becomes the empty path. */
export const path = valueType<string, string>("a path such as /uploads", (input) => {
  const segments = String(input).split("/").filter(Boolean);
  const plain = segments.every((segment) => /^(?!\.+$)[\w.~-]+$/.test(segment));
  return typeof input === "string" && plain ? segments.map((segment) => `/${segment}`).join("") : undefined;
});
