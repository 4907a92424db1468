import { expect, test } from "vitest";
import { FAULTS } from "./calls.ts";
import { simulate } from "./simulate.ts";

test("the promises hold under 400 schedules, which meet every fault and every ending", async () => {
  const { code, output } = await simulate("--schedules", "400");
  expect(output).toMatch(/^400 schedules, \d+ steps, 0 broken/m);
  for (const name of [...FAULTS, "completed", "cancelled", "expired", "failed", "deleted"])
    expect(output).toContain(`${name}: `);
  // Excuses that grow wide switch checks off unnoticed.
  const shares = [...output.matchAll(/^Excused +([\d.]+)%/gm)].map(([, share]) => Number(share));
  expect(shares).toHaveLength(11);
  expect(Math.max(...shares)).toBeLessThan(20);
  expect(code).toBe(0);
});

test("a failure is replayed from its seed alone, step for step", async () => {
  const [breach, seed] = /^.*--replay (\d+).*/.exec((await simulate("--without", "crc")).output);
  const replay = async () =>
    (await simulate("--without", "crc", "--replay", seed)).output.replace(/\d+ s\n$/, "");
  const [first, second] = await Promise.all([replay(), replay()]);
  expect(first).toContain(breach);
  expect(first).toBe(second);
});
