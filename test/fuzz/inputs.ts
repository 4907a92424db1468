import fc from "fast-check";

/** The same inputs every time, unless FUZZ_SEED names others. FUZZ_FACTOR multiplies their number. */
export function fuzz<T>(runs: number, input: fc.Arbitrary<T>, check: (input: T) => unknown) {
  const { FUZZ_SEED = 1, FUZZ_FACTOR = 1 } = process.env;
  return fc.assert(
    fc.asyncProperty(input, async (each) => void (await check(each))),
    // Shrinking against a process that has ended would only find that the empty input fails too.
    { seed: Number(FUZZ_SEED), numRuns: runs * Number(FUZZ_FACTOR), endOnFailure: true },
  );
}

/** Text made of these fragments and a few others, which gets much further into a parser than noise does. */
export function textOf(...fragments: string[]) {
  const unit = fc.oneof(
    { arbitrary: fc.constantFrom(...fragments), weight: 8 },
    fc.string({ unit: "binary", maxLength: 2 }),
    fc.nat(300).map(String),
  );
  return fc.array(unit, { maxLength: 8 }).map((parts) => parts.join(""));
}

export const names = textOf(
  ...[".", "..", "/", "\\", " ", "-", "~", "\0", "\r\n", "%2F", '"', "$(id)", "<img>", "CON", "nul.", ".txt"],
  ...["\u202e", "\ud800", "e\u0301", "\u2024", "😀", "한".repeat(90), "a".repeat(199), "{id}", "$&"],
  ...[".partway", ".thumbnail-", "__proto__"],
);

export const numbers = fc.oneof(
  fc.nat(12),
  fc.constantFrom(-1, -0, 0.5, 2 ** 31, 2 ** 32, 2 ** 40, 2 ** 53 - 1, 2 ** 53, 1e308, Number.NaN, Infinity),
);

export const bytes = fc.uint8Array({ maxLength: 12 }).map((array) => Buffer.from(array));

const keys = fc.constantFrom("a", "", "id", "length", "toString", "valueOf", "constructor", "then", "toJSON");

export const anything = fc.anything({
  key: keys,
  values: [numbers, names, fc.boolean(), fc.constant(null)],
  maxDepth: 2,
});

/** An object whose fields are mostly as given, and otherwise missing or anything at all. */
export function mostly(fields: Record<string, fc.Arbitrary<unknown>>) {
  const spoilt = Object.entries(fields).map(([name, arbitrary]) => [
    name,
    fc.oneof({ arbitrary, weight: 14 }, anything, fc.constant(undefined)),
  ]);
  return fc.oneof({ arbitrary: fc.record(Object.fromEntries(spoilt)), weight: 20 }, anything);
}
