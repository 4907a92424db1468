import { expect, test } from "vitest";
import { simulate } from "./simulate.ts";

test.each([
  ["epoch", /^Broken: [12467]\./],
  ["gapless", /^Broken: 4\. .* gap/],
  ["crc", /^Broken: 2\./],
  ["clock", /^Broken: [34]\./],
  ["checks", /^Broken: 8\./],
  ["passes", /^Broken: 8\. .* repeated/],
  ["staging", /^Broken: 8\./],
  ["label", /^Broken: 9\. .* served unchecked/],
  ["occupant", /^Broken: 9\. .* replaced another's file/],
  ["condition", /^Broken: 9\. .* replaced another's file/],
  ["replacing", /^Broken: 9\. .* was cancelled/],
  ["marker", /^Broken: 9\. .* confirmed/],
  ["decision", /^Broken: 9\. .* confirmed/],
  ["answer", /^Broken: 9\. .* still served/],
  ["lost-seal", /^Broken: 9\. .* still served/],
  ["tombstone", /^Broken: 9\. .* came back/],
  ["resume", /^Broken: 9\. .* resumed/],
  ["owner-notes", /^Broken: 9\. .* no note/],
  ["confirm", /^Broken: 7\. .* a record stays/],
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
