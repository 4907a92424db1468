/**
 * Types do not reach a value from a database or a form. These checks keep one that is missing or of another kind
 * from being dropped or turned into text, which would ask for more than was meant, or for something else.
 */

/** A lone surrogate is refused, since UTF-8 would turn it into another character. */
export function isText(value: unknown): value is string {
  return typeof value === "string" && value.trim() !== "" && !/\p{Cs}/u.test(value);
}

/** False for text, arrays, maps and promises, whose fields would all seem to be absent. */
export function isRecord(value: unknown): value is Record<string, unknown> {
  return Object.prototype.toString.call(value) === "[object Object]";
}

/** True or undefined, as a claim has it. A form's "false" must not count as true. */
export function flagOf(name: string, value: unknown): true | undefined {
  if (value == null || typeof value === "boolean") return value || undefined;
  throw new TypeError(`${name} is true or false.`);
}

export function millisecondsOf(name: string, value: number): number {
  if (Number.isFinite(value)) return value;
  throw new TypeError(`${name} is a number of milliseconds.`);
}
