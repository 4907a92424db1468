import { expect, test } from "vitest";
import { simulate } from "./simulate.ts";

test.each([
  ["epoch", /^Broken: [12467]\./],
  ["gapless", /^Broken: 4\. .* gap/],
  ["crc", /^Broken: 2\./],
  ["clock", /^Broken: [34]\./],
  ["checks", /^Broken: 8\./],
  ["confirm", /^Broken: A file is deleted/],
  ["reuse", /^Broken: [12]\./],
  ["range-once", /^Broken: 4\./],
  ["range-layout", /^Broken: 4\./],
  ["range-order", /^Broken: 4\./],
  ["range-receipt", /^Broken: 4\./],
  ["range-memory", /^Broken: 5\./],
  ["range-strays", /^Broken: 7\./],
])("a core without its %s check is caught", async (safeguard, breach) => {
  const { code, output } = await simulate("--without", safeguard, "--schedules", "1000");
  expect(output).toMatch(breach);
  expect(code).toBe(1);
});
